"""Learns a bus from the packets that are held, decodes with the result, and offers to save it."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from textual.app import App, ComposeResult
from textual.containers import VerticalScroll
from textual.widgets import Static

from analyzer.core.errors import BustapError
from analyzer.core.files import whole_file
from analyzer.ui import look
from analyzer.ui.dialogs import Dialog, save_as
from analyzer.ui.session import Session
from analyzer.ui.store.packets import Snapshot

if TYPE_CHECKING:
    from analyzer.analysis.learning.buses import Learned

_REPORT_WIDTH = 74


class Report(Dialog[bool]):
    BINDINGS = [("enter", "dismiss(True)"), ("q", "dismiss(None)")]  # noqa: RUF012
    DEFAULT_CSS = """
    Report > Vertical { width: auto; }
    Report VerticalScroll {
        height: auto; width: auto; max-height: 100%; max-width: 100%;
        overflow-x: auto; scrollbar-size: 1 1;
    }
    Report Static { width: auto; }
    """

    def __init__(self, title: str, text: str) -> None:
        super().__init__()
        self._heading, self._text = title, text

    def compose(self) -> ComposeResult:
        with self.box(self._heading, "Enter saves the decoder · Esc closes"), VerticalScroll():
            yield Static(
                "\n".join(look.plain(each).plain for each in self._text.splitlines()), markup=False
            )


async def learn(app: App[None], session: Session, show_busy: Callable[[str], None]) -> None:
    from analyzer.writers.learned.result import NO_FRAMING, written

    try:
        found = await asyncio.to_thread(
            _learn, session.held, lambda n: show_busy(f"Learning: {n}…")
        )
    finally:
        show_busy("")
    if not found:
        app.notify("There is no bus with traffic that no protocol claims.")
        return
    bus, learned = found
    if not learned:
        app.notify(f"Nothing was learned of {bus}: {NO_FRAMING}.", severity="warning")
        return
    taken = session.settings.registry.names
    result = written(learned, "learned", taken, _REPORT_WIDTH)
    try:
        session.apply_decoder(bus, result.suffix, result.decoder)
    except BustapError as error:
        session.warn(str(error), is_error=True)
    if not await app.push_screen_wait(Report(f"Learned from {bus}", result.report)):
        return

    async def write(path: str, overwrite: bool) -> None:
        with whole_file(path, overwrite=overwrite) as file:
            file.write(written(learned, Path(path).stem, taken).decoder.encode())

    hint, name = "It is kept only until bustap ends, unless it is saved", f"learned{result.suffix}"
    if path := await save_as(app, "Save as", hint, name, write, suffix=result.suffix):
        app.notify(f"Saved; next time, give {result.flag} {path}")


def _learn(held: Snapshot, progress: Callable[[str], None]) -> "tuple[str, Learned | None] | None":
    from analyzer.analysis.learning.buses import Buses

    buses = Buses()
    for packets in held.tables():
        buses.add(packets)
    bus = buses.least_understood
    return (bus, buses.samples[bus].learn(progress)) if bus and buses.unclaimed[bus] else None
