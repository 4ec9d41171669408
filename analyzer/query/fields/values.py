"""All the fields of packets: by columns for those that are alike, or as Python values."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Kind, Packets
from analyzer.query.fields.frame import FRAME_FIELDS
from dissectors.kit.codecs import Values
from dissectors.kit.fields import Field, Placed
from dissectors.kit.table import distinct, groups


class Alike(NamedTuple):
    """Packets of one message that hold the same of its fields."""

    kind: Kind
    rows: NDArray[np.intp]
    # Each place that they hold, with a value for each of them.
    held: list[tuple[Placed, Values]]


def alike(packets: Packets) -> Iterator[Alike]:
    for kind, rows in packets.by_kind():
        bodies = packets.bodies.take(rows)
        read = [(placed, *placed.read(bodies)) for placed in kind.message.fields]
        varying = [present for _, present, values in read if 0 < len(values) < len(rows)]
        if not varying:
            yield Alike(kind, rows, [(placed, values) for placed, _, values in read if len(values)])
            continue
        places = [np.cumsum(present) - 1 for _, present, _ in read]
        for _, among in groups(distinct(*varying)[1]):
            held = [
                (placed, values[place[among]])
                for (placed, present, values), place in zip(read, places, strict=True)
                if present[among[0]]
            ]
            yield Alike(kind, rows[among], held)


def packet_values(packets: Packets) -> list[dict[str, Any]]:
    """Each packet's fields by name. A repeated field is a list; an absent one is left out."""
    values: list[dict[str, Any]] = [{} for _ in range(len(packets))]
    for each in FRAME_FIELDS:
        column = each.read(packets)
        _fill(values, each.field, column.rows, column.values)
    for _, rows, held in alike(packets):
        for placed, own in held:
            _fill(values, placed.field, rows, own)
    return values


def _fill(values: list[dict[str, Any]], field: Field, rows: NDArray[np.intp], own: Values) -> None:
    name = field.name
    pairs = zip(rows.tolist(), own.tolist(), strict=True)
    if field.repeated:
        for row, value in pairs:
            values[row].setdefault(name, []).append(value)
    else:
        for row, value in pairs:
            values[row][name] = value
