"""SLIP framing (RFC 1055).

C0 opens and closes a packet. Inside, C0 is sent as DB DC and DB as DB DD. Two packets may share one
C0, and a sender may put a few more in front to flush the line.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies
from dissectors.kit.framing import NEED_MORE, NO_FRAME, Framer, Positions, Stretch
from dissectors.kit.table import spanned
from dissectors.kit.wire import Damage

END = 0xC0
ESCAPE = 0xDB
_FOR_END, _FOR_ESCAPE = 0xDC, 0xDD
MOST_OPENERS = 4
_BAD_ESCAPE = re.compile(rb"\xdb(?![\xdc\xdd])")
_PIECE = re.compile(rb"(\xc0*)([^\xc0]*)(\xc0?)")


def escape(body: bytes) -> bytes:
    """The packet on the wire."""
    return b"\xc0" + body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"


def unescape(inside: bytes) -> bytes:
    return inside.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")


def bodies_of(wire: Bodies) -> Bodies:
    """Packets without their delimiters. Only those that hold an escape are copied."""
    offset, length = wire.offset, wire.length
    bodies = wire
    while (opener := (length > 0) & (bodies.byte(0) == END)).any():
        offset, length = offset + opener, length - opener
        bodies = Bodies(wire.data, offset, length, wire.can_id, wire.flags)
    length = length - ((length > 0) & (bodies.byte(-1) == END))
    bodies = Bodies(wire.data, offset, length, wire.can_id, wire.flags)

    escapes = np.flatnonzero(np.frombuffer(wire.data, np.uint8) == ESCAPE)
    rows = np.flatnonzero(escapes.searchsorted(offset) != escapes.searchsorted(offset + length))
    return _unescaped(bodies, rows) if len(rows) else bodies


def _unescaped(bodies: Bodies, rows: NDArray[np.intp]) -> Bodies:
    """With these rows' bodies copied to the end of the buffer, as `unescape` would give them."""
    sizes = bodies.length[rows]
    ends = np.cumsum(sizes)
    index = spanned(bodies.offset[rows], sizes)
    copied = np.frombuffer(bodies.data, np.uint8).take(index)
    is_escape = copied == ESCAPE
    is_escape[ends - 1] = False
    codes = np.flatnonzero(is_escape) + 1
    codes = codes[(copied[codes] == _FOR_END) | (copied[codes] == _FOR_ESCAPE)]
    copied[codes - 1] = np.where(copied[codes] == _FOR_END, END, ESCAPE)
    ends -= codes.searchsorted(ends)
    offset, length = bodies.offset.copy(), bodies.length.copy()
    length[rows] = np.diff(ends, prepend=0)
    offset[rows] = len(bodies.data) + ends - length[rows]
    data = bodies.data + np.delete(copied, codes).tobytes()
    return Bodies(data, offset, length, bodies.can_id, bodies.flags)


def enclosed(data: bytes, shortest: int) -> tuple[Positions, Positions, Bodies]:
    """The starts, ends and bodies of all that lies between two C0 and has no bad escape."""
    wire = np.frombuffer(data, np.uint8)
    marks = np.flatnonzero(wire == END)
    is_sound = np.diff(marks) > shortest
    escapes = np.flatnonzero(wire[:-1] == ESCAPE)
    bad = escapes[(wire[escapes + 1] != _FOR_END) & (wire[escapes + 1] != _FOR_ESCAPE)]
    rows = marks.searchsorted(bad) - 1
    is_sound[rows[(rows >= 0) & (rows < len(is_sound))]] = False
    starts, ends = marks[:-1][is_sound], marks[1:][is_sound] + 1
    nothing = np.zeros(len(ends), np.uint16)
    bodies = Bodies(data, starts + 1, ends - starts - 2, nothing.astype(np.uint32), nothing)
    return starts, ends, bodies_of(bodies)


def wire_positions(wire: bytes) -> list[range]:
    """For each byte of the body, the wire bytes that carry it."""
    return [range(*found.span()) for found in re.finditer(rb"\xdb[\xdc\xdd]|[^\xc0]", wire)]


class SlipFramer(Framer):
    """Packets whose bodies, unescaped, are `shortest` to `longest` bytes and pass `intact`."""

    opening = re.compile(rb"\xc0(?!\xc0)")

    def __init__(self, intact: Callable[[bytes], bool], shortest: int, longest: int) -> None:
        self._intact, self._shortest, self._longest = intact, shortest, longest
        self.sight = MOST_OPENERS + 2 * longest + 1
        self._packet = re.compile(
            rb"(?:\xc0{1,%d}+|(?<=\xc0))([^\xc0]{0,%d}+)(\xc0|\Z)" % (MOST_OPENERS, 2 * longest)
        )

    def match(self, buffer: bytes, start: int, limit: int) -> int:
        found = self._packet.match(buffer, start, limit)
        if not found:
            return NO_FRAME
        inside, closer = found.groups()
        if not closer:
            return NEED_MORE
        return NO_FRAME if self._damage(inside) else found.end()

    def _damage(self, inside: bytes) -> Damage:
        if ESCAPE in inside:
            if _BAD_ESCAPE.search(inside):
                return Damage.ESCAPE
            inside = unescape(inside)
        if len(inside) < self._shortest:
            return Damage.TRUNCATED
        if len(inside) > self._longest:
            return Damage.LENGTH
        return Damage.NONE if self._intact(inside) else Damage.CHECKSUM

    def split_damage(self, buffer: bytes, start: int, end: int) -> Iterator[Stretch]:
        while start < end:
            found = _PIECE.match(buffer, start, end)
            assert found, "every part of the pattern is optional"
            opener, inside, closer = found.groups()
            start = found.end()
            if closer and not opener and start < end and buffer[start] != END:
                # The only C0 between noise and a packet is the packet's.
                start, closer = start - 1, b""
            if not inside or not (opener or closer):
                yield start, Damage.NONE
            elif closer:
                yield start, self._damage(inside) or Damage.TRUNCATED
            else:
                yield start, Damage.TRUNCATED
