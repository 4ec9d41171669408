"""Packets as trees of their fields. One packet's also has the wire bytes that carry each.

All text is plain: control characters are spelled out, and none of it is markup.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.durations import format_duration
from analyzer.core.packets import Packets
from analyzer.core.wording import counted
from analyzer.query.fields.frame import FRAME_FIELDS, FrameField
from analyzer.query.fields.texts import Piece, Texts, side_by_side
from analyzer.query.fields.values import Alike, alike
from analyzer.query.fields.wall_times import DATE, wall_times
from dissectors.kit.codecs import Values
from dissectors.kit.fields import Field, Placed
from dissectors.kit.text import printable
from dissectors.unclaimed import RAW_CAN, RAW_SERIAL

PROBLEM_FIELDS = ("frame.errors", "frame.violations", "frame.warnings")
# The packet list and the hex pane show these.
_SHOWN_ELSEWHERE = ("frame.number", "frame.protocol", "frame.message", "frame.raw", "frame.info")
_TIMES = {each.field.name for each in FRAME_FIELDS if each.nanoseconds}


@dataclass(eq=False)
class Branch:
    """One line of the trees of many packets."""

    # The packets that have it. One may have a problem's line several times.
    rows: NDArray[np.intp]
    pieces: list[Piece]
    # The field or protocol that a filter would name. A heading of fields has none.
    name: str = ""
    children: list["Branch"] = field(default_factory=list)
    declared: Field | None = None
    values: Values | None = None  # of a time, in nanoseconds
    placed: Placed | None = None


@dataclass
class Node:
    text: str
    # The field or protocol that a filter would name, and this packet's value of it.
    name: str = ""
    value: Any = None
    wire_positions: frozenset[int] = frozenset()
    children: list["Node"] = field(default_factory=list)
    declared: Field | None = None


def frame_branches(packets: Packets) -> list[Branch]:
    """The top of each tree: its problems, if any, then its frame and its CAN header."""
    shown = [each for each in FRAME_FIELDS if each.field.name not in _SHOWN_ELSEWHERE]
    branches = [_frame_branch(packets, each) for each in shown]
    problems = [each for each in branches if each.name in PROBLEM_FIELDS]
    general = [each for each in branches if each not in problems]
    title: list[Piece] = [
        Texts.of(packets.number, "Frame {}: ".format),
        Texts.of(packets.length, _size),
        Texts([f" on {printable(each.bus)}" for each in packets.channels], packets.channel),
    ]
    return [
        *problems,
        Branch(np.arange(len(packets)), title, "frame", _named(general, "frame.")),
        Branch(
            np.flatnonzero(packets.is_can), [RAW_CAN.title], RAW_CAN.name, _named(general, "can.")
        ),
    ]


def message_branches(group: Alike) -> list[Branch]:
    """The rest of the trees: each protocol's fields. Rows count within the group."""
    (protocol, message), rows = group.kind, np.arange(len(group.rows))
    if protocol is RAW_CAN:
        return []
    if protocol is RAW_SERIAL:
        return [Branch(rows, [protocol.title], protocol.name)]
    branches: list[Branch] = []
    headings: dict[str, Branch] = {}
    for placed, values in group.held:
        if placed.group and placed.group not in headings:
            headings[placed.group] = Branch(rows, [printable(placed.group)])
            branches.append(headings[placed.group])
        siblings = headings[placed.group].children if placed.group else branches
        siblings.append(_field_branch(rows, placed, values))
    layers = []
    for name, title in message.carriers:
        layers.append(Branch(rows, [title], name, _named(branches, f"{name}.")))
        branches = [each for each in branches if each not in layers[-1].children]
    title = printable(f"{message.name}: {protocol.title}")
    return [*layers, Branch(rows, [title], protocol.name, branches)]


def _named(branches: list[Branch], prefix: str) -> list[Branch]:
    """A heading goes by its first field."""
    return [each for each in branches if (each.name or each.children[0].name).startswith(prefix)]


def _size(length: int) -> str:
    return counted(length, "byte")


def _frame_branch(packets: Packets, reader: FrameField) -> Branch:
    field, column = reader.field, (reader.nanoseconds or reader.read)(packets)
    title, pieces = field.title, list[Piece]()
    if field.name == "frame.time":
        title, pieces = "Time", wall_times(column.values, DATE, 9)
    elif field.name == "frame.violations":
        found = [n for row in np.unique(column.rows).tolist() for n in packets.violations_of(row)]
        pieces = [Texts([": ".join(filter(None, (n.label, n.figure))) for n in found])]
    else:
        spell: Callable[[Any], str] = _size if field.unit == "bytes" else field.full
        pieces = [Texts.of(column.values, format_duration if reader.nanoseconds else spell)]
    return Branch(column.rows, [f"{title}: ", *pieces], field.name, [], field, column.values)


def _field_branch(rows: NDArray[np.intp], placed: Placed, values: Values) -> Branch:
    field = placed.field

    def branch(title: str, texts: Texts, children: list[Branch]) -> Branch:
        return Branch(rows, [f"{title}: ", texts], field.name, children, field, values, placed)

    bits = [
        branch(name, Texts(["0", "1"], values >> bit & 1), [])
        for bit, name in enumerate(field.bit_names)
    ]
    return branch(
        printable(field.title), Texts.of_field(field, values, field.full).map(printable), bits
    )


def packet_tree(packets: Packets, row: int) -> list[Node]:
    packet = packets.take(slice(row, row + 1))
    (group,), wire = alike(packet), packet.raw(0)
    carriers = group.kind.protocol.framing.wire_positions(wire)

    def lit(branch: Branch) -> frozenset[int]:
        if branch.placed:
            positions = branch.placed.codec.positions_in(packet.bodies.body(0))
            return frozenset(at for n in positions if n < len(carriers) for at in carriers[n])
        if not branch.name:
            return frozenset[int]().union(*map(lit, branch.children))
        is_layer = not branch.declared and branch.name != RAW_CAN.name
        return frozenset(range(len(wire) * is_layer))

    def nodes(branches: list[Branch]) -> Iterator[Node]:
        for each in branches:
            count = len(each.rows)
            values: list[Any] = [None] * count if each.values is None else each.values.tolist()
            texts = side_by_side(each.pieces, count).tolist()
            for text, value in zip(texts, values, strict=True):
                # A float cannot hold a date to the nanosecond, and a filter must find this packet.
                exact = Decimal(value).scaleb(-9) if each.name in _TIMES else value
                children = list(nodes(each.children))
                yield Node(text, each.name, exact, lit(each), children, each.declared)

    return list(nodes([*frame_branches(packet), *message_branches(group)]))
