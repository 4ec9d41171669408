"""The gyro's stream frame: `C0 C0`, rate, optional temperature and counter, CRC."""

from functools import lru_cache

from dissectors.kit.checksums import crc16_ccitt, crc16_xmodem
from dissectors.kit.codecs import ByteOrder, i16, i32, u16
from dissectors.kit.fields import Field
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Message

HEADER = b"\xc0\xc0"
SHORTEST = 8
FIRST_WORD = 6


@frozen
class Layout:
    temperature: bool
    counter: bool

    @classmethod
    def from_register(cls, word: int) -> "Layout":
        return cls(temperature=bool(word & 0b010), counter=bool(word & 0b100))

    @property
    def length(self) -> int:
        return SHORTEST + 2 * (self.temperature + self.counter)

    @property
    def counter_offset(self) -> int:
        return FIRST_WORD + 2 * self.temperature


LAYOUTS = {
    "rate": Layout(False, False),
    "temperature": Layout(True, False),
    "counter": Layout(False, True),
    "both": Layout(True, True),
}


@frozen
class Variant:
    """One reading of the vendor's "CRC-CCITT of the bytes at offsets 2 to 5"."""

    order: ByteOrder = "little"
    crc_covers_all: bool = False
    crc_starts_at_zero: bool = False

    def covered(self, frame: bytes) -> bytes:
        return frame[len(HEADER) : -2 if self.crc_covers_all else FIRST_WORD]

    def crc(self, frame: bytes) -> int:
        function = crc16_xmodem if self.crc_starts_at_zero else crc16_ccitt
        return function(self.covered(frame))

    def crc_holds(self, frame: bytes) -> bool:
        return self.crc(frame) == int.from_bytes(frame[-2:], self.order)

    def seal(self, frame: bytes) -> bytes:
        """A frame with its last two bytes replaced by the right CRC."""
        return frame[:-2] + self.crc(frame).to_bytes(2, self.order)

    def __str__(self) -> str:
        covered = "all data" if self.crc_covers_all else "the rate"
        start = "0" if self.crc_starts_at_zero else "0xFFFF"
        return f"{self.order}-endian, CRC from {start} over {covered}"


_RATE_RAW = Field("gyro.rate_raw", "Rate in counts", reading=True)
_RATE = Field("gyro.rate", "Rate", float, "°/s", valid=(-95, 95), reading=True)
_TEMPERATURE = Field("gyro.temperature", "Temperature", float, "°C", valid=(-20, 50), reading=True)
COUNTER = Field("gyro.counter", "Frame counter")
_CRC = Field("gyro.crc", "CRC", hex_digits=4)
FIELDS = (_RATE_RAW, _RATE, _TEMPERATURE, COUNTER, _CRC)


@lru_cache(maxsize=64)
def sample(layout: Layout, order: ByteOrder = "little", scale: float | None = None) -> Message:
    fields = [_RATE_RAW.at(i32(len(HEADER), order))]
    if scale is not None:
        # Dividing by 10000 gives 1.0685 where multiplying by 0.0001 gives 1.0685000000000002.
        per = float(f"{1 / scale:.15g}")
        fields.append(_RATE.at(i32(len(HEADER), order, per=per)))
    if layout.temperature:
        fields.append(_TEMPERATURE.at(i16(FIRST_WORD, order, per=100)))
    if layout.counter:
        fields.append(COUNTER.at(u16(layout.counter_offset, order)))
    return Message(
        "sample",
        (*fields, _CRC.at(u16(layout.length - 2, order))),
        summary=("{rate}", "{rate_raw} counts", "{temperature}", "frame {counter}"),
        fixed=dict(enumerate(HEADER)),
        length=layout.length,
        shape=next(name for name, each in LAYOUTS.items() if each == layout),
    )


# No values: those of a damaged frame would pass for readings.
DAMAGED = Message("sample", summary=(lambda frame: frame.hex(" "),))
