"""SSP 2.0 in SLIP frames: how a master talks to the OIUS-1000 gyro in its mode I."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dissectors.kit import slip
from dissectors.kit.checksums import crc16_ccitt, crc16_spans
from dissectors.kit.decoding import Decoder, WirePackets
from dissectors.kit.fields import Field
from dissectors.kit.framing import Framer, Positions, Scanned
from dissectors.kit.framings import Slip
from dissectors.kit.messages import Message
from dissectors.kit.protocol import Notes, SerialProtocol
from dissectors.kit.timing.limits import Limit
from dissectors.kit.timing.periods import Period
from dissectors.kit.timing.replies import ONE_REPLY, NoReply, ReplyDelay, Unsolicited
from dissectors.kit.timing.rule import DERIVED, VENDOR
from dissectors.kit.wire import MICROSECOND, MILLISECOND, Line
from dissectors.ssp import messages
from dissectors.ssp.decoder import SspDecoder, data_fits
from dissectors.ssp.messages import ACK, HEADER, SHORTEST, TRAILER, TYPE_MASK

# The vendor gives no limit. This is a reply to a GET of 64 registers.
LONGEST = SHORTEST + 256


@cache
def _usual() -> NDArray[np.bool_]:
    """By type and length of body: whether an intact packet is sure to convince."""
    table = np.zeros((TYPE_MASK + 1, LONGEST + 2), bool)
    for each in messages.NAMES:
        sizes = range(LONGEST + 1 - SHORTEST)
        table[each, SHORTEST:-1] = [
            n % 4 == 0 if each == ACK else data_fits(each, n) for n in sizes
        ]
    return table


def _intact(data: bytes) -> tuple[Positions, Positions, NDArray[np.bool_]]:
    """The starts and ends of the packets with a good CRC, and whether each is sure to convince."""
    starts, ends, bodies = slip.enclosed(data, SHORTEST)
    length = bodies.length.clip(max=LONGEST + 1)
    crc = crc16_spans(crc16_ccitt, bodies.data, bodies.offset, length - TRAILER)
    holds = crc == bodies.byte(-2) | bodies.byte(-1).astype(np.uint16) << 8
    return starts[holds], ends[holds], _usual()[bodies.byte(2) & TYPE_MASK, length][holds]


class SspFramer(slip.SlipFramer):
    def __init__(self) -> None:
        super().__init__(messages.crc_holds, SHORTEST, LONGEST)

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        # A gyro stream frame followed by the next one's header is a SLIP packet with a good CRC.
        # Its data would be 1, 3 or 5 bytes, which no SSP packet but an identity has.
        body = buffer[start:end].strip(b"\xc0")
        if slip.ESCAPE in body:
            body = slip.unescape(body)
        packet_type, length = body[2] & TYPE_MASK, len(body) - SHORTEST
        if packet_type != ACK:
            return data_fits(packet_type, length)
        if length % 4 == 0:
            return True
        text = body[HEADER:-TRAILER]
        return length > 1 and text.isascii() and text.decode().isprintable()

    def likely(self, buffer: bytes) -> Positions:
        return _intact(buffer)[0]

    def scan(self, buffer: bytes, start: int, limit: int) -> Scanned:
        starts, ends, sure = _intact(buffer[start - 1 : limit])
        starts, ends = starts + start - 1, ends + start - 1
        # A packet begins where the one before it ends if they share a C0, or more C0 lie between.
        before = np.append(start, ends)[:-1]
        follows_mark = np.frombuffer(buffer, np.uint8).take(starts - 1) == slip.END
        adjoins = follows_mark & (before < starts) & (starts - before < slip.MOST_OPENERS)
        found = Scanned.of(start, starts, ends, sure)
        return found._replace(doubts=np.r_[found.doubts, before[adjoins | (before > starts)]])


class Ssp(SerialProtocol):
    name = "ssp"
    title = "OIUS-1000 gyro: SSP 2.0 in SLIP frames"
    lines = (Line(115_200, stop_bits=2),)
    framing = Slip()
    siblings = ("gyro",)
    device_noun = "gyro"
    rules = (
        ReplyDelay(
            "ssp.reply_delay", "request to reply", Limit(at_most=80 * MICROSECOND), basis=VENDOR
        ),
        Period(
            "ssp.poll_period",
            "GET to GET of one gyro",
            Limit(at_least=3333 * MICROSECOND),
            messages=("get",),
            basis=VENDOR,
        ),
        NoReply(
            "ssp.no_reply",
            "each valid request is answered before the next",
            basis=VENDOR,
            patience=100 * MILLISECOND,
        ),
        Unsolicited("ssp.unsolicited", ONE_REPLY, basis=DERIVED, patience=100 * MILLISECOND),
    )

    @property
    def fields(self) -> Sequence[Field]:
        return messages.FIELDS

    def framers(self) -> Sequence[Framer]:
        return (SspFramer(),)

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        return SspDecoder(notes)

    def lone_message(
        self, framer: Framer, frame: WirePackets, shape: str, is_reply: bool
    ) -> Message:
        if shape == messages.ID_REPLY.shape:
            return messages.ID_REPLY
        if shape:
            return messages.get_reply(tuple(map(int, shape.split(","))))
        return super().lone_message(framer, frame, shape, is_reply)
