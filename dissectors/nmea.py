"""NMEA 0183: the sentences of satellite receivers, compasses, sounders and AIS.

    $GPHDT,274.07,T*hh

A sentence is a line: an address, items after commas, and the XOR of all between `$` and `*`.
"""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import crcmod
import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Codec, Values
from dissectors.kit.decoding import NO_DEVICE, Decoded, Decoder, WirePackets
from dissectors.kit.fields import Field, Placed
from dissectors.kit.framing import NEED_MORE, NO_FRAME, Framer, Positions, Stretch
from dissectors.kit.framings import Framing
from dissectors.kit.messages import ALARM, Check, Message, SummaryPart
from dissectors.kit.protocol import OTHER, Notes, SerialProtocol
from dissectors.kit.timing.batches import DecodedBatch
from dissectors.kit.timing.limits import Limit
from dissectors.kit.timing.periods import Period, PeriodJudge
from dissectors.kit.timing.rule import OURS, Context
from dissectors.kit.wire import SECOND, Damage

# Framing

# A CRC whose polynomial is x⁸ + 1 is the XOR of the bytes, and far quicker than a loop.
checksum: Callable[[bytes], int] = crcmod.mkCrcFun(0x101, initCrc=0, rev=False)

# The standard allows 82 characters in all, and proprietary sentences go far beyond that.
_MOST_TEXT, _MOST_TAGS = 800, 160
# Printable, but for the delimiters. `!` is met in texts, and is one only before an address.
_TEXT = rb"[ -#%-)+-\[\]-~]"
_PARTS = {
    b"address": rb"(?:P[A-Z0-9]{3,15}|[A-Z][A-Z0-9]{4})",
    b"items": rb"(?:,%b{0,%d}+)" % (_TEXT, _MOST_TEXT),
    b"tags": rb"[a-z]:%b{0,%d}+" % (_TEXT, _MOST_TAGS),
    b"hex": rb"[0-9A-Fa-f]",
    b"ending": rb"(?:\r{0,2}\n|\r)",
}
_OPENING = re.compile(rb"[$!\\](?:[A-Z][A-Z0-9]{3}|[a-z]:|[A-Za-z0-9]{0,3}\Z)")
_SENTENCE = (
    rb"(?:\\(?P<tags>%(tags)b)\*(?P<tag_sum>%(hex)b{2})\\)?"
    rb"[$!](?P<text>(?P<address>%(address)b)%(items)b?)"
    rb"(?:\*(?P<sum>%(hex)b{2})%(ending)b?|%(ending)b)" % _PARTS
)
_ANOTHER_SENTENCE = re.compile(rb"![A-Z]{5},")
# What more bytes could make into a sentence, or into one with a longer ending.
_UNFINISHED = rb"(?:\\[ -~]{0,%d}|[$!][ -~]{0,%d})\r{0,2}" % (
    _MOST_TAGS + _MOST_TEXT + 32,
    _MOST_TEXT + 24,
)
_DAMAGED = (
    # All is there. Binary messages do not look like this by chance.
    rb"(?P<whole>(?:\\%(tags)b\*..\\)?[$!]%(address)b[^$!\n]{0,900}?\*%(hex)b{2}%(ending)b?"
    rb"|[$!][^$!\n]{1,900}?\*%(hex)b{2}\r\n|\\%(tags)b\*%(hex)b{2}\\(?![$!]))"
    # The end is missing, or the beginning.
    rb"|(?:\\%(tags)b\*..\\)?[$!]%(address)b,(?:(?![$!\\])[ -~])*+%(ending)b?"
    rb"|(?<![ -#%%-~])[ -#%%-~]{0,900}?\*%(hex)b{2}\r\n" % _PARTS
)
_SHORTEST_BINARY_MESSAGE = 6
# What a UART makes of a glitch on an idle line, or of a line that is held low.
_GLITCHES = b"\xff\xfe\xfc\xf8\xf0\xe0\xc0\x80\0"
_MOST_ADDRESSES = 256
# Most runs meet no sentence, and need not wait for every pattern to be compiled.
_compiled = lru_cache(re.compile)


def _holds(text: bytes, digits: bytes | None) -> bool:
    return digits is None or checksum(text) == int(digits, 16)


class NmeaFramer(Framer):
    opening = _OPENING
    # An address and a right checksum come by chance less than once in a terabyte.
    packets_needed = 1
    sight = _MOST_TAGS + _MOST_TEXT + 64

    def __init__(self, *, trusting: bool = False) -> None:
        self._trusting = trusting
        # The addresses that were heard with a checksum. A sentence of theirs without one was cut.
        self._checked: frozenset[bytes] = frozenset()

    def forced(self) -> Framer:
        return NmeaFramer(trusting=True)

    def likely(self, buffer: bytes) -> Positions:
        starts = super().likely(buffer)
        opens = map(partial(_OPENING.match, buffer), starts.tolist())
        return np.compress(list(map(bool, opens)), starts)

    def match(self, buffer: bytes, start: int, limit: int) -> int:
        found = _compiled(_SENTENCE).match(buffer, start, limit)
        if not found:
            unfinished = start == limit or _compiled(_UNFINISHED).fullmatch(buffer, start, limit)
            return NEED_MORE if unfinished else NO_FRAME
        end = found.end()
        if buffer[end - 1] != ord("\n") and buffer[end : min(end + 2, limit)] in (b"", b"\r"):
            return NEED_MORE
        return end if self._is_intact(found) else NO_FRAME

    def settle(self, buffer: bytes, start: int, limit: int) -> int:
        found = _compiled(_SENTENCE).match(buffer, start, limit)
        return found.end() if found and self._is_intact(found) else NO_FRAME

    def _is_intact(self, found: re.Match[bytes]) -> bool:
        tags, tag_sum, text, address, digits = found.groups()
        if (digits is None and address in self._checked) or _ANOTHER_SENTENCE.search(text):
            return False
        return _holds(text, digits) and _holds(tags, tag_sum)

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        return self._trusting or not _lacks_checksum(buffer[start:end])

    @property
    def notes(self) -> frozenset[bytes]:
        return self._checked

    def is_routine(self, buffer: bytes, start: int, end: int) -> bool:
        return self.convincing(buffer, start, end) and not self._is_news(buffer[start:end])

    def taken(self, packet: bytes) -> None:
        if self._is_news(packet):
            self._checked |= {_address(packet)}

    def _is_news(self, packet: bytes) -> bool:
        is_new = _address(packet) not in self._checked and len(self._checked) < _MOST_ADDRESSES
        return is_new and not _lacks_checksum(packet)

    def split_damage(self, buffer: bytes, start: int, end: int) -> Iterator[Stretch]:
        done = 0
        for found in _compiled(_DAMAGED).finditer(buffer[start:end]):
            text, _, digits = found[0][1:].rpartition(b"*")
            if found["whole"] and _holds(text, digits[:2]):
                continue  # sound, though not of the standard's form
            if found.start() > done:
                yield start + found.start(), Damage.NONE
            done = found.end()
            yield start + done, Damage.CHECKSUM if found["whole"] else Damage.TRUNCATED
        if start + done < end:
            yield end, Damage.NONE

    def is_foreign(self, data: bytes) -> bool:
        is_message = len(data) >= _SHORTEST_BINARY_MESSAGE and bool(data.strip(_GLITCHES))
        return is_message or not data.strip(b"\r\n")


class Lines(Framing):
    """A body is a sentence with its tag block, and without its line ending."""

    def body(self, wire: bytes) -> bytes:
        return wire.rstrip(b"\r\n")

    def bodies_of(self, wire: Bodies) -> Bodies:
        for _ in range(len(b"\r\r\n")):
            last = wire.byte(-1)
            ends_line = ((last == ord("\r")) | (last == ord("\n"))) & (wire.length > 0)
            wire = replace(wire, length=wire.length - ends_line)
        return wire


# Items. They are numbered as the standard numbers its fields, and the address is item 0.


def _items(body: bytes) -> list[str]:
    return body.decode("latin-1").rpartition("\\")[2][1:].partition("*")[0].split(",")


def _address(body: bytes) -> bytes:
    return body.rpartition(b"\\")[2][1:].partition(b",")[0].partition(b"*")[0].rstrip()


def _lacks_checksum(body: bytes) -> bool:
    return b"*" not in body.rpartition(b"\\")[2]


@dataclass(frozen=True)
class OfBody(Codec):
    """What `function` makes of a whole body."""

    function: Callable[[bytes], Any]

    def read(self, bodies: Bodies) -> Values:
        return np.fromiter(map(self.function, bodies), object, len(bodies))


@dataclass(frozen=True)
class Items(Codec):
    """What `parse` makes of some items. None where the first is empty, or `parse` raises."""

    parse: Callable[..., Any]
    numbers: tuple[int, ...]

    def value(self, items: list[str]) -> Any:
        """Raises ValueError or LookupError for items that are malformed."""
        first, count = self.numbers[0], len(items)
        if first >= count or not items[first]:
            return None
        return self.parse(*[items[each] if each < count else "" for each in self.numbers])

    def read(self, bodies: Bodies) -> Values:
        return np.fromiter(map(self._read_one, bodies), object, len(bodies))

    def _read_one(self, body: bytes) -> Any:
        try:
            return self.value(_items(body))
        except (ValueError, LookupError):
            return None

    def positions_in(self, body: bytes) -> list[int]:
        positions: list[int] = []
        at = body.rfind(b"\\") + 2
        for number, item in enumerate(_items(body)):
            if number in self.numbers:
                positions += range(at, at + len(item))
            at += len(item) + 1
        return positions


class Nullable(Placed):
    """Absent where its codec reads None."""

    def read(self, bodies: Bodies) -> tuple[NDArray[np.bool_], Values]:
        values = self.codec.read(bodies)
        present = np.array([each is not None for each in values.tolist()], bool)
        return present, values[present].astype(self.field.dtype, copy=False)


# Formats of values


def _decimal(text: str) -> float:
    # `float` alone would also take "nan", "1e9" and "1_0".
    if text.strip(" +-.0123456789") or len(text) > 32:
        raise ValueError(text)
    return float(text)


def _whole(text: str) -> int:
    if not text.strip().isdecimal() or len(text) > 9:
        raise ValueError(text)
    return int(text)


def _coordinate(signs: dict[str, int], most: int, text: str, hemisphere: str) -> float:
    """Degrees, and then minutes with two digits before their point."""
    whole, point, fraction = text.partition(".")
    minutes = _decimal(whole[-2:] + point + fraction)
    degrees = _whole(whole[:-2] or "0") + minutes / 60
    if not 0 <= minutes < 60 or degrees > most:
        raise ValueError(text)
    return signs[hemisphere] * degrees


_NORTH, _EAST = {"N": 1, "S": -1}, {"E": 1, "W": -1}
_latitude, _longitude = partial(_coordinate, _NORTH, 90), partial(_coordinate, _EAST, 180)
_HHMMSS = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_KNOTS = {"N": 1, "K": 1000 / 1852, "M": 3600 / 1852, "S": 1609.344 / 1852}


def _eastward(text: str, side: str) -> float:
    angle = _decimal(text)
    return angle and _EAST[side] * angle


def _in(unit: str) -> Callable[[str, str], float]:
    """A number before its unit's letter. The oldest VTG has no letters, and other places."""
    return lambda text, letter: _decimal(text) * {unit: 1, "": 1}[letter]


def _knots(text: str, unit: str) -> float:
    return _decimal(text) * _KNOTS[unit]


def _time(text: str) -> str:
    if not (found := _HHMMSS.fullmatch(text)):
        raise ValueError(text)
    return ":".join(found.groups())


def _date(day: str, month: str, year: str) -> str | None:
    if not _whole(day):
        return None  # the receiver does not know it yet
    # Satellite time began in 1980.
    century = 0 if len(year) > 2 else 1900 if year >= "80" else 2000
    return datetime.date(century + _whole(year), _whole(month), _whole(day)).isoformat()


def _ddmmyy(text: str) -> str | None:
    if len(text) != len("ddmmyy"):
        raise ValueError(text)
    return _date(text[:2], text[2:4], text[4:])


def _is_valid(status: str) -> bool:
    return {"A": True, "V": False}[status]


# Fields


def _field(name: str, title: str, type: type = int, unit: str = "", **more: Any) -> Field:
    return Field(f"nmea.{name}", title, type, unit, **more)


_reading = partial(_field, reading=True)
_QUALITIES = (
    "no fix", "satellite fix", "differential fix", "PPS fix", "RTK fix", "float RTK fix",
    "dead reckoning", "manual input", "simulation",
)  # fmt: skip

TIME = _reading("time", "Time, UTC", str)
DATE = _reading("date", "Date, UTC", str)
LATITUDE = _reading("latitude", "Latitude", float, "°", digits=10)
LONGITUDE = _reading("longitude", "Longitude", float, "°", digits=10)
ALTITUDE = _reading("altitude", "Altitude", float, "m")
SEPARATION = _field("geoid_separation", "Geoid above the ellipsoid", float, "m")
SPEED = _reading("speed", "Speed over ground", float, "kn")
SPEED_KMH = _field("speed_kmh", "Speed over ground", float, "km/h")
COURSE = _reading("course", "Course over ground", float, "°")
MAGNETIC_COURSE = _field("magnetic_course", "Magnetic course", float, "°")
HEADING = _reading("heading", "True heading", float, "°")
MAGNETIC_HEADING = _reading("magnetic_heading", "Magnetic heading", float, "°")
DEVIATION = _field("deviation", "Deviation, east", float, "°")
VARIATION = _field("variation", "Variation, east", float, "°")
RATE_OF_TURN = _reading("rate_of_turn", "Rate of turn", float, "°/min")
VALID = _field("valid", "Valid", bool)
MODE = _field("mode", "Mode", str)
QUALITY = _reading("quality", "Fix quality", labels=dict(enumerate(_QUALITIES)))
FIX = _reading("fix", "Fix", labels={1: "no fix", 2: "2D fix", 3: "3D fix"})
SATELLITES = _reading("satellites", "Satellites in use")
IN_VIEW = _reading("satellites_in_view", "Satellites in view")
SATELLITE = _field("satellite", "Satellite", repeated=True)
PDOP, HDOP, VDOP = (_reading(each.lower(), each, float) for each in ("PDOP", "HDOP", "VDOP"))
PARTS, PART = _field("parts", "Sentences in the group"), _field("part", "Place in the group")
WATER_SPEED = _reading("water_speed", "Speed through water", float, "kn")
WATER_TEMPERATURE = _reading("water_temperature", "Water temperature", float, "°C")
DEPTH = _reading("depth", "Depth below the transducer", float, "m")
SEVERITY = _field("severity", "Severity", labels={0: "error", 1: "warning", 2: "notice", 7: "user"})
TEXT = _field("text", "Text", str)
ALARM_NUMBER = _field("alarm", "Alarm number")
DATA = _field("data", "Data", str)

_PLAIN: dict[type, Callable[[str], Any]] = {int: _whole, float: _decimal, bool: _is_valid, str: str}


def _at(field: Field, *numbers: int, parse: Callable[..., Any] | None = None) -> Placed:
    return Nullable(field, Items(parse or _PLAIN[field.type], numbers))


def _time_at(number: int) -> Placed:
    return _at(TIME, number, parse=_time)


def _position_at(number: int) -> tuple[Placed, Placed]:
    return (
        _at(LATITUDE, number, number + 1, parse=_latitude),
        _at(LONGITUDE, number + 2, number + 3, parse=_longitude),
    )


def _wind(reference: str, name: str) -> tuple[Placed, Placed]:
    """One talker sends the apparent and the true wind in turn, so each has fields of its own."""

    def only(parse: Callable[..., float]) -> Callable[..., float | None]:
        return lambda *items: parse(*items[:-1]) if items[-1] == reference else None

    angle = _reading(f"{name}_wind_angle", f"{name.title()} wind angle", float, "°")
    speed = _reading(f"{name}_wind_speed", f"{name.title()} wind speed", float, "kn", digits=4)
    return _at(angle, 1, 2, parse=only(_decimal)), _at(speed, 3, 4, 2, parse=only(_knots))


def _says(number: int, value: str, warning: str, finding: str = "") -> Check:
    return Check(warning, OfBody(lambda body: _items(body)[number:][:1] == [value]), finding)


# AIS. Its payload has six bits to a character, and only a message's first sentence is read.

_SIX_BITS = {each + (48 if each < 40 else 56): f"{each:06b}" for each in range(64)}
_AIS_TYPES = {
    **dict.fromkeys((1, 2, 3), "position report"),
    4: "base station report", 5: "static and voyage data", 6: "binary message",
    8: "binary broadcast", 9: "aircraft position report", 11: "time reply", 12: "safety message",
    14: "safety broadcast", 18: "class B position report", 19: "extended class B report",
    21: "aid to navigation", 24: "static data", 27: "long-range report",
}  # fmt: skip


def _ais_bits(payload: str, first: int, width: int) -> int | None:
    if 6 * len(payload) < first + width:
        return None
    characters = payload[first // 6 : (first + width + 5) // 6].encode("latin-1")
    return int("".join(map(_SIX_BITS.__getitem__, characters))[first % 6 :][:width], 2)


def _ais(field: Field, width: int, first: int) -> Placed:
    """A number that every type of message has."""

    def parse(payload: str, part: str) -> int | None:
        return _ais_bits(payload, first, width) if part == "1" else None

    return _at(field, 5, 2, parse=parse)


def _ais_motion(
    field: Field, width: int, per: int, bounds: tuple[float, float], first_by_type: dict[int, int]
) -> Placed:
    """A value beyond its bounds means that the station does not know it."""

    def parse(payload: str, part: str) -> float | None:
        first = first_by_type.get(_ais_bits(payload, 0, 6) or 0) if part == "1" else None
        if first is None or (number := _ais_bits(payload, first, width)) is None:
            return None
        if bounds[0] < 0 and number >> (width - 1):
            number -= 1 << width
        return number / per if bounds[0] <= number / per <= bounds[1] else None

    return _at(field, 5, 2, parse=parse)


def _by_type(class_a: int, class_b: int, others: dict[int, int] | None = None) -> dict[int, int]:
    return dict.fromkeys((1, 2, 3), class_a) | dict.fromkeys((18, 19), class_b) | (others or {})


# None is a reading, since one receiver tells of many vessels.
_AIS = (
    _at(PARTS, 1),
    _at(PART, 2),
    _at(_field("ais.sequence", "Sequence number"), 3),
    _at(_field("ais.channel", "Radio channel", str), 4),
    _at(_field("ais.payload", "Payload", str), 5),
    _at(_field("ais.fill_bits", "Fill bits"), 6),
    _ais(_field("ais.type", "Message type", labels=_AIS_TYPES), 6, first=0),
    _ais(_field("ais.mmsi", "MMSI"), 30, first=8),
    _ais_motion(_field("ais.latitude", "Latitude", float, "°", digits=8), 27, 600_000, (-90, 90),
                _by_type(89, 85, {4: 107, 9: 89, 11: 107, 21: 192})),
    _ais_motion(_field("ais.longitude", "Longitude", float, "°"), 28, 600_000, (-180, 180),
                _by_type(61, 57, {4: 79, 9: 61, 11: 79, 21: 164})),
    _ais_motion(_field("ais.speed", "Speed over ground", float, "kn"), 10, 10, (0, 102.2),
                _by_type(50, 46)),
    _ais_motion(_field("ais.course", "Course over ground", float, "°"), 12, 10, (0, 359.9),
                _by_type(116, 112)),
    _ais_motion(_field("ais.heading", "True heading", float, "°"), 9, 1, (0, 359),
                _by_type(128, 124)),
)  # fmt: skip


# Sentences


def _talker(address: str) -> str:
    return "P" if address.startswith("P") else address[:2]


def _tag_block(body: bytes) -> str | None:
    return body[1:].partition(b"*")[0].decode("latin-1") if body.startswith(b"\\") else None


_HEADER = (
    Nullable(_field("tag_block", "Tag block", str), OfBody(_tag_block)),
    _at(_field("talker", "Talker", str), 0, parse=_talker),
    _at(_field("sentence", "Sentence", str), 0, parse=lambda text: text[len(_talker(text)) :]),
)
_DATA = Nullable(DATA, OfBody(lambda body: ",".join(_items(body)[1:]) or None))


def _is_malformed(codecs: Sequence[Items], body: bytes) -> bool:
    items = _items(body)
    try:
        for each in codecs:
            each.value(items)
    except (ValueError, LookupError):
        return True
    return False


def _sentence(
    name: str, fields: Sequence[Placed], summary: Sequence[SummaryPart], *checks: Check
) -> Message:
    codecs = [each.codec for each in fields if isinstance(each.codec, Items)]
    return Message(
        name,
        (*_HEADER, *fields),
        summary=("talker {talker}", *summary),
        checks=(
            *checks,
            Check("malformed value", OfBody(partial(_is_malformed, codecs))),
            Check("no checksum", OfBody(_lacks_checksum)),
        ),
    )


_no_fix = partial(_says, warning="no fix", finding=ALARM)
_not_valid = partial(_says, value="V", warning="data not valid")
_WHERE, _MOTION = ("latitude {latitude}", "longitude {longitude}"), ("{speed}", "course {course}")

SENTENCES = (
    _sentence(
        "GGA",
        (_time_at(1), *_position_at(2), _at(QUALITY, 6), _at(SATELLITES, 7), _at(HDOP, 8),
         _at(ALTITUDE, 9), _at(SEPARATION, 11)),
        ("{time}", *_WHERE, ALTITUDE, "{quality}", "{satellites} satellites"),
        _no_fix(6, "0"),
    ),
    _sentence(
        "GNS",
        (_time_at(1), *_position_at(2), _at(MODE, 6), _at(SATELLITES, 7), _at(HDOP, 8),
         _at(ALTITUDE, 9), _at(SEPARATION, 10)),
        ("{time}", *_WHERE, ALTITUDE, "{satellites} satellites"),
        # The mode has a letter for each satellite system.
        Check("no fix", OfBody(lambda body: set("".join(_items(body)[6:7])) == {"N"}), ALARM),
    ),
    _sentence(
        "RMC",
        (_time_at(1), _at(VALID, 2), *_position_at(3), _at(SPEED, 7), _at(COURSE, 8),
         _at(DATE, 9, parse=_ddmmyy), _at(VARIATION, 10, 11, parse=_eastward), _at(MODE, 12)),
        ("{date}", "{time}", *_WHERE, *_MOTION),
        _no_fix(2, "V"),
    ),
    _sentence(
        "GLL",
        (*_position_at(1), _time_at(5), _at(VALID, 6), _at(MODE, 7)),
        ("{time}", *_WHERE),
        _no_fix(6, "V"),
    ),
    _sentence(
        "VTG",
        (_at(COURSE, 1, 2, parse=_in("T")), _at(MAGNETIC_COURSE, 3, 4, parse=_in("M")),
         _at(SPEED, 5, 6, parse=_in("N")), _at(SPEED_KMH, 7, 8, parse=_in("K")), _at(MODE, 9)),
        _MOTION,
    ),
    _sentence("ZDA", (_time_at(1), _at(DATE, 2, 3, 4, parse=_date)), ("{date}", "{time}")),
    # A receiver may send one for each satellite system, so "no fix" here is no alarm.
    _sentence(
        "GSA",
        (_at(FIX, 2), *(_at(SATELLITE, each) for each in range(3, 15)),
         _at(PDOP, 15), _at(HDOP, 16), _at(VDOP, 17)),
        ("{fix}", "satellites {satellite}", PDOP),
    ),
    _sentence(
        "GSV",
        (_at(PARTS, 1), _at(PART, 2), _at(IN_VIEW, 3)),
        ("{satellites_in_view} satellites in view", "part {part} of {parts}"),
    ),
    _sentence("HDT", (_at(HEADING, 1),), (HEADING,)),
    _sentence("THS", (_at(HEADING, 1), _at(MODE, 2)), (HEADING,), _not_valid(2)),
    _sentence("HDM", (_at(MAGNETIC_HEADING, 1),), (MAGNETIC_HEADING,)),
    _sentence(
        "HDG",
        (_at(MAGNETIC_HEADING, 1), _at(DEVIATION, 2, 3, parse=_eastward),
         _at(VARIATION, 4, 5, parse=_eastward)),
        (MAGNETIC_HEADING, "deviation {deviation}", "variation {variation}"),
    ),
    _sentence("ROT", (_at(RATE_OF_TURN, 1), _at(VALID, 2)), (RATE_OF_TURN,), _not_valid(2)),
    _sentence(
        "VHW",
        (_at(HEADING, 1), _at(MAGNETIC_HEADING, 3), _at(WATER_SPEED, 5)),
        (WATER_SPEED, HEADING, MAGNETIC_HEADING),
    ),
    _sentence("DPT", (_at(DEPTH, 1),), ("depth {depth}",)),
    _sentence("DBT", (_at(DEPTH, 3),), ("depth {depth}",)),
    _sentence("MTW", (_at(WATER_TEMPERATURE, 1),), (WATER_TEMPERATURE,)),
    _sentence(
        "MWV",
        (*_wind("R", "apparent"), *_wind("T", "true"), _at(VALID, 5)),
        ("apparent wind {apparent_wind_speed}", "from {apparent_wind_angle}",
         "true wind {true_wind_speed}", "from {true_wind_angle}"),
        _not_valid(5),
    ),
    _sentence(
        "TXT",
        (_at(PARTS, 1), _at(PART, 2), _at(SEVERITY, 3), _at(TEXT, 4)),
        ("{severity}", "{text}"),
    ),
    _sentence(
        "ALR",
        (_time_at(1), _at(ALARM_NUMBER, 2), _at(TEXT, 5)),
        ("alarm {alarm}", "{text}"),
        _says(3, "A", "threshold exceeded", ALARM),
    ),
    *(
        _sentence(
            name,
            _AIS,
            ("MMSI {ais.mmsi}", "{ais.type}", "latitude {ais.latitude}",
             "longitude {ais.longitude}", "{ais.speed}", "part {part} of {parts}"),
        )
        for name in ("VDM", "VDO")
    ),
)  # fmt: skip
PROPRIETARY = _sentence(
    "proprietary",
    (_at(_field("manufacturer", "Manufacturer", str), 0, parse=lambda text: text[1:4]), _DATA),
    ("{sentence}", "{data}"),
)
OTHER_SENTENCE = _sentence("other", (_DATA,), ("{sentence}", "{data}"))
DAMAGED = replace(OTHER, summary=(lambda body: body.decode("latin-1"),))
_MESSAGES = (*SENTENCES, PROPRIETARY, OTHER_SENTENCE, DAMAGED)
_BY_NAME = {each.name: each for each in SENTENCES}

# Not by talker or sentence: a receiver changes both, as it finds satellites or is set up.
_SENDERS = {
    **dict.fromkeys(("GGA", "GNS", "RMC", "GLL"), "the receiver"),
    **dict.fromkeys(("HDT", "THS", "HDM", "HDG"), "the compass"),
}


class SenderPeriod(Period):
    def judge(self, context: Context) -> PeriodJudge:
        return SenderPeriodJudge(self, context)


class SenderPeriodJudge(PeriodJudge):
    def _keys(self, batch: DecodedBatch, rows: NDArray[np.intp]) -> NDArray[np.int64]:
        subjects = {name: self.context.subject(sender) for name, sender in _SENDERS.items()}
        by_kind = [subjects.get(each.name, NO_DEVICE) for each in batch.decoded.messages]
        return np.array(by_kind, np.int64).take(batch.decoded.kind[rows])


RULES = (
    SenderPeriod(
        "nmea.period",
        "each position to the next, and each heading",
        Limit(at_most=10 * SECOND),
        messages=tuple(_SENDERS),
        basis=OURS,
    ),
)


@lru_cache(maxsize=_MOST_ADDRESSES)
def _kind_and_device(address: bytes) -> tuple[int, int]:
    talker = _talker(text := address.decode("latin-1"))
    message = PROPRIETARY if talker == "P" else _BY_NAME.get(text[2:], OTHER_SENTENCE)
    return _MESSAGES.index(message), int.from_bytes(talker.encode("latin-1"))


class NmeaDecoder(Decoder):
    def decode(self, frames: WirePackets) -> Decoded:
        bodies = Nmea.framing.bodies_of(frames.wire)
        kind, device = np.array([_kind_and_device(_address(each)) for each in bodies], np.int64).T
        damaged = frames.damage != 0
        kind[damaged], device[damaged] = _MESSAGES.index(DAMAGED), NO_DEVICE
        return Decoded(_MESSAGES, kind, bodies, device, np.zeros_like(device))


class Nmea(SerialProtocol):
    name = "nmea"
    title = "NMEA 0183 and AIS sentences"
    framing = Lines()
    messages = _MESSAGES
    device_noun = "talker"
    rules = RULES
    shares_line = True

    def framers(self) -> Sequence[Framer]:
        return (NmeaFramer(),)

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        return NmeaDecoder()

    def device_name(self, device: int) -> str:
        if device == NO_DEVICE:
            return ""
        return "talker " + device.to_bytes(8).lstrip(b"\0").decode("latin-1")
