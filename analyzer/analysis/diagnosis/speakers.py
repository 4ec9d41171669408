"""How steadily each device speaks, on a bus where they do so unasked."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.table import groups
from dissectors.kit.timing.batches import DecodedBatch
from dissectors.kit.wire import SECOND

# A device is steady once it has spoken for so many of its longest pauses, and has stopped once it
# is silent for as many. Each must also last for a while, since a burst has short pauses too.
_PAUSES, _A_WHILE = 4, 2 * SECOND
# A silence of the whole bus says nothing of one device, and counts for no more than this.
_LONGEST_LULL = SECOND
# One that comes back may have had nothing to say, so its pause must stand out by more.
_ABSENCE_PAUSES, _SHORTEST_ABSENCE = 10, 10 * SECOND


@dataclass
class Speaker:
    last_number: int = 0
    last_time: int = 0
    last_busy: int = 0  # `Speakers.busy` at that time
    longest_pause: int = 0
    # Its two longest pauses, the longer last: for how much traffic, from when and until when.
    absences: list[tuple[int, int, int]] = field(default_factory=list)
    # The times of its first and last reports.
    reported: tuple[int, int] | None = None


class Speakers:
    """Those of one segment, since a loss may hide a device's packets or its leaving."""

    def __init__(self) -> None:
        self.devices: defaultdict[int, Speaker] = defaultdict(Speaker)
        self.last_time = 0
        self.busy = 0  # for how long there has been traffic

    def add(
        self, batch: DecodedBatch, senders: NDArray[np.int64], is_report: NDArray[np.bool_]
    ) -> None:
        gaps = np.diff(batch.time, prepend=self.last_time).clip(0, _LONGEST_LULL)
        busy = self.busy + np.cumsum(gaps)
        for device, rows in groups(senders):
            own, times = self.devices[device], batch.time[rows]
            pauses = np.diff(times, prepend=own.last_time if own.last_number else times[0])
            own.longest_pause = max(own.longest_pause, int(pauses.max()))
            missed = np.diff(
                busy[rows], prepend=own.last_busy if own.last_number else busy[rows[0]]
            )
            for _ in range(2):
                at = int(missed.argmax())
                own.absences.append((int(missed[at]), int(times[at] - pauses[at]), int(times[at])))
                missed[at] = 0
            own.absences = sorted(own.absences, key=lambda each: (each[0], -each[2]))[-2:]
            own.last_number, own.last_time = int(batch.number[rows[-1]]), int(times[-1])
            own.last_busy = int(busy[rows[-1]])
            if len(reports := times[is_report[rows]]):
                first = own.reported[0] if own.reported else int(reports[0])
                own.reported = first, int(reports[-1])
        self.last_time, self.busy = int(batch.time[-1]), int(busy[-1])

    def has_stopped(self, speaker: Speaker) -> bool:
        first, last = speaker.reported or (0, 0)
        silence = self.busy - speaker.last_busy
        return min(last - first, silence) > max(_PAUSES * speaker.longest_pause, _A_WHILE)


def absence_of(speaker: Speaker) -> tuple[int, int] | None:
    """From when and until when it was silent while others spoke, if that was unlike it."""
    (usual, *_), (longest, start, end) = speaker.absences
    has_reported = speaker.reported and start - speaker.reported[0] > _A_WHILE
    stands_out = longest > max(_ABSENCE_PAUSES * usual, _SHORTEST_ABSENCE)
    return (start, end) if has_reported and stands_out else None
