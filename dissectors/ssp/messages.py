"""SSP's packets and the gyro's registers. A body is `dst src type data… crc`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from dissectors.kit.checksums import crc16_ccitt
from dissectors.kit.codecs import Bytes, Codec, Computed, Constant, Float32, Text, i32, u8, u16, u32
from dissectors.kit.fields import Field, Placed
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import REFUSES, Check, Message, Role, SummaryPart
from dissectors.kit.wire import MICROSECOND, MILLISECOND

PING, INIT, ACK, NAK, GET, PUT, WRITE, ID = 0, 1, 2, 3, 4, 5, 7, 8
NAMES = {
    PING: "ping", INIT: "init", ACK: "ack", NAK: "nak",
    GET: "get", PUT: "put", WRITE: "write", ID: "id",
}  # fmt: skip
TYPE_MASK = 0x3F
HEADER, TRAILER = 3, 2
SHORTEST = HEADER + TRAILER
BROADCAST = 0
# The stream's baud and frame rate are this clock divided by their codes.
CLOCK = 29_491_200
BAUD_CODES = (32, 64, 128, 256, 512, 768, 1536, 3072)


def seal(body: bytes) -> bytes:
    """A body with its last two bytes replaced by the right CRC."""
    return body[:-TRAILER] + crc16_ccitt(body[:-TRAILER]).to_bytes(TRAILER, "little")


def crc_holds(body: bytes) -> bool:
    return crc16_ccitt(body[:-TRAILER]) == body[-2] | body[-1] << 8


def _divided_clock(offset: int) -> Codec:
    return Computed(
        lambda code: CLOCK / np.maximum(code, 1), u32(offset), inverse=lambda value: CLOCK / value
    )


@frozen
class Register:
    field: Field
    codec: Callable[[int], Codec]  # given the offset of its word
    writable: bool = False
    # Words that cannot be meant, whatever state the gyro is in.
    impossible: Callable[[np.ndarray], np.ndarray] | None = None
    # Words that give no number at all.
    meaningless: Callable[[np.ndarray], np.ndarray] | None = None


def _not_finite(word: np.ndarray) -> np.ndarray:
    return np.logical_not(~word & 0x7F800000)  # type: ignore[no-any-return]


def _impossible_temperature(word: np.ndarray) -> np.ndarray:
    celsius = word.astype(np.int32) / 100
    return (celsius < -273) | (celsius > 300)


STREAM_LAYOUT = Field(
    "ssp.stream_layout",
    "Stream layout",
    hex_digits=2,
    bit_names=("not rate", "temperature", "counter", "must be 0"),
)
STREAM_RATE = Field("ssp.stream_rate", "Stream rate", float, "Hz")
LAYOUT_REGISTER, RATE_REGISTER = 33, 34
BAUD_REGISTER, UPTIME_REGISTER = 32, 24
REGISTERS = {
    0: Register(
        Field("ssp.rate", "Rate", float, "°/s", valid=(-95, 95), digits=7, reading=True),
        Float32,
        meaningless=_not_finite,
    ),
    3: Register(
        Field("ssp.temperature", "Temperature", float, "°C", valid=(-20, 50), reading=True),
        lambda offset: i32(offset, per=100),
        impossible=_impossible_temperature,
    ),
    7: Register(Field("ssp.rate_raw", "Rate in counts", reading=True), i32),
    12: Register(
        Field("ssp.bandwidth", "Bandwidth code"),
        u32,
        writable=True,
        impossible=lambda word: (word < 1) | (word > 1000),
    ),
    UPTIME_REGISTER: Register(
        Field("ssp.uptime", "Uptime", float, "s", reading=True),
        lambda offset: u32(offset, per=115_200),
    ),
    BAUD_REGISTER: Register(
        Field("ssp.stream_baud", "Stream speed", int, "baud"),
        _divided_clock,
        writable=True,
        impossible=lambda word: ~np.isin(word, BAUD_CODES),
        meaningless=lambda word: word == 0,
    ),
    LAYOUT_REGISTER: Register(
        STREAM_LAYOUT, u32, writable=True, impossible=lambda word: word & 0b1001 != 0
    ),
    RATE_REGISTER: Register(
        STREAM_RATE, _divided_clock, writable=True, meaningless=lambda word: word == 0
    ),
}

_SS = u8(2).bits(6, 2)
_HEADER = (
    Field("ssp.dst", "Destination").at(u8(0)),
    Field("ssp.src", "Source").at(u8(1)),
    Field("ssp.type", "Type", labels=NAMES).at(u8(2).bits(0, 6)),
    Field("ssp.ss", "SS bits").at(_SS),
)
_CRC = Field("ssp.crc", "CRC", hex_digits=4).at(u16(-TRAILER))
_REGISTER = Field(
    "ssp.register",
    "Register",
    labels={number: each.field.short_name for number, each in REGISTERS.items()},
    repeated=True,
)
_WORD = Field("ssp.word", "Word", hex_digits=8, repeated=True)
_FLOAT_READING = Field("ssp.float_reading", "Read as a float", float, digits=7, repeated=True)
_MEMORY_ADDRESS = Field("ssp.memory_address", "Memory address", valid=(0, 0))
_NEW_ADDRESS = Field("ssp.new_address", "New address", valid=(1, 255))
_ID = Field("ssp.id", "Identity", str)
_DATA = Field("ssp.data", "Data", bytes).at(Bytes(HEADER, TRAILER))

FIELDS = (
    *(each.field for each in _HEADER),
    *(_REGISTER, _WORD, *(each.field for each in REGISTERS.values()), _FLOAT_READING),
    *(_MEMORY_ADDRESS, _NEW_ADDRESS, _ID, _DATA.field, _CRC.field),
)
# Of the stream, by its baud.
SHORTEST_PERIODS = {
    baud: microseconds * MICROSECOND
    for baud, microseconds in {
        9600: 20000, 14400: 14285, 19200: 10000, 38400: 5000, 57600: 2857,
        115200: 1666, 230400: 833, 460800: 400, 921600: 250,
    }.items()
}  # fmt: skip
LONGEST_PERIOD = 500 * MILLISECOND


def _forbidden(address: np.ndarray) -> np.ndarray:
    forbidden: np.ndarray = (address == 0xC0) | (address == 0xDB)
    return forbidden


_ADDRESS_CHECKS = (
    Check("ssp.dst is a forbidden address", Computed(_forbidden, u8(0))),
    Check("ssp.src is a forbidden address", Computed(_forbidden, u8(1))),
    Check("ssp.src is the reserved address 0", Computed(np.logical_not, u8(1))),
)
_ROUTE = "{src} → {dst}"


def _always(warning: str) -> Check:
    return Check(warning, Constant(True))


def _message(
    packet_type: int,
    data_length: int = 0,
    fields: Sequence[Placed] = (),
    summary: Sequence[SummaryPart] = (),
    checks: Sequence[Check] = (),
) -> Message:
    if packet_type in NAMES and packet_type != ACK:
        checks = (*checks, Check("ssp.ss is set on a type that does not use it", _SS))
    return Message(
        NAMES.get(packet_type, "other"),
        (*_HEADER, *fields, _CRC),
        summary=(_ROUTE, *summary),
        checks=(*_ADDRESS_CHECKS, *checks),
        fixed={2: packet_type},
        length=SHORTEST + data_length,
        role=Role.REPLY if packet_type in (ACK, NAK) else Role.REQUEST,
    )


def _register_values(
    numbers: Sequence[int], offset: int
) -> tuple[list[Placed], list[SummaryPart], list[Check]]:
    """The fields, summary and checks for the words of these registers, from `offset` on."""
    fields: list[Placed] = []
    summary: list[SummaryPart] = []
    checks: list[Check] = []
    for index, number in enumerate(numbers):
        at, group = offset + 4 * index, f"Register {number}"
        word = u32(at)
        fields.append(_WORD.at(word, group=group))
        register = REGISTERS.get(number)
        # A register that is asked for twice still has one value; `ssp.word` shows both.
        if register is None or number in numbers[:index]:
            continue
        has_value = None
        warning = f"{register.field.name} out of range"
        if register.meaningless:
            meaningless = Computed(register.meaningless, word)
            has_value = Computed(np.logical_not, meaningless)
            checks.append(Check(warning, meaningless))
        fields.append(register.field.at(register.codec(at), when=has_value, group=group))
        summary.append(register.field)
        if register.impossible:
            # The vendor's own example sends floats where its table says integers.
            impossible = Computed(register.impossible, word)
            readable = Computed(lambda bad, bits: bad & ~_not_finite(bits), impossible, word)
            fields.append(_FLOAT_READING.at(Float32(at), when=readable, group=group))
            checks.append(Check(warning, impossible))
    return fields, [*summary, "as a float {float_reading}"], checks


@lru_cache(maxsize=256)
def plain(packet_type: int, registers: tuple[int, ...] = ()) -> Message:
    """A packet without data. An ACK or a NAK names the `registers` of its request."""
    checks = (
        [Check("ssp.type: the device refused the request", Constant(True), REFUSES)]
        if packet_type == NAK
        else []
    )
    asked = [_REGISTER.at(Constant(number)) for number in registers]
    return _message(packet_type, 0, asked, ["{register}"], checks)


@lru_cache(maxsize=256)
def get(count: int) -> Message:
    codecs = [u16(HEADER + 2 * index) for index in range(count)]
    unknown = Computed(lambda *each: ~np.isin(each, list(REGISTERS)).all(axis=0), *codecs)
    return _message(
        GET,
        2 * count,
        [_REGISTER.at(codec) for codec in codecs],
        ["{register}"],
        [Check("ssp.register is unknown", unknown)],
    )


@lru_cache(maxsize=256)
def get_reply(numbers: tuple[int, ...]) -> Message:
    fields, summary, checks = _register_values(numbers, HEADER)
    asked = [_REGISTER.at(Constant(number), group=f"Register {number}") for number in numbers]
    if not set(numbers) <= set(REGISTERS):
        summary.append("{word}")
    message = _message(ACK, 4 * len(numbers), [*asked, *fields], summary, checks)
    return replace(message, shape=",".join(map(str, numbers)))


@lru_cache(maxsize=256)
def put(number: int) -> Message:
    fields, summary, checks = _register_values([number], HEADER + 2)
    if number not in REGISTERS:
        checks.append(_always("ssp.register is unknown"))
        summary.append("register {register} = {word}")
    elif not REGISTERS[number].writable:
        checks.append(_always("ssp.register is read-only"))
    place = _REGISTER.at(u16(HEADER), group=f"Register {number}")
    return _message(PUT, 6, [place, *fields], summary, checks)


@lru_cache(maxsize=256)
def write(word_count: int) -> Message:
    words = [_WORD.at(u32(HEADER + 4 + 4 * index)) for index in range(word_count)]
    new_address = _NEW_ADDRESS.at(u32(HEADER + 4), when=Computed(np.logical_not, u32(HEADER)))
    return _message(
        WRITE,
        4 + 4 * word_count,
        [_MEMORY_ADDRESS.at(u32(HEADER)), *words, new_address],
        [_NEW_ADDRESS],
        [Check("ssp.new_address is forbidden", Computed(_forbidden, new_address.codec))],
    )


ID_REPLY = replace(_message(ACK, 0, [_ID.at(Text(HEADER, TRAILER))], ["{id}"]), shape="id")


@lru_cache(maxsize=256)
def bare_reply(data_length: int, *, misfit: bool) -> Message:
    """An ACK whose request is unknown or, if `misfit`, asked for something else."""
    checks = [_always("ssp.data does not fit the request")] if misfit else []
    if data_length % 4:
        return _message(ACK, data_length, [_DATA], ["{data}"], checks)
    words = [_WORD.at(u32(at)) for at in range(HEADER, HEADER + data_length, 4)]
    return _message(ACK, data_length, words, ["{word}"], checks)


@lru_cache(maxsize=64)
def malformed(packet_type: int) -> Message:
    """An intact packet of an unknown type, or with data that its type does not take."""
    warning = "ssp.data has the wrong length" if packet_type in NAMES else "ssp.type is unknown"
    return _message(packet_type, 0, [_DATA], ["type {type}", "{data}"], [_always(warning)])


def _expected_crc(body: bytes) -> str:
    return f"CRC {body[-2] | body[-1] << 8:#06x} should be {crc16_ccitt(body[:-TRAILER]):#06x}"


@lru_cache(maxsize=32)
def damaged(name: str, *, bad_crc: bool) -> Message:
    """Only the header is shown: values from a damaged packet would pass for readings."""
    if bad_crc:
        return Message(name, (*_HEADER, _CRC), summary=(_ROUTE, _expected_crc))
    return Message(name, _HEADER, summary=(_ROUTE,))
