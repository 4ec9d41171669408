"""The rules on replies, whose limits an ECU can change as it goes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from dissectors.diagnostics.services import P2, P2_STAR, is_pending, services_of
from dissectors.kit.decoding import (
    Span,
)
from dissectors.kit.messages import Role
from dissectors.kit.table import Latest
from dissectors.kit.timing.batches import DecodedBatch, Ending, Predecessors
from dissectors.kit.timing.limits import Bounds, Limit, Outcome
from dissectors.kit.timing.measured import ACROSS_DAMAGE, Measured
from dissectors.kit.timing.periods import overdue
from dissectors.kit.timing.replies import NoReply, ReplyDelay, ReplyDelayJudge
from dissectors.kit.timing.rule import Context, Rule
from dissectors.kit.wire import MILLISECOND, UNBOUNDED

_NEVER_CAME = "no reply came after “response pending”"


class ServerDelay(ReplyDelay):
    """To a reply from its request or, after "response pending", from that."""

    def judge(self, context: Context) -> "ServerDelayJudge":
        return ServerDelayJudge(self, context)


class ServerDelayJudge(ReplyDelayJudge):
    def __init__(self, rule: ServerDelay, context: Context) -> None:
        super().__init__(rule, context)
        # By ECU, the times that it last announced. They outlast a loss.
        self._announced: list[Latest] = context.memory.setdefault("times", [Latest(), Latest()])
        # By ECU and service. An event's `extra` is how long it may be pending, or else -1.
        self._turns = Predecessors()

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        exchanges, payloads, device = batch.exchanges, batch.frames.wire, batch.decoded.device
        p2, p2_star = self._limits(batch)
        keys = device << 8 | services_of(payloads)
        may_pend = np.where(is_pending(payloads), p2_star, -1)
        rows, before = self._turns.step(batch.events(np.arange(len(keys)), keys, may_pend))
        self._turns.latest = self._turns.latest.take(self._turns.latest.extra >= 0)

        request = np.zeros(len(keys), np.int64)
        request[exchanges.reply_rows] = exchanges.request_numbers
        was_pending = (before.extra >= 0) & (request[rows] < before.number)
        rows, before = rows[was_pending], before.take(was_pending)
        after_pending = _within(before.extra, batch, rows, before.end)
        # A new request shows only whether the wait was too long already.
        gave_up = batch.decoded.role[rows] == Role.REQUEST
        after_pending.explain(gave_up, _NEVER_CAME)
        unread = (batch.hidden[rows] > before.hidden) & after_pending.violated
        after_pending.overrule(unread, Outcome.NOT_JUDGED, ACROSS_DAMAGE)

        is_first = ~np.isin(exchanges.reply_rows, rows)
        rows, ends = exchanges.reply_rows[is_first], exchanges.request_ends[is_first]
        return (
            _within(p2[rows], batch, rows, ends),
            after_pending.take(after_pending.violated | ~gave_up),
        )

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        pending = self._turns.latest.take(self._turns.latest.hidden == ending.hidden)
        late = overdue(pending.with_values(key=pending.key >> 8), ending.heard_until, ending.hidden)
        late.explain(slice(None), _NEVER_CAME)
        return (late,)

    def _limits(self, batch: DecodedBatch) -> list[NDArray[np.int64]]:
        """P2 and P2* for each packet. A profile's limit stands in place of any announced P2."""
        (usual,) = self.rule.limits(None)
        limits = []
        for name, least, announced in zip(
            ("uds.dsc.p2", "uds.dsc.p2_star"),
            (usual.ceiling, P2_STAR),
            self._announced,
            strict=True,
        ):
            told = np.zeros(len(batch.number), np.int64)
            rows, milliseconds = batch.read(name)
            told[rows] = milliseconds * MILLISECOND
            known = announced.before(batch.decoded.device, told, told > 0)
            # The reply that announces a longer time may already take it.
            limits.append(np.maximum(np.where(known == Latest.NONE, least, known), told))
        if self.rule.change.at_most is not None:
            limits[0][:] = usual.ceiling
        return limits


def _within(
    ceiling: NDArray[np.int64], batch: DecodedBatch, rows: NDArray[np.intp], since: Span
) -> Measured:
    start, floor = batch.frames.start[rows], np.full(len(rows), -UNBOUNDED)
    bounds, stamped = Bounds(floor, ceiling, floor, ceiling), np.maximum(start.high - since.high, 0)
    where = batch.number[rows], batch.time[rows], batch.decoded.device[rows]
    return Measured.against(bounds, start - since, stamped, *where)


def reply_rules(protocol: str, standard: str, exception: str = "") -> tuple[Rule, ...]:
    return (
        ServerDelay(
            f"{protocol}.reply_delay",
            f"request to reply{exception}; 5 s after “response pending”",
            Limit(at_most=P2),
            basis=f"P2 and P2* of {standard}, as public implementations have them",
        ),
        NoReply(
            f"{protocol}.no_reply",
            "a request to one ECU is answered before the next for that service",
            basis=f"{standard}, as commonly cited",
            patience=P2_STAR,
        ),
    )
