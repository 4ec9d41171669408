"""DMX512: a controller sends the levels of up to 512 lighting channels, again and again.

A packet is a break, a start code, and one byte for each slot. It has no length and no checksum.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from dissectors.kit.breaks import BREAK, REJECTED, UNMEASURED, ZERO, Breaks
from dissectors.kit.codecs import Computed, IdentifierBits, u8
from dissectors.kit.decoding import Decoded, Decoder, WirePackets, match_messages
from dissectors.kit.fields import Field, Placed
from dissectors.kit.framing import NEED_MORE, NO_FRAME, Framer, Sample, Stretch
from dissectors.kit.messages import Message
from dissectors.kit.protocol import OTHER, Notes, SerialProtocol
from dissectors.kit.timing.breaks import BreakLength, MarkAfterBreak
from dissectors.kit.timing.limits import Limit
from dissectors.kit.timing.periods import Period
from dissectors.kit.wire import MICROSECOND, SECOND, Damage, Line

LINE = Line(250_000, stop_bits=2)
MOST_SLOTS = 512
# The break, which reads as 00, and the start code.
HEADER = 2
LONGEST = HEADER + MOST_SLOTS
NULL_START_CODE = 0x00
START_CODES = {
    NULL_START_CODE: "levels",
    0x17: "ASCII text",
    0x55: "test packet",
    0x90: "UTF-8 text",
    0x91: "manufacturer's own",
    0xCC: "RDM",
    0xCF: "SIP",
}

_NANOSECONDS = IdentifierBits(0, 32)
BREAK_LENGTH = Field("dmx.break_length", "Break", float, "µs").at(
    Computed(lambda length: length / MICROSECOND, _NANOSECONDS),
    when=Computed(lambda length: length > UNMEASURED, _NANOSECONDS),
)
START_CODE = Field("dmx.start_code", "Start code", labels=START_CODES, hex_digits=2).at(u8(1))
SLOT = Field("dmx.slot", "Slots", repeated=True, reading=True)
_ONE_SLOT = re.compile(r"dmx\.slot_([1-9][0-9]{0,2})")
# A summary is one line. The tree has the rest.
_SUMMARY_SLOTS = 12
_LIT = re.compile(rb"[^\0]")


def _at_slot(number: int, field: Field) -> Placed:
    return field.at(u8(HEADER + number - 1), group="Slots")


def _slot_count(body: bytes) -> str:
    count = len(body) - HEADER
    return f"{count} slot{'s' * (count != 1)}"


def _lit_slots(body: bytes) -> str:
    shown = islice(_LIT.finditer(body, HEADER), _SUMMARY_SLOTS)
    words = [f"{each.start() - HEADER + 1}={each[0][0]}" for each in shown]
    more = len(body) - body.count(0) - len(words)
    return " ".join(words) + f" and {more} more above 0" * (more > 0) or "all 0"


def _first_slots(body: bytes) -> str:
    slots = body[HEADER:]
    return slots[:_SUMMARY_SLOTS].hex(" ") + " …" * (len(slots) > _SUMMARY_SLOTS)


LEVELS = Message(
    "levels",
    (BREAK_LENGTH, START_CODE),
    summary=(_slot_count, _lit_slots),
    fixed={1: NULL_START_CODE},
)
ALTERNATE = Message(
    "alternate",
    (BREAK_LENGTH, START_CODE),
    summary=(START_CODE.field, _slot_count, _first_slots),
)


@cache
def _with_slots(message: Message) -> Message:
    """So many places are made only for a bus that needs them. Only levels are readings."""
    title, reading = ("Slot", True) if message is LEVELS else ("Data slot", False)
    slots = (
        _at_slot(number, replace(SLOT, title=f"{title} {number}", reading=reading))
        for number in range(1, MOST_SLOTS + 1)
    )
    return replace(message, fields=(*message.fields, *slots))


_RECEIVER = "DMX512, as commonly cited: what a receiver must accept"
RULES = (
    BreakLength(
        "dmx.break",
        "the break before each packet",
        Limit(at_least=88 * MICROSECOND),
        basis=_RECEIVER,
        advice="A receiver may ignore the packet after so short a break. Lengthen it in the "
        "controller's settings.",
    ),
    MarkAfterBreak(
        "dmx.mark_after_break",
        "the end of the break to the start code",
        Limit(at_least=8 * MICROSECOND),
        basis=_RECEIVER,
    ),
    Period(
        "dmx.period", "break to break", Limit(at_most=SECOND), basis="DMX512, as commonly cited"
    ),
)

_ANY_BREAK = re.compile(b"%c" % BREAK)
# How many slots convince: in packets of one length, and in any long ones.
_SLOTS_IF_ALIKE, _SLOTS_IF_LONG, _LONG = 48, 512, 64


def _is_readable(marks: bytes, start: int, end: int) -> bool:
    """Noise and wrong settings make breaks too, but among many other rejected bytes."""
    return 8 * marks.count(REJECTED, start, end) <= end - start


class DmxFramer(Framer):
    reads_marks = True
    # Until the bus is known, only a packet of levels is worth a trial.
    opening = re.compile(rb"%c(?:%c|\Z)" % (BREAK, ZERO))
    packets_needed, packets_to_study = 1, 8
    noise_tolerated = LONGEST
    # The length of the latest packet of levels.
    _usual = LONGEST

    def match(self, buffer: bytes, start: int, limit: int) -> int:
        if start >= limit:
            return NEED_MORE
        if buffer[start] != BREAK:
            return NO_FRAME
        end = buffer.find(BREAK, start + 1, min(start + LONGEST + 1, limit))
        if end < 0:
            return NEED_MORE if limit - start <= LONGEST else NO_FRAME
        return end if end - start >= HEADER and _is_readable(buffer, start, end) else NO_FRAME

    def settle(self, buffer: bytes, start: int, limit: int) -> int:
        """With no break after it, only its length shows that a packet was not cut."""
        if limit - start < HEADER or not _is_readable(buffer, start, limit):
            return NO_FRAME
        usual = self._usual if buffer[start + 1] == ZERO else LONGEST
        return limit if limit - start in (usual, LONGEST) else NEED_MORE

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        return buffer[start + 1] == ZERO and buffer.find(REJECTED, start, end) < 0

    def agree(self, lengths: Sequence[int]) -> bool:
        slots = sum(lengths) - HEADER * len(lengths)
        if len(lengths) > 1 and len(set(lengths)) == 1:
            return slots >= _SLOTS_IF_ALIKE
        return slots >= max(_SLOTS_IF_LONG, _LONG * len(lengths))

    def forced(self) -> Framer:
        return _ForcedFramer()

    def study(self, samples: Sequence[Sample]) -> None:
        self.opening = _ANY_BREAK

    def run(self, buffer: bytes, start: int, limit: int) -> Iterator[int]:
        while (end := self.match(buffer, start, limit)) > 0 and self.convincing(buffer, start, end):
            if buffer[start + 1] == ZERO:
                self._usual = end - start
            yield end
            start = end

    def taken(self, packet: bytes) -> None:
        if packet[1] == NULL_START_CODE:
            self._usual = len(packet)

    def split_damage(self, buffer: bytes, start: int, end: int) -> Iterator[Stretch]:
        while start < end:
            following = buffer.find(BREAK, start + 1, end)
            following = end if following < 0 else following
            if buffer[start] != BREAK or not _is_readable(buffer, start, following):
                yield following, Damage.NONE
            else:
                yield following, Damage.LENGTH if following - start > LONGEST else Damage.TRUNCATED
            start = following


class _ForcedFramer(DmxFramer):
    """Any packet will do."""

    opening = _ANY_BREAK
    packets_to_study = 0

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        return True

    def agree(self, lengths: Sequence[int]) -> bool:
        return True


class DmxDecoder(Decoder):
    def decode(self, frames: WirePackets) -> Decoded:
        messages = (_with_slots(LEVELS), _with_slots(ALTERNATE), OTHER)
        kind = match_messages(messages[:-1], frames.wire)
        kind[frames.damage != 0] = len(messages) - 1
        universe = np.zeros(len(frames), np.int64)
        return Decoded(messages, kind, frames.wire, universe, universe)


class Dmx(SerialProtocol):
    name = "dmx"
    title = "DMX512 lighting control"
    lines = (LINE,)
    framing = Breaks(LONGEST)
    messages = (LEVELS, ALTERNATE)
    rules = RULES

    @property
    def fields(self) -> Sequence[Field]:
        return BREAK_LENGTH.field, START_CODE.field, SLOT

    def field_named(self, name: str) -> Field | None:
        found = _ONE_SLOT.fullmatch(name)
        if not found or int(found[1]) > MOST_SLOTS:
            return None
        return Field(name, f"Slot {found[1]}", reading=True)

    def places(self, message: Message, field: Field) -> Sequence[Placed]:
        if found := _ONE_SLOT.fullmatch(field.name):
            return [_at_slot(int(found[1]), field)] if message is _with_slots(LEVELS) else ()
        return super().places(message, field)

    def framers(self) -> Sequence[Framer]:
        return (DmxFramer(),)

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        return DmxDecoder()

    def device_name(self, device: int) -> str:
        """A line carries one universe, and its packets name no sender."""
        return "universe"
