"""Arrow arrays from NumPy buffers. `pyarrow.array` is not used, since it would import pandas."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dissectors.kit.codecs import Values


class Sparse(NamedTuple):
    """A column without its nulls, which are most of a table that has many messages."""

    present: NDArray[np.uint8]  # a bit for each row
    values: pa.Array  # a value or a list for each of those that is set

    @classmethod
    def of(cls, rows: NDArray[np.intp], values: pa.Array, count: int, repeated: bool) -> "Sparse":
        """`rows` rise. Where a field that does not repeat has several values, the last counts."""
        is_last = np.append(rows[1:] != rows[:-1], True)
        if repeated:
            ends = np.append(0, np.flatnonzero(is_last) + 1)
            values = pa.ListArray.from_arrays(numbers(ends.astype(np.int32)), values)
        elif not is_last.all():
            values = values.filter(numbers(is_last))
        present = np.zeros(count, bool)
        present[rows] = True
        return cls(_bits(present), values)


class Spreader:
    """Puts the nulls back into the columns of one table.

    Arrow ignores what lies under a null, so columns of numbers that never meet in a row share one
    buffer. A DBC file's thousands of signals then take little more memory than its widest message.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        # Each buffer, after a bit for each of its rows that is in use.
        self._shared: list[tuple[NDArray[np.uint8], NDArray[np.uint64]]] = []
        self._nulls: dict[pa.DataType, pa.Array] = {}

    def spread(self, column: Sparse | None, kind: pa.DataType) -> pa.Array:
        if column is None:
            if kind not in self._nulls:
                self._nulls[kind] = pa.nulls(self._count, kind)
            return self._nulls[kind]
        present, values = column
        if len(values) == self._count:
            return values
        rows = np.flatnonzero(np.unpackbits(present, bitorder="little").view(bool))
        if pa.types.is_list(kind):
            sizes = np.zeros(self._count + 1, np.int32)
            sizes[rows + 1] = np.diff(np.frombuffer(values.buffers()[1], np.int32, len(rows) + 1))
            return _array(kind, self._count, present, _ends(sizes), children=[values.values])
        if pa.types.is_primitive(kind) and kind.bit_width == 64:
            buffer = self._buffer_free_at(present)
            buffer[rows] = np.frombuffer(values.buffers()[1], np.uint64, len(rows))
            return _array(kind, self._count, present, buffer)
        index = np.zeros(self._count, np.int32)
        index[rows] = np.arange(len(rows))
        return values.take(_array(pa.int32(), self._count, present, index))

    def _buffer_free_at(self, present: NDArray[np.uint8]) -> NDArray[np.uint64]:
        for used, buffer in self._shared:
            if not (used & present).any():
                used |= present
                return buffer
        self._shared.append((present.copy(), np.zeros(self._count, np.uint64)))
        return self._shared[-1][1]


def array_of(values: Values, kind: pa.DataType) -> pa.Array:
    if kind == pa.string():
        return strings(values.tolist())
    if kind == pa.binary():
        return _joined(values.tolist(), kind)
    return numbers(values).cast(kind)


def numbers(values: Values) -> pa.Array:
    buffer = _bits(values) if values.dtype == bool else np.ascontiguousarray(values)
    return _array(pa.from_numpy_dtype(values.dtype), len(values), None, buffer)


def strings(texts: Sequence[str]) -> pa.Array:
    # A bus can be named after a file, whose name need not be Unicode.
    encoded = {each: each.encode(errors="replace") for each in set(texts)}
    return _joined(list(map(encoded.__getitem__, texts)), pa.string())


def slices(data: bytes, length: NDArray[np.int64], kind: pa.DataType) -> pa.Array:
    """Text or bytes that lie end to end."""
    return _array(kind, len(length), None, _ends(np.append(0, length)), data)


def _joined(pieces: Sequence[bytes], kind: pa.DataType) -> pa.Array:
    return slices(b"".join(pieces), np.fromiter(map(len, pieces), np.int64, len(pieces)), kind)


def _ends(sizes: Values) -> NDArray[np.int32]:
    return np.cumsum(sizes, dtype=np.int32)


def _bits(flags: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.packbits(flags, bitorder="little")


def _array(
    kind: pa.DataType, count: int, *buffers: Any, children: list[pa.Array] | None = None
) -> pa.Array:
    wrapped = [None if each is None else pa.py_buffer(each) for each in buffers]
    return pa.Array.from_buffers(kind, count, wrapped, children=children)
