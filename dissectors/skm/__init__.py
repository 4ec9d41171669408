"""The SKM door and camera monitor, which reports to a supervisory system once a second."""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.checksums import Algorithm, crc16_spans, crc16_xmodem
from dissectors.kit.codecs import ByteOrder
from dissectors.kit.decoding import NO_CONVERSATION, NO_DEVICE, Decoded, Decoder, WirePackets
from dissectors.kit.doubling import DoublingFramer
from dissectors.kit.fields import Field
from dissectors.kit.framing import Framer, Positions, Scanned
from dissectors.kit.messages import Message, Role
from dissectors.kit.options import Option, one_of
from dissectors.kit.protocol import Notes, SerialProtocol
from dissectors.kit.table import Latest
from dissectors.kit.wire import Damage, Line
from dissectors.skm import messages
from dissectors.skm.labels import default_labels, parse_labels
from dissectors.skm.messages import FRAMING, HEADER, MONITOR, TRAILER, Alarm, SkmMessages
from dissectors.skm.timing import RULES

_ORDERS: tuple[ByteOrder, ...] = ("big", "little")


class SkmFramer(DoublingFramer):
    def __init__(self, order: ByteOrder, crc: Algorithm) -> None:
        super().__init__(
            FRAMING,
            lambda body: messages.seal(body, order, crc) == body,
            messages.SHORTEST,
            messages.LONGEST,
        )
        self.order, self.crc = order, crc
        self.variant = f"CRC {'high' if order == 'big' else 'low'} byte first"
        if crc is messages.crc16_literal:
            self.variant += ", with the literal table"

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        return FRAMING.unescape(buffer[start + 1 : end])[2] == messages.VERSION

    def likely(self, buffer: bytes) -> Positions:
        data, starts, stops, rows = _stretches(buffer)
        # The few bodies with a doubled byte are left to `match`.
        passes = data[stops] == data[stops + 1]
        for algorithm in (crc16_xmodem, messages.crc16_literal):
            crc, sent = _crcs(algorithm, buffer, starts[rows], stops[rows])
            passes[rows] |= (crc == sent) | (crc == sent.byteswap())
        return np.asarray(starts[passes])

    def scan(self, buffer: bytes, start: int, limit: int) -> Scanned:
        data, starts, stops, rows = _stretches(part := buffer[start:limit])
        crc, sent = _crcs(self.crc, part, starts[rows], stops[rows])
        holds = crc == (sent if self.order == "big" else sent.byteswap())
        sure = np.zeros(len(starts), bool)
        sure[rows] = holds & (data[starts[rows] + HEADER] == messages.VERSION)
        starts, ends = starts + start, stops + start + len(FRAMING.end + FRAMING.tail)
        for row in np.flatnonzero(~sure).tolist():
            ends[row] = end = self.match(buffer, at := int(starts[row]), limit)
            sure[row] = end > 0 and self.convincing(buffer, at, end)
        found = ends > 0
        return Scanned.of(start, starts[found], ends[found], sure[found])


def _stretches(buffer: bytes) -> tuple[NDArray[np.uint8], Positions, Positions, Positions]:
    """The bytes, each start byte, the next start or end byte, and which of those enclose a body."""
    data = np.frombuffer(buffer, np.uint8)
    marks = np.flatnonzero((data[:-1] == FRAMING.opener[0]) | (data[:-1] == FRAMING.end[0]))
    opens = data[marks[:-1]] == FRAMING.opener[0]
    starts, stops = marks[:-1][opens], marks[1:][opens]
    closes = (data[stops] == FRAMING.end[0]) & (data[stops + 1] == FRAMING.tail[0])
    length = stops - starts - 1
    fits = (length >= messages.SHORTEST) & (length <= messages.LONGEST)
    return data, starts, stops, np.flatnonzero(closes & fits)


def _crcs(
    algorithm: Algorithm, buffer: bytes, starts: Positions, stops: Positions
) -> tuple[NDArray[np.uint16], NDArray[np.uint16]]:
    """Of the bodies between these marks: as computed, and as sent if the high byte is first."""
    data, first, trailer = np.frombuffer(buffer, np.uint8), starts + 1, stops - TRAILER
    sent = (data[trailer].astype(np.uint16) << 8 | data[trailer + 1]).astype(np.uint16)
    return crc16_spans(algorithm, buffer, first, trailer - first), sent


class SkmDecoder(Decoder):
    def __init__(self, known: SkmMessages) -> None:
        self._messages = known
        self._open_doors: frozenset[int] | None = None
        self._alarms: frozenset[Alarm] | None = None
        self._waiting = Latest()
        # A monitor goes through few states, and repeats its reports while it stays in one.
        self._doors_report = lru_cache(maxsize=256)(partial(_doors_report, known))
        self._alarms_report = lru_cache(maxsize=256)(partial(_alarms_report, known))

    def decode(self, frames: WirePackets) -> Decoded:
        known, bodies = self._messages, FRAMING.bodies_of(frames.wire)
        damaged = frames.damage != 0
        source = np.where(damaged, NO_DEVICE, bodies.byte(1).astype(np.int64))
        is_report, is_reply = source == MONITOR, source == messages.SUPERVISOR
        kinds = {
            known.bad_crc: 0,
            known.damaged: 1,
            known.raw("reply", Role.REPLY): 2,
            known.raw("other", Role.NONE, "skm.src is unknown"): 3,
        }
        kind = np.select([frames.damage == Damage.CHECKSUM, damaged, is_reply], [0, 1, 2], 3)
        reports = map(self._report, bodies.take(is_report))
        kind[is_report] = [kinds.setdefault(each, len(kinds)) for each in reports]

        # Damage may have been another report.
        forgets = damaged | (frames.noise >= messages.SHORTEST)
        waiting = self._waiting.before(np.zeros_like(kind), is_report, is_report | forgets) == 1
        is_paired = waiting & ~forgets & (bodies.byte(0) == MONITOR)
        conversation = np.where(is_reply & ~is_paired, NO_CONVERSATION, 0)
        return Decoded.from_kinds(list(kinds), kind, bodies, source, conversation)

    def _report(self, body: bytes) -> Message:
        data = body[HEADER:-TRAILER]
        if not data or data[0] == messages.ALARMS:
            message, self._alarms = self._alarms_report(data[1:], self._alarms)
        elif data[0] != messages.DOORS:
            message = self._messages.raw("other", Role.REQUEST, "skm.type is unknown")
        elif len(data) != 1 + messages.DOOR_BYTES:
            message = self._messages.raw("doors", Role.REQUEST, "skm.data has the wrong length")
        else:
            message, self._open_doors = self._doors_report(body, self._open_doors)
        return message


def _doors_report(
    known: SkmMessages, body: bytes, before: frozenset[int] | None
) -> tuple[Message, frozenset[int]]:
    """With the doors that are now open."""
    now = messages.open_doors(body)
    before = now if before is None else before
    return known.doors(tuple(sorted(now - before)), tuple(sorted(before - now))), now


def _alarms_report(
    known: SkmMessages, data: bytes, before: frozenset[Alarm] | None
) -> tuple[Message, frozenset[Alarm] | None]:
    """With the alarms that are now raised."""
    snapshot = messages.parse_snapshot(data)
    if snapshot is None:
        return known.raw("alarms", Role.REQUEST, "skm.data has the wrong length"), before
    now = frozenset((camera, factor) for camera, factors in snapshot for factor in factors)
    # The first snapshot shows what is raised, but not when it was.
    before = now if before is None else before
    return known.alarms(snapshot, tuple(sorted(now - before)), tuple(sorted(before - now))), now


class Skm(SerialProtocol):
    name = "skm"
    title = "SKM door and camera monitor"
    lines = (Line(19_200),)
    # The vendor times the reply from the closing 2F, not from the 55 after it.
    untimed_tail = 1
    framing = FRAMING
    rules = RULES
    options = (
        Option("labels", "a TOML file that names the doors and cameras", parse_labels,
               names_file=True),
        Option("crc_order", "big (high byte first) or little", one_of(*_ORDERS)),
    )  # fmt: skip

    def __init__(self, settings: Mapping[str, Any] | None = None) -> None:
        super().__init__(settings)
        self._messages = cache(partial(SkmMessages, self.settings["labels"] or default_labels()))

    @property
    def fields(self) -> Sequence[Field]:
        return self._messages("big", crc16_xmodem).fields

    def framers(self) -> Sequence[Framer]:
        orders = [each for each in _ORDERS if self.settings["crc_order"] in (None, each)]
        crcs = crc16_xmodem, messages.crc16_literal
        return [SkmFramer(order, crc) for crc in crcs for order in orders]

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        assert isinstance(framer, SkmFramer)
        return SkmDecoder(self._messages(framer.order, framer.crc))

    def device_name(self, device: int) -> str:
        names = {MONITOR: "monitor", messages.SUPERVISOR: "supervisor"}
        return names.get(device) or super().device_name(device)

    def answerer(self, devices: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.full_like(devices, messages.SUPERVISOR)

    def is_from_device(self, message: Message) -> bool:
        return True
