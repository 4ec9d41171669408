"""A serial tap that finds its own settings.

The reader only reads, and changes the setting when told to. The judging is done on another thread,
from a copy of the latest reads, so it can neither delay nor thin the recording.
"""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from analyzer.core.errors import Status, Warn
from analyzer.core.records import Channel
from analyzer.sources.taps import line_change, ports
from analyzer.sources.taps.auto.candidates import as_received
from analyzer.sources.taps.auto.finder import ON_TRIAL, Choice, LineFinder, search_status
from analyzer.sources.taps.base import Clock, Row, Sink, TapOptions
from analyzer.sources.taps.serial_tap import SerialTap
from dissectors.kit.wire import MILLISECOND, Flag
from dissectors.registry import Registry

GAP_REASON = "searching for the line settings"
_ANY_BAUD = (
    "a pseudo-terminal passes bytes at any baud, so the one that is found proves nothing, and "
    "times that rest on it may be wrong; give the real one with @BAUD"
)
_JUDGE_EVERY = 50 * MILLISECOND
_MOST_READS_JUDGED = 2048


class AutoTap(SerialTap):
    def __init__(self, channel: Channel, name: str, options: TapOptions) -> None:
        super().__init__(channel, name, options)
        self._text = channel.description
        self._finder = LineFinder(options.registry or Registry.configured(), self._tell)
        self._choice = self._finder.choice
        self._label()
        self._unjudged: deque[Row] = deque(maxlen=_MOST_READS_JUDGED)
        self._judging: Future[Choice] | None = None
        self._judge: ThreadPoolExecutor | None = None
        self._judge_at = self._settled_at = 0
        # A change of setting that is still to be marked as a loss.
        self._changed_at: int | None = None
        self._relabel = self._stopping = False

    @property
    def setting(self) -> str:
        return "" if self._choice.basis == ON_TRIAL else super().setting

    def open(self, clock: Clock, warn: Warn) -> None:
        super().open(clock, warn)
        self._adapter_delay = ports.port_time_error(self._name)
        self._finder.marks_errors = self._marks is not None
        if not self._judge_at:
            blind = "" if self._marks else "; this port reports no framing errors to go by"
            unknown = f"the line settings are unknown until traffic shows them{blind}"
            self._tell(search_status(unknown, is_routine=True))
            if ports.is_pseudo_terminal(self._name):
                self._tell(Status(_ANY_BAUD, "pseudo-terminal", is_routine=True))
        self._judge = ThreadPoolExecutor(1, f"{self.channel.bus} settings")
        self._judge_at = clock.now()

    def read(self, sink: Sink) -> int:
        # All the rows of one call belong to one channel, so a new one starts only here.
        if self._relabel:
            self._label()
        if self._changed_at is not None:
            sink(Row.loss(self._changed_at, GAP_REASON))
            self._changed_at = None

        def keep(row: Row) -> None:
            sink(row)
            if row.time >= self._settled_at and not row.flags & Flag.LOSS:
                self._unjudged.append(row)

        promise = super().read(keep)
        if self._stopping:
            return promise
        assert self._judge
        if self._judging is None and (now := self._clock.now()) >= self._judge_at:
            self._judge_at = now + _JUDGE_EVERY
            rows, self._unjudged = self._unjudged, deque(maxlen=_MOST_READS_JUDGED)
            self._judging = self._judge.submit(self._hear, rows, now)
        elif self._judging is not None and self._judging.done():
            choice, self._judging = self._judging.result(), None
            if choice != self._choice:
                return self._adopt(choice, sink, promise)
        return promise

    def _hear(self, rows: deque[Row], now: int) -> Choice:
        self._finder.hear(list(rows), now)
        return self._finder.choice

    def _skip(self, now: int) -> Choice:
        self._finder.skip(now)
        return self._finder.choice

    def _adopt(self, choice: Choice, sink: Sink, promise: int) -> int:
        old, new = as_received(self._choice.line), as_received(choice.line)
        if new != old:
            if not line_change.change(self._port, new, old):
                assert self._judge
                self._judging = self._judge.submit(self._skip, self._clock.now())
                choice = Choice(old)
            if self._watch:
                self._watch.accept_settings()
            # What the driver holds by now was received at the old setting.
            promise = super().read(sink)
            self._changed_at = now = self._clock.now()
            self._unjudged.clear()
            # So was what the adapter still holds, which says nothing about the new one.
            self._settled_at = now + self._adapter_delay
        self._choice, self._relabel = choice, True
        return promise

    def _label(self) -> None:
        line, basis = self._choice
        self.channel = replace(self.channel, line=line, description=f"{self._text} ({basis})")
        self._relabel = False

    def reopen(self, clock: Clock, warn: Warn) -> None:
        self._label()
        super().reopen(clock, warn)

    def drain(self, sink: Sink) -> None:
        self._stopping = True
        super().drain(sink)
        if self._finder.choice.basis == ON_TRIAL:
            self._tell(search_status("the capture ended before the line settings were found"))

    def close(self) -> None:
        super().close()
        if self._judge is not None:
            self._judge.shutdown(wait=False)
