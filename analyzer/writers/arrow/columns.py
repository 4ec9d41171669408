"""Which columns a table has, their types, and their values for a group of packets."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from analyzer import __version__
from analyzer.core.packets import Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.column import Column
from analyzer.query.fields.frame import FRAME_FIELDS
from analyzer.writers.arrow.arrays import Sparse, Spreader, array_of, numbers, slices, strings
from analyzer.writers.arrow.row_groups import RowGroups
from dissectors.kit.fields import Field
from dissectors.kit.reassembly import REASSEMBLED
from dissectors.kit.table import gather

TIME = "frame.time"
# The summary says in words what the other columns hold, and would cost more than all of them.
_COMMON = [each.field.name for each in FRAME_FIELDS if each.field.name != "frame.info"]
_OBJECT_TYPES: dict[type, pa.DataType] = {str: pa.string(), bytes: pa.binary()}


class Group(NamedTuple):
    """Some rows. A column without any value is left out."""

    rows: int
    columns: Mapping[str, Sparse]

    def as_batch(self, schema: pa.Schema) -> pa.RecordBatch:
        spreader = Spreader(self.rows)
        arrays = [spreader.spread(self.columns.get(each.name), each.type) for each in schema]
        return pa.RecordBatch.from_arrays(arrays, schema=schema)


class Columns:
    """The named fields, or else those of every packet and of each protocol that occurs."""

    def __init__(self, catalog: Catalog, names: Sequence[str]) -> None:
        self._catalog, self._takes_all = catalog, not names
        self._named = {each.name: each for each in map(catalog.__getitem__, names or _COMMON)}
        self._met: dict[str, Field] = {}
        self._protocols: set[str] = set()

    def read(self, packets: Packets) -> Group:
        columns = {
            field.name: Sparse.of(rows, values, len(packets), field.repeated)
            for field, rows, values in self._values(packets)
            if len(rows)
        }
        return Group(len(packets), columns)

    def schema(self) -> pa.Schema:
        """For the packets that have been read."""
        fields = self._named | ({REASSEMBLED.name: REASSEMBLED} if self._takes_all else {})
        for name in sorted(self._protocols):
            for field in self._catalog.protocols[name].fields:
                # Files of one bus get the same columns, but a DBC file may describe a whole fleet.
                if name != "dbc" or field.name in self._met:
                    fields[field.name] = field
        fields |= sorted(self._met.items())
        facts = {name: _facts(field) for name, field in fields.items()}
        return pa.schema(
            [
                pa.field(
                    name,
                    pa.list_(_type(field)) if field.repeated else _type(field),
                    metadata={key: _text(fact) for key, fact in facts[name].items()},
                )
                for name, field in fields.items()
            ],
            # Only Arrow's own readers see a column's metadata.
            {"bustap.version": __version__, "bustap.fields": _text(facts)},
        )

    def _values(self, packets: Packets) -> Iterator[tuple[Field, NDArray[np.intp], pa.Array]]:
        for field in self._named.values():
            yield field, *self._named_values(packets, field)
        if not self._takes_all:
            return
        parts = defaultdict(list)
        for (protocol, message), rows in packets.by_kind():
            self._protocols.update([protocol.name, *(each.name for each in message.carriers)])
            bodies = packets.bodies.take(rows)
            for placed in message.fields:
                self._met[placed.field.name] = placed.field
                present, values = placed.read(bodies)
                parts[placed.field.name].append(
                    Column(rows if len(values) == len(rows) else rows[present], values)
                )
        while parts:
            field = self._met[next(iter(parts))]
            column = Column.merge(parts.pop(field.name), field.dtype)
            yield field, column.rows, array_of(column.values, _type(field))

    def _named_values(self, packets: Packets, field: Field) -> tuple[NDArray[np.intp], pa.Array]:
        if field.name == "frame.raw":
            wire = gather(packets.data, packets.offset, packets.length)
            return np.arange(len(packets)), slices(wire, packets.length, pa.binary())
        if choices := self._catalog.choices(packets, field.name):
            texts, index = choices
            return index.rows, strings(texts).take(numbers(index.values))
        exact = self._catalog.nanoseconds(packets, TIME) if field.name == TIME else None
        column = exact or self._catalog.column(packets, field.name)
        return column.rows, array_of(column.values, _type(field))


def table_of(tables: Iterable[Packets], catalog: Catalog, names: Sequence[str]) -> pa.Table:
    columns, row_groups = Columns(catalog, names), RowGroups()
    groups = [columns.read(each) for packets in tables for each in row_groups.add(packets)]
    groups += map(columns.read, row_groups.rest())
    schema = columns.schema()
    return pa.Table.from_batches((each.as_batch(schema) for each in groups), schema)


def _type(field: Field) -> pa.DataType:
    """Of one value."""
    if field.name == TIME:
        return pa.timestamp("ns", "UTC")
    return _OBJECT_TYPES.get(field.type) or pa.from_numpy_dtype(field.dtype)


def _facts(field: Field) -> dict[str, Any]:
    unit = "" if field.name == TIME else field.unit
    facts = {"title": field.title, "unit": unit, "labels": dict(field.labels)}
    return {key: fact for key, fact in facts.items() if fact}


def _text(fact: Any) -> bytes:
    text = fact if isinstance(fact, str) else json.dumps(fact, ensure_ascii=False)
    return text.encode(errors="replace")
