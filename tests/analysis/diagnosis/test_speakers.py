"""A node that speaks unasked, and then stops while the others go on."""

import pytest

from tests.dissectors.j1939.frames import BAM, ENGINE, HEADING, TRUCK, analyzed

BRAKES, CLAIM = "18FEBF0B#0000FFFFFFFFFFFF", "18EEFF{:02X}#0100200000000010"


def cycles(seconds, *frames):
    return [*frames, 250 - 10 * len(frames)] * round(4 * seconds)


def summaries(*frames, size=None):
    return [each.summary for each in analyzed([*TRUCK, *frames], size=size)[1].findings]


@pytest.mark.parametrize("size", [None, 7])
@pytest.mark.parametrize(("frame", "node"), [(BRAKES, 11), (HEADING, 35)])
def test_it_is_named_with_the_time(frame, node, size):
    frames = *cycles(3, frame, ENGINE), *cycles(3, ENGINE)
    assert summaries(*frames, size=size) == [f"Node {node} stopped sending at 2.87 s."]


@pytest.mark.parametrize("size", [None, 7])
def test_a_long_absence_is_told_though_it_ends(size):
    frames = *cycles(3, BRAKES, ENGINE), *cycles(20, ENGINE), *cycles(1, BRAKES, ENGINE)
    told = "Node 11 sent nothing from 2.87 s to 23.12 s, and then came back."
    assert summaries(*frames, size=size) == [told]


HEALTHY = {
    "a short silence": [*cycles(3, BRAKES, ENGINE), *cycles(1.5, ENGINE)],
    "a slow node": [*[BRAKES, *cycles(2, ENGINE)] * 6, *cycles(4, ENGINE)],
    "the bus sleeps": [*cycles(3, BRAKES, ENGINE), 60_000, ENGINE],
    "a burst": [*[BRAKES] * 50, *cycles(5, ENGINE)],
    "it comes back": [*cycles(3, BRAKES, ENGINE), *cycles(3, ENGINE), BRAKES],
    "it moves": [
        CLAIM.format(11),
        *cycles(3, BRAKES, ENGINE),
        CLAIM.format(12),
        *cycles(3, ENGINE),
    ],
    "it still asks": [*cycles(3, BRAKES, ENGINE), *cycles(3, "18EAFF0B#E5FE00", ENGINE)],
    "a tool is done": [*cycles(3, "18EAFFF9#E5FE00", ENGINE), *cycles(3, ENGINE)],
    "transfers end": [*cycles(3, *(n.replace("00#", "0B#") for n in BAM)), *cycles(3, ENGINE)],
}


@pytest.mark.parametrize("case", HEALTHY)
def test_other_silences_are_no_finding(case):
    assert summaries(*HEALTHY[case]) == []
