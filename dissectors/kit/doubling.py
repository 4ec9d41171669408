"""Framing by doubled delimiters.

A packet runs from a start byte to an end byte followed by a tail byte. Inside it, the start and
end bytes are sent twice. So a single start byte always begins a packet, even within another.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from dissectors.kit.codecs import Bodies
from dissectors.kit.decoding import replace_bodies
from dissectors.kit.framing import NEED_MORE, NO_FRAME, Framer, Stretch
from dissectors.kit.framings import LONGEST_PACKET, Framing, Intact, require_number
from dissectors.kit.table import gather
from dissectors.kit.wire import Damage


class Doubled(Framing):
    """`start`, the body, `end` and `tail`. In the body, `start` and `end` are sent twice."""

    delimiter_bits = 16

    def __init__(self, start: int, end: int, tail: int, *, longest: int = 256) -> None:
        for name, byte in (("start", start), ("end", end), ("tail", tail)):
            require_number(byte, name, 0, 255)
        require_number(longest, "longest", 1, LONGEST_PACKET)
        if tail == end:
            raise ValueError("tail must differ from end, or the two would read as a doubled end")
        self.opener, self.end, self.tail = bytes([start]), bytes([end]), bytes([tail])
        self._longest = longest
        # They may be the same byte, such as DLE.
        self._doubled = tuple(dict.fromkeys((self.opener, self.end)))
        start_byte, end_byte = re.escape(self.opener), re.escape(self.end)
        # A pattern for one byte of a body, as it is on the wire.
        self.unit = b"(?:[^%b%b]|%b{2}|%b{2})" % (start_byte, end_byte, start_byte, end_byte)

    def framer(self, intact: Intact, shortest: int) -> Framer:
        return DoublingFramer(self, intact, shortest, self._longest)

    def escape(self, body: bytes) -> bytes:
        """The packet on the wire."""
        for byte in self._doubled:
            body = body.replace(byte, byte * 2)
        return self.opener + body + self.end + self.tail

    def unescape(self, inside: bytes) -> bytes:
        for byte in self._doubled:
            inside = inside.replace(byte * 2, byte)
        return inside

    def body(self, wire: bytes) -> bytes:
        return self.unescape(self._inside(wire))

    def _inside(self, wire: bytes) -> bytes:
        return wire[1:].removesuffix(self.end + self.tail)

    def bodies_of(self, wire: Bodies) -> Bodies:
        """Copies. Only one that holds a doubled byte takes a step of its own."""
        closed = (wire.byte(-2) == self.end[0]) & (wire.byte(-1) == self.tail[0])
        length = np.maximum(wire.length - 1, 0) - 2 * (closed & (wire.length > 2))
        insides, ends = gather(wire.data, wire.offset + 1, length), np.cumsum(length)
        offset = len(wire.data) + ends - length
        bodies = replace(wire, data=wire.data + insides, offset=offset, length=length)
        values = np.frombuffer(insides, np.uint8)
        marks = np.flatnonzero((values[:-1] == self.opener[0]) | (values[:-1] == self.end[0]))
        pairs = marks[values[marks] == values[marks + 1]]
        rows = np.unique(ends.searchsorted(pairs, "right"))
        unescaped = map(self.unescape, bodies.take(rows))
        return replace_bodies(bodies, dict(zip(rows.tolist(), unescaped, strict=True)))

    def wire_positions(self, wire: bytes) -> list[range]:
        units = re.finditer(self.unit + b"|.", self._inside(wire), re.DOTALL)
        return [range(found.start() + 1, found.end() + 1) for found in units]


class DoublingFramer(Framer):
    """Packets whose bodies, undoubled, are `shortest` to `longest` bytes and pass `intact`."""

    def __init__(
        self, delimiters: Doubled, intact: Callable[[bytes], bool], shortest: int, longest: int
    ) -> None:
        self._delimiters, self._intact, self._shortest = delimiters, intact, shortest
        self._closer = delimiters.end + delimiters.tail
        self.sight = 1 + 2 * longest + len(self._closer)
        self.opening = re.compile(re.escape(delimiters.opener))
        self._head = re.compile(b"%b(%b{0,%d}+)" % (self.opening.pattern, delimiters.unit, longest))

    def match(self, buffer: bytes, start: int, limit: int) -> int:
        head = self._head.match(buffer, start, limit)
        if not head:
            return NO_FRAME if start < limit else NEED_MORE
        end = head.end() + len(self._closer)
        if end > limit:
            return NEED_MORE
        if buffer[head.end() : end] != self._closer or self._damage(head[1]):
            return NO_FRAME
        return end

    def _damage(self, inside: bytes) -> Damage:
        body = self._delimiters.unescape(inside)
        if len(body) < self._shortest:
            return Damage.TRUNCATED
        return Damage.NONE if self._intact(body) else Damage.CHECKSUM

    def split_damage(self, buffer: bytes, start: int, end: int) -> Iterator[Stretch]:
        while start < end:
            head = self._head.match(buffer, start, end)
            start = head.end() if head else start
            following = buffer.find(self._delimiters.opener, start, end)
            following = end if following < 0 else following
            if not head:
                # Enough bytes before a closer are a packet that has lost its start.
                closer = buffer.find(self._closer, start + self._shortest, following)
                start = following if closer < 0 else closer + len(self._closer)
                damage = Damage.NONE if closer < 0 else Damage.TRUNCATED
            elif buffer.startswith(self._closer, start, end):
                start, damage = start + len(self._closer), self._damage(head[1])
            elif following - start <= 1:
                start, damage = following, Damage.TRUNCATED
            else:
                # A single end byte without its tail, or a body that goes on too long.
                single = buffer.startswith(self._delimiters.end, start)
                closer = buffer.find(self._closer, start, following)
                start = following if closer < 0 else closer + len(self._closer)
                damage = Damage.ESCAPE if single else Damage.LENGTH
            yield start, damage
