"""The Log view: every warning of this run, which a notification shows only for a moment."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

from rich.table import Table
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import VerticalScroll
from textual.widgets import Static

from analyzer.query.fields.wall_times import format_wall_time
from analyzer.ui import look
from analyzer.ui.session import Note, Session
from analyzer.ui.views.base import View

_MOST_NOTES = 200


class LogView(View):
    TITLE = "Log"
    DEFAULT_CSS = "LogView VerticalScroll { padding: 1 1 0 1; scrollbar-size-vertical: 1; }"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._notes: deque[Note] = deque(maxlen=_MOST_NOTES)
        self._count = self._drawn = 0
        self._text = Static(Text("No warnings so far.", look.FAINT))

    def compose(self) -> ComposeResult:
        yield VerticalScroll(self._text)

    @property
    def tab_title(self) -> str:
        latest = islice(self._judged(), self._count - self._drawn)
        unread = sum(is_warning for _, is_warning in latest)
        return f"{self.TITLE} ({unread})" if unread else self.TITLE

    @property
    def texts(self) -> list[str]:
        return [each.text for each in reversed(self._notes)]

    def add(self, note: Note) -> None:
        self._notes.appendleft(note)
        self._count += 1

    def _judged(self) -> Iterator[tuple[Note, bool]]:
        """Each note, and whether it is a warning that still holds."""
        topics: set[str] = set()
        for note in self._notes:
            yield note, note.severity != "information" and note.topic not in topics
            if note.topic:
                topics.add(note.topic)

    def catch_up(self) -> None:
        if self._drawn == self._count:
            return
        self._drawn = self._count
        table = Table.grid(padding=(0, 1))
        table.add_column(style=look.FAINT, no_wrap=True)
        table.add_column()
        table.add_column(overflow="fold")
        for note, is_warning in self._judged():
            sign, colour = look.PROBLEMS[note.severity][:2] if is_warning else ("·", look.FAINT)
            time = format_wall_time(note.time, 0).rstrip(".")
            table.add_row(time, Text(sign, colour), look.paragraphs(note.text))
        if older := self._count - len(self._notes):
            table.add_row("", "", Text(f"and {older:,} older", look.FAINT))
        self._text.update(table)
