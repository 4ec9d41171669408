"""The packet list. It knows its place by packet number, since rows come and go above it."""

from collections.abc import Sequence
from typing import ClassVar

from rich.style import Style
from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType
from textual.message import Message
from textual.strip import Strip

from analyzer.ui import look
from analyzer.ui.session import Session
from analyzer.ui.store.finding import Wanted
from analyzer.ui.store.selection import Selection
from analyzer.ui.store.sorting import Order, SortKey
from analyzer.ui.widgets.packet_rows import (
    CAN_ID,
    Columns,
    PacketRow,
    Reference,
    TimeMode,
    field_cells,
    packet_rows,
    time_cells,
)
from analyzer.ui.widgets.rows import Rows

_MOST_ROWS_KEPT = 1000
# Under this width, a capture of several buses has no room for a column of identifiers.
_ROOM_FOR_CAN_ID = 120


class PacketList(Rows):
    FIXED_LINES = 1
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,k", "step(-1)", show=False),
        Binding("down,j", "step(1)", show=False),
        Binding("pageup", "turn(-1)", show=False),
        Binding("pagedown", "turn(1)", show=False),
        Binding("home,ctrl+home", "first", show=False),
        Binding("end,ctrl+end,G", "last", show=False),
    ]

    class Moved(Message):
        """The cursor is on another packet, or the list began or ceased to follow."""

    class HeadingClicked(Message):
        def __init__(self, field: str) -> None:
            super().__init__()
            self.field = field

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        # A packet's number. While following, that of the newest.
        self.cursor: int | None = None
        self.following = False
        # The request or replies of the packet under the cursor.
        self.partners: list[int] = []
        # What to say when there are no rows.
        self.notice: list[Text] = []
        self._seen_until = 0
        # What Find last looked for, while it is highlighted.
        self.wanted: Wanted | None = None
        self.sort: SortKey | None = None
        self.reference: Reference | None = None
        self._order: Order | None = None
        self._selection: Selection | Order = session.selection
        self._rows_dropped = self._count = 0
        self.added_fields: Sequence[str] = ()
        self._with_can_id = True
        # While a new filter is still on its way there: the packet to stay on, and its line.
        self._returning: tuple[int, int] | None = None
        self._placing = False
        self.set_time_mode(TimeMode.RELATIVE)

    @property
    def shown(self) -> Selection | Order:
        """The rows. They are as captured until a sort has its result."""
        order, selection = self._order, self._session.selection
        if order is None or order.selection is not selection:
            return selection
        order.forget_dropped()
        return order

    @property
    def sortable(self) -> dict[str, str]:
        """The columns' titles, by field."""
        return self._columns.titles | {CAN_ID: "CAN ID"}

    @property
    def unseen(self) -> int:
        """How many rows came since following was paused."""
        selection = self._session.selection
        if self.following or not self._seen_until:
            return 0
        return len(selection) - selection.row_of(self._seen_until)

    def set_time_mode(self, mode: TimeMode) -> None:
        self.time_mode = mode
        self.lay_out()

    def set_reference(self, reference: Reference | None) -> None:
        self.reference = reference
        self.set_time_mode(TimeMode.RELATIVE)

    def set_fields(self, names: Sequence[str]) -> None:
        """The user's columns. One that no protocol has today is left out."""
        self.added_fields = names
        self.lay_out()

    def set_sort(self, key: SortKey | None) -> None:
        self.sort, self._order = key, None
        if key:
            self.pause()
        self.lay_out()

    def set_order(self, order: Order) -> None:
        is_first = self._order is None
        self._order = order
        if is_first:
            # One sorts to see the extremes.
            self.cursor, self._returning = None, None

    def reset(self) -> None:
        """The packets are other ones."""
        feed = self._session.feed
        self.cursor, self.partners, self._seen_until = None, [], 0
        self.reference = self.wanted = None
        self.following = bool(feed and feed.running and feed.paced)
        self.set_sort(None)

    def catch_up(self) -> None:
        selection, top = self.shown, self.top
        before = (self._selection, self._rows_dropped, self._count, self.cursor)
        if selection is not self._selection:
            if self.cursor is not None:
                line = self._selection.row_of(self.cursor) - top
                self._returning = self.cursor, min(max(line, 0), self.page - 1)
            top = 0
        else:
            top -= selection.rows_dropped - self._rows_dropped
        self._selection, self._rows_dropped = selection, selection.rows_dropped
        self._count = count = len(selection)

        if self.following:
            self.cursor, self._returning = selection.number_at(count - 1) if count else None, None
            top = count
        elif self._returning:
            number, line = self._returning
            self.cursor = None
            if count and (selection.tested > number or selection.complete):
                self.cursor, self._returning = self._nearest(number), None
                top = selection.row_of(self.cursor) - line
        else:
            self.cursor = self._nearest(self.cursor or 0) if count else None
        self._placing = True
        self.set_row_count(count)
        self.scroll_to_row(top)
        self._placing = False
        if before != (selection, self._rows_dropped, count, self.cursor):
            self.refresh()

    def show(self, number: int) -> None:
        """Put the cursor on a shown packet, in the middle if it was out of sight."""
        row = self.shown.row_of(number)
        self.pause()
        if self.sort and number >= self.shown.tested:
            self.cursor, self._returning = None, (number, self.page // 2)
            return
        if not self.top <= row < self.top + self.page:
            self.scroll_to_row(row - self.page // 2)
        self._move_to(row)

    def row_text(self, number: int | None) -> str:
        """A packet's row, however much of it the list has room for."""
        if number is None or number not in self._session.held:
            return ""
        return self._columns.text(*self._make_rows([number]))

    def pause(self) -> None:
        if self.following:
            self.following, self._seen_until = False, self._session.selection.tested
            self._moved()

    def action_step(self, rows: int) -> None:
        if self.cursor is not None:
            # While following, no cursor is drawn, so the first step only shows it.
            rows = 0 if self.following and abs(rows) == 1 else rows
            self._move_to(self.shown.row_of(self.cursor) + rows)

    def action_turn(self, pages: int) -> None:
        self.scroll_to_row(self.top + pages * self.page)
        self.action_step(pages * self.page)

    def action_first(self) -> None:
        self._move_to(0)

    def action_last(self) -> None:
        feed = self._session.feed
        if feed and feed.running:
            if self.sort:
                self.set_sort(None)
            self.following = True
            self.catch_up()
            self._moved()
        else:
            self._move_to(len(self.shown) - 1)

    def on_click(self, event: events.Click) -> None:
        row = self.top + event.y - self.FIXED_LINES
        if event.y < self.FIXED_LINES:
            self.post_message(self.HeadingClicked(self._columns.field_at(event.x)))
        elif row < len(self.shown):
            self._move_to(row)

    def on_resize(self) -> None:
        if self.cursor is not None and not self.following:
            self.reveal(self.shown.row_of(self.cursor))

    def watch_scroll_y(self, old_value: float, new_value: float) -> None:
        super().watch_scroll_y(old_value, new_value)
        if not self._placing and new_value < min(old_value, self.max_scroll_y):
            self.pause()

    def render_line(self, y: int) -> Strip:
        rows = self._visible_rows()
        if y == 0:
            return self.strip(self._columns.heading(), look.HEADING)
        if y > len(rows):
            return self.strip(Text() if rows else self._notice_line(y))
        row = rows[y - 1]
        selected = row.number == self.cursor and not self.following
        pointer = look.PARTNER_SIGN if row.number in self.partners and not self.following else " "
        marked = row.number in self._session.marks
        line = self._columns.line(row, look.CURSOR_SIGN if selected else pointer, marked, selected)
        if self.wanted and self.wanted.words:
            line.highlight_words([self.wanted.words], self.found_style(), case_sensitive=False)
        if selected:
            return self.strip(line, look.CURSOR if self.has_focus else look.IDLE_CURSOR)
        background = look.PROBLEMS[row.problems[0][0]][2] if row.problems else None
        return self.strip(line, Style(bgcolor=background))

    def _notice_line(self, y: int) -> Text:
        width = max(min(self.line_width - 4, 76), 10)
        lines = [line for each in self.notice for line in each.wrap(self.app.console, width)]
        index = y - 1 - max(self.page - len(lines), 0) // 2
        if not 0 <= index < len(lines):
            return Text()
        line = lines[index]
        line.pad_left(max(self.line_width - line.cell_len, 0) // 2)
        return line

    def lay_out(self) -> None:
        catalog = self._session.catalog
        names = dict.fromkeys([*[CAN_ID] * self._with_can_id, *self.added_fields])
        self._fields = [catalog[each] for each in names if each in catalog]
        self._columns = Columns(self.time_mode, list(catalog.protocols), self._fields, self.sort)
        self._rows: dict[int, PacketRow] = {}
        self._fitted_for: object = None
        self.refresh()

    def _make_rows(self, numbers: list[int]) -> list[PacketRow]:
        packets = self._session.held.take(numbers)
        times = time_cells(packets, self.time_mode, self._session.selection, self.reference)
        rows = packet_rows(packets, times)
        for field in self._fields:
            cells = field_cells(packets, self._session.catalog, field.name)
            for row, cell in zip(rows, cells, strict=True):
                row.cells[field.name] = cell
        return rows

    def _visible_rows(self) -> list[PacketRow]:
        selection, decoding = self.shown, self._session.decoding
        buses = len(decoding.bus_names) if decoding else 0
        sorted_by_id = self.sort is not None and self.sort.field == CAN_ID
        with_can_id = buses <= 1 or self.line_width >= _ROOM_FOR_CAN_ID or sorted_by_id
        if with_can_id != self._with_can_id:
            self._with_can_id = with_can_id
            self.lay_out()
        counts = len(selection), len(self._session.selection)
        place = (selection, selection.rows_dropped, counts, self.top, self.size)
        if place != self._fitted_for:
            self._fitted_for = place
            numbers = selection.numbers(self.top, self.top + self.page)
            # The time since the shown packet before changes with the filter.
            if len(self._rows) > _MOST_ROWS_KEPT or self.time_mode is TimeMode.SHOWN_DELTA:
                self._rows.clear()
            if missing := sorted(each for each in numbers if each not in self._rows):
                self._rows.update(zip(missing, self._make_rows(missing), strict=True))
            self._visible = [self._rows[each] for each in numbers]
            self._columns.fit(self._visible, self.line_width, buses)
        return self._visible

    def _nearest(self, number: int) -> int:
        selection = self.shown
        return selection.number_at(min(selection.row_of(number), len(selection) - 1))

    def _move_to(self, row: int) -> None:
        selection = self.shown
        if len(selection):
            self.pause()
            row = min(max(row, 0), len(selection) - 1)
            self.cursor, self._returning = selection.number_at(row), None
            self.reveal(row)
            self._moved()

    def _moved(self) -> None:
        self.refresh()
        self.post_message(self.Moved())
