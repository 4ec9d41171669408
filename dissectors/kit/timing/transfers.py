"""The rule on the pieces of a transfer."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dissectors.kit.messages import Step
from dissectors.kit.timing.batches import DecodedBatch, Ending, Predecessors
from dissectors.kit.timing.limits import Bounds, Outcome
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.periods import overdue
from dissectors.kit.timing.rule import Context, Judge, Rule
from dissectors.kit.wire import SECOND

UNFINISHED = "the rest of the transfer never came"
STILL_OPEN = "the transfer was not finished when the capture ended"
# No sender takes a transfer up again after so long.
_LONGEST_PAUSE = 3600 * SECOND


@dataclass(frozen=True, eq=False)
class TransferGap(Rule):
    """From the end of one piece of a transfer to the start of the next."""

    figure = "{} of silence"

    def judge(self, context: Context) -> "TransferGapJudge":
        return TransferGapJudge(self, context)


class TransferGapJudge(Judge[TransferGap]):
    def __init__(self, rule: TransferGap, context: Context) -> None:
        super().__init__(rule, context)
        # Each event's `extra` is its device.
        self._pieces = Predecessors()

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        transfers = batch.decoded.transfers
        if not transfers:
            return ()
        device = batch.decoded.device[transfers.row]
        later, before = self._pieces.step(batch.events(transfers.row, transfers.key, device))
        latest = self._pieces.latest
        self._pieces.latest = latest.take(np.isin(latest.key, transfers.waiting))

        awaited = transfers.was_awaited[later]
        later, before = later[awaited], before.take(awaited)
        # A new transfer, or an abort, shows only whether the wait for the next piece was too long.
        gave_up = np.isin(transfers.step[later], (Step.FIRST, Step.ABORT))
        subject = np.where(gave_up, before.extra, device[later])
        measured = self.elapsed(batch, transfers.row[later], before.end, subject)
        measured.explain(gave_up, UNFINISHED)
        stepped = ~gave_up & measured.violated & (measured.low > _LONGEST_PAUSE)
        measured.overrule(stepped, Outcome.INCONCLUSIVE, "the capture's clock may have stepped")
        return (measured.take(measured.violated | ~gave_up),)

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        last, ceiling = self._pieces.latest, Bounds.covering(self.rule.limits(None))[1]
        last = last.with_values(key=last.extra, extra=np.full(len(last), ceiling))
        late = overdue(last, ending.heard_until, ending.hidden)
        late.explain(late.violated, UNFINISHED)
        rest = last.take(~np.isin(last.number, late.number))
        unjudged = Measured.in_order(np.ones(len(rest), bool), rest.number, rest.end_high, rest.key)
        unjudged.overrule(slice(None), Outcome.NOT_JUDGED, STILL_OPEN)
        return late, unjudged
