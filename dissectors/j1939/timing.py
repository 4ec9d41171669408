"""J1939's limits on time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dissectors.kit.decoding import Span
from dissectors.kit.exchanges import Requests
from dissectors.kit.timing.batches import DecodedBatch, Ending
from dissectors.kit.timing.limits import Bounds, Limit, Outcome, Unit
from dissectors.kit.timing.measured import ACROSS_DAMAGE, Measured
from dissectors.kit.timing.replies import NoReply, NoReplyJudge
from dissectors.kit.timing.rule import Context
from dissectors.kit.timing.transfers import TransferGap
from dissectors.kit.wire import MILLISECOND, UNBOUNDED

T1 = Limit(at_most=750 * MILLISECOND)


@dataclass(frozen=True, eq=False)
class AnswerInTime(NoReply):
    """A late answer breaks it, and so does one that never comes."""

    unit = Unit.TIME

    def judge(self, context: Context) -> "AnswerInTimeJudge":
        return AnswerInTimeJudge(self, context)


class AnswerInTimeJudge(NoReplyJudge):
    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        exchanges, device = batch.exchanges, batch.decoded.device
        replies, again = exchanges.reply_rows, exchanges.next_request_rows
        earlier = exchanges.superseded
        return (
            self.elapsed(batch, replies, exchanges.request_ends, device[replies]),
            _unanswered(self.elapsed(batch, again, earlier.end, device[again]), earlier),
        )

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        last = ending.requests
        waited = np.maximum(ending.heard_until, last.end.high) - last.end.high
        bounds = Bounds.repeated(Bounds.covering(self.rule.limits(None)), len(waited))
        so_far = Span(waited, np.full(len(waited), UNBOUNDED))
        measured = Measured.against(bounds, so_far, waited, last.number, last.end.high, last.device)
        return (_unanswered(measured, last),)


def _unanswered(waits: Measured, requests: Requests) -> Measured:
    """The waits for the requests that got no answer. A short one proves nothing."""
    too_long = waits.violated
    waits.explain(too_long, "no answer came")
    waits.overrule(~too_long, Outcome.NOT_JUDGED, "the answer may not have been due yet")
    waits.overrule(too_long & requests.damage_after, Outcome.NOT_JUDGED, ACROSS_DAMAGE)
    return waits.take(~requests.answered)


RULES = (
    TransferGap(
        "j1939.transfer_gap",
        "one frame of a transfer to the next",
        T1,
        basis="T1 of J1939-21, as a public implementation has it",
    ),
    AnswerInTime(
        "j1939.reply_delay",
        "a request to one address to its answer",
        Limit(at_most=200 * MILLISECOND),
        basis="Tr of J1939-21, as a public implementation has it",
    ),
)
