"""Text for a whole column at once. A text that many rows share is made only once."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.query.fields.column import objects
from dissectors.kit.codecs import Bodies, Values
from dissectors.kit.fields import Field
from dissectors.kit.frozen import frozen
from dissectors.kit.table import gather

# Fewer values than this are spelled sooner than their repeats are found.
_FEW = 16
# Every pair of two columns' texts is made only where each pair has this many rows to serve.
_ROWS_FOR_A_PAIR = 8
_ROWS_PRINTED_AT_ONCE = 1024
# Each three digits; then the same without their last zeros.
_TRIPLES = [f"{each:03}" for each in range(1000)]
_TRIPLES += [each.rstrip("0") for each in _TRIPLES]


@frozen
class Texts:
    """A text for each row: `table[index[row]]`, or `table[row]` without an index."""

    table: list[str]
    index: NDArray[Any] | None = None

    @classmethod
    def of(cls, values: Values, spell: Callable[[Any], str]) -> "Texts":
        if len(values) < _FEW:
            return cls(list(map(spell, values.tolist())))
        different, index = _different(values)
        return cls(list(map(spell, different)), index)

    @classmethod
    def of_field(cls, field: Field, values: Values, spell: Callable[[Any], str]) -> "Texts":
        """`spell` is the field's `brief` or `full`, which for a bare number is only a template."""
        # A subclass may have a spelling of its own.
        if field.labels or field.type not in (int, float) or type(field) is not Field:
            return cls.of(values, spell)
        return cls.of(values + 0, field.template.__mod__)

    @classmethod
    def repeating(cls, text: str, count: int) -> "Texts":
        return cls([text], np.zeros(count, np.intp))

    @classmethod
    def merge(cls, parts: Iterable[tuple[NDArray[np.intp], "Texts"]], count: int) -> "Texts":
        """From the texts of some rows each. A row that none of them has is empty."""
        table, index = [""], np.zeros(count, np.intp)
        for rows, texts in parts:
            if len(rows) == count:
                return texts
            index[rows] = len(table) + texts.places
            table += texts.table
        return cls(table, index)

    def __len__(self) -> int:
        return len(self.table if self.index is None else self.index)

    def __getitem__(self, rows: NDArray[Any]) -> "Texts":
        return Texts(self.table, self.places[rows])

    @property
    def places(self) -> NDArray[Any]:
        return np.arange(len(self.table)) if self.index is None else self.index

    @property
    def filled(self) -> NDArray[np.bool_]:
        if all(self.table):
            return np.ones(len(self), bool)
        return self.where(bool)

    def where(self, test: Callable[[str], object]) -> NDArray[np.bool_]:
        return np.fromiter(map(bool, map(test, self.table)), bool).take(self.places)

    def spelled_out(self) -> Values:
        return objects(self.table).take(self.places)

    def tolist(self) -> list[str]:
        if self.index is None:
            return self.table
        if len(self.table) == 1:
            return self.table * len(self.index)
        texts: list[str] = self.spelled_out().tolist()
        return texts

    def map(self, change: Callable[[str], str]) -> "Texts":
        return Texts(list(map(change, self.table)), self.index)

    def spread(
        self, rows: NDArray[np.intp], count: int, join: Callable[[list[str]], str] | None = None
    ) -> "Texts":
        """Among `count` rows, where these are the texts of `rows`. With `join`, rows may repeat."""
        if join is None:
            return Texts.merge([(rows, self)], count)
        firsts, texts = np.flatnonzero(np.diff(rows, prepend=-1)), self.tolist()
        runs = map(slice, firsts.tolist(), [*firsts[1:].tolist(), None])
        return Texts([join(texts[run]) for run in runs]).spread(rows[firsts], count)


Piece = Texts | str


def _different(values: Values) -> tuple[list[Any], NDArray[Any]]:
    """Values that take in all of these, and the index of each of these among them."""
    if values.dtype.kind == "O":
        items = values.tolist()
        places = {each: place for place, each in enumerate(dict.fromkeys(items))}
        return list(places), np.fromiter(map(places.__getitem__, items), np.intp, len(items))
    # Floats go by their bits, since 0.0 equals -0.0 and NaN equals nothing.
    keys = values.view(f"u{values.itemsize}") if values.dtype.kind in "fb" else values
    lowest, highest = keys.min(), keys.max()
    if int(highest) - int(lowest) < len(keys) // _FEW:
        different = lowest + np.arange(highest - lowest + 1, dtype=keys.dtype)
        index = (keys - lowest).astype(np.intp)
    else:
        different, index = np.unique(keys, return_inverse=True)
    return different.view(values.dtype).tolist(), index


def only(piece: Piece, wanted: NDArray[np.bool_]) -> Piece:
    """Empty in the other rows."""
    if wanted.all():
        return piece
    if not wanted.any():
        return ""
    if isinstance(piece, str):
        return Texts(["", piece], wanted.astype(np.intp))
    return Texts(["", *piece.table], (piece.places + 1) * wanted)


def among(pieces: Iterable[Piece], rows: NDArray[np.intp], count: int) -> Iterable[Piece]:
    """The pieces of these rows, as those of `count` rows."""
    if len(rows) in (0, count):
        return pieces if len(rows) else ()
    return [each.spread(rows, count) for each in _fewest(pieces, len(rows))]


def numbers(values: NDArray[np.int64], width: int = 0) -> list[Texts]:
    """Numbers from 0 up that lie close together, with spaces before them up to `width`."""
    thousands, rest = np.divmod(values, 1000)
    if not thousands.all():
        return [Texts.of(values, f"{{:{width or ''}}}".format)]
    return [Texts.of(thousands, lambda each: str(each).rjust(width - 3)), *decimals(rest, 3)]


def decimals(part: NDArray[np.int64], places: int, *, trimmed: bool = False) -> list[Texts]:
    """The digits after a point, three to a piece. `trimmed` leaves out the last zeros."""
    pieces = []
    for power in range(places - 3, -1, -3):
        triple, part = np.divmod(part, 10**power)
        pieces.append(Texts(_TRIPLES, triple + 1000 * (trimmed & (part == 0))))
    return pieces


def in_hex(bodies: Bodies) -> Texts:
    size = int(bodies.length.max(initial=0))
    if size and bodies.length.min() == size:
        return Texts(gather(bodies.data, bodies.offset, bodies.length).hex(" ", size).split())
    return Texts(list(map(bytes.hex, bodies)))


def _fewest(pieces: Iterable[Piece], count: int) -> list[Texts]:
    """Neighbours with few texts become one piece, since joining costs by the piece."""
    found = [Texts.repeating("", count)]
    for piece in pieces:
        left = found[-1]
        right = Texts.repeating(piece, count) if isinstance(piece, str) else piece
        pairs = len(left.table) * len(right.table)
        if left.table == [""]:
            found[-1] = right
        elif pairs == 1 or pairs * _ROWS_FOR_A_PAIR <= count:
            table = [one + other for one in left.table for other in right.table]
            found[-1] = Texts(table, left.places * len(right.table) + right.places)
        elif right.table != [""]:
            found.append(right)
    return found


def side_by_side(pieces: Iterable[Piece], count: int) -> Texts:
    """Each row's pieces, joined."""
    columns = _fewest(pieces, count)
    if len(columns) == 1:
        return columns[0]
    return Texts(list(map("".join, zip(*(each.tolist() for each in columns), strict=True))))


def printed(pieces: Iterable[Piece], count: int) -> Iterator[str]:
    """The same, with the rows joined too, in parts that fit the processor's cache."""
    columns = [(objects(each.table), each.places) for each in _fewest(pieces, count)]
    for start in range(0, count, _ROWS_PRINTED_AT_ONCE):
        rows = slice(start, min(start + _ROWS_PRINTED_AT_ONCE, count))
        in_order = [""] * ((rows.stop - start) * len(columns))
        for number, (table, places) in enumerate(columns):
            in_order[number :: len(columns)] = table.take(places[rows]).tolist()
        yield "".join(in_order)
