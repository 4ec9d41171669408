"""Where a value sits in a packet's body and how it is encoded there.

A body is a packet without its delimiters and escapes. Offsets count from its start, or back from
its end if negative. A codec reads a whole column of bodies at once, and can write one value back.
"""

import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.frozen import frozen
from dissectors.kit.table import as_steps

Values = NDArray[Any]
ByteOrder = Literal["little", "big"]
_HEAD = 8


@frozen
class Bodies:
    """The bodies of some packets, as slices of one buffer."""

    data: bytes
    offset: NDArray[np.int64]
    length: NDArray[np.int64]
    can_id: NDArray[np.uint32]
    flags: NDArray[np.uint16]

    def __len__(self) -> int:
        return len(self.offset)

    def __iter__(self) -> Iterator[bytes]:
        starts, ends = self.offset.tolist(), (self.offset + self.length).tolist()
        return map(self.data.__getitem__, map(slice, starts, ends))

    def body(self, row: int) -> bytes:
        return self.data[self.offset[row] : self.offset[row] + self.length[row]]

    def take(self, rows: NDArray[Any] | slice) -> "Bodies":
        return Bodies(
            self.data, self.offset[rows], self.length[rows], self.can_id[rows], self.flags[rows]
        )

    def byte(self, offset: int) -> NDArray[np.uint8]:
        """One byte of each body. Meaningless, but harmless, where the body is too short."""
        data = np.frombuffer(self.data or b"\0", np.uint8)
        if offset < 0:
            return data.take(self.offset + self.length + offset, mode="clip")
        if offset < _HEAD and self._heads is not None:
            return self._heads[offset::_HEAD].copy()
        return data[min(offset, len(data) - 1) :].take(self.offset, mode="clip")

    @cached_property
    def _heads(self) -> NDArray[np.uint8] | None:
        """The first bytes of evenly spaced bodies, side by side, where they fit the CPU's cache."""
        count = len(self.data) - _HEAD + 1
        if steps := as_steps(self.offset, count):
            return np.ndarray(count, f"V{_HEAD}", self.data, strides=(1,))[steps].copy().view("u1")
        return None


@dataclass
class Draft:
    """A packet being encoded."""

    body: bytearray
    can_id: int = 0

    def reserve(self, length: int) -> None:
        self.body.extend(bytes(max(0, length - len(self.body))))


class Codec(ABC):
    @abstractmethod
    def read(self, bodies: Bodies) -> Values: ...

    def write(self, draft: Draft, value: Any) -> None:
        raise TypeError(f"{type(self).__name__} values are derived, and cannot be encoded")

    @property
    def needs(self) -> int:
        """The shortest body that holds the value."""
        return 0

    def positions(self, body_length: int) -> list[int]:
        """The bytes that the value is read from."""
        return []

    def positions_in(self, body: bytes) -> list[int]:
        """The same, for a codec whose place depends on what the body holds."""
        return self.positions(len(body))


@dataclass(frozen=True)
class _FixedSize(Codec):
    offset: int
    size: int

    @property
    def needs(self) -> int:
        return self.offset + self.size if self.offset >= 0 else -self.offset

    def positions(self, body_length: int) -> list[int]:
        start = self.offset % body_length
        return list(range(start, start + self.size))


@dataclass(frozen=True)
class Integer(_FixedSize):
    """`size` bytes, or `bit_count` bits of them, divided by `per`.

    Scaling divides because 253 / 10 is 25.3, while 253 * 0.1 is not.
    """

    order: ByteOrder = "little"
    signed: bool = False
    per: float = 1
    low_bit: int = 0
    bit_count: int | None = None

    @property
    def width(self) -> int:
        return self.bit_count or 8 * self.size

    def read(self, bodies: Bodies) -> Values:
        indexes = range(self.size) if self.order == "big" else range(self.size - 1, -1, -1)
        values = bodies.byte(self.offset + indexes[0]).astype(np.int64)
        for index in indexes[1:]:
            values <<= 8
            values |= bodies.byte(self.offset + index)
        if self.bit_count:
            values = (values >> self.low_bit) & ((1 << self.width) - 1)
        if self.signed:
            values = (values << (64 - self.width)) >> (64 - self.width)
        return values if self.per == 1 else values / self.per

    def write(self, draft: Draft, value: Any) -> None:
        number = round(value * self.per)
        lowest = -(1 << (self.width - 1)) if self.signed else 0
        if not lowest <= number < lowest + (1 << self.width):
            raise ValueError(f"{value} does not fit in {self.width} bits")
        draft.reserve(self.needs)
        start = self.offset % len(draft.body)
        place = slice(start, start + self.size)
        word = _with_bits(int.from_bytes(draft.body[place], self.order), self, number)
        draft.body[place] = word.to_bytes(self.size, self.order)

    def bits(self, low_bit: int, count: int = 1) -> "Integer":
        return replace(self, low_bit=low_bit, bit_count=count)


def u8(offset: int, *, per: float = 1) -> Integer:
    return Integer(offset, 1, per=per)


def i8(offset: int, *, per: float = 1) -> Integer:
    return Integer(offset, 1, signed=True, per=per)


def u16(offset: int, order: ByteOrder = "little", *, per: float = 1) -> Integer:
    return Integer(offset, 2, order, per=per)


def i16(offset: int, order: ByteOrder = "little", *, per: float = 1) -> Integer:
    return Integer(offset, 2, order, signed=True, per=per)


def u24(offset: int, order: ByteOrder = "little", *, per: float = 1) -> Integer:
    return Integer(offset, 3, order, per=per)


def u32(offset: int, order: ByteOrder = "little", *, per: float = 1) -> Integer:
    return Integer(offset, 4, order, per=per)


def i32(offset: int, order: ByteOrder = "little", *, per: float = 1) -> Integer:
    return Integer(offset, 4, order, signed=True, per=per)


def bit(offset: int, number: int) -> Integer:
    return u8(offset).bits(number)


@dataclass(frozen=True)
class Float32(_FixedSize):
    size: int = 4
    order: ByteOrder = "little"

    def read(self, bodies: Bodies) -> Values:
        words = u32(self.offset, self.order).read(bodies).astype(np.uint32)
        with np.errstate(invalid="ignore"):  # the wire may hold a signalling NaN
            return words.view(np.float32).astype(np.float64)

    def write(self, draft: Draft, value: Any) -> None:
        u32(self.offset, self.order).write(draft, int.from_bytes(struct.pack(">f", value)))


@dataclass(frozen=True)
class Bytes(Codec):
    """Everything from `offset` up to the last `trailer` bytes. Absent where that is nothing."""

    offset: int
    trailer: int = 0

    @property
    def needs(self) -> int:
        return self.offset + 1 + self.trailer

    def positions(self, body_length: int) -> list[int]:
        return list(range(self.offset, body_length - self.trailer))

    def read(self, bodies: Bodies) -> Values:
        place = slice(self.offset, -self.trailer or None)
        return np.fromiter((body[place] for body in bodies), object, len(bodies))

    def write(self, draft: Draft, value: Any) -> None:
        draft.reserve(self.offset)
        draft.body[self.offset :] = value + bytes(self.trailer)


class Text(Bytes):
    """ASCII. Other bytes read as the Latin-1 characters of the same value, so none is lost."""

    def read(self, bodies: Bodies) -> Values:
        return np.array([value.decode("latin-1") for value in super().read(bodies)], object)

    def write(self, draft: Draft, value: Any) -> None:
        super().write(draft, value.encode("latin-1"))


@dataclass(frozen=True)
class IdentifierBits(Codec):
    """Part of a CAN identifier."""

    low_bit: int
    width: int

    def read(self, bodies: Bodies) -> Values:
        return (bodies.can_id.astype(np.int64) >> self.low_bit) & ((1 << self.width) - 1)

    def write(self, draft: Draft, value: Any) -> None:
        draft.can_id = _with_bits(draft.can_id, self, value)


@dataclass(frozen=True)
class HasFlag(Codec):
    flag: int

    def read(self, bodies: Bodies) -> Values:
        return (bodies.flags & self.flag).astype(bool)


@dataclass(frozen=True)
class Constant(Codec):
    """A value that follows from the conversation, and is in none of this packet's bytes."""

    value: Any

    def read(self, bodies: Bodies) -> Values:
        return np.full(len(bodies), self.value, object if isinstance(self.value, str) else None)


class Computed(Codec):
    """A function of other codecs' columns. With an `inverse`, a function of one can be encoded."""

    def __init__(
        self,
        function: Callable[..., Any],
        *inputs: Codec,
        inverse: Callable[[Any], Any] | None = None,
    ) -> None:
        self.function, self.inputs, self._inverse = function, inputs, inverse

    @property
    def needs(self) -> int:
        return max(codec.needs for codec in self.inputs)

    def positions(self, body_length: int) -> list[int]:
        return sorted({at for codec in self.inputs for at in codec.positions(body_length)})

    def read(self, bodies: Bodies) -> Values:
        return np.asarray(self.function(*(codec.read(bodies) for codec in self.inputs)))

    def write(self, draft: Draft, value: Any) -> None:
        if self._inverse is None:
            super().write(draft, value)
        else:
            self.inputs[0].write(draft, self._inverse(value))


def is_zero(codec: Codec) -> Computed:
    return Computed(lambda values: values == 0, codec, inverse=lambda value: int(not value))


def _with_bits(word: int, place: Integer | IdentifierBits, number: int) -> int:
    mask = ((1 << place.width) - 1) << place.low_bit
    return word & ~mask | (number << place.low_bit) & mask
