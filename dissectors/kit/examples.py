"""A serial message can depend on earlier packets, which a filter may remove.

So for each message, the first packet that had it is kept, with those that it may have depended on.
An export turns that into an example, from which a reader gets the message without the others.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies
from dissectors.kit.decoding import Decoded, Span, WirePackets
from dissectors.kit.framing import Framer
from dissectors.kit.messages import Message, Role
from dissectors.kit.protocol import Notes, Protocol, SerialProtocol
from dissectors.kit.wire import UNBOUNDED, Damage, Line


class Claim(NamedTuple):
    """A protocol, as it was found on a bus."""

    protocol: str
    # Its framer's; on CAN, the names of the protocols under it.
    variant: str = ""
    # The yes-or-no findings that its framer made from the first packets.
    learned: tuple[tuple[str, bool], ...] = ()


class Example(NamedTuple):
    """How to get a serial message again: a new decoder gives it to `packet`, after `context`."""

    claim: Claim
    notes: dict[str, Any]
    context: tuple[bytes, ...]
    packet: bytes
    damage: int
    is_reply: bool


# Its `context` holds packets that the message may have depended on, each by itself.
Examples = WeakKeyDictionary[Message, Example]
# More unexplained bytes than any decoder would pair a reply across.
_MUCH_NOISE = 1 << 12
_BAUD = "baud"  # among the notes: what the packet was heard at
_Sort = tuple[str, Role, bool]


def claim_of(protocol: Protocol, framer: Framer) -> Claim:
    learned = [(n, v) for n, v in vars(framer).items() if isinstance(v, bool) and n[0] != "_"]
    return Claim(protocol.name, framer.variant, tuple(sorted(learned)))


def framer_of(protocol: SerialProtocol, claim: Claim) -> Framer | None:
    """None if the options rule this variant out."""
    for offered in protocol.framers():
        if offered.variant == claim.variant:
            framer, known = copy.copy(offered), dict(claim_of(protocol, offered).learned)
            vars(framer).update((name, value) for name, value in claim.learned if name in known)
            return framer
    return None


class ExampleFinder:
    """Watches one serial segment for messages that are new."""

    def __init__(self, claim: Claim, notes: Notes, found: Examples) -> None:
        self._claim, self._found = claim, found
        self._notes = {n: v for n, v in notes.items() if isinstance(v, int | float | str)}
        self._latest_request = b""
        self._latest: dict[_Sort, bytes] = {}

    def watch(self, frames: WirePackets, decoded: Decoded) -> None:
        messages, kind, wire = decoded.messages, decoded.kind, frames.wire
        rows = np.arange(len(kind))
        first, last = np.full((2, len(messages)), -1)
        last[kind] = rows
        seen = [(row, each) for row, each in zip(last.tolist(), messages, strict=True) if row >= 0]
        if any(each not in self._found for _, each in seen):
            first[kind[::-1]] = rows[::-1]
            self._note_new(frames, decoded, first.tolist())
        for row, message in sorted(seen, key=lambda each: each[0]):
            if not frames.damage[row]:
                packet = self._latest[_sort(message)] = wire.body(row)
                if message.role == Role.REQUEST:
                    self._latest_request = packet

    def _note_new(self, frames: WirePackets, decoded: Decoded, first: list[int]) -> None:
        sorts: dict[_Sort, int] = {}
        index = [sorts.setdefault(_sort(each), len(sorts)) for each in decoded.messages]
        intact = frames.damage == 0
        sort_of = np.where(intact, np.array(index).take(decoded.kind), -1)
        rows_of = {sort: np.flatnonzero(sort_of == each) for sort, each in sorts.items()}
        requests = np.flatnonzero((decoded.role == Role.REQUEST) & intact)

        def before(row: int, rows: NDArray[np.intp], otherwise: bytes) -> bytes:
            count = int(rows.searchsorted(row))
            return frames.wire.body(int(rows[count - 1])) if count else otherwise

        for message, row in zip(decoded.messages, first, strict=True):
            if row < 0 or message in self._found:
                continue
            context = [before(row, requests, self._latest_request)]
            for sort in ((message.name, message.role, checked) for checked in (False, True)):
                rows = rows_of.get(sort, requests[:0])
                context.append(before(row, rows, self._latest.get(sort, b"")))
            self._found[message] = Example(
                self._claim,
                self._notes | ({_BAUD: line.baud} if (line := frames.line_of(row)) else {}),
                tuple(dict.fromkeys(filter(None, context))),
                frames.wire.body(row),
                int(frames.damage[row]),
                message.role == Role.REPLY,
            )


def _sort(message: Message) -> _Sort:
    """A malformed packet has its message's name and a check, but tells a decoder nothing."""
    return message.name, message.role, bool(message.checks)


def _bodies(*packets: bytes) -> Bodies:
    length = np.array([len(each) for each in packets], np.int64)
    none = np.zeros(len(packets), np.uint16)
    return Bodies(
        b"".join(packets), np.cumsum(length) - length, length, none.astype(np.uint32), none
    )


def follow(protocol: SerialProtocol, example: Example) -> Message | None:
    framer = framer_of(protocol, example.claim)
    if not framer:
        return None
    # A decoder knows no silence before its first packet, so a damaged one leads the way.
    packets = (example.packet, *example.context, example.packet)
    count = len(packets)
    # Noise and an endless silence make each packet start afresh, but for a reply to the one before.
    afresh, damage = np.ones(count, bool), np.zeros(count, np.uint8)
    damage[0] = Damage.CHECKSUM
    afresh[-1], damage[-1] = not (example.is_reply and example.context), example.damage
    start, end = np.where(afresh, 2 * UNBOUNDED, 0), np.zeros(count, np.int64)
    wire = _bodies(*packets)
    line = Line(example.notes[_BAUD]) if _BAUD in example.notes else None
    frames = WirePackets(
        wire,
        damage,
        Span(start, start),
        Span(end, end),
        afresh * _MUCH_NOISE,
        line_of=lambda _: line,
    )
    decoded = protocol.decoder(framer, dict(example.notes)).decode(frames)
    return decoded.messages[int(decoded.kind[-1])]


def shortest_example(
    protocol: SerialProtocol, message: Message, first: Example, packet: bytes
) -> Example:
    """One that holds as little as it can besides `packet`, which has this message."""
    bodies = protocol.framing.bodies_of(_bodies(packet))
    # A warning that rests on a longer history is left out, rather than the message with it.
    for warned in (True, False):
        wanted = _reading(message, bodies, warned)
        for example in _attempts(first, packet):
            found = follow(protocol, example)
            if found and (found is message or _reading(found, bodies, warned) == wanted):
                return example
    return first._replace(context=())


def _attempts(first: Example, packet: bytes) -> Iterator[Example]:
    # A protocol whose replies echo their requests needs nothing but the reply, twice.
    for each in dict.fromkeys((packet, first.packet) if not first.damage else [first.packet]):
        yield first._replace(packet=each, context=())
        if first.is_reply:
            yield first._replace(packet=each, context=(each,))
        for earlier in first.context:
            yield first._replace(packet=each, context=(earlier,))


def _reading(message: Message, bodies: Bodies, warned: bool) -> list[Any]:
    """All that a message says of a packet."""
    return [
        *(message.name, message.role, message.length),
        *((each.field.name, repr(each.read(bodies)[1].tolist())) for each in message.fields),
        *(warning for warning, earned in message.warnings(bodies) if warned and earned.any()),
        *(each(bodies.body(0)) if callable(each) else each for each in message.summary or ()),
    ]
