"""Packets for programs: CSV, and bare fields."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from analyzer.core.packets import Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.texts import Texts, side_by_side
from analyzer.writers.text.layout import Layout
from analyzer.writers.text.times import dates, exact_seconds
from dissectors.kit.fields import Field
from dissectors.kit.text import printable

CSV_FIELDS = (
    *("frame.number", "frame.time", "frame.bus", "frame.protocol", "frame.message", "can.id"),
    *("frame.raw", "frame.info", "frame.errors", "frame.warnings", "frame.violations"),
)
# A spreadsheet runs a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@")
_SPREADSHEET_SEPARATORS = (",", ";")
_SPELLINGS: dict[type, Callable[[Any], str]] = {
    bytes: bytes.hex,
    str: printable,
    bool: "{:d}".format,
}
_PLAIN = Layout()
_CELLS_AT_ONCE = 1 << 18


def cells(catalog: Catalog, packets: Packets, name: str, layout: Layout = _PLAIN) -> list[str]:
    """A field as text for each packet: empty if it is absent, and joined if it repeats."""
    field = catalog[name]
    if column := catalog.nanoseconds(packets, name):
        pieces = (dates if layout.dates and name == "frame.time" else exact_seconds)(column.values)
        texts = side_by_side(pieces, len(column.rows))
    else:
        column = catalog.column(packets, name)
        column = column if field.repeated else column.lasts
        texts = Texts.of(column.values, _SPELLINGS.get(field.type, str))

    def join(each: list[str]) -> str:
        return layout.aggregator.join(each[layout.occurrence or slice(None)])

    return texts.spread(column.rows, len(packets), join if field.repeated else None).tolist()


class FieldsFormat:
    """As tshark prints them."""

    def __init__(self, catalog: Catalog, names: Sequence[str], layout: Layout = _PLAIN) -> None:
        self._catalog, self._layout = catalog, layout
        self._fields = [catalog[name] for name in names]
        titles = layout.separator.join(each.name for each in self._fields)
        self.header = "\N{BYTE ORDER MARK}" * layout.bom + f"{titles}\n" * layout.header

    def format(self, packets: Packets) -> Iterator[str]:
        for part in packets.in_parts(_CELLS_AT_ONCE // len(self._fields) + 1):
            columns = [self._cells(part, each) for each in self._fields]
            yield "\n".join([*map(self._layout.separator.join, zip(*columns, strict=True)), ""])

    def _cells(self, packets: Packets, field: Field) -> list[str]:
        texts = cells(self._catalog, packets, field.name, self._layout)
        if field.type is str and self._layout.separator in _SPREADSHEET_SEPARATORS:
            texts = list(map(_never_a_formula, texts))
        if quote := self._layout.quote:
            texts = [each and quote + each.replace(quote, 2 * quote) + quote for each in texts]
        return texts


class CsvFormat:
    def __init__(self, catalog: Catalog, names: Sequence[str] = ()) -> None:
        self._catalog = catalog
        self._fields = [catalog[name] for name in names or CSV_FIELDS]
        self.header = _csv_lines([[each.name for each in self._fields]])

    def format(self, packets: Packets) -> Iterator[str]:
        for part in packets.in_parts(_CELLS_AT_ONCE // len(self._fields) + 1):
            yield _csv_lines(zip(*(self._cells(part, each) for each in self._fields), strict=True))

    def _cells(self, packets: Packets, field: Field) -> list[str]:
        texts = cells(self._catalog, packets, field.name)
        return list(map(_never_a_formula, texts)) if field.type is str else texts


def _csv_lines(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _never_a_formula(text: str) -> str:
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
