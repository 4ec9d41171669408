"""Finds Modbus RTU frames by their headers and CRCs.

A header allows a length as a request and one as a reply, and the CRC picks between them. It can
hold for both: a frame followed by 00 has a good CRC too, and so one frame in 256 has a good CRC
without its last byte. Then the frames before and after decide.

A frame that the standard gives no length ends where its CRC first holds. That is weak evidence, so
it counts only on a bus that is known to carry Modbus, or as part of an exchange (`vendor.py`).
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from dissectors.kit.checksums import crc16_modbus
from dissectors.kit.framing import NEED_MORE, NO_FRAME, Framer, Positions, Sample, Scanned, Stretch
from dissectors.modbus import vendor
from dissectors.modbus.damage import split_damage
from dissectors.modbus.functions import (
    EXCEPTION,
    LONGEST,
    NAMES,
    READS,
    SHORTEST,
    USUAL_LENGTH,
    lengths,
    lengths_at,
    reply_start,
)
from dissectors.modbus.spans import Spans

# Up to this length, a CRC that holds by chance is too rare to need a second witness.
_SHORT = 32


def _without_data(function: int) -> bytes:
    """A pattern for a request that is only a header. Its CRC can end in just eight ways."""
    endings = {crc16_modbus(bytes([unit, function])) >> 8 for unit in range(256)}
    return rb"\x%02x.[%b]" % (function, re.escape(bytes(sorted(endings))))


# Any unit, and then what its function allows. The first test only spares most places the others.
_STANDARD_OPENING = re.compile(
    rb""".(?![\x00\x19-\x2a\x2c-\x40\x49-\x63\x6f-\x80\x99-\xaa\xac-\xc0\xc9-\xe3\xef-\xff])(?:
        [\x01\x02\x06] | [\x03\x04\x17] [%b] | [\x03-\x05\x0f\x10\x17] .. (?: [\x00-\x07\xff] | \Z )
      | [\x08\x18] \x00 | \x2b \x0e | [\x14\x15] . \x06 | %b
      | [\x81-\x98\xab\xc1-\xc8\xe4-\xee] [\x01-\x0b]
      # The others have nothing to know them by, and are looked for only after a glitch.
      | (?<=[\x00\xff][^\x00]) [%b]
      | .{0,2}\Z
    )"""
    % (
        re.escape(bytes(range(2, 251, 2))),
        b"|".join(map(_without_data, (7, 11, 12, 17))),
        re.escape(bytes(each for each in NAMES if 7 <= each <= 24)),
    ),
    re.DOTALL | re.VERBOSE,
)
_VENDOR_AFTER_GLITCH = rb"(?<=[\x00\xff]) [^\x00] [\x07-\x18\x41-\x48\x64-\x6e]"


@cache
def _standard_or(others: tuple[bytes, ...]) -> re.Pattern[bytes]:
    """Each takes milliseconds to compile, and most runs need only one."""
    return re.compile(b"|".join([_STANDARD_OPENING.pattern, *others]), _STANDARD_OPENING.flags)


# Where to look on a bus that is unknown, that carries Modbus, and that has vendors' functions.
_ON_UNKNOWN_BUS = (vendor.OPENING,)
_ON_KNOWN_BUS = (_VENDOR_AFTER_GLITCH,)
_WIDEST = (_VENDOR_AFTER_GLITCH, vendor.OPENING)


class ModbusFramer(Framer):
    packets_needed_again = 2
    # Less than an RRG-12 packet, in case the same bytes of each of its polls pass the CRC.
    noise_tolerated = 8
    sight = vendor.SIGHT

    def __init__(self, *, is_forced: bool = False) -> None:
        self._is_forced = is_forced
        self.opening = _standard_or(_WIDEST if is_forced else _ON_UNKNOWN_BUS)
        # The last frame on the bus, and the units that were heard on it.
        self._previous = b""
        self._units: frozenset[int] = frozenset()

    def forced(self) -> Framer:
        return ModbusFramer(is_forced=True)

    def likely(self, buffer: bytes) -> Positions:
        return Spans(buffer).starts()

    def match(self, buffer: bytes, start: int, limit: int) -> int:
        return self._match(buffer, start, limit, final=False)

    def settle(self, buffer: bytes, start: int, limit: int) -> int:
        return self._match(buffer, start, limit, final=True)

    def taken(self, packet: bytes) -> None:
        if packet[1] in vendor.FUNCTIONS:
            self.opening = _standard_or(_WIDEST)
        elif not self._previous:
            self.opening = _standard_or(_ON_KNOWN_BUS)
        self._previous = packet
        if packet[0] not in self._units:
            self._units |= {packet[0]}

    @property
    def notes(self) -> tuple[frozenset[int], re.Pattern[bytes]]:
        return self._units, self.opening

    def study(self, samples: Sequence[Sample]) -> None:
        self._units = frozenset(each.wire[0] for each in samples)

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        frame = buffer[start:end]
        if len(frame) in lengths(frame) or _is_unusual_read(frame):
            return True
        # Until the bus is known, `match` takes a vendor's frame only with its witnesses.
        return not self._previous and len(frame) >= SHORTEST and not crc16_modbus(frame)

    def run(self, buffer: bytes, start: int, limit: int) -> Iterator[int]:
        while True:
            head = buffer[start : min(start + LONGEST, limit)]
            length = self._standard_length(head, buffer, start, limit, False)
            if length <= 0:
                return
            self.taken(head[:length])
            start += length
            yield start

    def scan(self, buffer: bytes, start: int, limit: int) -> Scanned:
        data = buffer[start:limit]
        spans, wire = Spans(data), np.frombuffer(data, np.uint8)
        starts = spans.starts()
        request, reply = lengths_at(data, starts)
        is_request, is_reply = spans.hold(starts, request), spans.hold(starts, reply)
        both = is_request & is_reply & (request != reply)
        length = np.where(both, np.minimum(request, reply), np.where(is_request, request, reply))
        sure = (is_request | is_reply) & (starts + np.maximum(request, reply) <= len(data))
        sure &= np.isin(wire[starts], list(self._units)) & ~(both & (abs(request - reply) > 1))
        found = Scanned.of(start, start + starts, start + starts + length, sure)

        # A frame that a zero follows has two readings. The shorter is sure if it is its turn.
        rows = starts.searchsorted(found.starts - start)
        sure = np.ones(len(rows), bool)
        for row in np.flatnonzero(both[rows]).tolist():
            previous = (
                buffer[found.starts[row - 1] : found.ends[row - 1]] if row else self._previous
            )
            first, end = int(found.starts[row]), int(found.ends[row])
            asked = _was_asked(previous, buffer[first : first + LONGEST])
            sure[row] = asked == (end - first == reply[rows[row]])
        # Of the others than reads, not all have an opening.
        after_gap = found.starts > np.append(start, found.ends[:-1])
        rows = np.flatnonzero(after_gap & (wire[found.starts - start + 1] > max(READS)))
        opens = [bool(self.opening.match(buffer, at)) for at in found.starts[rows].tolist()]
        sure[rows] &= np.array(opens, bool)
        return found.only(sure)

    def split_damage(self, buffer: bytes, start: int, end: int) -> Iterator[Stretch]:
        return split_damage(buffer, start, end, self._units)

    def _match(self, buffer: bytes, start: int, limit: int, *, final: bool) -> int:
        head = buffer[start : min(start + LONGEST, limit)]
        length = self._standard_length(head, buffer, start, limit, final)
        if length == NO_FRAME and len(head) > 1:
            if len(head) < USUAL_LENGTH and head[1] in READS and not final:
                return NEED_MORE
            if not crc16_modbus(head[:USUAL_LENGTH]) and _is_unusual_read(head[:USUAL_LENGTH]):
                length = USUAL_LENGTH
            elif self._previous:
                length = _other_length(buffer, start, limit, final, head[0] in self._units)
                # Where a stray zero came before a frame, one at its end is most likely another.
                glitchy = self._previous[-1] and not buffer[start - 1]
                if length > SHORTEST and glitchy and not head[length - 1]:
                    length -= 1
            elif not self._is_forced and head[1] & ~EXCEPTION not in NAMES:
                seen = buffer[start : min(start + vendor.SIGHT, limit)]
                length = vendor.witnessed_length(seen, final=final)
            if length == NO_FRAME and self._is_forced:
                length = _forced_length(buffer, start, limit, final)
        return start + length if length > 0 else length

    def _standard_length(
        self, head: bytes, buffer: bytes, start: int, limit: int, final: bool
    ) -> int:
        """Of the intact frame at `start` if the standard defines it; or NO_FRAME, or NEED_MORE."""
        request, reply = lengths(head)
        size = len(head)
        is_request = 0 < request <= size and not crc16_modbus(head[:request])
        is_reply = 0 < reply <= size and not crc16_modbus(head[:reply])
        waiting = not final and (request > size or reply > size)
        if not (is_request or is_reply):
            return NEED_MORE if waiting else NO_FRAME
        if request == reply or not (waiting or (is_request and is_reply)):
            return request if is_request else reply

        # The shorter reading holds, and the longer one does or still may.
        shorter = min(request, reply)
        asked = _was_asked(self._previous, head)
        if asked and shorter == reply:
            return reply
        following = _standard_frame(buffer, start + shorter, limit, final)
        if following:
            return shorter
        if waiting or following is None:
            return NEED_MORE
        longer = max(request, reply)
        if any(head[shorter:longer]):
            return longer
        # The zeros end the longer frame, or are a glitch as the transmitter let go of the line.
        following = _standard_frame(buffer, start + longer, limit, final)
        if following is None:
            return NEED_MORE
        if _answers(head[:request], following):
            return request
        return reply if asked or not self._previous else request


def _was_asked(previous: bytes, head: bytes) -> bool:
    """Whether the frame before was a request whose reply begins so, and is not just resent."""
    return (
        len(previous) == lengths(previous)[0]
        and head.startswith(reply_start(previous))
        and not previous.startswith(head[: len(previous)])
    )


def _is_unusual_read(frame: bytes) -> bool:
    """A read of nothing, of too much or from every unit: mistakes that are worth finding."""
    return len(frame) == USUAL_LENGTH and frame[1] in READS and frame[4] <= 7


def _answers(request: bytes, frame: bytes) -> bool:
    refusal = bytes([request[0], request[1] | EXCEPTION])
    return frame.startswith((reply_start(request), refusal)) and len(frame) == lengths(frame)[1]


def _standard_frame(buffer: bytes, start: int, limit: int, final: bool) -> bytes | None:
    """The shortest intact frame at `start` that the standard defines. None: too early to say."""
    head = buffer[start : min(start + LONGEST, limit)]
    for length in sorted(filter(None, lengths(head))):
        if length > len(head):
            return b"" if final else None
        if not crc16_modbus(head[:length]):
            return head[:length]
    return b""


def _forced_length(buffer: bytes, start: int, limit: int, final: bool) -> int:
    """Of a vendor's frame that any intact frame follows, or silence; or NO_FRAME, or NEED_MORE.

    Noise has a good CRC at some length once in 260 tries, so even here that alone is too little.
    """
    length = vendor.frame_length(buffer[start : min(start + LONGEST, limit)], final)
    if length <= 0:
        return length
    end = start + length
    standard = _standard_frame(buffer, end, limit, final)
    other = vendor.frame_length(buffer[end : min(end + LONGEST, limit)], final)
    if standard or other > 0 or (final and end == limit):
        return length
    return NEED_MORE if standard is None or other == NEED_MORE else NO_FRAME


def _holds_frame(data: bytes) -> bool:
    return any(_standard_frame(data, at, len(data), True) for at in range(1, len(data)))


def _other_length(buffer: bytes, start: int, limit: int, final: bool, unit_known: bool) -> int:
    """Of the intact frame at `start` whose header gives none; or NO_FRAME, or NEED_MORE."""
    function = buffer[start + 1]
    if not function & ~EXCEPTION or (function in NAMES and not unit_known):
        return NO_FRAME
    # The usual case by far: one stray byte, and then a frame.
    after_glitch = _standard_frame(buffer, start + 1, limit, final)
    if after_glitch != b"":
        return NO_FRAME if after_glitch else NEED_MORE

    head = buffer[start : min(start + LONGEST, limit)]
    possible: Sequence[int] = range(SHORTEST, LONGEST + 1)
    if function in NAMES:
        # A device that bends the standard still counts its bytes.
        counted = [extra + head[at] for at, extra in ((2, 5), (6, 9)) if at < len(head)]
        possible = [*possible[: _SHORT - SHORTEST + 1], *sorted(n for n in counted if n > _SHORT)]
    unconfirmed = NO_FRAME
    for length in possible:
        if length > len(head) or crc16_modbus(head[:length]):
            continue
        if _holds_frame(head[:length]):
            break
        end = start + length
        header = buffer[end : min(end + 2, limit)]
        if len(header) == 2 and header[0] == head[0] and not (header[1] ^ function) & ~EXCEPTION:
            return length
        following = _standard_frame(buffer, end, limit, final)
        if following is None:
            return NEED_MORE
        if following or end == limit:
            return length
        if unit_known and (length <= _SHORT or function not in NAMES):
            unconfirmed = length
    return unconfirmed if final or len(head) >= min(possible[-1], LONGEST) else NEED_MORE
