"""The Packets view: the filter bar, the list, and one packet's fields and bytes."""

import time
from typing import ClassVar

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal

from analyzer.analysis.devices.identity import identify
from analyzer.core.errors import BustapError
from analyzer.core.packets import NO_REQUEST
from analyzer.query.fields.detail import Node, packet_tree
from analyzer.query.filter import FilterError, expression_for
from analyzer.ui import look
from analyzer.ui.palette import Command
from analyzer.ui.session import Session
from analyzer.ui.store.finding import Wanted
from analyzer.ui.views.arranging import Arranging
from analyzer.ui.views.base import View
from analyzer.ui.views.copying import copy, value_of
from analyzer.ui.views.explaining import explain_violations
from analyzer.ui.views.findings import headline
from analyzer.ui.views.following import Follow
from analyzer.ui.views.jumps import JUMP_BINDINGS, Jumps
from analyzer.ui.views.notices import empty_list_notice
from analyzer.ui.views.plot import PlotView
from analyzer.ui.widgets.bars import Bar
from analyzer.ui.widgets.details import Details
from analyzer.ui.widgets.filter_bar import FilterBar
from analyzer.ui.widgets.hex_pane import HexPane
from analyzer.ui.widgets.packet_list import PacketList
from analyzer.ui.widgets.packet_rows import Reference, TimeMode

# The details of the newest packet, and the diagnosis, change no faster than a person can read.
_SECONDS_BETWEEN_GLANCES = 0.5
# Most filters finish in this time, and the list then changes in one step.
_FILTERING_SECONDS = 0.15
_REPLY_WITHIN = 20_000


class PacketsView(View):
    TITLE = "Packets"
    KEYS = (
        ("↑ ↓ PgUp PgDn", "Move; this pauses a live list"),
        ("Home  End", "First packet; last, or follow live traffic"),
        ("Tab  Enter", "To the fields; ← → fold them, Esc goes back"),
        ("/", "Filter; Tab completes, ↑ recalls"),
        ("c", "Clear the filter"),
        ("f  a  F", "Filter on the field; and on it; and not on it"),
        ("p", "Plot the field"),
        ("C", "Add the field as a column, or remove it"),
        ("y", "Copy the row, or the field's value"),
        ("e  E", "Next, previous problem"),
        ("r", "From request to reply, and back"),
        ("Ctrl+F  n  N", "Find a filter, bytes or text; next, previous"),
        ("g  Ctrl+G", "Go to a packet by number"),
        ("m  M  ]  [", "Mark; clear all marks; next, previous mark"),
        ("t", "Time: relative, of day, delta, or delta among the shown"),
        ("T  Ctrl+T", "Count time from this packet, or no longer"),
        ("z", "Enlarge the list or the fields"),
    )
    COMMANDS = (
        Command("Follow the bus as a stream", "follow", "A serial bus's bytes, as text or hex"),
        Command("Sort, smallest first", "arrange('choose_sort')", "Or click a column's title"),
        Command("Sort, largest first", "arrange('choose_sort', True)", "Or click it twice"),
        Command("Back to the order of capture", "arrange('sort', None)", "Undo the sort"),
        Command("Set the time reference", "time_reference", "Count time from this packet (T)"),
        Command("Clear the time reference", "clear_reference", "Count from the first packet"),
        Command("Add a column", "arrange('add_column')", "By a field's name (C in the fields)"),
        Command("Remove a column", "arrange('remove_column')", "One that you added"),
        Command("Copy the value", "copy_value", "Of the selected field (y in the fields)"),
        Command("Copy the row", "copy_row", "With tabs between its columns (y in the list)"),
        Command("Copy the bytes", "copy_bytes", "The whole packet, in hex"),
        Command("Copy the field as a filter", "copy_as_filter", "What f would apply"),
        Command("Copy the display filter", "copy_filter", "The one that is applied"),
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("slash,ctrl+underscore", "edit_filter", "Filter"),
        *JUMP_BINDINGS,
        Binding("f", "filter_on('{new}')", "Filter on it"),
        Binding("a", "filter_on('{old} && {new}')", show=False),
        Binding("F", "filter_on('{old} && !({new})')", show=False),
        Binding("p", "plot", "Plot"),
        Binding("C", "column", show=False),
        Binding("y", "copy", show=False),
        Binding("c", "clear_filter", show=False),
        Binding("t", "next_time_mode", show=False),
        Binding("T,ctrl+t", "time_reference", show=False),
        Binding("z", "zoom", show=False),
        Binding("enter", "focus_details", show=False),
        Binding("escape", "focus_list", show=False),
    ]
    DEFAULT_CSS = f"""
    PacketsView PacketList {{ height: 3fr; }}
    PacketsView #packet {{ height: 2fr; }}
    PacketsView.only-list #packet {{ display: none; }}
    PacketsView.mostly-fields PacketList {{ height: 4; }}
    PacketsView.mostly-fields #packet {{ layout: vertical; }}
    PacketsView.mostly-fields HexPane {{ height: 4; border: none; }}
    PacketsView Details {{ width: 1fr; }}
    PacketsView HexPane {{ border-left: solid {look.RULE}; }}
    PacketsView #divider {{ background: $background; }}
    PacketsView #advice {{ background: {look.PROBLEMS["warning"][2]}; display: none; }}
    """

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.filter_bar, self.list = FilterBar(session), PacketList(session)
        self.details, self.hex = Details(), HexPane()
        self.jumps, self.arranging = Jumps(self, self.list), Arranging(self, self.list)
        self._divider, self._advice = Bar(), Bar()
        self._divider.id, self._advice.id = "divider", "advice"
        self._store = session.store
        self._detailed: int | None = None
        self._wire = b""
        self._wanted: Wanted | None = None
        self._found: frozenset[int] = frozenset()
        self._next_glance = 0.0
        self._filter_shown = ""
        self._is_reply = self._had_node = False

    def compose(self) -> ComposeResult:
        yield from (self.filter_bar, self.list, self._advice, self._divider)
        yield Horizontal(self.details, self.hex, id="packet")

    @property
    def ready(self) -> bool:
        return not self.jumps.searching and not self.arranging.sorting

    def take_focus(self) -> None:
        self.screen.set_focus(self.list)

    def reset(self) -> None:
        self.jumps.cancel()
        self.list.reset()
        self._detail(None)
        self._next_glance = 0

    def catch_up(self) -> None:
        session = self.session
        if session.filter_text != self._filter_shown:
            self._filter_shown = session.filter_text
            self.filter_bar.show_applied()
        self.arranging.catch_up()
        self.list.catch_up()
        if session.store is not self._store:
            self._store = session.store
            self.list.lay_out()
            self._detail(self.list.cursor)
        if session.decoding and session.decoding.finished:
            self.list.pause()
        glance = time.monotonic() >= self._next_glance
        if glance:
            self._next_glance = time.monotonic() + _SECONDS_BETWEEN_GLANCES
        finding = session.gravest if len(session.held) else None
        self._advice.display = finding is not None
        if finding:
            keys = " A applies it, 8 says why " if finding.option else " 8 says why "
            self._advice.put(Text.assemble(" ", headline(finding)), Text(keys, look.FAINT))
        if (
            not len(session.selection)
            and (notice := empty_list_notice(session)) != self.list.notice
        ):
            self.list.notice = notice
            self.list.refresh()
        moved = self.list.cursor != self._detailed and (glance or not self.list.following)
        if moved or self.list.wanted is not self._wanted:
            self._detail(self.list.cursor)
        self._draw_divider()

    def apply_filter(self, text: str) -> None:
        try:
            self.session.set_filter(text)
        except FilterError as error:
            self.notify(error.reason, severity="error")
            return
        self.jumps.cancel()
        self._next_glance = 0
        self.filter_bar.show_applied()
        self.session.refresh(_FILTERING_SECONDS)
        self.catch_up()

    def show_packet(self, number: int) -> None:
        held = self.session.held
        if number not in held:
            gone = 0 < number < held.first
            self.notify(
                f"Packet {number} was dropped." if gone else f"There is no packet {number}."
            )
            return
        if number not in self.session.selection:
            self.notify(f"The filter hid packet {number}, so it is cleared; / then ↑ recalls it.")
            self.apply_filter("")
        self.list.catch_up()
        self.list.show(number)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if self.filter_bar.input.has_focus:
            return False
        return action not in ("filter_on", "plot") or self.details.node is not None

    def action_jump(self, name: str, *backwards: bool) -> None:
        getattr(self.jumps, name)(*backwards)

    def action_arrange(self, name: str, *arguments: object) -> None:
        getattr(self.arranging, name)(*arguments)

    def action_column(self) -> None:
        node = self.details.node
        if node and node.declared:
            self.arranging.toggle_column(node.name)
        else:
            self.notify("That line is not a field." if node else "Select a field first, with Tab.")

    def action_edit_filter(self) -> None:
        self.screen.set_focus(self.filter_bar.input)

    def action_clear_filter(self) -> None:
        self.apply_filter("")

    def action_filter_on(self, form: str) -> None:
        old, new = self.session.filter_text, self._field_as_filter()
        if not new:
            return
        form = form if old else form.removeprefix("{old} && ")
        self.apply_filter(form.format(old=f"({old})" if " " in old else old, new=new))
        self.take_focus()

    def action_copy(self) -> None:
        if self.details.has_focus:
            self.action_copy_value()
        else:
            self.action_copy_row()

    def action_copy_value(self) -> None:
        node = self.details.node
        copy(self, "selected value", value_of(node) if node else "")

    def action_copy_row(self) -> None:
        copy(self, "packet", self.list.row_text(self._detailed))

    def action_copy_bytes(self) -> None:
        copy(self, "byte", self._wire.hex(" "))

    def action_copy_as_filter(self) -> None:
        if expression := self._field_as_filter():
            copy(self, "filter", expression)

    def action_copy_filter(self) -> None:
        copy(self, "display filter", self.session.filter_text)

    def action_plot(self) -> None:
        node, number = self.details.node, self._detailed
        if not node or not node.declared or number is None or number not in self.session.held:
            self.notify("That line is not a field.")
            return
        (device,), _ = identify(self.session.held.take([number]))
        self.sibling(PlotView).plot(node.declared, device)

    def action_follow(self) -> None:
        def chosen(number: int | None) -> None:
            if number:
                self.post_message(self.ShowPacket(number))

        number, held = self._detailed, self.session.held
        if number is None or number not in held or held.take([number]).is_can[0]:
            self.notify("Select a packet of a serial bus first.")
        else:
            self.app.push_screen(Follow(self.session, held.take([number])), chosen)

    def action_next_time_mode(self) -> None:
        modes = list(TimeMode)
        self.list.set_time_mode(modes[(modes.index(self.list.time_mode) + 1) % len(modes)])

    def action_time_reference(self) -> None:
        number, held, old = self._detailed, self.session.held, self.list.reference
        if number is None or number not in held:
            return
        packet = held.take([number])
        if old and old.number == number:
            self.action_clear_reference()
        elif not packet.is_timed[0]:
            self.notify(f"Packet {number} has no time.")
        else:
            self.list.set_reference(Reference(number, int(packet.time[0])))

    def action_clear_reference(self) -> None:
        self.list.set_reference(None)

    def action_zoom(self) -> None:
        zoomed = self.has_class("only-list") or self.has_class("mostly-fields")
        self.set_class(not zoomed and not self.details.has_focus, "only-list")
        self.set_class(not zoomed and self.details.has_focus, "mostly-fields")
        self.on_resize()

    def action_focus_details(self) -> None:
        self.remove_class("only-list")
        self.details.focus()

    def action_focus_list(self) -> None:
        self.jumps.cancel()
        if self.list.has_focus:
            self.list.wanted = None
        self.take_focus()

    def on_resize(self) -> None:
        width, below = self.size.width, self.has_class("mostly-fields")
        wide = width >= (76 if below else 140)
        self.hex.set_shape(16 if wide else 8, with_text=wide or width >= 80)
        # Beside the fields, it would leave them no room.
        self.hex.display = below or width >= 60

    @on(FilterBar.Done)
    def _leave_filter_bar(self, done: FilterBar.Done) -> None:
        self.take_focus()
        if done.text is not None:
            self.apply_filter(done.text)

    @on(PacketList.Moved)
    def _follow_cursor(self) -> None:
        self.catch_up()

    @on(PacketList.HeadingClicked)
    def _sort_by_heading(self, clicked: PacketList.HeadingClicked) -> None:
        self.arranging.next_sort(clicked.field)

    @on(Details.Moved)
    def _follow_field(self) -> None:
        if self.list.following and self.details.has_focus and self._detailed is not None:
            # The user reached for the packet whose fields were in sight, not for the newest.
            self.list.show(self._detailed)
        self._light()

    @on(HexPane.Picked)
    def _pick_field(self, picked: HexPane.Picked) -> None:
        self.screen.set_focus(self.details)
        self.details.select_field_at(picked.position)

    def _field_as_filter(self) -> str | None:
        """If there is none, the user is told why."""
        node = self.details.node
        if not node or not node.name:
            self.notify("That line is not a field." if node else "Select a field first, with Tab.")
            return None
        try:
            return expression_for(node.name, node.value, self.session.catalog)
        except BustapError as error:
            self.notify(str(error), severity="error")
            return None

    def _detail(self, number: int | None) -> None:
        self._detailed, self._wire = number, b""
        self._wanted, finds_it = self.list.wanted, None
        tree: list[Node] = []
        self.list.partners = []
        if number is not None:
            packet = self.session.held.take([number])
            tree, self._wire = packet_tree(packet, 0), packet.raw(0)
            explain_violations(tree, self.session.settings)
            if self._wanted and self._wanted.test(packet)[0]:
                finds_it = self._wanted
            request = int(packet.request[0])
            replies = self.session.held.replies_to(number, _REPLY_WITHIN)
            self.list.partners = replies if request == NO_REQUEST else [request]
            self._is_reply = request != NO_REQUEST
            self.list.refresh()
        self.details.show(tree, finds_it)
        self._found = self.details.found_positions
        if finds_it:
            self._found |= finds_it.positions(self._wire)
        self._light()
        self.hex.reveal_found()

    def _light(self) -> None:
        node = self.details.node
        self.hex.show(self._wire, node.wire_positions if node else frozenset(), self._found)
        if (node is not None) != self._had_node:
            self._had_node = node is not None
            self.refresh_bindings()

    def _draw_divider(self) -> None:
        node, partners = self.details.node, self.list.partners
        left = Text("─", look.RULE)
        if self._detailed is not None:
            left.append(f" Packet {self._detailed} ", f"bold {look.INK}")
            if partners:
                role = "answers" if self._is_reply else "answered by"
                left.append(f"{role} {partners[0]} ", look.FAINT)
            if node and node.name and self.details.has_focus:
                left.append("─ ").append_text(look.plain(node.name + " ", look.BLUE))
        if self.list.reference and self.list.time_mode is TimeMode.RELATIVE:
            left.append("─").append(f" time from {self.list.reference.number} ", look.FAINT)
        left.append("─" * self.size.width)
        right = Text()
        if self.jumps.searching:
            right.append(" searching; Esc stops ", look.AMBER)
        elif self.arranging.sorting:
            right.append(" sorting ", look.AMBER)
        elif self.list.following:
            right.append(" following ", look.GREEN)
        elif self.session.feed and self.session.feed.running:
            new = f", {self.list.unseen:,} new" if self.list.unseen else ""
            right.append(f" paused{new}; End follows ", look.AMBER)
        left.truncate(max(self.size.width - right.cell_len, 0))
        self._divider.put(left, right)
