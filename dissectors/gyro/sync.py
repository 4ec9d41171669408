"""The gyro's sync line: which mode it selects for each frame, and the three rules on it.

A frame that starts while the line is high comes from the timer, in mode III. A high without such
a frame is a pulse, which its falling edge ends and a frame must answer.
"""

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Span
from dissectors.kit.frozen import frozen
from dissectors.kit.timing.batches import DecodedBatch, Edges, Ending
from dissectors.kit.timing.limits import Bounds, Outcome
from dissectors.kit.timing.measured import ACROSS_DAMAGE, Measured
from dissectors.kit.timing.rule import Context, Judge, Rule
from dissectors.kit.wire import MILLISECOND, SECOND, UNBOUNDED

# From sync held high to the timer's first frame.
SOONEST_START, LATEST_START = 500 * MILLISECOND, SECOND
# In place of the time at which a frame's hold began.
UNKNOWN, PULSED = -UNBOUNDED, -UNBOUNDED + 1
# A short low between two long pulses: the frame that answers it starts on the next high.
_STILL_AN_ANSWER = MILLISECOND
# Twelve bytes at 9600 baud: a frame may have begun this long before it could be seen.
_LONGEST_FRAME = 14 * MILLISECOND
NEVER_STARTED = "no frame came while sync was held high"


@frozen
class Highs:
    """Times for which the line was high, and the row of the frame that followed each."""

    rise: Span
    fall: Span
    rows: NDArray[np.intp]


@frozen
class Modes:
    # For each frame: UNKNOWN, PULSED, or when the line rose for the hold that it is sent in.
    hold: NDArray[np.int64]
    pulses: Highs
    # Holds that outlasted the timer's start, with no frame.
    idle_holds: Highs
    # The first frame of each hold, and that hold's rising edge.
    first_rows: NDArray[np.intp]
    first_rises: Span
    # Frames that neither a pulse nor the timer called for, and the last edge before each.
    unasked_rows: NDArray[np.intp]
    unasked_since: Span
    # How many pulses came before the one that the segment's first frame answers.
    earlier_pulses: int


class SyncLine:
    def __init__(self, context: Context) -> None:
        # Gyros that share a bus can only be pulsed.
        self._alone = context.settings["devices"] == 1
        self._last_edge = Edges.none()
        self._started = False
        self.hold = UNKNOWN

    def follow(self, batch: DecodedBatch) -> Modes:
        start, fresh, earlier_pulses = batch.frames.start, batch.sync, 0
        if not self._started:
            # What answered earlier pulses, if anything did, is not in this segment.
            earlier = int(fresh.time.searchsorted(start.high[0], "right"))
            skipped = fresh.take(slice(max(earlier - 2, 0)))
            earlier_pulses = int(np.count_nonzero(skipped.rising[:-1] & ~skipped.rising[1:]))
            fresh = fresh.take(slice(len(skipped), None))
        self._started = True
        if not len(fresh) and not len(self._last_edge):
            # The line is not tapped, or has yet to change.
            never, none = fresh.span, np.zeros(0, np.intp)
            no_highs, hold = Highs(never, never, none), np.full(len(start.high), UNKNOWN)
            return Modes(hold, no_highs, no_highs, none, never, none, never, 0)
        edges = Edges.stack([self._last_edge, fresh])
        last = edges.time.searchsorted(start.high, "right") - 1
        falls = np.r_[0, np.cumsum(~fresh.rising)][last + 1 - len(self._last_edge)]
        answers = np.diff(falls, prepend=0) > 0
        unasked = ~answers & (last >= 0) & ~edges.rising[last] & self._alone
        answers &= start.high - edges.time[last] <= _STILL_AN_ANSWER
        timed = edges.rising[last] & ~answers & self._alone
        hold = np.where(last < 0, UNKNOWN, np.where(timed, edges.time[last], PULSED))

        first_rows = np.flatnonzero((hold > PULSED) & (hold != np.r_[self.hold, hold[:-1]]))
        rises = np.flatnonzero(edges.rising[:-1] & ~edges.rising[1:])
        rises = rises[~np.isin(edges.time[rises], np.r_[self.hold, hold[first_rows]])]
        idle = edges.earliest[rises + 1] - edges.time[rises] > LATEST_START

        def highs(among: NDArray[np.intp]) -> Highs:
            rows = start.high.searchsorted(edges.time[among + 1]).clip(max=len(hold) - 1)
            return Highs(edges.span[among], edges.span[among + 1], rows)

        self._last_edge, self.hold = edges.take(slice(-1, None)), int(hold[-1])
        first_rises = edges.span[last[first_rows]]
        # The second half of a frame that noise has cut in two is no frame of its own.
        unasked_rows = np.flatnonzero(unasked & (batch.frames.damage == 0))
        return Modes(
            hold, highs(rises[~idle]), highs(rises[idle]), first_rows, first_rises,
            unasked_rows, edges.span[last[unasked_rows]], earlier_pulses,
        )  # fmt: skip

    def waiting_since(self, ending: Ending) -> int | None:
        """When the line rose, if it is high and no frame has come since."""
        edges = ending.sync
        return int(edges.time[-1]) if len(edges) and edges.rising[-1] and self._alone else None

    def changes_mode(self, ending: Ending) -> bool:
        """Whether the line explains a silence after the last frame."""
        released = self.hold != PULSED and len(ending.sync) > 0 and not ending.sync.rising[0]
        return released or self.waiting_since(ending) is not None


class _SyncJudge(Judge[Rule]):
    def __init__(self, rule: Rule, context: Context) -> None:
        super().__init__(rule, context)
        self._line = SyncLine(context)
        # The number, time and sender of the last frame, and how much had gone unread by then.
        self._last: tuple[NDArray[np.int64], ...] = ()
        self._hidden = 0

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        self._last = batch.number[-1:], batch.time[-1:], batch.decoded.device[-1:]
        self._hidden = int(batch.hidden[-1])
        modes = self._line.follow(batch)
        return self._measure(batch, modes) if modes.hold[-1] != UNKNOWN else ()

    @abstractmethod
    def _measure(self, batch: DecodedBatch, modes: Modes) -> Iterable[Measured]: ...

    def _overdue(self, waited: int, remark: str) -> Measured:
        """A violation, if no frame in all that time is one."""
        least = np.array([waited])
        bounds = Bounds.repeated(Bounds.covering(self.rule.limits(None)), 1)
        measured = Measured.against(bounds, Span(least, np.array([UNBOUNDED])), least, *self._last)
        measured.explain(slice(None), remark)
        return measured.take(measured.violated)

    def _to_frame(self, batch: DecodedBatch, rows: NDArray[np.intp], edge: Span) -> Measured:
        measured = self.elapsed(batch, rows, edge, batch.decoded.device[rows])
        # The frame that came in time may be among the bytes that could not be read.
        unread = (batch.frames.noise[rows] > 0) & ~measured.has(Outcome.PASS) & ~measured.too_short
        measured.overrule(unread, Outcome.NOT_JUDGED, ACROSS_DAMAGE)
        return measured

    def _width(self, batch: DecodedBatch, highs: Highs) -> Measured:
        return self.elapsed(
            batch, highs.rows, highs.rise, batch.decoded.device[highs.rows], highs.fall
        )


class _DelayJudge(_SyncJudge):
    def _measure(self, batch: DecodedBatch, modes: Modes) -> Iterable[Measured]:
        yield self._to_frame(batch, modes.pulses.rows, modes.pulses.fall)
        unasked = self._to_frame(batch, modes.unasked_rows, modes.unasked_since)
        unasked.explain(unasked.violated, "a frame came without a pulse")
        yield unasked
        # After a loss, the frames that answered them are simply gone.
        first = self.context.memory.setdefault("first judge", self) is self
        if modes.earlier_pulses and (first or self.context.previous_end is not None):
            doubt = Measured.in_order(
                np.zeros(1, bool), batch.number[:1], batch.time[:1], batch.decoded.device[:1]
            )
            doubt.overrule(
                slice(None), Outcome.INCONCLUSIVE, "pulses came before any frame was read"
            )
            yield doubt

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        edges = ending.sync
        short = np.diff(edges.time) <= SOONEST_START
        falls = edges.time[1:][edges.rising[:-1] & ~edges.rising[1:] & short]
        if not len(falls) or ending.hidden != self._hidden:
            return ()
        waited = ending.heard_until - int(falls[0]) - _LONGEST_FRAME
        return (self._overdue(waited, "pulses went on after the last frame"),)


class _WidthJudge(_SyncJudge):
    def _measure(self, batch: DecodedBatch, modes: Modes) -> Iterable[Measured]:
        return (self._width(batch, modes.pulses),)


class _StartJudge(_SyncJudge):
    def _measure(self, batch: DecodedBatch, modes: Modes) -> Iterable[Measured]:
        idle = self._width(batch, modes.idle_holds)
        idle.explain(slice(None), NEVER_STARTED)
        return self._to_frame(batch, modes.first_rows, modes.first_rises), idle.take(idle.violated)

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        since = self._line.waiting_since(ending)
        return () if since is None else (self._overdue(ending.heard_until - since, NEVER_STARTED),)


class SyncDelay(Rule):
    needs_sync = True

    def judge(self, context: Context) -> Judge[Rule]:
        return _DelayJudge(self, context)


class SyncWidth(Rule):
    needs_sync = True

    def judge(self, context: Context) -> Judge[Rule]:
        return _WidthJudge(self, context)


class TimerStart(Rule):
    needs_sync = True

    def judge(self, context: Context) -> Judge[Rule]:
        return _StartJudge(self, context)
