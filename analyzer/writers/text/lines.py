"""Packets for people: a line each, with the field tree and a hex dump on request."""

from collections.abc import Iterator
from dataclasses import dataclass

from analyzer.core.packets import Packets
from analyzer.query.fields import frame
from analyzer.query.fields.detail import Node, packet_tree
from analyzer.query.fields.summaries import summaries
from analyzer.writers.text.times import TIME_FORMS
from dissectors.kit.text import printable
from dissectors.unclaimed import as_text

_RED, _MAGENTA, _YELLOW, _RESET = "\x1b[31m", "\x1b[35m", "\x1b[33m", "\x1b[0m"


@dataclass(frozen=True)
class Problems:
    """Each packet's list of them, or None."""

    errors: list[list[str] | None]
    violations: list[list[str] | None]
    warnings: list[list[str] | None]

    @classmethod
    def of(cls, packets: Packets) -> "Problems":
        errors, warnings = (
            each(packets).by_row(len(packets), repeated=True)
            for each in (frame.errors, frame.warnings)
        )
        labels = [[each.label for each in found] or None for found in packets.violation_sets]
        return cls(errors, [labels[each] for each in packets.violations.tolist()], warnings)

    def tags(self, row: int) -> list[tuple[str, str]]:
        """What to say about one packet, gravest first: the kind of problem, and the problems."""
        kinds = (("error", self.errors), ("violation", self.violations), ("warning", self.warnings))
        return [(kind, printable(", ".join(found))) for kind, rows in kinds if (found := rows[row])]


def hex_dump(data: bytes) -> Iterator[str]:
    for start in range(0, len(data), 16):
        chunk = data[start : start + 16]
        yield f"{start:04x}  {chunk.hex(' '):<47}  {as_text(chunk)}"


def tree_lines(nodes: list[Node], depth: int = 0) -> Iterator[str]:
    for node in nodes:
        yield "    " * depth + node.text
        yield from tree_lines(node.children, depth + 1)


class TextFormat:
    header = ""

    def __init__(
        self,
        *,
        tree: bool = False,
        hexdump: bool = False,
        colour: bool = False,
        time_form: str = "r",
    ) -> None:
        self._times = TIME_FORMS[time_form]
        self._tree, self._hexdump = tree, hexdump
        self._colours = {"error": _RED, "violation": _MAGENTA, "warning": _YELLOW} if colour else {}

    def format(self, packets: Packets) -> str:
        lines = self._summary_lines(packets)
        if self._tree or self._hexdump:
            for row in range(len(packets)):
                more = list(tree_lines(packet_tree(packets, row), 1)) if self._tree else []
                more += [f"    {each}" for each in hex_dump(packets.raw(row)) if self._hexdump]
                lines[row] = "\n".join([lines[row], *more, ""])
        return "\n".join([*lines, ""])

    def _summary_lines(self, packets: Packets) -> list[str]:
        names = [printable(each.bus) for each in packets.channels]
        buses = [each.ljust(max(map(len, names))) for each in names]
        kinds = [f"{each.protocol.name:<6} {each.message.name:<18}" for each in packets.kinds]
        lines = [
            f"{number:7} {time if timed else '-':>11} {buses[bus]} {kinds[kind]} {info}"
            for number, time, timed, bus, kind, info in zip(
                packets.number.tolist(),
                self._times(packets),
                packets.is_timed.tolist(),
                packets.channel.tolist(),
                packets.kind.tolist(),
                summaries(packets),
                strict=True,
            )
        ]
        problems = Problems.of(packets)
        for row, found in enumerate(
            zip(problems.errors, problems.violations, problems.warnings, strict=True)
        ):
            if any(found):
                lines[row] += "".join(self._tag(*each) for each in problems.tags(row))
        return lines

    def _tag(self, kind: str, text: str) -> str:
        tag = f"[{kind}: {text}]"
        return f"  {self._colours[kind]}{tag}{_RESET}" if self._colours else f"  {tag}"
