"""Packets for people: a line each, with the field tree and a hex dump on request."""

from collections.abc import Callable, Iterator

from analyzer.core.packets import Packets
from analyzer.query.fields import frame
from analyzer.query.fields.column import Column
from analyzer.query.fields.detail import PROBLEM_FIELDS, Branch, frame_branches, message_branches
from analyzer.query.fields.summaries import summaries
from analyzer.query.fields.texts import Piece, Texts, among, numbers, only, printed, side_by_side
from analyzer.query.fields.values import alike
from analyzer.writers.text.times import TIME_FORMS, TIME_WIDTH
from dissectors.kit.text import printable
from dissectors.unclaimed import as_text

_RED, _MAGENTA, _YELLOW, _RESET = "\x1b[31m", "\x1b[35m", "\x1b[33m", "\x1b[0m"
_NUMBER_WIDTH = 7


def problems(packets: Packets) -> dict[str, Texts]:
    """By the kind of problem, gravest first: each packet's problems of that kind."""

    def listed(column: Column) -> Texts:
        return Texts.of(column.values, printable).spread(column.rows, len(packets), ", ".join)

    labels = [", ".join(each.label for each in found) for found in packets.violation_sets]
    return {
        "error": listed(frame.errors(packets)),
        "violation": Texts(list(map(printable, labels)), packets.violations),
        "warning": listed(frame.warnings(packets)),
    }


def problem_tags(packets: Packets, tag: Callable[[str, str], str]) -> Texts:
    """`tag` gets the kind of problem, and the problems."""
    tags = [
        Texts([each and tag(kind, each) for each in texts.table], texts.index)
        for kind, texts in problems(packets).items()
    ]
    return side_by_side(tags, len(packets))


def hex_dump(data: bytes) -> Iterator[str]:
    for start in range(0, len(data), 16):
        chunk = data[start : start + 16]
        yield f"{start:04x}  {chunk.hex(' '):<47}  {as_text(chunk)}"


def _tree_pieces(branches: list[Branch], count: int, depth: int = 1) -> Iterator[Piece]:
    for each in branches:
        line, size = ["    " * depth, *each.pieces, "\n"], len(each.rows)
        if each.name in PROBLEM_FIELDS:
            yield side_by_side(line, size).spread(each.rows, count, "".join)
        else:
            yield from among(line, each.rows, count)
        yield from _tree_pieces(each.children, count, depth + 1)


def _trees(packets: Packets) -> Iterator[Piece]:
    yield from _tree_pieces(frame_branches(packets), len(packets))
    parts = (
        (n.rows, side_by_side(_tree_pieces(message_branches(n), len(n.rows)), len(n.rows)))
        for n in alike(packets)
    )
    yield Texts.merge(parts, len(packets))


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

    def format(self, packets: Packets) -> Iterator[str]:
        names = [printable(each.bus) for each in packets.channels]
        kinds = [f" {each.protocol.name:<6} {each.message.name:<18} " for each in packets.kinds]
        timed = packets.is_timed
        pieces = [
            *numbers(packets.number, _NUMBER_WIDTH),
            " ",
            *(only(each, timed) for each in self._times(packets)),
            only("-".rjust(TIME_WIDTH), ~timed),
            Texts([f" {each:{max(map(len, names))}}" for each in names], packets.channel),
            Texts(kinds, packets.kind),
            summaries(packets),
            problem_tags(packets, self._tag),
            "\n",
        ]
        if self._tree:
            pieces += _trees(packets)
        if self._hexdump:
            dumps = ("".join(f"    {line}\n" for line in hex_dump(each)) for each in packets.wire)
            pieces.append(Texts(list(dumps)))
        return printed([*pieces, "\n" * (self._tree or self._hexdump)], len(packets))

    def _tag(self, kind: str, text: str) -> str:
        tag = f"[{kind}: {text}]"
        return f"  {self._colours[kind]}{tag}{_RESET}" if self._colours else f"  {tag}"
