"""Decoders: they give each framed packet its message, its device and its part in a conversation.

A decoder lives for one segment: packets of one protocol on one bus, with no loss or change of
protocol between them. It gets them in batches, and must not let the cuts change its answers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Codec, Constant
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Check, Layer, Message, Role
from dissectors.kit.repeats import Repeat, Turn
from dissectors.kit.stacking import Window, stacked
from dissectors.kit.table import Table, distinct, look_up
from dissectors.kit.wire import UNBOUNDED, Damage, Line

NO_DEVICE = -1
# As a reply's index: it is optional, and may come many times.
ANY_REPLY = -1
# As a reply's conversation: it answers no request that was seen.
NO_CONVERSATION = -1


@frozen
class Span:
    """The least and the most that each of some times or durations can be, in nanoseconds."""

    low: NDArray[np.int64]
    high: NDArray[np.int64]

    def __sub__(self, other: "Span") -> "Span":
        return Span(self.low - other.high, self.high - other.low)

    def __getitem__(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "Span":
        return Span(self.low[rows], self.high[rows])


@frozen
class Timed(Table):
    start_low: NDArray[np.int64]
    start_high: NDArray[np.int64]
    end_low: NDArray[np.int64]
    end_high: NDArray[np.int64]

    @property
    def start(self) -> Span:
        return Span(self.start_low, self.start_high)

    @property
    def end(self) -> Span:
        return Span(self.end_low, self.end_high)


@frozen
class WirePackets:
    """A batch of a segment, as framed."""

    wire: Bodies  # the bytes as they came, with delimiters and escapes
    damage: NDArray[np.uint8]
    start: Span
    end: Span
    noise: NDArray[np.int64]  # how many unexplained bytes came just before each
    repeats: Mapping[int, Repeat] = field(default_factory=dict)  # by row
    # The settings that a row was heard at.
    line_of: Callable[[int], Line | None] = lambda _row: None
    # Their numbers in the capture, if they are in one.
    number: NDArray[np.int64] | None = None

    def __len__(self) -> int:
        return len(self.wire)

    def silences(self, previous_end: int | None) -> tuple[list[int], list[int]]:
        """Before each packet: the least that it can have been, and as stamped."""
        ends = np.r_[previous_end or 0, self.end.high[:-1]]
        least, stamped = self.start.low - ends, np.maximum(self.start.high - ends, 0)
        if previous_end is None:
            least[0], stamped[0] = -UNBOUNDED, 0
        return least.tolist(), stamped.tolist()


@frozen
class Payloads(Table):
    """What some packets of a batch carry, in their order."""

    row: NDArray[np.intp]
    # Where it lies in its packet's body.
    start: NDArray[np.int64]
    stop: NDArray[np.int64]
    # What it would have as a CAN frame of its own.
    can_id: NDArray[np.uint32]
    # When its first packet started.
    start_low: NDArray[np.int64]
    start_high: NDArray[np.int64]

    @classmethod
    def within(
        cls, frames: WirePackets, rows: NDArray[np.intp], start: Any = 0, stop: Any = None
    ) -> "Payloads":
        """Each in one packet's own bytes. `start` and `stop` are numbers, or columns."""
        length, began = frames.wire.length[rows], frames.start[rows]
        stop = length if stop is None else np.minimum(stop, length)
        start = np.minimum(start, stop)
        return cls(rows, start, stop, frames.wire.can_id[rows], began.low, began.high)

    def merged(self, other: "Payloads") -> "Payloads":
        both = Payloads.stack([self, other])
        return both.take(np.argsort(both.row, kind="stable")) if len(other) else self

    def of(self, bodies: Bodies) -> Bodies:
        offset, length = bodies.offset[self.row] + self.start, self.stop - self.start
        return Bodies(bodies.data, offset, length, self.can_id, bodies.flags[self.row])

    def stacked_on(
        self,
        bodies: Bodies,
        carriers: tuple[Sequence[tuple[Message, Layer | None]], NDArray[np.int64]],
        carried: tuple[Sequence[Message], NDArray[np.int64]],
    ) -> tuple[list[Message], NDArray[np.intp]]:
        """The messages of both layers made one. Each is given with an index for each payload."""
        # What can be left to the packet is, so that few messages are made.
        stop = np.where(self.stop >= bodies.length[self.row], -1, self.stop)
        can_id = np.where(self.can_id == bodies.can_id[self.row], -1, self.can_id.astype(np.int64))
        shapes, index = distinct(carriers[1], carried[1], self.start, stop, can_id)
        return [
            stacked(
                *carriers[0][outer],
                carried[0][inner],
                Window(start, *(None if each < 0 else each for each in rest)),
            )
            for outer, inner, start, *rest in shapes
        ], index


@frozen
class Transfers(Table):
    """The packets of a batch that are pieces of a transfer, in their order."""

    row: NDArray[np.intp]
    key: NDArray[np.int64]
    step: NDArray[np.int64]
    # Its transfer's first piece was seen, and gave this tag.
    has_start: NDArray[np.bool_]
    tag: NDArray[np.int64]
    # A transfer of its key was waiting for more when it came.
    was_awaited: NDArray[np.bool_]
    # Here it shows that a transfer will not be joined.
    breaks: NDArray[np.bool_]
    # As `Packets.previous_piece`.
    previous: NDArray[np.int64]
    # The transfers that are whole, and the keys of those that still wait.
    payloads: Payloads
    waiting: Sequence[int]


@dataclass
class Decoded:
    """A decoder's answer, a row for each frame.

    A reply is paired with the latest request of the same conversation.
    """

    messages: Sequence[Message]
    kind: NDArray[np.int64]  # index into `messages`
    bodies: Bodies
    device: NDArray[np.int64]
    conversation: NDArray[np.int64]
    # These start as the messages declare them, and a decoder may then change them.
    role: NDArray[np.int64] = field(init=False)
    replies: NDArray[np.int64] = field(init=False)
    reply_index: NDArray[np.int64] = field(init=False)
    damage: NDArray[np.uint8] = field(init=False)
    turn: NDArray[np.uint8] = field(init=False)
    # `Reassembly.join` sets this.
    transfers: Transfers | None = field(init=False, default=None)
    # What is on offer to the protocols that name this one among their `carriers`.
    payloads: Payloads | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        table = np.array(
            [
                (
                    each.role,
                    each.replies if each.role == Role.REQUEST else 0,
                    ANY_REPLY if each.reply_index is None else each.reply_index,
                    each.length,
                )
                for each in self.messages
            ],
            np.int64,
        ).T
        *columns, lengths = table.tolist()
        self.role, self.replies, self.reply_index = (look_up(row, self.kind) for row in columns)
        self.damage, self.turn = np.zeros((2, len(self.kind)), np.uint8)
        short = np.flatnonzero(self.bodies.length < max(lengths))
        short = short[self.bodies.length[short] < look_up(lengths, self.kind[short])]
        self.damage[short] = Damage.TRUNCATED

    @property
    def in_doubt(self) -> NDArray[np.bool_]:
        doubt: NDArray[np.bool_] = self.turn == Turn.DOUBT.value
        doubt |= self.turn == Turn.HASTY_DOUBT.value
        return doubt

    def warn(self, rows: NDArray[np.intp], warning: str, finding: str = "") -> None:
        """For what only earlier packets can show: these rows' messages get a check that fails."""
        self.vary(rows, lambda message: _warning(message, warning, finding))

    def vary(
        self, rows: NDArray[np.intp], make: Callable[..., Message], *values: NDArray[Any]
    ) -> None:
        """Each of these rows gets what `make` makes of its message and its values.

        `make` should cache its results, since each new message has a cost.
        """
        if len(rows):
            shapes, index = distinct(self.kind[rows], *values)
            self._add(rows, [make(self.messages[kind], *rest) for kind, *rest in shapes], index)

    def carry(
        self, payloads: Payloads, messages: Sequence[Message], kind: NDArray[np.int64]
    ) -> None:
        """These payloads are this protocol's own `messages`, whose roles their packets take."""
        rows = payloads.row
        if len(rows):
            inner = Decoded(messages, kind, payloads.of(self.bodies), rows, rows)
            self.role[rows], self.replies[rows] = inner.role, inner.replies
            self.reply_index[rows] = inner.reply_index
            self.damage[rows] |= inner.damage
            outer = [(each, None) for each in self.messages], self.kind[rows]
            self._add(rows, *payloads.stacked_on(self.bodies, outer, (messages, kind)))

    def _add(self, rows: NDArray[np.intp], messages: list[Message], kind: NDArray[np.intp]) -> None:
        self.kind[rows] = len(self.messages) + kind
        self.messages = (*self.messages, *messages)

    @classmethod
    def from_kinds(
        cls, messages: Sequence[Message], kind: NDArray[np.int64], *columns: Any
    ) -> "Decoded":
        """With only the messages that occur, each once, in the order in which they first do."""
        first = np.full(len(messages), len(kind))
        first[kind[::-1]] = np.arange(len(kind))[::-1]
        order = np.argsort(first)[: np.count_nonzero(first < len(kind))].tolist()
        kinds: dict[Message, int] = {}
        index = np.zeros(len(messages), np.int64)
        index[order] = [kinds.setdefault(messages[each], len(kinds)) for each in order]
        return cls(list(kinds), index.take(kind), *columns)

    @classmethod
    def from_rows(cls, rows: Sequence[tuple[Message, int, int]], bodies: Bodies) -> "Decoded":
        """From the message, device and conversation of each frame."""
        kinds: dict[Message, int] = {}
        kind = [kinds.setdefault(row[0], len(kinds)) for row in rows]
        return cls(
            list(kinds),
            np.array(kind, np.int64),
            bodies,
            np.array([row[1] for row in rows], np.int64),
            np.array([row[2] for row in rows], np.int64),
        )


@lru_cache(maxsize=1024)
def _warning(message: Message, warning: str, finding: str) -> Message:
    checks = (*message.checks, Check(warning, Constant(True), finding))
    return replace(message, checks=checks, on_top=message.on_top or message)


class Decoder(ABC):
    # It sets `Decoded.turn` for the packets in `WirePackets.repeats`. Else echoes are found for it.
    tells_turns = False

    @abstractmethod
    def decode(self, frames: WirePackets) -> Decoded: ...


def match_messages(messages: Sequence[Message], bodies: Bodies) -> NDArray[np.int64]:
    """For each body, the first message that matches it. The last message takes the rest."""
    # Counting the messages passed over is several times quicker than picking rows by a mask.
    passed = np.zeros(len(bodies), np.min_scalar_type(len(messages)))
    unmatched, byte = np.ones(len(bodies), bool), cache(bodies.byte)
    for message in messages[:-1]:
        unmatched &= ~message.matches(bodies, byte)
        passed += unmatched
    return passed.astype(np.int64)


def kind_test(messages: Sequence[Message]) -> Callable[..., NDArray[np.bool_]]:
    """Gives `among(kind, *some)`: which indexes into these messages stand for one of those."""

    @cache
    def table(some: tuple[Message, ...]) -> NDArray[np.bool_]:
        return np.array([each in some for each in messages])

    return lambda kind, *some: table(some).take(kind)


def read_devices(
    messages: Sequence[Message], kind: NDArray[np.int64], bodies: Bodies, field_name: str
) -> NDArray[np.int64]:
    """The value of an address field, wherever each message has it."""
    kinds_by_codec: dict[Codec, list[int]] = {}
    for index, message in enumerate(messages):
        for placed in message.fields:
            if placed.field.name == field_name:
                kinds_by_codec.setdefault(placed.codec, []).append(index)
    device = np.full(len(bodies), NO_DEVICE, np.int64)
    for codec, kinds in kinds_by_codec.items():
        holds = np.array([index in kinds for index in range(len(messages))]).take(kind)
        holds &= bodies.length >= codec.needs
        device = np.where(holds, codec.read(bodies), device)
    return device


def replace_bodies(bodies: Bodies, replacements: dict[int, bytes]) -> Bodies:
    """Give some rows other bytes, such as their unescaped ones."""
    if not replacements:
        return bodies
    rows = list(replacements)
    sizes = np.array([len(each) for each in replacements.values()], np.int64)
    offset, length = bodies.offset.copy(), bodies.length.copy()
    offset[rows] = len(bodies.data) + np.cumsum(sizes) - sizes
    length[rows] = sizes
    data = bodies.data + b"".join(replacements.values())
    return Bodies(data, offset, length, bodies.can_id, bodies.flags)
