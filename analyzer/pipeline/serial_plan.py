"""Cuts many packets of a known protocol at once, with the damage and the noise between them.

A step leads from the end of one routine packet, over any gap, to the end of the next. It is plain
if the search could only do the same: no protocol may have a packet in the gap, and all came in
time. The other steps are left to the search, and the plan goes on from the packet that ends them.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from analyzer.core.clock import HOLD_TIME, Undecided
from analyzer.pipeline.serial_buffer import SerialBuffer
from analyzer.pipeline.serial_leftovers import LONGEST_DATA_PACKET, LONGEST_GAP, leftovers
from analyzer.pipeline.serial_pieces import as_columns
from analyzer.pipeline.serial_search import Openings
from analyzer.pipeline.serial_trial import straddles
from dissectors.kit.framing import NEED_MORE, Framer, Positions
from dissectors.kit.table import spanned

Rows = NDArray[np.intp]


class Plan:
    """For one state of the buffer, from where a packet has just ended."""

    def __init__(
        self,
        buffer: SerialBuffer,
        openings: Openings,
        protocol: str,
        framer: Framer,
        start: int,
        limit: int,
        silences: Callable[[], Positions],
    ) -> None:
        self._buffer, self._framer, self._silences = buffer, framer, silences
        self.limit, self.notes = limit, framer.notes
        starts, ends, doubts = framer.scan(buffer.data, start, limit)
        self._starts, self._ends = starts, ends
        # Where each step begins, and which of the pieces it ends with.
        self._origins, self._last_piece = np.append(start, ends)[:-1], np.arange(len(ends))
        self._pieces = np.zeros((3, len(ends)), np.int64)
        self._pieces[0] = ends

        self._plain = buffer.in_time(buffer.reads_of(starts), buffer.reads_of(ends - 1))
        gaps = starts - self._origins
        seen = min(openings.sifted, limit - (framer.sight or 0))
        self._plain &= (gaps == 0) | ((gaps < LONGEST_GAP) & (starts <= seen))
        if len(self._gaps()):
            self._plain[self._in_gaps(doubts)[0]] = False
            for name, framers in openings.framers.items():
                own = framer.variant if name == protocol else None
                if rivals := [each for each in framers if each.variant != own]:
                    self._leave_to_rivals(rivals, openings.likely(name))
            self._leave_straddlers()
            self._fill_gaps()
        self._stops = np.append(np.flatnonzero(~self._plain), len(ends))

    def next_end(self, position: int) -> int:
        """The next place at which the plan may be taken up."""
        step = bisect_right(self._ends.data, position)
        return int(self._ends[step]) if step < len(self._ends) else self.limit

    def after(self, start: int, end: int) -> tuple[NDArray[np.int64], int] | None:
        """The pieces that plainly follow this packet, and the start of the last."""
        step = bisect_left(self._origins.data, end)
        if step == len(self._origins) or self._origins[step] != end or not self._plain[step]:
            return None
        if step and self._starts[step - 1] != start:
            return None
        last = self._stops[bisect_left(self._stops.data, step)] - 1
        first_piece = self._last_piece[step - 1] + 1 if step else 0
        return self._pieces[:, first_piece : self._last_piece[last] + 1], int(self._starts[last])

    def _gaps(self) -> Rows:
        """The steps with a gap that still seem plain."""
        return np.flatnonzero(self._plain & (self._origins < self._starts))

    def _in_gaps(self, positions: Positions) -> tuple[Rows, Positions]:
        """Those of the positions that are in a gap, after their steps."""
        positions = positions[(positions >= self._origins[0]) & (positions < self._starts[-1])]
        steps = self._starts.searchsorted(positions, "right")
        inside = self._plain[steps] & (positions >= self._origins[steps])
        return steps[inside], positions[inside]

    def _leave_to_rivals(self, rivals: Sequence[Framer], likely: bytes) -> None:
        data = self._buffer.seen_by(rivals[0])
        steps, positions = self._in_gaps(np.flatnonzero(np.frombuffer(likely, bool)))
        for step, at in zip(steps.tolist(), positions.tolist(), strict=True):
            if self._plain[step] and rivals[0].opening.match(data, at):
                limit, _ = self._buffer.horizon(at, HOLD_TIME)
                for rival in rivals:
                    end = rival.match(data, at, limit)
                    if end == NEED_MORE or (end and rival.convincing(data, at, end)):
                        self._plain[step] = False

    def _may_be_cut(self, starts: Positions, ends: Positions) -> Rows:
        """The rows of the spans that have several reads, and a silence or the length for a cut."""
        rows = np.flatnonzero(self._buffer.reads_of(starts) != self._buffer.reads_of(ends - 1))
        starts, ends, silences = starts[rows], ends[rows], self._silences()
        quiet = silences.searchsorted(starts, "right") != silences.searchsorted(ends)
        return np.asarray(rows[quiet | (ends - starts > LONGEST_DATA_PACKET)])

    def _leave_straddlers(self) -> None:
        buffer, steps = self._buffer, self._gaps()
        for step in steps[self._may_be_cut(self._starts[steps], self._ends[steps])].tolist():
            start, end = int(self._starts[step]), int(self._ends[step])
            try:
                if straddles(buffer, self._framer, start, end, self._silences().data):
                    self._plain[step] = False
            except Undecided:
                self._plain[step] = False

    def _models(self, starts: Positions, ends: Positions) -> Rows:
        """For each gap, the first that has the same bytes, and so is cut alike; often its own."""
        spans = map(slice, starts.tolist(), ends.tolist())
        keys: list[bytes | int] = list(map(self._buffer.data.__getitem__, spans))
        for row in self._may_be_cut(starts, ends).tolist():
            keys[row] = row
        firsts: dict[bytes | int, int] = {}
        return np.fromiter(map(firsts.setdefault, keys, range(len(keys))), np.intp, len(keys))

    def _cut(self, starts: Positions, ends: Positions) -> tuple[NDArray[np.int64], Rows]:
        """The pieces of these gaps, and how many each has."""
        data, framer, silences = self._buffer.data, self._framer, self._silences().data
        models = self._models(starts, ends)
        is_model = models == np.arange(len(models))
        cut = [
            leftovers(framer, data, start, framer.split_damage(data, start, end), silences)
            for start, end in zip(starts[is_model].tolist(), ends[is_model].tolist(), strict=True)
        ]
        sizes = np.zeros(len(models), np.intp)
        sizes[is_model] = list(map(len, cut))
        counts = sizes[models]
        pieces = as_columns(list(chain.from_iterable(cut)))
        pieces = pieces.take(spanned(np.cumsum(sizes)[models] - counts, counts), axis=1)
        pieces[0] += np.repeat(starts - starts[models], counts)
        return pieces, counts

    def _fill_gaps(self) -> None:
        """Put the pieces of each gap before the packet that follows it."""
        buffer, steps = self._buffer, self._gaps()
        starts, ends = self._origins[steps], self._starts[steps]
        pieces, counts = self._cut(starts, ends)
        # Where the next packet is late, the search gives up in two goes, unless there is one piece.
        last_needed = buffer.reads_of(ends - (counts == 1))
        self._plain[steps] = buffer.in_time(buffer.reads_of(starts), last_needed)

        added = np.zeros(len(self._ends), np.intp)
        added[steps] = counts
        self._last_piece += np.cumsum(added)
        self._pieces = np.zeros((3, len(added) + counts.sum()), np.int64)
        self._pieces[0, self._last_piece] = self._ends
        self._pieces[:, spanned(self._last_piece[steps] - counts, counts)] = pieces
