"""A block of registers or coils in a frame: its fields and its summary."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from dissectors.kit.codecs import Codec, Constant, bit, u16
from dissectors.kit.fields import Placed
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import SummaryPart
from dissectors.modbus.fields import COIL, REGISTER, STATE, VALUE, Table
from dissectors.modbus.named import Named

# A summary is one line. The tree has the rest.
_SUMMARY_VALUES = 16


@frozen
class Block:
    table: Table
    first: int | None  # None in a reply whose request is unknown
    count: int
    offset: int | None = None  # of the values, if the frame holds them

    def __str__(self) -> str:
        assert self.first is not None
        last = f"-{self.first + self.count - 1}" if self.count > 1 else ""
        return f"{self.first}{last}"

    def fields(self) -> Iterator[Placed]:
        first, indexes = self.first, range(self.count)
        if self.offset is not None:
            for index in indexes:
                number = None if first is None else first + index
                yield _value(self.table, number, self.offset, index)
        if first is not None:
            for index in indexes:
                yield _number(self.table.holds_bits, first + index)

    def named(self, names: Sequence[Named]) -> list[Placed]:
        """Those of the user's fields that lie wholly in its values."""
        if self.first is None or self.offset is None:
            return []
        placed = []
        for each in names:
            index = each.address - self.first
            if each.table is self.table and 0 <= index <= self.count - each.count:
                indexes = range(index, index + each.count)
                placed.append(each.at(*(_codec(self.table, self.offset, at) for at in indexes)))
        return placed

    def summary(self, lead: str) -> SummaryPart:
        """`40=1234 41=7`, or the values alone where their numbers are unknown."""
        first, offset, shown = self.first, self.offset, min(self.count, _SUMMARY_VALUES)
        if offset is None:
            return f"{lead} {self}"
        cells = ["%d" if first is None else f"{first + index}=%d" for index in range(shown)]
        more = [f"and {self.count - shown} more"] if self.count > shown else []
        template = " ".join([lead, *cells, *more])
        if self.table.holds_bits:
            return lambda body: (
                template
                % tuple(body[offset + index // 8] >> index % 8 & 1 for index in range(shown))
            )
        unpack = struct.Struct(f">{shown}H").unpack_from
        return lambda body: template % unpack(body, offset)


class BlockFields(Sequence[Placed]):
    """A message's fields, of which its block's are made only when asked for.

    A scan of a unit needs a message for every frame, and each can have 4000 fields.
    """

    def __init__(self, before: Sequence[Placed], block: Block, after: Sequence[Placed]) -> None:
        self._before, self.block, self._after = before, block, after

    def __iter__(self) -> Iterator[Placed]:
        yield from self._before
        yield from self.block.fields()
        yield from self._after

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]


def _codec(table: Table, offset: int, index: int) -> Codec:
    if table.holds_bits:
        return bit(offset + index // 8, index % 8)
    return u16(offset + 2 * index, "big")


@lru_cache(maxsize=16_384)
def _value(table: Table, number: int | None, offset: int, index: int) -> Placed:
    field = STATE if table.holds_bits else VALUE
    if number is not None:
        field = replace(field, title=f"{table.title} {number}")
    return field.at(_codec(table, offset, index), group="Values")


@lru_cache(maxsize=16_384)
def _number(holds_bits: bool, number: int) -> Placed:
    return (COIL if holds_bits else REGISTER).at(Constant(number), group="Addresses")
