"""Packets as JSON Lines: one flat object to a line.

It is ASCII, so no text from the wire can reach a terminal raw.
"""

from collections.abc import Iterator, Sequence
from json.encoder import encode_basestring_ascii as quoted

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.frame import FRAME_FIELDS
from analyzer.query.fields.summaries import summaries
from analyzer.query.fields.texts import (
    Piece,
    Texts,
    among,
    decimals,
    in_hex,
    numbers,
    only,
    printed,
    side_by_side,
)
from analyzer.query.fields.values import Alike, alike
from dissectors.kit.codecs import Values
from dissectors.kit.fields import Field

_RUNNING_TIMES = ("frame.time", "frame.time_relative")
# By decimal places: up to here, floats lie closer together than such decimals do.
_FINER_BELOW = {6: 2.0**33, 9: 2.0**23}
# Python writes anything smaller with an exponent.
_SMALLEST = 1e-4
_NULLS = dict.fromkeys(("nan", "inf", "-inf"), "null")


class JsonFormat:
    header = ""

    def __init__(self, catalog: Catalog, names: Sequence[str] = ()) -> None:
        self._catalog, self._has_all = catalog, not names
        chosen = [catalog[name] for name in names] or [each.field for each in FRAME_FIELDS]
        self._fields = list({each.name: each for each in chosen}.values())

    def format(self, packets: Packets) -> Iterator[str]:
        count = len(packets)
        pieces: list[Piece] = ["{"]
        has_begun = np.zeros(count, bool)
        for field in self._fields:
            rows, value = self._value(packets, field)
            member = [only(", ", has_begun[rows]), f"{quoted(field.name)}: ", *value]
            pieces += among(member, rows, count)
            has_begun[rows] = True
        if self._has_all:
            parts = ((n.rows, side_by_side(_members(n), len(n.rows))) for n in alike(packets))
            pieces.append(Texts.merge(parts, count))
        return printed([*pieces, "}\n"], count)

    def _value(self, packets: Packets, field: Field) -> tuple[NDArray[np.intp], list[Piece]]:
        """The rows that have the field, and its value in each."""
        if field.name == "frame.number":
            return np.arange(len(packets)), [*numbers(packets.number)]
        if field.name == "frame.raw":
            return np.arange(len(packets)), ['"', in_hex(packets.wire), '"']
        if field.name == "frame.info":
            return np.arange(len(packets)), [summaries(packets).map(quoted)]
        if choices := self._catalog.choices(packets, field.name):
            texts, column = choices
            return column.rows, [Texts(list(map(quoted, texts)), column.values)]
        column = self._catalog.column(packets, field.name)
        if field.name in _RUNNING_TIMES:
            return column.rows, _times(column.values)
        if not field.repeated:
            column = column.lasts
            return column.rows, _spelled(field, column.values)
        rows, index = np.unique(column.rows, return_inverse=True)
        items = side_by_side(_spelled(field, column.values), len(index))
        return rows, ["[", items.spread(index, len(rows), ", ".join), "]"]


def _members(group: Alike) -> Iterator[Piece]:
    by_name: dict[str, list[tuple[Field, Values]]] = {}
    for placed, values in group.held:
        by_name.setdefault(placed.field.name, []).append((placed.field, values))
    for name, places in by_name.items():
        yield f", {quoted(name)}: "
        if places[-1][0].repeated:
            for number, each in enumerate(places):
                yield ", " if number else "["
                yield from _spelled(*each)
            yield "]"
        else:
            yield from _spelled(*places[-1])


def _spelled(field: Field, values: Values) -> list[Piece]:
    if field.type is bytes:
        return ['"', Texts(list(map(bytes.hex, values.tolist()))), '"']
    if field.type is bool:
        return [Texts.of(values, ("false", "true").__getitem__)]
    if field.type is float:
        return [_floats(values)]
    return [Texts.of(values, quoted if field.type is str else str)]


def _floats(values: Values) -> Texts:
    """JSON has no NaN or infinity, and a float from the wire can be one."""
    texts = Texts.of(values, float.__repr__)
    return texts if np.isfinite(values).all() else texts.map(lambda n: _NULLS.get(n, n))


def _times(seconds: Values) -> list[Piece]:
    """As `_floats` writes them. Few are alike, but nearly all are short decimals."""
    is_plain = (seconds >= _SMALLEST) & (seconds < _FINER_BELOW[6])
    plain = np.where(is_plain, seconds, 0)
    for places, limit in _FINER_BELOW.items():
        units = np.rint(plain * 10**places)
        is_short = is_plain & (units / 10**places == seconds) & (plain < limit)
        if np.array_equal(is_short, is_plain) or plain.max() >= _FINER_BELOW[9]:
            break
    whole, part = np.divmod(units.astype(np.int64) * is_short, 10**places)
    starts = [
        (np.flatnonzero(is_short), Texts.of(whole[is_short], "{}.".format)),
        (np.flatnonzero(~is_short), _floats(seconds[~is_short])),
    ]
    zero = only("0", is_short & (part == 0))
    return [Texts.merge(starts, len(seconds)), zero, *decimals(part, places, trimmed=True)]
