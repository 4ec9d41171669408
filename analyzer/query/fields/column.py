"""A column: one field's values across a table of packets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from dissectors.kit.codecs import Values
from dissectors.kit.fields import Field
from dissectors.kit.frozen import frozen


@frozen
class Column:
    """Each value with its row, in rising order. A row may have no value, or several."""

    rows: NDArray[np.intp]
    values: Values

    @classmethod
    def whole(cls, values: Values) -> "Column":
        return cls(np.arange(len(values)), values)

    @classmethod
    def where(cls, present: NDArray[np.bool_], values: Values) -> "Column":
        return cls(np.flatnonzero(present), values[present])

    @classmethod
    def merge(cls, parts: Sequence["Column"], dtype: np.dtype[Any]) -> "Column":
        """The values of one row keep the order of the parts."""
        parts = [each for each in parts if len(each.rows)]
        if len(parts) <= 1:
            return parts[0] if parts else cls(np.zeros(0, np.intp), np.zeros(0, dtype))
        rows = np.concatenate([each.rows for each in parts])
        order = np.argsort(rows, kind="stable")
        return cls(rows[order], np.concatenate([each.values for each in parts])[order])

    @property
    def lasts(self) -> "Column":
        """With only the last value of each row."""
        is_last = np.diff(self.rows, append=-1) != 0
        return self if is_last.all() else Column(self.rows[is_last], self.values[is_last])

    def by_row(self, count: int, *, repeated: bool) -> list[Any]:
        """A Python value for each of `count` rows: a list if `repeated`, None if there is none."""
        values: list[Any] = self.values.tolist()
        if not repeated and len(values) == count:
            return values
        cells: list[Any] = [None] * count
        for row, value in zip(self.rows.tolist(), values, strict=True):
            if not repeated:
                cells[row] = value
            elif cells[row] is None:
                cells[row] = [value]
            else:
                cells[row].append(value)
        return cells


def objects(values: Sequence[Any]) -> Values:
    """An array of Python objects. NumPy's own string types would drop trailing zero bytes."""
    return np.fromiter(values, object, len(values))


def protocol_column(packets: Packets, field: Field) -> Column:
    """A protocol's field, from every place that the packets' messages have it."""
    parts = []
    for kind, rows in packets.by_kind():
        places = kind.protocol.places(kind.message, field)
        bodies = packets.bodies.take(rows) if places else packets.bodies
        for placed in places:
            present, values = placed.read(bodies)
            parts.append(Column(rows[present], values))
    return Column.merge(parts, field.dtype)
