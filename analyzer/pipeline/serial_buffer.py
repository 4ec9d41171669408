"""The serial bytes of one bus that are not yet packets, and the reads that brought them."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from analyzer.core.clock import HOLD_TIME, MOST_RECORDS_HELD, BusRecords, StreamClock
from analyzer.core.records import Channel
from dissectors.kit.breaks import UNMEASURED, marks_of
from dissectors.kit.framing import Framer
from dissectors.kit.table import gather
from dissectors.kit.wire import UNBOUNDED, Flag

_LONG_PACKET = 300


def _hold_time(channel: Channel, wait: int) -> int:
    """Below 4800 baud, a long packet alone can outlast the usual wait."""
    lasts = round(_LONG_PACKET * channel.line.character_time) if channel.line else 0
    return max(wait, lasts + wait // 2)


class SerialBuffer:
    def __init__(self, clock: StreamClock, channels: Sequence[Channel], first: BusRecords) -> None:
        self._clock, self.channels = clock, channels
        self.data = b""
        self.reads = first.take(slice(0, 0)).with_values(data=b"")
        # Where each read ends in `data`. The first read may begin before it.
        self.ends: NDArray[np.int64] = np.zeros(0, np.int64)
        self._read_by_byte: NDArray[np.int32] | None = None
        self._marks: bytes | None = None
        # Nothing can follow these bytes: the stream has ended, or a loss comes next.
        self.final = False
        self._hold_time = cache(lambda channel, wait: _hold_time(channels[channel], wait))
        self._asked: tuple[int, int] | None = None

    def add(self, reads: BusRecords) -> None:
        self.ends = np.concatenate([self.ends, len(self.data) + np.cumsum(reads.length)])
        self._read_by_byte = self._marks = self._asked = None
        self.data += gather(reads.data, reads.offset, reads.length)
        self.reads = BusRecords.stack([self.reads, reads.with_values(data=b"")])

    def drop(self, count: int) -> None:
        first = int(self.ends.searchsorted(count, "right"))
        self.data = self.data[count:]
        self.ends = self.ends[first:] - count
        self._read_by_byte = self._marks = self._asked = None
        self.reads = self.reads.take(slice(first, None))

    def seen_by(self, framer: Framer) -> bytes:
        if not framer.reads_marks:
            return self.data
        if self._marks is None:
            self._marks = self._make_marks()
        return self._marks

    def _make_marks(self) -> bytes:
        reads = self.reads
        starts = self.ends - reads.length
        marked = np.flatnonzero(((reads.flags & Flag.FRAMING) | reads.can_id != 0) & (starts >= 0))
        breaks = starts[marked][self.break_lengths(starts[marked]) != 0]
        if not len(breaks):
            return bytes(len(self.data))
        rejected = reads.flags & (Flag.FRAMING | Flag.PARITY) != 0
        return marks_of(self.data, rejected.repeat(np.diff(self.ends, prepend=0)), breaks)

    def break_lengths(self, positions: NDArray[np.int64]) -> NDArray[np.uint32]:
        """How long the break at each position lasted. 0 where there is none."""
        reads, read = self.reads, self.reads_of(positions)
        is_break = (reads.flags[read] & Flag.FRAMING != 0) & (reads.length[read] == 1)
        is_break &= np.frombuffer(self.data, np.uint8)[positions] == 0
        stated = reads.can_id[read] * (self.ends[read] - reads.length[read] == positions)
        return np.asarray(np.maximum(stated, is_break * np.uint32(UNMEASURED)))

    def read_of(self, position: int) -> int:
        return bisect_right(self.ends.data, position)

    def channel_of(self, position: int) -> Channel:
        return self.channels[int(self.reads.channel[self.read_of(position)])]

    def reads_of(self, positions: NDArray[np.int64]) -> NDArray[np.intp]:
        if 32 * len(positions) < len(self.data):
            return self.ends.searchsorted(positions, "right")
        # For so many, a table is quicker than a search.
        if self._read_by_byte is None:
            self._read_by_byte = np.arange(len(self.ends), dtype=np.int32).repeat(
                np.diff(self.ends, prepend=0)
            )
        return self._read_by_byte.take(positions).astype(np.intp)

    def in_time(self, first: NDArray[np.intp], last: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Whether each of the `last` reads came within the hold time of the `first`."""
        reads, soon = self.reads, first == last
        rows = np.flatnonzero(~soon)
        first, last = first[rows], last[rows]
        waits = [
            UNBOUNDED if each.time_error is None else _hold_time(each, HOLD_TIME)
            for each in self.channels
        ]
        soon[rows] = (reads.order[last] - reads.order[first] <= MOST_RECORDS_HELD) & (
            reads.after[last] - reads.by[first] <= np.take(waits, reads.channel[first])
        )
        return np.asarray(soon)

    def horizon(self, position: int, wait: int, most_bytes: int | None = None) -> tuple[int, bool]:
        """How far a decision about `position` may look, and whether that is settled."""
        # Each protocol that is tried at a place asks the same.
        if self._asked != (position, wait):
            read = self.read_of(position)
            channel = self.reads.channel.item(read)
            limit_read, closed = self._clock.horizon(
                self.reads, read, self._hold_time(channel, wait), self.channels[channel]
            )
            self._asked, self._answer = (position, wait), (int(self.ends[limit_read - 1]), closed)
        limit, closed = self._answer
        if most_bytes is not None and position + most_bytes <= limit:
            return position + most_bytes, True
        return limit, closed or self.final
