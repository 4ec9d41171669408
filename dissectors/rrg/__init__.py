"""The RRG-12 gas flow and pressure controller, in its own ten-byte protocol."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from dissectors.kit.decoding import NO_CONVERSATION, NO_DEVICE, Decoded, Decoder, WirePackets
from dissectors.kit.fields import Field
from dissectors.kit.fixed_length import FixedLengthFramer
from dissectors.kit.framing import NEED_MORE, NO_FRAME, Framer, Positions, Sample, Scanned
from dissectors.kit.messages import NEW_BAUD, Message, fields_of
from dissectors.kit.protocol import Notes, SerialProtocol
from dissectors.kit.table import distinct
from dissectors.kit.timing.gaps import ByteGap, PacketGap
from dissectors.kit.timing.limits import Limit
from dissectors.kit.timing.replies import ONE_REPLY, NoReply, ReplyDelay, Unsolicited
from dissectors.kit.timing.rule import DERIVED, VENDOR
from dissectors.kit.wire import MILLISECOND, Line
from dissectors.rrg import messages
from dissectors.rrg.messages import ADDRESS_AT, EXCHANGES, LENGTH, NAMES
from dissectors.rrg.roles import (
    Roles,
    Verdict,
    are_all_replies,
    begins_with_reply,
    may_begin_with_reply,
    without_echoes,
)

_COMMAND = b"[%b]" % re.escape(bytes(NAMES))
# What a packet can be, besides a request (0) or a reply (1).
_APPLIED, _DAMAGED = 2, 3


class RrgFramer(FixedLengthFramer):
    # A sum is weak evidence.
    packets_needed = 4
    packets_needed_alone = 2
    packets_needed_again = 2
    # Enough for every reply to be damaged.
    noise_tolerated = 24
    packets_to_study = 16

    def __init__(self) -> None:
        super().__init__(re.compile(_COMMAND), LENGTH, messages.sum_holds)
        # Eight bytes sum to less than 0x800, which rules out most places quickly.
        self.opening = re.compile(_COMMAND + rb"(?:.{7}[\x00-\x07]|.{0,7}\Z)", re.DOTALL)
        self.first_is_reply = self.first_is_doubtful = self.only_replies = False

    def match(self, buffer: bytes, start: int, limit: int) -> int:
        # In step with the packets before it, an unknown command with a good sum is a packet too.
        end = start + LENGTH
        if end > limit:
            return NEED_MORE
        return end if buffer[start] and messages.sum_holds(buffer[start:end]) else NO_FRAME

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        return buffer[start] in NAMES

    def likely(self, buffer: bytes) -> Positions:
        data = np.frombuffer(buffer, np.uint8).astype(np.uint16)
        count = max(len(data) - LENGTH + 1, 0)
        first, *others, high, low = (data[at : at + count] for at in range(LENGTH))
        return np.flatnonzero((sum(others, first) == high << 8 | low) & (first != 0))

    def scan(self, buffer: bytes, start: int, limit: int) -> Scanned:
        starts = start + self.likely(buffer[start:limit])
        sure = np.isin(np.frombuffer(buffer, np.uint8)[starts], list(NAMES))
        return Scanned.of(start, starts, starts + LENGTH, sure)

    def study(self, samples: Sequence[Sample]) -> None:
        samples = without_echoes(samples)
        self.only_replies = are_all_replies(samples)
        self.first_is_reply = begins_with_reply(samples)
        unanswered = len(samples) > 1 and samples[1].silence > messages.REPLY_LIMIT
        self.first_is_doubtful = unanswered and may_begin_with_reply(samples)


class RrgDecoder(Decoder):
    tells_turns = True

    def __init__(self, roles: Roles) -> None:
        self._roles = roles
        self._latest_end: int | None = None

    def decode(self, frames: WirePackets) -> Decoded:
        replies, requests, certain, turns = zip(*self._verdicts(frames), strict=True)
        is_reply, is_paired = np.array(replies), np.array(requests, object).astype(bool)
        command, damaged = frames.wire.byte(0), frames.damage != 0
        side = np.where(damaged, _DAMAGED, is_reply)
        for row in np.flatnonzero(is_paired & (command == messages.ZERO)).tolist():
            if requests[row][3]:
                side[row] = _APPLIED
        shapes, kind = distinct(command, side)
        # A discovery goes to any address, so its address is no device's.
        to_anyone = (command == messages.DISCOVER) & ~is_reply
        address = frames.wire.byte(ADDRESS_AT).astype(np.int64)
        decoded = Decoded.from_kinds(
            [_message(*each) for each in shapes],
            kind,
            frames.wire,
            np.where(damaged | to_anyone, NO_DEVICE, address),
            np.where(is_reply & ~is_paired, NO_CONVERSATION, 0),
        )
        decoded.replies *= np.array(certain)
        decoded.turn[:] = np.frombuffer(bytes(turns), np.uint8)
        moves: dict[int, list[int]] = defaultdict(list)
        for row in np.flatnonzero(is_paired & (command == messages.SET_BAUD)).tolist():
            baud = messages.BAUDS.get(requests[row][2], messages.USUAL_BAUD)
            if baud != (frames.line_of(row) or Line(0)).baud:
                moves[baud].append(row)
        for baud, rows in moves.items():
            decoded.warn(np.array(rows), f"rrg.baud: the bus moves to {baud} baud", NEW_BAUD)
        return decoded

    def _verdicts(self, frames: WirePackets) -> Iterator[Verdict]:
        silences = frames.silences(self._latest_end)
        self._latest_end = int(frames.end.high[-1])
        repeats = map(frames.repeats.get, range(len(frames)))
        after_noise, roles = (frames.noise >= LENGTH // 2).tolist(), self._roles
        for packet, damage, is_after_noise, silence, stamped, repeat in zip(
            frames.wire, frames.damage.tolist(), after_noise, *silences, repeats, strict=True
        ):
            if is_after_noise:
                roles.damaged(0)
            if not damage:
                yield roles.judge(packet, silence, stamped, repeat)
                continue
            if len(packet) >= LENGTH // 2:
                roles.damaged(silence)
            yield Verdict(False)


def _message(command: int, side: int) -> Message:
    if side == _DAMAGED:
        return messages.DAMAGED[NAMES.get(command, "other")]
    exchange = EXCHANGES.get(command, messages.OTHER)
    return (exchange.request, exchange.reply, messages.ZERO_APPLIED)[side]


class Rrg(SerialProtocol):
    name = "rrg"
    title = "RRG-12 gas flow and pressure controller"
    lines = (Line(19_200), Line(9600), Line(38_400))
    device_noun = "controller"
    rules = (
        ByteGap(
            "rrg.byte_gap",
            "silence inside a packet",
            Limit(at_most=10 * MILLISECOND),
            basis=VENDOR,
        ),
        PacketGap(
            "rrg.packet_gap",
            "silence before a packet",
            Limit(at_least=20 * MILLISECOND, exclusive=True),
            basis=VENDOR,
        ),
        ReplyDelay(
            "rrg.reply_delay",
            "request to reply",
            Limit(at_most=messages.REPLY_LIMIT),
            exceptions={NAMES[messages.ZERO]: Limit(at_most=messages.ZERO_REPLY_LIMIT)},
            basis="derived from the vendor's slowest commands; our own tolerance for zero",
        ),
        NoReply(
            "rrg.no_reply",
            "each request is answered before the next",
            basis=VENDOR,
            patience=messages.ZERO_REPLY_LIMIT,
        ),
        Unsolicited("rrg.unsolicited", ONE_REPLY, basis=DERIVED),
    )

    @property
    def fields(self) -> Sequence[Field]:
        exchanges = (*EXCHANGES.values(), messages.OTHER)
        return fields_of(*(side for each in exchanges for side in (each.request, each.reply)))

    def framers(self) -> Sequence[Framer]:
        return (RrgFramer(),)

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        assert isinstance(framer, RrgFramer)
        return RrgDecoder(
            Roles(framer.first_is_reply, framer.first_is_doubtful, framer.only_replies)
        )

    def lone_message(
        self, framer: Framer, frame: WirePackets, shape: str, is_reply: bool
    ) -> Message:
        if shape == messages.ZERO_APPLIED.shape:
            return messages.ZERO_APPLIED
        exchange = EXCHANGES.get(int(frame.wire.byte(0)[0]), messages.OTHER)
        return exchange.reply if is_reply else exchange.request
