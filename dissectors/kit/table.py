"""Tables: dataclasses whose NumPy attributes are columns of the same length."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[np.intp] | NDArray[np.bool_] | slice
_FEW = 256


class Table:
    def columns(self) -> dict[str, NDArray[Any]]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}

    def __len__(self) -> int:
        for each in vars(self).values():
            if isinstance(each, np.ndarray):
                return len(each)
        return 0

    def with_values(self, **values: Any) -> Self:
        # As `dataclasses.replace`, but quicker, since a batch calls this dozens of times.
        declared = self.__dataclass_fields__  # type: ignore[attr-defined]
        own = {name: each for name, each in vars(self).items() if name in declared}
        return type(self)(**own | values)

    def take(self, rows: Rows) -> Self:
        """Some of the rows. What is not a column is shared."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return self.with_values(**{name: each[rows] for name, each in self.columns().items()})

    def in_parts(self, most: int) -> Iterator[Self]:
        """Of about the same number of rows, and none with more than `most`."""
        size = -(-len(self) // max(-(-len(self) // most), 1))
        return (self.take(slice(at, at + size)) for at in range(0, len(self), max(size, 1)))

    @classmethod
    def stack(cls, tables: Sequence[Self]) -> Self:
        """The rows of one or more tables. What is not a column comes from the last."""
        if len(tables) == 1:
            return tables[0]
        return tables[-1].with_values(
            **{
                name: np.concatenate([getattr(each, name) for each in tables])
                for name in tables[-1].columns()
            }
        )


def starts_a_run(keys: NDArray[Any]) -> NDArray[np.bool_]:
    """The rows whose key differs from the one before, and the first."""
    starts = np.ones(len(keys), bool)
    starts[1:] = keys[1:] != keys[:-1]
    return starts


def spanned(starts: NDArray[Any], lengths: NDArray[Any]) -> NDArray[np.intp]:
    """Every place in each of these spans, one span after another."""
    before = np.cumsum(lengths) - lengths
    places: NDArray[np.intp] = np.repeat(starts - before, lengths) + np.arange(lengths.sum())
    return places


def groups(keys: NDArray[Any]) -> Iterator[tuple[Any, NDArray[np.intp]]]:
    """Each distinct key, lowest first, with its rows in order."""
    if not len(keys):
        return
    if keys[0] == keys[-1] and (keys == keys[0]).all():
        yield keys[0].item(), np.arange(len(keys))
        return
    narrow = _narrowed(keys) if keys.dtype.kind in "iu" else keys
    order = np.argsort(narrow, kind="stable")
    starts = np.flatnonzero(starts_a_run(narrow[order])).tolist()
    runs = map(slice, starts, [*starts[1:], None])
    yield from zip(keys[order[starts]].tolist(), map(order.__getitem__, runs), strict=True)


def distinct(*columns: NDArray[Any]) -> tuple[list[tuple[int, ...]], NDArray[np.intp]]:
    """The different rows of some columns, and the index of each row among those."""
    key, span = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        lowest, highest = int(column.min()), int(column.max())
        if span * (highest - lowest + 1) >= 1 << 62:
            key, span = np.unique(key, return_inverse=True)[1], len(key)
        if lowest < highest:
            key = key * (highest - lowest + 1) + (column - lowest)
            span *= highest - lowest + 1
    if span == 1:
        return [tuple(each[0].item() for each in columns)], key
    if span <= 1 << 16:
        # Counting is several times quicker than sorting.
        index = (np.cumsum(np.bincount(key) > 0) - 1)[key]
    else:
        index = np.unique(key, return_inverse=True)[1]
    examples = np.empty(int(index.max()) + 1, np.intp)
    examples[index] = np.arange(len(key))
    return list(zip(*(each[examples].tolist() for each in columns), strict=True)), index


def constant(value: int, count: int) -> NDArray[np.int64]:
    """A read-only column that takes no memory. `np.broadcast_to` takes four times as long."""
    return np.ndarray(count, np.int64, np.int64(value).tobytes(), strides=(0,))


def running_total(values: NDArray[Any], start: int = 0) -> NDArray[np.int64]:
    """Of what is rare, such as damage: most batches then need no adding up. It is read-only."""
    if not values.any():
        return constant(start, len(values))
    return start + np.cumsum(values, dtype=np.int64)


def look_up(table: Sequence[Any], index: NDArray[Any]) -> NDArray[Any]:
    """Each row's entry. Often they are all alike, as those of a capture's channels are."""
    if len(set(table)) == 1:
        return np.full(len(index), table[0])
    return np.array(table).take(index)


def gather(data: bytes, offset: NDArray[np.int64], length: NDArray[np.int64]) -> bytes:
    """Join the slices of `data` that start at `offset`, without a Python step for each."""
    if not len(offset):
        return b""
    if np.array_equal(offset[1:], offset[:-1] + length[:-1]):
        return data[int(offset[0]) : int(offset[-1] + length[-1])]
    if (size := int(length[0])) and (length == size).all():
        # Slices of one size are copied whole, with no index for each byte.
        slices: NDArray[Any] = np.ndarray(len(data) - size + 1, f"V{size}", data, strides=(1,))
        return slices[offset].tobytes()
    return bytes(np.frombuffer(data, np.uint8).take(spanned(offset, length)))


def as_run(rows: NDArray[np.intp]) -> Rows:
    """Rising rows, as a slice if they adjoin: picking by that copies nothing."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and rows[-1] - rows[0] < len(rows) else rows


def as_steps(places: NDArray[np.int64], size: int) -> slice | None:
    """Many places below `size` as a slice, if they are evenly spaced, as frames often are."""
    if len(places) <= _FEW:
        return None
    first, step, last = int(places[0]), int(places[1] - places[0]), int(places[-1])
    fits = 0 <= first < last == first + step * (len(places) - 1) < size
    if fits and (places[1:] - places[:-1] == step).all():
        return slice(first, last + 1, step)
    return None


def stable_order(keys: NDArray[Any]) -> NDArray[np.intp]:
    """The rows sorted by integer key, equal keys in their order."""
    if keys[0] == keys[-1] and (keys == keys[0]).all():
        return np.arange(len(keys))
    return np.argsort(_narrowed(keys), kind="stable")


def _narrowed(keys: NDArray[Any]) -> NDArray[Any]:
    """In the same order. NumPy sorts keys of one or two bytes by radix, with a pass for each."""
    lowest, highest = int(keys.min()), int(keys.max())
    if highest - lowest >= 1 << 16:
        return keys
    narrow = keys.astype(np.min_scalar_type(highest - lowest))
    # Both wrap round alike.
    narrow -= lowest % 256**narrow.itemsize
    return narrow


class Latest:
    """The last value that each key was given, carried from batch to batch."""

    NONE = -1

    def __init__(self) -> None:
        self.values: dict[int, int] = {}

    def before(
        self, keys: NDArray[Any], values: NDArray[Any], gives: NDArray[np.bool_]
    ) -> NDArray[np.int64]:
        """For each row, the value of the last earlier row of its key that `gives` one."""
        return self.in_groups(dict(groups(keys)), values, gives)

    def in_groups(
        self, rows_of: dict[int, NDArray[np.intp]], values: NDArray[Any], gives: NDArray[np.bool_]
    ) -> NDArray[np.int64]:
        """The same, where the rows are grouped by key already."""
        found = np.empty(len(gives), np.int64)
        for key, rows in rows_of.items():
            giving = gives[rows]
            given = np.append(self.values.get(key, self.NONE), values[rows.compress(giving)])
            found[rows] = given[np.cumsum(giving) - giving]
            self.values[key] = int(given[-1])
        return found


class FirstFew:
    """The first few different values to come, however the batches are cut."""

    def __init__(self, most: int) -> None:
        self._most = most
        self.values: list[int] = []

    def places(self, values: NDArray[np.int64]) -> NDArray[np.intp]:
        """Where each is in `self.values`, or -1 if it came too late."""
        places = self._find(values)
        if len(self.values) < self._most and len(new := values[places < 0]):
            firsts = np.sort(np.unique(new, return_index=True)[1])
            self.values += new[firsts[: self._most - len(self.values)]].tolist()
            places = self._find(values)
        return places

    def _find(self, values: NDArray[np.int64]) -> NDArray[np.intp]:
        known = np.array([*self.values, np.iinfo(np.int64).max])
        order = np.argsort(known)
        places = order[known[order].searchsorted(values)]
        return np.where(known[places] == values, places, -1)
