"""CANopen's timing rules."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from dissectors.canopen import messages as m
from dissectors.canopen import names
from dissectors.kit.codecs import u16
from dissectors.kit.decoding import NO_DEVICE, Span
from dissectors.kit.messages import Role
from dissectors.kit.table import groups
from dissectors.kit.timing.batches import DecodedBatch, Ending
from dissectors.kit.timing.limits import Bounds, Limit, LineLimit, Outcome
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.periods import STOPPED
from dissectors.kit.timing.replies import SCANNED, NoReply, NoReplyJudge, ReplyDelay
from dissectors.kit.timing.rule import OURS, Context, Judge, Rule
from dissectors.kit.wire import MILLISECOND, SECOND, UNBOUNDED

# So many silent numbers make a scan. Where no node is heard at all, they may be a cut-off machine.
_SCAN, _SCAN_OF_SILENT_BUS = 5, 16
_TRIES = 3
_IDENTITY = range(0x1000, 0x1019)
# A node's own period is the median of its last few.
_FEWEST_PERIODS, _MOST_PERIODS = 2, 8


class NoAnswer(NoReply):
    def judge(self, context: Context) -> "NoAnswerJudge":
        return NoAnswerJudge(self, context)


class NoAnswerJudge(NoReplyJudge):
    """A client that only asks unheard nodes who they are may be scanning, and expects silence."""

    def __init__(self, rule: NoReply, context: Context) -> None:
        super().__init__(rule, context)
        # By node, the number of the first packet: from it, asking who it is, and asking more.
        firsts = context.memory.setdefault("firsts", np.full((3, m.NODES), UNBOUNDED))
        self._heard, self._probed, self._used = firsts
        self._tries = context.memory.setdefault("tries", np.zeros(m.NODES, np.int64))

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        decoded = batch.decoded
        sent = np.array([m.is_from_node(each) for each in decoded.messages]).take(decoded.kind)
        # Once a node is heard, nothing more of it matters here.
        rows = np.flatnonzero(self._heard.take(decoded.device) == UNBOUNDED)
        if len(rows := rows[(sent[rows] | (decoded.role[rows] == Role.REQUEST))]):
            self._note_firsts(batch, rows, sent[rows])

        (measured,) = super().measure(batch)
        rows = self._excuse_scan(measured, batch.exchanges.superseded.number, measured.number)
        for node, among in groups(measured.subject[rows]):
            early = rows[among][: max(_TRIES - self._tries[node], 0)]
            measured.overrule(early, Outcome.NOT_JUDGED, "it may be the start of a scan")
            self._tries[node] += len(among)
        return (measured,)

    def _note_firsts(
        self, batch: DecodedBatch, rows: NDArray[np.intp], sent: NDArray[np.bool_]
    ) -> None:
        """Each row is a request, or was `sent` by its node."""
        decoded = batch.decoded
        name = np.array([each.name for each in decoded.messages])[decoded.kind[rows]]
        index = m.INDEX.read(decoded.bodies.take(rows))
        probes = (name == m.READ.name) & (index >= _IDENTITY.start) & (index < _IDENTITY.stop)
        probes |= name == m.GUARD_REQUEST.name
        for first, shows in (
            (self._heard, sent),
            (self._probed, ~sent & probes),
            (self._used, ~sent & ~probes),
        ):
            np.minimum.at(first, decoded.device[rows[shows]], batch.number[rows[shows]])

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        measured, *rest = super().conclude(ending)
        self._excuse_scan(measured, measured.number, np.full(len(measured), UNBOUNDED - 1))
        return measured, *rest

    def _excuse_scan(
        self, measured: Measured, asked: NDArray[np.int64], now: NDArray[np.int64]
    ) -> NDArray[np.intp]:
        """Gives the rows that are like a scan's, where none has shown itself by packet `now`."""
        rows = np.flatnonzero(measured.violated)
        rows = rows[np.minimum(self._heard, self._used)[measured.subject[rows]] > asked[rows]]
        now = now[rows]
        known_from = np.maximum(self._probed, self._heard)
        silent = np.sort(self._probed).searchsorted(now) - np.sort(known_from).searchsorted(now)
        is_scan: NDArray[np.bool_] = silent >= np.where(
            self._heard.min() <= now, _SCAN, _SCAN_OF_SILENT_BUS
        )
        measured.overrule(rows[is_scan], Outcome.NOT_JUDGED, SCANNED)
        unexcused: NDArray[np.intp] = rows[~is_scan]
        return unexcused


@dataclass(frozen=True, eq=False)
class Heartbeat(Rule):
    def judge(self, context: Context) -> "HeartbeatJudge":
        return HeartbeatJudge(self, context)


@dataclass
class _Node:
    # The packet since which a heartbeat is due: its number, and the bounds of its end. Ends are
    # what is stamped, so an unknown bit rate costs no certainty.
    since: tuple[int, int, int] = (0, 0, 0)
    # The limit, or 0 if no heartbeat is known to be due.
    longest: int = 0
    state: int | None = None
    # From object 0x1017; and a value that was written there, and is not accepted yet.
    period: int | None = None
    written: int | None = None
    periods: deque[int] = field(default_factory=lambda: deque(maxlen=_MOST_PERIODS))

    def is_late(self, now: int) -> bool:
        return 0 < self.longest < now - self.since[2]


# The node, its limit, its `since`, and the same of the packet that ends the wait.
_Wait = tuple[int, ...]
_BEAT, _BOOT, _RESET, _SDO, _SDO_REPLY = range(5)
_EVENTS = {
    m.HEARTBEAT.name: _BEAT,
    m.BOOT_UP.name: _BOOT,
    m.NMT.name: _RESET,
    m.READ.name: _SDO,
    m.WRITE_REPLY.name: _SDO,
}


class HeartbeatJudge(Judge[Heartbeat]):
    def __init__(self, rule: Heartbeat, context: Context) -> None:
        super().__init__(rule, context)
        self._nodes: defaultdict[int, _Node] = defaultdict(_Node)

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        measured = self._judged(self._waits(batch))
        return (measured.with_values(time=batch.time[batch.number.searchsorted(measured.number)]),)

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        now = ending.heard_until
        measured = self._judged(
            (device, node.longest, *node.since, node.since[0], now, now)
            for device, node in self._nodes.items()
            if node.is_late(now)
        )
        measured.high[:] = UNBOUNDED
        measured.explain(slice(None), STOPPED)
        return (measured,)

    def _events(self, batch: DecodedBatch) -> Iterator[tuple[int, ...]]:
        """Heartbeats, boot-ups, resets, and reads and writes of the heartbeat time."""
        decoded = batch.decoded
        events = [_EVENTS.get(each.name, -1) for each in decoded.messages]
        event = np.array(events, np.int8).take(decoded.kind)
        # One byte rules out nearly all SDO frames, and is quick to read.
        matters = (event != _SDO) | (decoded.bodies.byte(1) == names.HEARTBEAT_TIME & 0xFF)
        rows = np.flatnonzero(matters & (event >= 0) & (decoded.damage == 0))
        event, bodies, device = event[rows], decoded.bodies.take(rows), decoded.device[rows]

        is_sdo, first = event == _SDO, bodies.byte(0)
        is_expedited = np.isin(first & 0xE2, (0x22, 0x42), kind="table")
        setting = np.where(is_expedited, u16(4).read(bodies) * MILLISECOND, -1)
        value = np.where(is_sdo, setting, first)
        event[is_sdo & (decoded.role[rows] == Role.REPLY)] = _SDO_REPLY
        # Masters also reset numbers that no node has.
        exists = np.zeros(m.NODES + 1, bool)
        exists[[NO_DEVICE, *self._nodes]] = exists[device[event != _RESET]] = True
        is_reset = np.isin(first, list(names.RESETS), kind="table") & exists[device]
        matters = ~is_sdo | (m.ENTRY.read(bodies) == names.HEARTBEAT_TIME << 8)
        kept = np.flatnonzero(matters & ((event != _RESET) | is_reset))

        end = batch.frames.end[rows[kept]]
        columns = event[kept], device[kept], value[kept], batch.number[rows[kept]]
        return zip(*(each.tolist() for each in (*columns, end.low, end.high)), strict=True)

    def _waits(self, batch: DecodedBatch) -> Iterator[_Wait]:
        nodes, own_limit = self._nodes, self.rule.change.at_most
        for event, device, value, number, low, high in self._events(batch):
            if event == _RESET:
                # A node that is overdue stays so, however often the master resets it.
                for each in list(nodes) if device == NO_DEVICE else (device,):
                    if each in nodes and not nodes[each].is_late(low):
                        del nodes[each]
                continue
            node = nodes[device]
            if event == _SDO:
                node.written = value if value >= 0 else None
                continue
            if event == _SDO_REPLY:
                setting, node.written = value if value >= 0 else node.written, None
                if setting in (None, node.period):
                    continue
            if node.longest and (event == _BEAT or node.is_late(low)):
                yield (device, node.longest, *node.since, number, low, high)

            if event == _BOOT:
                del nodes[device]
                continue
            if event == _SDO_REPLY:
                node.period = setting
            # A change of state may bring an extra heartbeat.
            elif node.period is None and node.state == value and low > -UNBOUNDED:
                node.periods.append(high - node.since[1])
            period, count = node.period, len(node.periods)
            if period is None and count >= _FEWEST_PERIODS:
                # Rounded up, so that two nodes in turn are not also called late.
                period = sorted(node.periods)[(count + 1) // 2]
            node.longest = (own_limit or period * 3 // 2) if period else 0
            node.since, node.state = (number, low, high), value

    def _judged(self, waits: Iterable[_Wait]) -> Measured:
        columns = np.fromiter(chain.from_iterable(waits), np.int64).reshape(-1, 8).T
        node, longest, _, since_low, since_high, number, low, high = columns
        floor = np.full(len(node), self.rule.change.floor)
        waited = Span(low, high) - Span(since_low, since_high)
        bounds = Bounds(floor, longest, floor, longest)
        return Measured.against(bounds, waited, high - since_high, number, since_high, node)


RULES = (
    NoAnswer("canopen.no_reply", "each SDO or guard request is answered", basis=OURS),
    ReplyDelay("canopen.reply_delay", "request to reply", Limit(at_most=SECOND), basis=OURS),
    Heartbeat(
        "canopen.heartbeat",
        "heartbeat to heartbeat of one node",
        LineLimit("at most 1.5 times object 1017, or else the node's median", lambda _: [Limit()]),
        basis=OURS,
    ),
)
