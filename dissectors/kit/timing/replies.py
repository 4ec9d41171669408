"""Rules on requests and their replies."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import ANY_REPLY
from dissectors.kit.exchanges import Requests
from dissectors.kit.messages import Message, Role
from dissectors.kit.repeats import Turn
from dissectors.kit.table import Latest, groups, look_up
from dissectors.kit.timing.batches import DecodedBatch, Ending, Predecessors
from dissectors.kit.timing.limits import Outcome, Unit
from dissectors.kit.timing.measured import ACROSS_DAMAGE, Measured
from dissectors.kit.timing.overlaps import Overlaps
from dissectors.kit.timing.rule import Context, Judge, Rule
from dissectors.kit.wire import SECOND, UNBOUNDED

ONE_REPLY = "no reply comes without a request, or twice for one"
SCANNED = "the master is scanning for devices, and this one need not exist"


@dataclass(frozen=True, eq=False)
class ReplyDelay(Rule):
    """From the end of a request to the start of its reply."""

    figure = "{} after the request"

    def judge(self, context: Context) -> "ReplyDelayJudge":
        return ReplyDelayJudge(self, context)


class ReplyDelayJudge(Judge[ReplyDelay]):
    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        rows = batch.exchanges.reply_rows
        ends, decoded = batch.exchanges.request_ends, batch.decoded
        measured = self.elapsed(batch, rows, ends, decoded.device[rows])
        if decoded.turn.any():
            either = decoded.turn[rows] == Turn.EITHER_REPLY
            measured.overrule(either, Outcome.INCONCLUSIVE, "it may answer the request before")
        return (measured,)


@dataclass(frozen=True, eq=False, kw_only=True)
class NoReply(Rule):
    """A request is answered before the next of its conversation, which gets the violation."""

    # Where no next request comes: how long the capture must go on to show that no reply did.
    patience: int = SECOND
    # A device that has not answered yet is one finding, however often it is asked.
    absent_is_one_finding: bool = False
    # A request may be made again within `patience`, and both be answered after that.
    may_overlap: bool = False
    # A quick retry is taken for the reply, so a second reply shows that the first was none.
    retry_looks_like_reply: bool = False
    unit = Unit.NONE

    def judge(self, context: Context) -> "NoReplyJudge":
        return NoReplyJudge(self, context)


class NoReplyJudge(Judge[NoReply]):
    def __init__(self, rule: NoReply, context: Context) -> None:
        super().__init__(rule, context)
        # By device: the number of its first reply, and of the finding that it had given none.
        self._first_reply: dict[int, int] = context.memory.setdefault("first reply", {})
        self._found_absent: dict[int, int] = context.memory.setdefault("found absent", {})
        self._overlaps = Overlaps(rule.patience)

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        rows = batch.exchanges.next_request_rows
        measured = _answered(batch.exchanges.superseded, batch.number[rows], batch.time[rows])
        if self.rule.absent_is_one_finding:
            replies = np.flatnonzero(batch.decoded.role == Role.REPLY)
            for device, among in groups(batch.decoded.device[replies]):
                self._first_reply.setdefault(device, int(batch.number[replies[among[0]]]))
            self._count_absent_once(measured, self._found_absent)
        if self.rule.may_overlap:
            ends = batch.exchanges.superseded.end.high
            waited = batch.frames.start.low[rows] - ends
            early = measured.violated & (waited <= self.rule.patience) & (waited > -UNBOUNDED)
            yield self._overlaps.follow(batch, rows[early], ends[early])
            measured = measured.take(~early) if early.any() else measured
        yield measured
        if self.rule.retry_looks_like_reply:
            rows = batch.exchanges.second_rows
            retried = Measured.in_order(
                np.zeros(len(rows), bool),
                batch.number[rows],
                batch.time[rows],
                batch.decoded.device[rows],
            )
            retried.explain(slice(None), "the packet before this reply was the request again")
            yield retried

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        requests = ending.requests
        measured = _answered(requests, requests.number, requests.end.high)
        measured.explain(measured.violated, "no reply had come when the traffic ended")
        recent = ending.heard_until - requests.end.high <= self.rule.patience
        measured.overrule(recent & ~requests.answered, Outcome.NOT_JUDGED, "too near the end")
        if self.rule.absent_is_one_finding:
            self._count_absent_once(measured, dict(self._found_absent))
        return measured, self._overlaps.overdue(ending.heard_until)

    def _count_absent_once(self, measured: Measured, found_absent: dict[int, int]) -> None:
        unanswered = np.flatnonzero(measured.violated)
        for device, among in groups(measured.subject[unanswered]):
            rows = unanswered[among]
            rows = rows[measured.number[rows] < self._first_reply.get(device, UNBOUNDED)]
            measured.overrule(rows, Outcome.NOT_JUDGED, "more requests before its first answer")
            if len(rows) and device not in found_absent:
                found_absent[device] = int(measured.number[rows[0]])
                measured.overrule(rows[:1], Outcome.VIOLATION, "it had never answered")


def _answered(requests: Requests, number: NDArray[np.int64], time: NDArray[np.int64]) -> Measured:
    measured = Measured.in_order(requests.answered, number, time, requests.device)
    missing = ~requests.answered
    if missing.any():
        noise, damage = missing & requests.noise_after, missing & requests.damage_after
        doubt = missing & requests.in_doubt
        measured.overrule(doubt, Outcome.INCONCLUSIVE, "a reply cannot be told from a new request")
        measured.overrule(noise, Outcome.INCONCLUSIVE, "noise may have been the reply")
        measured.overrule(damage, Outcome.NOT_JUDGED, "a damaged packet may have been the reply")
    return measured


@dataclass(frozen=True, eq=False, kw_only=True)
class Unsolicited(Rule):
    """No reply comes without a request, or twice for one."""

    # For this long after a segment begins, a reply may be to a request from before it.
    patience: int = SECOND
    # Commands whose replies are unknown, so that any reply after one may be to it.
    also_asks: Sequence[Message] = ()
    unit = Unit.NONE

    def judge(self, context: Context) -> "UnsolicitedJudge":
        return UnsolicitedJudge(self, context)


class UnsolicitedJudge(Judge[Unsolicited]):
    def __init__(self, rule: Unsolicited, context: Context) -> None:
        super().__init__(rule, context)
        self._began: int | None = None
        # Once a request is repeated, all that were waiting at the start have had their turn.
        self._first_repeat = UNBOUNDED
        self._commands, self._owed = Predecessors(), Latest()
        self._hidden = 0

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        decoded, exchanges = batch.decoded, batch.exchanges
        if self._began is None:
            self._began = int(batch.frames.end.high[0])
        if len(exchanges.next_request_rows):
            first = int(batch.number[exchanges.next_request_rows.min()])
            self._first_repeat = min(self._first_repeat, first)

        asked = np.zeros(len(batch.number), bool)
        asked[exchanges.reply_rows] = True
        rows = np.flatnonzero((decoded.role == Role.REPLY) & (decoded.reply_index != ANY_REPLY))
        measured = Measured.in_order(
            asked[rows], batch.number[rows], batch.time[rows], decoded.device[rows]
        )
        if "asked" not in self.context.memory:
            requests = np.flatnonzero(decoded.role == Role.REQUEST)
            if len(requests):
                self.context.memory["asked"] = True
            unheard = rows < (requests[0] if len(requests) else len(asked))
            measured.overrule(unheard, Outcome.INCONCLUSIVE, "no request had been heard")
        for excused, remark in (
            (self._after_damage(batch), ACROSS_DAMAGE),
            (self._early(batch), "too near the start"),
            (
                self._after_time_out(batch, ~asked),
                "it may be the late answer to an earlier request",
            ),
            (self._after_other_command(batch, ~asked), "it may answer an unknown command"),
        ):
            if (excused := excused & ~asked).any():
                measured.overrule(excused[rows], Outcome.NOT_JUDGED, remark)
        return (measured,)

    def _after_damage(self, batch: DecodedBatch) -> NDArray[np.bool_]:
        """The packets that come straight after one that may have been their request."""
        after = np.zeros(len(batch.number), bool)
        if batch.hidden[-1] == self._hidden:
            return after
        rows = batch.rows_of()
        after[rows] = np.diff(batch.hidden[rows], prepend=self._hidden) > 0
        self._hidden = int(batch.hidden[rows[-1]]) if len(rows) else self._hidden
        return after

    def _after_time_out(self, batch: DecodedBatch, suspect: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The first suspect reply from a device since a request that gave up waiting for it."""
        decoded, superseded = batch.decoded, batch.exchanges.superseded
        excused = np.zeros(len(suspect), bool)
        if self._owed.values.get(0, Latest.NONE) == Latest.NONE and superseded.answered.all():
            return excused
        odd = suspect & (decoded.role == Role.REPLY)
        owed = np.full(len(odd), Latest.NONE)
        owed[batch.exchanges.next_request_rows] = np.where(
            superseded.answered, Latest.NONE, superseded.device
        )
        gives = odd | ((decoded.role == Role.REQUEST) & (decoded.turn != Turn.ECHO.value))
        before = self._owed.before(np.zeros(len(odd), np.int64), owed, gives)
        excused[:] = odd & (before == decoded.device) & (before != Latest.NONE)
        return excused

    def _early(self, batch: DecodedBatch) -> NDArray[np.bool_]:
        assert self._began is not None
        rows = batch.exchanges.orphan_rows[batch.exchanges.orphan_is_first]
        early = np.zeros(len(batch.number), bool)
        early[rows] = batch.frames.start.low[rows] - self._began <= self.rule.patience
        early[rows] &= batch.number[rows] < self._first_repeat
        return early

    def _after_other_command(
        self, batch: DecodedBatch, suspect: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """The suspect packets whose device was last sent one of `also_asks`."""
        decoded = batch.decoded
        excused = np.zeros(len(batch.number), bool)
        other = look_up([each in self.rule.also_asks for each in decoded.messages], decoded.kind)
        if not other.any() and not self._commands.latest.extra.any():
            return excused
        commands = np.flatnonzero(other | (decoded.role == Role.REQUEST))
        latest = self._commands.latest
        earlier = dict(zip(latest.key.tolist(), latest.extra.tolist(), strict=True))
        devices = decoded.device[commands]
        self._commands.step(batch.events(commands, devices, other[commands].astype(np.int64)))
        rows = np.flatnonzero(suspect & (decoded.role == Role.REPLY))
        for device, among in groups(decoded.device[rows]):
            its = commands[devices == device]
            was_other = np.r_[bool(earlier.get(device)), other[its]]
            excused[rows[among]] = was_other[its.searchsorted(rows[among])]
        return excused
