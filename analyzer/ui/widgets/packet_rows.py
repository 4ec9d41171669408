"""The text of the packet list: its columns at each width, and a line for each packet in sight."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from rich.cells import cell_len, set_cell_size
from rich.text import Text

from analyzer.core.durations import format_duration
from analyzer.core.packets import NO_REQUEST, Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.summaries import summaries
from analyzer.query.fields.wall_times import format_wall_time
from analyzer.ui import look
from analyzer.ui.store.selection import Selection
from analyzer.ui.store.sorting import SINCE_SHOWN, SortKey
from analyzer.writers.text.lines import problems
from dissectors.kit.fields import Field
from dissectors.kit.text import printable
from dissectors.kit.wire import SECOND

_GUTTER = "   "
_LONGEST_NAME = 18
_LONGEST_INFO = 400
CAN_ID, _INFO = "can.id", "frame.info"
# A spreadsheet would run such a cell. A negative number, with or without a unit, is not one.
_FORMULA = re.compile(r"(?!-[\d.]*( [\w%°/]+)?$)\s*[=+@-]")


class TimeMode(StrEnum):
    RELATIVE = "Time"
    ABSOLUTE = "Time of day"
    DELTA = "Delta"
    SHOWN_DELTA = "Delta shown"


@dataclass(frozen=True)
class Reference:
    """The packet that times count from."""

    number: int
    time: int


@dataclass(frozen=True)
class PacketRow:
    number: int
    time: str
    bus: str
    protocol: str
    message: str
    length: int
    request: int
    delay: str
    info: str
    # The kind of problem and the problems, gravest first.
    problems: list[tuple[str, str]]
    # By the name of each field that is a column.
    cells: dict[str, str] = field(default_factory=dict)


def packet_rows(packets: Packets, times: Sequence[str]) -> list[PacketRow]:
    found = {kind: texts.tolist() for kind, texts in problems(packets).items()}
    timed = packets.is_timed
    rows = []
    for row, info in enumerate(summaries(packets).tolist()):
        protocol, message = packets.kind_of(row)
        request = int(packets.request[row])
        # A figure without its remark, which the tree has room for.
        figures = [each.figure.partition(";")[0] for each in packets.violations_of(row)]
        info = " · ".join(filter(None, [*figures, info]))
        has_delay = timed[row] and request != NO_REQUEST
        rows.append(
            PacketRow(
                int(packets.number[row]),
                times[row],
                printable(packets.channel_of(row).bus),
                printable(protocol.name),
                printable(message.name),
                int(packets.length[row]),
                request,
                format_duration(int(packets.delay[row])) if has_delay else "",
                printable(info[:_LONGEST_INFO]),
                [(kind, texts[row]) for kind, texts in found.items() if texts[row]],
            )
        )
    return rows


def field_cells(packets: Packets, catalog: Catalog, name: str) -> list[str]:
    column = catalog.nanoseconds(packets, name)
    show: Callable[..., str] = catalog[name].brief
    if column:
        show = format_wall_time if name == "frame.time" else format_duration
    values = (column or catalog.column(packets, name)).by_row(len(packets), repeated=True)
    return [printable(", ".join(map(show, each or ()))[:_LONGEST_INFO]) for each in values]


def time_cells(
    packets: Packets, mode: TimeMode, shown: Selection, reference: Reference | None
) -> list[str]:
    cells = []
    for row in range(len(packets)):
        number, time = int(packets.number[row]), int(packets.time[row])
        since: int | None = time - (reference.time if reference else packets.origin)
        if mode is TimeMode.DELTA:
            since = int(packets.delta[row])
        elif mode is TimeMode.SHOWN_DELTA:
            since = _since_shown(shown, number, time)
        if since is None or packets.channel_of(row).time_error is None:
            cells.append("-")
        elif mode is TimeMode.ABSOLUTE:
            cells.append(format_wall_time(time, 6, date=False))
        elif mode is TimeMode.RELATIVE and reference and number == reference.number:
            cells.append("*REF*")
        else:
            cells.append(f"{since / SECOND:.6f}")
    return cells


def _since_shown(shown: Selection, number: int, time: int) -> int | None:
    """None if the shown packet before this one has no time, was dropped, or is not yet known."""
    row = shown.row_of(number)
    if number >= shown.tested or (not row and shown.held.dropped):
        return None
    before = shown.held.take([shown.number_at(max(row - 1, 0))])
    return time - int(before.time[0]) if before.is_timed[0] else None


@dataclass
class _Column:
    title: str
    # What it is sorted by.
    field: str
    cell: Callable[[PacketRow], str]
    width: int
    # It is left out of a list that is narrower than this.
    needs: int = 0
    right: bool = False
    # "protocol" for the protocol's own.
    colour: str = look.FAINT
    # A field's column takes no room until a packet in sight has the field.
    waiting: bool = False

    def fitted(self, text: str) -> str:
        if cell_len(text) > self.width:
            return set_cell_size(text, self.width - 1) + "…"
        return text.rjust(self.width) if self.right else set_cell_size(text, self.width)


def _field_column(declared: Field) -> _Column:
    name = declared.name
    title = "CAN ID" if name == CAN_ID else printable(declared.title)
    return _Column(
        title,
        name,
        lambda row: row.cells.get(name, ""),
        cell_len(title),
        right=declared.type in (int, float) and not declared.labels,
        colour="",
        waiting=True,
    )


class Columns:
    """They widen to what they have held and never narrow, so that a live list does not jitter."""

    def __init__(
        self,
        mode: TimeMode,
        protocols: list[str],
        fields: Sequence[Field] = (),
        sort: SortKey | None = None,
    ) -> None:
        self._protocols = protocols
        deltas = {TimeMode.DELTA: "frame.time_delta", TimeMode.SHOWN_DELTA: SINCE_SHOWN}
        time = deltas.get(mode, "frame.time")
        self._bus = _Column("Bus", "frame.bus", lambda row: row.bus, 3, 130)
        self._message = _Column(
            "Message", "frame.message", lambda row: row.message, 10, 100, colour="protocol"
        )
        self._all = [
            _Column("No.", "frame.number", lambda row: str(row.number), 4, right=True),
            _Column(mode, time, lambda row: row.time, max(len(mode), 9), right=True),
            self._bus,
            _Column("Proto", "frame.protocol", lambda row: row.protocol, 5, colour="protocol"),
            self._message,
            _Column("Len", "frame.len", lambda row: str(row.length), 3, 110, right=True),
            _Column("Reply in", "frame.reply_delay", lambda row: row.delay, 10, 140, right=True),
            *map(_field_column, fields),
        ]
        self.titles = {each.field: each.title for each in self._all} | {_INFO: "Info"}
        self._info_title = "Info"
        if sort:
            sign = "▼" if sort.descending else "▲"
            self._info_title += sign * (sort.field == _INFO)
            for column in self._all:
                if column.field == sort.field:
                    column.title, column.needs = sign + column.title, 0
                    column.width = max(column.width, cell_len(column.title))
        self._shown = self._all
        self._gap = " "

    def fit(self, rows: Sequence[PacketRow], width: int, buses: int) -> None:
        self._bus.needs = self._bus.needs and (95 if buses > 1 else 130)
        for column in self._all:
            column.waiting = column.waiting and not any(map(column.cell, rows))
        self._shown = [each for each in self._all if width >= each.needs and not each.waiting]
        self._gap = "  " if width >= 120 else " "
        longest = max(_LONGEST_NAME, width // 6)
        for column in self._shown:
            widest = max((cell_len(column.cell(row)) for row in rows), default=0)
            column.width = min(max(column.width, widest), longest)

    def heading(self) -> Text:
        titles = [each.fitted(each.title) for each in self._shown]
        return Text(_GUTTER + self._gap.join([*titles, self._info_title]))

    def field_at(self, x: int) -> str:
        x -= len(_GUTTER)
        for column in self._shown:
            x -= column.width + len(self._gap)
            if x < 0:
                return column.field
        return _INFO

    def text(self, row: PacketRow) -> str:
        """Every column, with tabs between, as a spreadsheet takes it."""
        info = " ".join([*(f"[{text}]" for _, text in row.problems), row.info])
        cells = [*(each.cell(row) for each in self._all if not each.waiting), info]
        return "\t".join("'" + each if _FORMULA.match(each) else each for each in cells)

    def line(self, row: PacketRow, pointer: str, marked: bool, selected: bool) -> Text:
        colour = look.protocol_colour(row.protocol, self._protocols)
        sign, sign_colour, _ = look.PROBLEMS[row.problems[0][0]] if row.problems else (" ", "", "")
        line = Text.assemble(
            (pointer, look.BLUE),
            (look.MARK_SIGN if marked else " ", look.GREEN),
            (sign, f"bold {sign_colour}"),
        )
        for column in self._shown:
            style = colour if column.colour == "protocol" else "" if selected else column.colour
            line.append(column.fitted(column.cell(row)) + self._gap, style)
        if self._message not in self._shown and row.message != row.protocol:
            line.append(row.message + " ", colour)
        # Problems come first, since a narrow list cuts the line short.
        for kind, text in row.problems:
            line.append(f"[{text}] ", f"bold {look.PROBLEMS[kind][1]}")
        return line.append(row.info)
