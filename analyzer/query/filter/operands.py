"""Operands: the parts of a filter that have values, and how those are read from packets."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.frame import DELTA_DISPLAYED
from analyzer.query.fields.texts import Texts
from analyzer.query.filter.byte_strings import ByteStrings, Mask
from analyzer.query.filter.errors import Place
from dissectors.kit.frozen import frozen
from dissectors.kit.wire import SECOND

FRAME, RAW = "frame", "frame.raw"
# Its text is formatted packet by packet.
_COSTLY_FIELDS = ("frame.info", "_ws.col.Info", "_ws.col.info")


class Type(Enum):
    INTEGER = "a whole number"
    FLOAT = "a number"
    TIME = "a time"  # in whole nanoseconds
    FLAG = "a flag"
    TEXT = "text"
    BYTES = "bytes"


NUMBERS = (Type.INTEGER, Type.FLOAT, Type.TIME, Type.FLAG)
_TYPES = {int: Type.INTEGER, float: Type.FLOAT, bool: Type.FLAG, str: Type.TEXT, bytes: Type.BYTES}


def each_of(truths: Iterable[object]) -> Mask:
    return np.fromiter(map(bool, truths), bool)


class Occurrences(NamedTuple):
    """Like a `Column`, but text is held as `Texts` and bytes as `ByteStrings`."""

    rows: NDArray[np.intp]
    values: Any

    def only(self, kept: Mask) -> "Occurrences":
        return self if kept.all() else Occurrences(self.rows[kept], self.values[kept])


@frozen
class Scope:
    """The packets being filtered, and the fields already read from them."""

    packets: Packets
    fields: dict[str, Occurrences] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.packets)


@frozen
class Operand:
    place: Place
    type: Type
    read: Callable[[Scope], Occurrences]
    unit: str = ""
    labels: Mapping[int, str] = field(default_factory=dict)
    # How many repeated fields went into it. Each multiplies the values that a packet has.
    repeats: int = 0
    # How many runs of the field a slice joins, and whether it is a single byte.
    pieces: int = 1
    one_byte: bool = False
    # Worth reading only for the rows that cheaper conditions leave open.
    costly: bool = False

    def then(self, change: Callable[[Any], Any], **attributes: Any) -> "Operand":
        """With every value changed."""

        def read(scope: Scope) -> Occurrences:
            rows, values = self.read(scope)
            return Occurrences(rows, change(values))

        return replace(self, read=read, labels={}, **attributes)

    def as_number(self) -> "Operand":
        """A flag or a single byte as a whole number. Anything else stays as it is."""
        if self.type is Type.FLAG:
            return self.then(lambda flags: flags.astype(np.int64), type=Type.INTEGER)
        if not self.one_byte:
            return self

        def read(scope: Scope) -> Occurrences:
            rows, strings = self.read(scope)
            return Occurrences(rows, strings.first_bytes()).only(strings.length > 0)

        return replace(self, read=read, type=Type.INTEGER, one_byte=False)

    def as_float(self) -> "Operand":
        per = SECOND if self.type is Type.TIME else 1
        return self.then(lambda values: values / per, type=Type.FLOAT)


def field_operand(name: str, place: Place, catalog: Catalog) -> Operand:
    if name == DELTA_DISPLAYED:
        raise place.error(
            f"{name} follows from the filter, so it cannot be in one; "
            "print it with -e, or filter on frame.time_delta"
        )
    declared = catalog[name]
    kind = Type.TIME if catalog.is_time(name) else _TYPES[declared.type]

    def fetch(packets: Packets) -> Occurrences:
        if name == RAW:
            strings = ByteStrings(packets.data, packets.offset, packets.length).trimmed()
            return Occurrences(np.arange(len(packets)), strings)
        if choices := catalog.choices(packets, name):
            return Occurrences(choices[1].rows, Texts(choices[0], choices[1].values))
        column = catalog.nanoseconds(packets, name) or catalog.column(packets, name)
        if kind in NUMBERS:
            return Occurrences(column.rows, column.values)
        if kind is Type.TEXT:
            return Occurrences(column.rows, Texts.of(column.values, str))
        return Occurrences(column.rows, ByteStrings.of(column.values.tolist()))

    def read(scope: Scope) -> Occurrences:
        if name not in scope.fields:
            scope.fields[name] = fetch(scope.packets)
        return scope.fields[name]

    return Operand(
        place,
        kind,
        read,
        declared.unit,
        declared.labels,
        repeats=int(declared.repeated),
        costly=name in _COSTLY_FIELDS,
    )


def protocol_operand(place: Place, catalog: Catalog) -> Operand:
    """As a value, a protocol is the wire bytes of its packets."""
    raw = field_operand(RAW, place, catalog)
    if place.text == FRAME:
        return raw
    return replace(
        raw, read=lambda scope: raw.read(scope).only(catalog.of_protocol(scope.packets, place.text))
    )


def paired(left: Operand, right: Operand, place: Place) -> Operand:
    """Each value of one with each of the other in the same packet, as a tuple of two columns."""
    repeats = left.repeats + right.repeats
    if repeats > 2:
        raise place.error("one comparison can combine two repeated fields, and this has more")

    def read(scope: Scope) -> Occurrences:
        ours, theirs = left.read(scope), right.read(scope)
        if not repeats and np.array_equal(ours.rows, theirs.rows):
            return Occurrences(ours.rows, (ours.values, theirs.values))
        in_row = np.bincount(theirs.rows, minlength=len(scope))
        partners, first = in_row[ours.rows], (np.cumsum(in_row) - in_row)[ours.rows]
        mine = np.repeat(np.arange(len(partners)), partners)
        other = (first - (np.cumsum(partners) - partners))[mine] + np.arange(len(mine))
        return Occurrences(ours.rows[mine], (ours.values[mine], theirs.values[other]))

    costly = left.costly or right.costly or repeats > 1
    pieces = max(left.pieces, right.pieces)
    return Operand(place, left.type, read, repeats=repeats, pieces=pieces, costly=costly)


def alike(left: Operand, right: Operand, place: Place) -> tuple[Operand, Operand]:
    """Both as the same type."""
    if left.type is right.type:
        return left, right
    ours, theirs = left.as_number(), right.as_number()
    if ours.type not in NUMBERS or theirs.type not in NUMBERS:
        raise place.error(
            f"{left.place} is {left.type.value}, but {right.place} is {right.type.value}"
        )
    return (ours, theirs) if ours.type is theirs.type else (ours.as_float(), theirs.as_float())
