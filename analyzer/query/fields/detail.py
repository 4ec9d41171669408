"""One packet as a tree of its fields, each with the wire bytes that carry it.

All text is plain: control characters are spelled out, and none of it is markup.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any

from analyzer.core.durations import format_duration
from analyzer.core.packets import Packets
from analyzer.core.wording import counted
from analyzer.query.fields.frame import FRAME_FIELDS, FrameField
from dissectors.kit.fields import Field
from dissectors.kit.text import printable
from dissectors.kit.wire import SECOND, Medium
from dissectors.unclaimed import RAW_CAN, RAW_SERIAL

PROBLEM_FIELDS = ("frame.errors", "frame.violations", "frame.warnings")
# The packet list and the hex pane show these.
_SHOWN_ELSEWHERE = ("frame.number", "frame.protocol", "frame.message", "frame.raw", "frame.info")


@dataclass
class Node:
    text: str
    # The field or protocol that a filter would name, and this packet's value of it.
    name: str = ""
    value: Any = None
    wire_positions: frozenset[int] = frozenset()
    children: list["Node"] = field(default_factory=list)
    declared: Field | None = None


def format_wall_time(nanoseconds: int, digits: int = 9, *, date: bool = True) -> str:
    """In the local time zone."""
    seconds, part = divmod(nanoseconds, SECOND)
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
    # Windows knows no local time before 1970, where logs that count from their own start can be.
    moment = moment.astimezone() if seconds > 86_400 else moment
    return f"{moment:{'%Y-%m-%d ' * date}%H:%M:%S}.{f'{part:09}'[:digits]}"


def packet_tree(packets: Packets, row: int) -> list[Node]:
    """Its problems, if any, then its frame, its CAN header and its protocol's fields."""
    packet = packets.take(slice(row, row + 1))
    protocol, message = packet.kind_of(0)
    channel, wire = packet.channel_of(0), packet.raw(0)
    everything = frozenset(range(len(wire)))

    nodes = [node for each in FRAME_FIELDS for node in _frame_nodes(packet, each)]
    tree = [each for each in nodes if each.name in PROBLEM_FIELDS]
    general = [each for each in nodes if each.name not in PROBLEM_FIELDS]
    title = f"Frame {packet.number[0]}: {counted(len(wire), 'byte')} on {printable(channel.bus)}"
    tree.append(Node(title, "frame", None, everything, _named(general, "frame.")))
    if channel.medium == Medium.CAN:
        tree.append(Node(RAW_CAN.title, RAW_CAN.name, children=_named(general, "can.")))
    if protocol is RAW_SERIAL:
        tree.append(Node(protocol.title, protocol.name, None, everything))
    elif protocol is not RAW_CAN:
        title = printable(f"{message.name}: {protocol.title}")
        nodes = _message_nodes(packet)
        for name, carrier in message.carriers:
            own = _named(nodes, f"{name}.")
            nodes = [each for each in nodes if each not in own]
            tree.append(Node(carrier, name, None, everything, own))
        tree.append(Node(title, protocol.name, None, everything, nodes))
    return tree


def _named(nodes: list[Node], prefix: str) -> list[Node]:
    """A heading goes by its first field."""
    return [each for each in nodes if (each.name or each.children[0].name).startswith(prefix)]


def _frame_nodes(packet: Packets, declared: FrameField) -> list[Node]:
    field = declared.field
    if field.name in _SHOWN_ELSEWHERE:
        return []
    values = declared.read(packet).values.tolist()
    texts = [field.full(each) for each in values]
    if declared.nanoseconds:
        show = format_wall_time if field.name == "frame.time" else format_duration
        nanoseconds = declared.nanoseconds(packet).values.tolist()
        texts = [show(each) for each in nanoseconds]
        # A float cannot hold a date to the nanosecond, and a filter on it must find this packet.
        values = [Decimal(each).scaleb(-9) for each in nanoseconds]
    elif field.name == "frame.violations":
        texts = [": ".join(filter(None, (n.label, n.figure))) for n in packet.violations_of(0)]
    elif field.unit == "bytes":
        texts = [counted(each, "byte") for each in values]
    title = "Time" if field.name == "frame.time" else field.title
    return [
        Node(f"{title}: {text}", field.name, value, declared=field)
        for text, value in zip(texts, values, strict=True)
    ]


def _message_nodes(packet: Packets) -> list[Node]:
    protocol, message = packet.kind_of(0)
    carriers = protocol.framing.wire_positions(packet.raw(0))
    nodes: list[Node] = []
    headings: dict[str, Node] = {}
    for placed in message.fields:
        for value in placed.read(packet.bodies)[1].tolist():
            positions = placed.codec.positions_in(packet.bodies.body(0))
            lit = frozenset(
                at for each in positions if each < len(carriers) for at in carriers[each]
            )
            field = placed.field
            text = printable(f"{field.title}: {field.full(value)}")
            node = Node(text, field.name, value, lit, _bit_nodes(field, value, lit), field)
            if not placed.group:
                nodes.append(node)
                continue
            if placed.group not in headings:
                headings[placed.group] = Node(printable(placed.group))
                nodes.append(headings[placed.group])
            headings[placed.group].children.append(node)
            headings[placed.group].wire_positions |= lit
    return nodes


def _bit_nodes(field: Field, value: Any, lit: frozenset[int]) -> list[Node]:
    return [
        Node(f"{name}: {value >> bit & 1}", field.name, value, lit, declared=field)
        for bit, name in enumerate(field.bit_names)
    ]
