"""The Buses view: what was detected on each bus and why, what was lost, and decode as."""

import time
from typing import ClassVar

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import VerticalScroll
from textual.widgets import DataTable, Static

from analyzer.analysis.audit.bus_counts import BusCounts
from analyzer.analysis.findings import Finding
from analyzer.analysis.sightings import Sightings
from analyzer.core.wording import counted
from analyzer.pipeline.buses import Bus
from analyzer.query.fields.wall_times import format_wall_time
from analyzer.ui import look
from analyzer.ui.dialogs import Choose
from analyzer.ui.session import Session
from analyzer.ui.views.base import View
from dissectors.kit.wire import Medium

_SECONDS_BETWEEN_UPDATES = 0.5
_LOSSES_LISTED = 20
_COLUMNS = ("Bus", "Setting", "Protocol", "Packets", "Damaged", "Losses", "State")
_DETECT = ""


class BusesView(View):
    TITLE = "Buses"
    KEYS = (("↑ ↓", "Choose a bus"), ("d  Enter", "Decode it as another protocol"))
    BINDINGS: ClassVar[list[BindingType]] = [Binding("d", "decode_as", "Decode as")]
    DEFAULT_CSS = f"""
    BusesView DataTable {{
        height: auto; max-height: 50%; background: $background; scrollbar-size: 1 1;
        &:focus {{ background-tint: transparent; }}
        & > .datatable--header {{ color: {look.FAINT}; background: $surface; }}
    }}
    BusesView VerticalScroll {{
        border-top: solid {look.RULE}; padding: 0 1; scrollbar-size-vertical: 1;
        &:focus {{ border-top: solid $primary; }}
    }}
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._table: DataTable[Text] = DataTable(
            cursor_type="row", cursor_foreground_priority="renderable"
        )
        self._report = Static()
        self._names: list[str] = []
        self._due = 0.0

    def compose(self) -> ComposeResult:
        yield self._table
        yield VerticalScroll(self._report)

    def on_mount(self) -> None:
        for title in _COLUMNS:
            self._table.add_column(title, key=title)

    @property
    def ready(self) -> bool:
        return self._due > 0

    def reset(self) -> None:
        self._due = 0

    def catch_up(self) -> None:
        decoding = self.session.decoding
        if not decoding or not decoding.begun.is_set() or time.monotonic() < self._due:
            return
        with decoding.glance() as free:
            if not free:
                return
            self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            buses = list(decoding.pipeline.buses.values())
            gravest = {n.bus: n for n in reversed(self.session.findings) if n.needs_attention}
            facts = [(n, decoding.pipeline.counts[n.name], gravest.get(n.name)) for n in buses]
            self._fill([bus.name for bus in buses], [self._cells(*each) for each in facts])
            chosen = facts[min(self._table.cursor_row, len(facts) - 1)] if facts else None
            self._report.update(_report(*chosen) if chosen else "")

    def on_data_table_row_highlighted(self) -> None:
        self._due = 0
        self.catch_up()

    def on_data_table_row_selected(self) -> None:
        self.action_decode_as()

    def action_decode_as(self) -> None:
        decoding = self.session.decoding
        if not decoding or not self._names:
            return
        name = self._names[self._table.cursor_row]
        with decoding.lock:
            bus = decoding.pipeline.buses.get(name)
        if not bus:
            return
        choices = [(_DETECT, "detect", "Work it out from the traffic")] + [
            (each.name, each.name, each.title)
            for each in self.session.catalog.protocols.values()
            if each.medium == bus.channel.medium
        ]

        def chosen(protocol: str | None) -> None:
            if protocol is not None:
                self.post_message(self.DecodeAs(name, [] if protocol == _DETECT else [protocol]))

        note = "All packets are decoded again."
        self.app.push_screen(Choose(f"Decode {name} as", choices, note), chosen)

    def _fill(self, names: list[str], rows: list[list[Text]]) -> None:
        if names != self._names:
            self._names = names
            self._table.clear()
            for name, row in zip(names, rows, strict=True):
                self._table.add_row(*row, key=name)
            return
        for name, row in zip(names, rows, strict=True):
            for column, cell in zip(_COLUMNS, row, strict=True):
                if cell != self._table.get_cell(name, column):
                    self._table.update_cell(name, column, cell, update_width=True)

    def _cells(self, bus: Bus, seen: BusCounts, finding: Finding | None) -> list[Text]:
        known = list(self.session.catalog.protocols)
        found = dict.fromkeys(each.protocol for each in bus.detections)
        protocols = Text(" ").join(look.plain(n, look.protocol_colour(n, known)) for n in found)
        if finding:
            state = Text("△ check" if bus.records else "△ silent", look.AMBER)
        elif self.session.settings.chosen(bus.channel):
            state = Text("chosen", look.BLUE)
        else:
            state = Text("detected", look.GREEN) if found else Text("raw", look.FAINT)
        name = look.plain(bus.name)
        name.truncate(24, overflow="ellipsis")
        return [
            name,
            Text(_setting(bus) or "?"),
            protocols or Text("none", look.FAINT),
            _count(seen.packets.total(), look.INK),
            _count(seen.spoiled.count, look.RED),
            _count(len(bus.losses), look.RED),
            state,
        ]


def _count(count: int, colour: str) -> Text:
    return Text(f"{count:,}", colour if count else look.FAINT, justify="right")


def _setting(bus: Bus) -> str:
    channel = bus.channel
    if channel.line:
        return str(channel.line)
    return f"{channel.bitrate / 1000:g} kbit/s" if channel.bitrate else ""


def _report(bus: Bus, seen: BusCounts, finding: Finding | None) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style=look.FAINT, no_wrap=True)
    table.add_column(overflow="fold")

    def add(title: str, text: str, style: str = "") -> None:
        table.add_row(title, look.plain(text, style))

    add("Bus", ", ".join(filter(None, [bus.name, bus.channel.description])), "bold")
    if finding:
        add("Finding", finding.summary, f"bold {look.AMBER}")
        add("Because", finding.evidence)
        add("To do", finding.advice)
    for found in bus.detections:
        name = found.protocol + (f" ({found.variant})" if found.variant else "")
        again = f", found {found.times_found} times" if found.times_found > 1 else ""
        add("Chosen" if found.forced else "Detected", name + again, f"bold {look.GREEN}")
        add("Evidence", found.evidence)
    if bus.records and not bus.detections:
        add("Detected", "nothing, so the traffic is shown raw")
    if bus.channel.medium == Medium.CAN:
        add(
            "Heard",
            f"{counted(bus.records, 'frame')}, "
            f"{seen.damaged.get('bus_error', Sightings()).count:,} of them error frames",
        )
    else:
        add("Heard", f"{counted(bus.bytes, 'byte')}, {bus.rejected_bytes:,} rejected")
    if seen.packets:
        add("Packets", ", ".join(f"{count:,} {n}" for n, count in seen.packets.most_common()))
    if not bus.losses:
        add("Lost", "nothing that is known")
    unit = "frame" if bus.channel.medium == Medium.CAN else "byte"
    for loss in reversed(bus.losses[-_LOSSES_LISTED:]):
        amount = counted(loss.count, unit) if loss.count else "an unknown amount"
        timed = bus.channel.time_error is not None
        when = f" at {format_wall_time(loss.time, 3)}" if timed else ""
        add("Lost", f"{amount}{when}: {loss.reason}", look.RED)
    if len(bus.losses) > _LOSSES_LISTED:
        add("", f"and {len(bus.losses) - _LOSSES_LISTED:,} earlier losses", look.RED)
    return table
