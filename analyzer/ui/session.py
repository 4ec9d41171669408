"""What the UI is looking at: a source, its packets, the filter and the marks. Nothing here draws.

It belongs to the UI's thread. Only `warn`, `open_feed` and `close` may be called on others.
"""

import time
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Literal

from analyzer.analysis.analyzer import Analyzer
from analyzer.analysis.findings import Finding
from analyzer.configure import with_decoder, with_option
from analyzer.core.errors import BustapError, Status
from analyzer.core.settings import Settings
from analyzer.query.fields.catalog import Catalog
from analyzer.query.filter import compile_filter
from analyzer.sources.opening import SourceSpec
from analyzer.ui.capture.decoding import Decoding, Tally
from analyzer.ui.capture.feeds import Feed, Opener, SpooledFeed, open_feed
from analyzer.ui.store.packets import MEMORY_CAP, Snapshot, Store
from analyzer.ui.store.selection import Selection
from analyzer.ui.store.sifting import Test

_MOST_UNREAD_NOTES = 1000


@dataclass(frozen=True)
class Note:
    time: int
    text: str
    severity: Literal["information", "warning", "error"]
    # A later note on the same topic takes its place.
    topic: str = ""


class Session:
    def __init__(
        self, settings: Settings, *, count: int | None = None, memory_cap: int = MEMORY_CAP
    ) -> None:
        self.settings, self.count, self.memory_cap = settings, count, memory_cap
        self.catalog = Catalog(settings.registry)
        self.feed: Feed | None = None
        self.decoding: Decoding | None = None
        # Where `held` is from. In another store, a packet's number may stand for something else.
        self.store = Store(memory_cap)
        # Each makes a new tally for each pass, to be found in `decoding.tallies` under its key.
        self.tally_makers: dict[Hashable, Callable[[Settings], Tally | None]] = {}
        self.filter_text = ""
        self.selection = Selection()
        self.marks: set[int] = set()
        self.unread_notes: deque[Note] = deque(maxlen=_MOST_UNREAD_NOTES)
        # For another source: without what was chosen or learned for this one.
        self.usual_settings = settings
        self._error_told = self._cap_told = False

    @property
    def held(self) -> Snapshot:
        """The packets in memory at the last `refresh`."""
        return self.selection.held

    @property
    def title(self) -> str:
        if not self.feed:
            return ""
        spec = self.feed.spec
        names = [*spec.taps, *("stdin" if n == "-" else PurePath(n).name for n in spec.files)]
        if len(names) == 1:
            return names[0]
        if spec.taps and all(each.startswith("sim:") for each in spec.taps):
            return f"{len(names)} simulators"
        return f"{len(names)} {'taps' if spec.taps else 'files'}"

    @property
    def findings(self) -> Sequence[Finding]:
        return (self.decoding and self.decoding.findings) or ()

    @property
    def gravest(self) -> Finding | None:
        return next((each for each in self.findings if each.needs_attention), None)

    @property
    def unsaved(self) -> bool:
        return bool(self.feed and self.feed.unsaved)

    def warn(self, text: str, *, is_error: bool = False) -> None:
        status = text if isinstance(text, Status) else Status(text)
        note = Note(time.time_ns(), str(text), "error" if is_error else "warning", status.topic)
        self.unread_notes.append(
            replace(note, severity="information") if status.is_routine else note
        )

    def open_feed(self, spec: SourceSpec, opener: Opener = open_feed) -> Feed:
        """May take seconds, and raises BustapError. What is being shown stays until `show`."""
        if spec.recording == "-":
            raise BustapError("the UI needs the terminal; give -w the name of a file")
        return opener(spec, self.warn)

    def show(self, feed: Feed) -> None:
        if self.feed and (self.feed.spec.files, self.feed.spec.taps) != (
            feed.spec.files,
            feed.spec.taps,
        ):
            self._set_settings(self.usual_settings)
        self.close()
        self.feed = feed
        self._decode(feed)

    def decode_as(self, bus: str, protocols: Sequence[str]) -> None:
        """Overrule detection on one bus or, with no protocols, go back to it."""
        choices = {**self.settings.decode_as, bus: protocols}
        self.use(replace(self.settings, decode_as=choices), "-d PROTOCOL")

    def apply(self, flag: str, value: str) -> None:
        """Decode again with one more option, as a finding gives it."""
        self.use(with_option(self.settings, flag, value), f"{flag} {value}")

    def apply_decoder(self, bus: str, suffix: str, text: str) -> None:
        """Decode again with a plugin or a DBC file that was learned."""
        settings = with_decoder(self.settings, bus, suffix, text, self.warn)
        self.use(settings, "the saved decoder")

    def use(self, settings: Settings, option: str) -> None:
        """Decode again. `option` gives the same on the command line."""
        if isinstance(self.feed, SpooledFeed) and self.feed.spool.failed:
            raise BustapError(
                "the temporary recording is incomplete, so decoding again would lose packets; "
                f"start bustap with {option}"
            )
        self._set_settings(settings)
        if self.feed:
            self._decode(self.feed)

    def _set_settings(self, settings: Settings) -> None:
        self.settings, self.catalog = settings, Catalog(settings.registry)
        try:
            self.set_filter(self.filter_text)
        except BustapError as error:
            self.warn(f"the filter {self.filter_text} is cleared: {error}")
            self.set_filter("")

    def set_filter(self, text: str) -> None:
        """Raises FilterError. Its rows come with `refresh`."""
        text, held = text.strip(), self.held
        self._select(compile_filter(text, self.catalog).matches if text else None)
        self.selection.update(held, seconds=0)
        self.filter_text = text

    def refresh(self, seconds: float | None = None) -> None:
        """Take in what was decoded since the last call, waiting this long for the filter."""
        if not (decoding := self.decoding):
            return
        if self.store is not decoding.store:
            self.store = decoding.store
            self._select(self.selection.test)
        self.selection.update(self.store.snapshot, seconds)
        if decoding.error and not self._error_told:
            self._error_told = True
            self.warn(explain(decoding.error), is_error=True)
        if self.held.dropped and not self._cap_told:
            self._cap_told = True
            self.warn(
                f"the packets fill their {self.memory_cap >> 20} MB of memory, so the oldest are "
                "dropped from the list; files and recordings stay whole"
            )

    def close(self) -> None:
        self.selection.cancel()
        if self.decoding:
            self.decoding.cancel()
        if self.feed:
            self.feed.close()

    def _select(self, test: Test | None) -> None:
        self.selection.cancel()
        self.selection = Selection(test)

    def _decode(self, feed: Feed) -> None:
        if self.decoding:
            self.decoding.cancel()
        made = {key: make(self.settings) for key, make in self.tally_makers.items()}
        tallies = {key: tally for key, tally in made.items() if tally is not None}
        pipeline = Analyzer(self.settings, most_packets=self.count)
        self.store = Store(self.memory_cap)
        self.decoding = Decoding(feed, pipeline, self.store, tallies, self.warn)
        self._select(self.selection.test)
        # The packets will have other numbers.
        self.marks.clear()
        self._error_told = self._cap_told = False


def explain(error: Exception) -> str:
    if isinstance(error, BustapError):
        return str(error)
    return f"decoding stopped on a fault in bustap or a plugin: {type(error).__name__}: {error}"
