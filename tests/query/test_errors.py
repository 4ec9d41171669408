"""Bad filters: the place, the reason, the limits, and that nothing else is ever raised."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyzer.query.filter import FilterError, complete
from tests.query.filtering import CATALOG, error_of, lab_packets, numbers


@pytest.mark.parametrize(
    ("text", "place", "reason"),
    [
        ("bps.voltge > 3", "bps.voltge", "did you mean bps.voltage?"),
        ("3 < voltage", "voltage", "did you mean bps.voltage?"),
        ("setpoin > 3", "setpoin", "did you mean rrg.setpoint?"),
        ("BPS", "BPS", "did you mean bps?"),
        ("lab.unit_2.mode", "lab.unit_2.mode", "did you mean Lab.Unit_2.Mode?"),
        ("can.dlc == 1", "can.dlc", "did you mean can.len?"),
        ("frame.time_delta_displayed > 1", "frame.time_delta_displayed", "print it with -e"),
        ("can.id == frame.lenn", "frame.lenn", "did you mean frame.len?"),
        ("can.idd & 3 == 1", "can.idd", "did you mean can.id?"),
        ("zzzzqq", "zzzzqq", "`bustap fields` lists them"),
        ('rrg.valve == "closd"', '"closd"', 'did you mean "closed"?'),
        ('Lab.door == "x"', '"x"', 'it has "sealed", "open"'),
        ('Lab.Unit_2.Mode > "fault"', '"fault"', "several numbers"),
        ("can.id = 3", "=", "write =="),
        ("can AND bps", "AND", "lower case"),
        ("can.id ==", "", "ends too soon"),
        ("(can.id == 1", "", "expected an operator or )"),
        ("can.id == 1)", ")", "unexpected"),
        ("can.id in {1 2}", "2", "a comma or }"),
        ("can.id in {}", "}", "a field or a value"),
        ("can.id in {5..1}", "5..1", "ends before it starts"),
        ('frame.bus == "can', '"can', 'closing " is missing'),
        ("frame.bus == \u201ccan\u201d", "\u201c", "straight quotes"),
        (r'frame.info ~ "a\d"', r"\d", "not an escape"),
        ('frame.info ~ "("', '"("', "bad regular expression"),
        ('frame.info ~ "a(?!b)"', '"a(?!b)"', "no look-around"),
        (r'frame.info ~ r"(a)\1"', r'r"(a)\1"', "back-references"),
        ("can.id > 80us", "80us", "can.id is not a time"),
        ("frame.time_delta > 80uss", "80uss", "a duration such as 80us"),
        ("bps.voltage > 3V", "3V", "in V, without the unit"),
        ("can.id == 30-20", "30-20", "spaces around"),
        ("can.id == 09", "09", "octal"),
        ("can.id == 0x10000000000000000", "0x10000000000000000", "64 bits"),
        ("bps.voltage > 1e999999999", "1e999999999", "out of the range"),
        ("can.id / 0 == 1", "0", "divides by zero"),
        ("bps.voltage & 1", "bps.voltage & 1", "whole numbers"),
        ("can.id == frame.bus", "can.id == frame.bus", "but frame.bus is text"),
        ("can.id contains 1", "can.id", "text, bytes or labels"),
        ("can.id[0] == 1", "can.id", "bytes or text"),
        ("frame[0] == 255", "255", "in hex"),
        ("frame[0:0]", "0:0", "at least 1"),
        ("frame[0,3-1]", "3-1", "ends before it starts"),
        ("frame[x]", "x", "a slice is"),
        ("frame[99999999999999]", "99999999999999", "that long"),
        ("1 == 1", "1 == 1", "expected a field"),
        ("len(frame)", "len(frame)", "compare it"),
        ("eval(frame) == 1", "eval", "no function"),
        ("(can.id == 1) + 1 == 2", "(can.id == 1)", "is a condition"),
        ("all can", "all can", "before a single comparison"),
        ("Lab.item * Lab.item == Lab.item", "Lab.item * Lab.item == Lab.item", "two repeated"),
        ("frame[:,:,:,:,:][:,:,:,:]", "[:,:,:,:]", "16 ranges"),
    ],
)
def test_an_error_names_its_place_and_its_reason(text, place, reason):
    error = error_of(text)
    assert text[error.position : error.position + error.length] == place
    assert reason in error.reason


def test_the_caret_stands_under_the_place():
    assert str(error_of('frame.bus == "总\x1b" or bps.voltge > 3')).splitlines() == [
        "bad filter: there is no field or protocol bps.voltge; did you mean bps.voltage?",
        '    frame.bus == "总\\x1b" or bps.voltge > 3',
        "                             ^~~~~~~~~~",
    ]


def test_a_long_filter_is_shown_around_the_place():
    _, line, caret = str(error_of("can or " * 100 + "? or " + "can or " * 100)).splitlines()
    assert line[caret.index("^")] == "?"
    assert len(line) < 80


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("(" * 2**20, "16,384 characters"),
        ("(" * 16_000, "50 levels"),
        ("(" * 51 + "can" + ")" * 51, "50 levels"),
        ("!" * 16_000 + "can", "50 levels"),
        ("a or b xor c and d == e & f + g * (" * 400, "50 levels"),
        ("abs(" * 4000, "50 levels"),
        ("can.id" + " + 1" * 4000, "50 levels"),
        ("frame" + "[:]" * 4000, "50 levels"),
        ("can.id in {(" * 1000, "50 levels"),
        ("can.id == " + "9" * 16_000, "64 bits"),
        ("bps.voltage == 0." + "9" * 16_000, "80 characters"),
        ("bps.voltage == " + " * ".join(["1e300"] * 40), "out of the range"),
        ('frame ~ "' + "[a-z]{1000}" * 1000 + '"', "too large"),
        ("a" * 16_000, "no field"),
        ("frame[" + " " * 16_000 + "?]", "a slice is"),
    ],
    ids=lambda each: each[:20],
)
def test_limits(text, reason):
    error = error_of(text)
    assert reason in error.reason
    assert len(str(error)) < 400


@pytest.mark.parametrize(
    "text",
    [
        "(" * 50 + "frame.len == 1" + ")" * 50,
        "abs(" * 49 + "frame.len" + ")" * 49 + " == 1",
        " or ".join(["frame.len == 1"] * 900),
        "frame.number in {" + ",".join(map(str, range(2, 3000))) + "}",
    ],
    ids=lambda each: each[:20],
)
def test_a_filter_at_the_limits_works(text):
    assert numbers(text, lab_packets("", "01")) == [2]


def test_a_pattern_that_would_backtrack_for_ever_gets_its_answer():
    packets = lab_packets("61" * 63 + "21", "61" * 64)
    assert numbers('frame matches "^(a|a+)+$"', packets) == [2]


PACKETS = lab_packets("", "00", "ffffffff", "0000807f", "616263")


def survives(text):
    """Whether it compiled. What compiles must also run, on some packets and on none."""
    completions = complete(text, len(text) // 2, CATALOG)
    assert 0 <= completions.start <= len(text) // 2
    try:
        numbers(text, PACKETS)
    except FilterError as error:
        place, lines = (error.position, error.position + error.length), str(error).split("\n")
    else:
        assert numbers(text, PACKETS.take(slice(0))) == []
        return True
    assert 0 <= place[0] <= place[1] <= len(text)
    assert [each.isprintable() for each in lines] == [True] * 3
    return False


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["", "frame == ", "frame[", "frame.time > ", 'frame.bus ~ "']), st.text())
def test_arbitrary_text_raises_only_filter_errors(start, text):
    survives(start + text)
    survives(start + text + '"')


FIELDS = [each.name for each in CATALOG if each.name.startswith(("Lab.", "frame."))]
FIELDS += ["frame", "can", "bps", "can.id", "can.fd", "bps.data", "ssp.id"]
CONSTANTS = r"""0 1 -1 255 0xff 1.5 1e308 1e-999 0xffffffffffffffff nan inf 80us 1e290h true
    01:02 "" "a" "fault" "\xff" "\ud800" r"\" 'a' "2024-01-01" "0001-01-01" off""".split()  # noqa: SIM905
RELATIONS = ["==", "!=", "===", "!==", "<", ">=", "contains", "matches"]


def random_value(chance, depth):
    pick = chance.choice
    if depth == 0 or chance.random() < 0.5:
        return pick(pick([FIELDS, FIELDS, CONSTANTS]))
    inner, other = random_value(chance, depth - 1), random_value(chance, 0)
    return pick(
        [
            f"({inner} {pick('+-*/%&')} {pick([other, pick(CONSTANTS)])})",
            f"({pick(CONSTANTS)} {pick('+-*/%&')} {inner})",
            f"{pick(['len', 'abs', 'count', 'upper', '-'])}({inner})",
            inner + pick(["[0]", "[-1]", "[1:]", "[0,2-3]", "[:9]", "[-9--2]", "[0-1]"]),
        ]
    )


def random_filter(chance):
    left, right = random_value(chance, 2), random_value(chance, 1)
    low, high = chance.choices(CONSTANTS, k=2)
    return chance.choice(["", "", "not ", "all ", "any "]) + chance.choice(
        [
            left,
            f"{left} {chance.choice(RELATIONS)} {right}",
            f"{left} {chance.choice(RELATIONS)} {low}",
            f"{left} {chance.choice(['in', 'not in'])} {{{right}}}",
            f"{left} in {{{low} .. {high}}}",
        ]
    )


def test_well_formed_nonsense_raises_only_filter_errors():
    chance = random.Random(1)
    assert sum(survives(random_filter(chance)) for _ in range(3000)) > 300
