"""Rules on packets that come again and again: their period, and their counter."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Span
from dissectors.kit.messages import Message
from dissectors.kit.timing.batches import DecodedBatch, Ending, Events, Predecessors
from dissectors.kit.timing.counting import Counting
from dissectors.kit.timing.limits import Bounds, Outcome, Unit
from dissectors.kit.timing.measured import ACROSS_DAMAGE, NO_VALUE, Measured
from dissectors.kit.timing.rule import Context, Judge, Rule
from dissectors.kit.wire import UNBOUNDED

STOPPED = "it stopped while the capture went on"
BEGAN_AGAIN = "the counter began again, as after a restart"
IN_TURN = "the counters of {} senders come in turn"
MOST_IN_TURN = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Period(Rule):
    """From the start of one packet to the start of the next of the same device or message."""

    messages: Sequence[str | Message] = ()  # by name, as a rule; all if none is given
    per: Literal["device", "message"] = "device"
    figure = "a period of {}"

    def judge(self, context: Context) -> "PeriodJudge":
        return PeriodJudge(self, context)


def overdue(latest: Events, heard_until: int, hidden: int) -> Measured:
    """Periods that are too long already. Each event's `extra` is its longest."""
    # From end to end, since a packet that had begun would not have been seen yet.
    waited = heard_until - latest.end_high
    late = waited > latest.extra
    latest, waited = latest.take(late), waited[late]
    forever = np.full(len(waited), UNBOUNDED)
    bounds = Bounds(-forever, latest.extra, -forever, latest.extra)
    measured = Measured.against(
        bounds, Span(waited, forever), waited, latest.number, latest.end_high, latest.key
    )
    measured.explain(slice(None), STOPPED)
    measured.allow_for(hidden - latest.hidden)
    return measured


class PeriodJudge(Judge[Period]):
    def __init__(self, rule: Period, context: Context) -> None:
        super().__init__(rule, context)
        self._predecessors, self._counting = Predecessors(), Counting()

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        return (self.periods(batch)[0],)

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        return (overdue(self._predecessors.latest, ending.heard_until, ending.hidden),)

    def periods(self, batch: DecodedBatch) -> tuple[Measured, NDArray[np.intp], Events]:
        """The periods, the rows that end them, and the packets that began them."""
        rows = batch.rows_of(self.rule.messages)
        events = batch.events(rows, self._keys(batch, rows), self.bounds(batch, rows).ceiling)
        later, before = self._predecessors.step(events)
        rows = rows[later]
        measured = self.elapsed(batch, rows, before.start, before.key)
        measured.allow_for(batch.hidden[rows] - before.hidden)
        if measured.has(Outcome.INCONCLUSIVE).any():
            self._counting.apply(measured, before, batch.frames.start[rows])
        return measured, rows, before

    def _keys(self, batch: DecodedBatch, rows: NDArray[np.intp]) -> NDArray[np.int64]:
        decoded = batch.decoded
        if self.rule.per == "device":
            return decoded.device[rows]
        kind = decoded.kind[rows]
        subjects = np.zeros(len(decoded.messages), np.int64)
        for index in np.flatnonzero(np.bincount(kind)).tolist():
            subjects[index] = self.context.subject(decoded.messages[index].name)
        return subjects.take(kind)


@dataclass(frozen=True, eq=False, kw_only=True)
class Counter(Rule):
    """A field rises by one in each packet of a device. The value is how many packets were lost."""

    field_name: str
    modulo: int
    unit = Unit.COUNT
    figure = "{} missing"

    def judge(self, context: Context) -> "CounterJudge":
        return CounterJudge(self, context)


class CounterJudge(Judge[Counter]):
    def __init__(self, rule: Counter, context: Context) -> None:
        super().__init__(rule, context)
        self._predecessors = Predecessors()
        # The latest counters, of any device.
        self._recent = np.full(MOST_IN_TURN + 1, -2)

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        rows, counters = batch.read(self.rule.field_name)
        recent = np.r_[self._recent, counters]
        self._recent = recent[-len(self._recent) :]
        later, before = self._predecessors.step(
            batch.events(rows, batch.decoded.device[rows], counters)
        )
        rows = rows[later]
        skipped = counters[later] - before.extra - 1
        jumps = np.flatnonzero(skipped != 0)
        skipped[jumps] %= self.rule.modulo
        lost = skipped.copy()
        lost[jumps] = np.maximum(
            skipped[jumps] - batch.hidden[rows[jumps]] + before.hidden[jumps], 0
        )
        # A step of over half the range is more likely one back, and says nothing of losses.
        backwards = skipped >= self.rule.modulo // 2
        measured = Measured.in_order(skipped == 0, batch.number[rows], batch.time[rows], before.key)
        measured.overrule((skipped > 0) & (lost == 0), Outcome.NOT_JUDGED, ACROSS_DAMAGE)
        measured.overrule(backwards, Outcome.VIOLATION, "the counter stood still or went back")
        no_count = backwards
        if measured.violated.any():
            near_zero = max(self.rule.modulo >> 8, 2)
            again = (counters[later] < near_zero) & (counters[later] != before.extra)
            again &= lost > max(near_zero, 16)
            measured.overrule(again, Outcome.VIOLATION, BEGAN_AGAIN)
            no_count = backwards | again | self._in_turn(measured, recent, later)
        lost[no_count] = NO_VALUE
        return (measured.with_values(value=lost, low=lost, high=lost),)

    def _in_turn(
        self, measured: Measured, recent: NDArray[np.int64], later: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Excuse each jump where this counter and the one before follow those N packets earlier."""
        excused = np.zeros(len(measured), bool)
        for senders in range(2, MOST_IN_TURN + 1):
            jumps = np.flatnonzero(measured.violated)
            at = later[jumps] + len(self._recent)
            for back in (0, 1):
                follows = (recent[at - back] - recent[at - back - senders]) % self.rule.modulo == 1
                jumps, at = jumps[follows], at[follows]
            measured.overrule(jumps, Outcome.INCONCLUSIVE, IN_TURN.format(senders))
            excused[jumps] = True
        return excused
