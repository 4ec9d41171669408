"""The SKM's timing rules. A cycle is a report and, within half a second, one of the other type."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Span
from dissectors.kit.timing.batches import DecodedBatch, Ending, Predecessors
from dissectors.kit.timing.limits import Limit, Outcome
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.periods import overdue
from dissectors.kit.timing.replies import ONE_REPLY, NoReply, ReplyDelay, Unsolicited
from dissectors.kit.timing.rule import DERIVED, VENDOR, Context, Judge, Rule
from dissectors.kit.wire import MILLISECOND
from dissectors.skm.messages import MONITOR

_SAME_CYCLE = 500 * MILLISECOND
_LONGEST_CYCLE = 1100 * MILLISECOND


class CyclePeriod(Rule):
    def judge(self, context: Context) -> "CycleJudge":
        return CycleJudge(self, context)

    def sure_despite_gaps(self, measured: Measured) -> NDArray[np.bool_]:
        """Without its first report, a cycle seems to start late, and so the next one early."""
        return np.zeros(len(measured), bool)


class CycleJudge(Judge[CyclePeriod]):
    def __init__(self, rule: CyclePeriod, context: Context) -> None:
        super().__init__(rule, context)
        self._predecessors = Predecessors()
        # The open cycle: its first report's type and start, whether it has had the other type,
        # and whether an unseen report may have begun it.
        self._type, self._start, self._whole, self._late = "", (0, 0), True, False
        self._hidden: int | None = None

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        starts, undecided = self._cycles(batch)
        rows, sooner, longer = np.array(starts, np.int64).reshape(-1, 3).T
        monitor, ceiling = np.full(len(rows), MONITOR), self.bounds(batch, rows).ceiling
        later, before = self._predecessors.step(batch.events(rows, monitor, ceiling))
        rows, sooner, longer = rows[later], sooner[later], longer[later]
        measured = self.elapsed(batch, rows, before.start, before.key)
        could_be = Span(measured.low - sooner, measured.high + longer)
        unsure = (self.bounds(batch, rows).judge(could_be) != Outcome.VIOLATION) & measured.violated
        measured.overrule(unsure, Outcome.NOT_JUDGED, "a cycle's first report may be missing")
        measured.allow_for((batch.hidden[rows] - before.hidden) * measured.violated)

        kept = np.zeros(len(undecided), bool)
        doubt = Measured.in_order(
            kept, batch.number[undecided], batch.time[undecided], np.full(len(kept), MONITOR)
        )
        doubt.overrule(~kept, Outcome.INCONCLUSIVE, "a report may or may not start a cycle")
        return measured, doubt

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        return (overdue(self._predecessors.latest, ending.heard_until, ending.hidden),)

    def _cycles(self, batch: DecodedBatch) -> tuple[list[tuple[int, int, int]], list[int]]:
        """The rows that start a cycle, each with how much sooner that cycle and the one before may
        have begun; and the rows that may or may not start one.
        """
        starts, undecided = [], []
        rows = batch.rows_of(("doors", "alarms"))
        names = np.array([each.name for each in batch.decoded.messages], object)
        start, reports = batch.frames.start[rows], names[batch.decoded.kind[rows]]
        columns = rows, reports, batch.hidden[rows], start.low, start.high
        for row, report, hidden, low, high in zip(*(n.tolist() for n in columns), strict=True):
            other = report != self._type
            if other and not self._whole and low - self._start[1] <= _SAME_CYCLE:
                self._whole = True
                if high - self._start[0] > _SAME_CYCLE:
                    undecided.append(row)
            else:
                was_late = self._late and not self._whole
                self._late = (other or was_late) and hidden != self._hidden
                sooner, longer = self._late, was_late and other
                starts.append((row, sooner * _SAME_CYCLE, longer * _SAME_CYCLE))
                self._type, self._start, self._whole = report, (low, high), False
            self._hidden = hidden
        return starts, undecided


RULES = (
    ReplyDelay(
        "skm.reply_delay",
        "the report's closing 2F to the reply",
        Limit(at_least=2 * MILLISECOND),
        basis=VENDOR,
    ),
    CyclePeriod(
        "skm.poll_period",
        "cycle to cycle",
        Limit(at_least=900 * MILLISECOND, at_most=_LONGEST_CYCLE),
        basis="the vendor's 1 Hz, with our own tolerance",
    ),
    NoReply(
        "skm.no_reply",
        "each report is answered before the next",
        basis=VENDOR,
        patience=_LONGEST_CYCLE,
    ),
    Unsolicited("skm.unsolicited", ONE_REPLY, basis=DERIVED),
)
