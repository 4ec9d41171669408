"""Records with their place in the stream, and how long a decision about them may wait.

Framing and detection look ahead, but a live bus must not be held back for long. So a decision
about a record sees only what came within its horizon. The horizon is a function of the recorded
stream alone, never of the wall clock or of batch cuts, which is why a recording decodes exactly as
the live bus did.
"""

from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Channel, Records
from dissectors.kit.frozen import frozen
from dissectors.kit.table import Table
from dissectors.kit.wire import MILLISECOND, SECOND

# How long the rest of a packet is waited for. It spans one cycle of a 1 Hz protocol.
HOLD_TIME = 1250 * MILLISECOND
# How long a promising start, too short to convince, is held for more evidence.
LONG_HOLD_TIME = 12 * SECOND
# Bounds what one undecided bus holds back on the others, where there are no times to do so.
MOST_RECORDS_HELD = 200_000
# Another bus's records prove that time has passed only roughly: its reader may have been ahead.
_OTHER_BUS_LAG = 10 * SECOND
# A verdict at the end of a file can ask for less, since the readers have long caught up by then.
_OTHER_BUS_DOUBT = SECOND
_NEVER = -(1 << 62)


class Undecided(Exception):
    """The answer lies in records that have not come yet."""


@frozen
class BusRecords(Table):
    """Records of one bus."""

    order: NDArray[np.int64]  # position among the records of all buses
    channel: NDArray[np.uint16]  # index into the pipeline's channels
    time: NDArray[np.int64]
    since: NDArray[np.int64]
    can_id: NDArray[np.uint32]
    flags: NDArray[np.uint16]
    offset: NDArray[np.int64]
    length: NDArray[np.int64]
    # Both never fall. The record surely came after `after`, and had come by `by`.
    after: NDArray[np.int64]
    by: NDArray[np.int64]
    data: bytes
    annotations: NDArray[Any] | None = None  # only on the buses of an export


def _never_falling(times: NDArray[np.int64], before: int) -> NDArray[np.int64]:
    """The latest so far. Times mostly rise already, and seeing that is ten times quicker."""
    if (times[:1] >= before).all() and (times[1:] >= times[:-1]).all():
        return times
    return np.maximum(np.maximum.accumulate(times), before)


class StreamClock:
    """How far the stream has come, in records and in time."""

    def __init__(self) -> None:
        self.next_order = 0
        # The source's promise that no record is still to come from before this.
        self.now: int | None = None
        self._latest = self._last = _NEVER
        self._after: dict[str, int] = {}
        self._by: dict[str, int] = {}

    @property
    def passed(self) -> int:
        """No record is still to come from before this, on any bus."""
        return max(self._latest - _OTHER_BUS_LAG, _NEVER if self.now is None else self.now)

    @property
    def heard(self) -> int:
        """For verdicts: every bus was listened to until then, by the clock as it now runs."""
        return self._last - _OTHER_BUS_DOUBT if self.now is None else self.now

    def advance(self, records: Records) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Move past records. Gives each one's order, and the latest `since` on any bus so far."""
        order = np.arange(self.next_order, self.next_order + len(records))
        latest = _never_falling(records.since, self._latest)
        if len(records):
            self.next_order += len(records)
            self._latest, self._last = int(latest[-1]), int(records.since[-1])
        self.now = self.now if records.now is None else records.now
        return order, latest

    def stamp(
        self, bus: str, records: Records, latest: NDArray[np.int64]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """`after` and `by` for some records of one bus."""
        after = np.maximum(records.since, latest - _OTHER_BUS_LAG)
        after = _never_falling(after, self._after.get(bus, _NEVER))
        by = _never_falling(np.maximum(records.time, after), self._by.get(bus, _NEVER))
        self._after[bus], self._by[bus] = int(after[-1]), int(by[-1])
        return after, by

    def horizon(self, held: BusRecords, row: int, wait: int, channel: Channel) -> tuple[int, bool]:
        """The first row that a decision about `row` may not see, and whether that is settled."""
        last_order = int(held.order[row]) + MOST_RECORDS_HELD
        limit = bisect_right(held.order.data, last_order)
        closed = self.next_order > last_order
        if channel.time_error is not None:
            deadline = int(held.by[row]) + wait
            limit = bisect_right(held.after.data, deadline, 0, limit)
            closed = closed or self.passed > deadline
        return limit, closed or limit < len(held.order)
