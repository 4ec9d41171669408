"""What a command says on standard error while it works: warnings, progress and hints."""

import math
import os
import sys
import time
from contextlib import suppress

from analyzer.analysis.analyzer import Analyzer
from analyzer.core.pace import Pace
from analyzer.core.packets import Packets
from analyzer.core.profile import PRESENT
from dissectors.kit.text import printable

_PROGRESS_AFTER, _PROGRESS_EVERY = 1.0, 0.2
# Long enough for a 1 Hz protocol to be found.
_DIAGNOSIS_AFTER = 3.0


class _StatusLine:
    """The last line of a terminal, which is written over. It needs no escape sequence."""

    def __init__(self) -> None:
        self._width = 0

    def write(self, text: str, end: str = "") -> None:
        erase = f"\r{' ' * self._width}\r" if self._width else ""
        self._width = 0 if end else len(text)
        # After a hang-up there is no terminal, and the recording must still be closed.
        with suppress(OSError):
            print(erase + text, end=end, file=sys.stderr, flush=True)


_status = _StatusLine()


def warn(message: str) -> None:
    _status.write(f"bustap: {printable(message)}", "\n")


def colour_wanted() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and sys.platform != "win32"


class Progress:
    """Shown only on a terminal, and only once a job turns out to be long."""

    def __init__(self, *, wanted: bool) -> None:
        self._wanted = wanted and sys.stderr.isatty()
        self._began = time.monotonic()
        self._due = self._began + _PROGRESS_AFTER
        self._packets = 0

    def show(self, packets: Packets | None, share: float | None) -> None:
        self._packets += len(packets) if packets else 0
        now = time.monotonic()
        if self._wanted and now >= self._due:
            self._due = now + _PROGRESS_EVERY
            text = f"{self._packets:,} packets"
            if share and share < 1:
                left = (now - self._began) * (1 - share) / share
                text = f"{share:.0%}, {text}, about {left + 1:.0f} s left"
            _status.write(f"bustap: {text}")

    def tell(self, doing: str) -> None:
        """For work whose length is not known."""
        now = time.monotonic()
        if self._wanted and now >= self._due:
            self._due = now + _PROGRESS_EVERY
            _status.write(f"bustap: {doing}, {now - self._began:.0f} s")

    def close(self) -> None:
        _status.write("")


class Hints:
    """For someone who is watching: what was found on each bus, and what is wrong with it."""

    def __init__(self, pipeline: Analyzer, *, live: bool, at_end: bool) -> None:
        pipeline.watch_lines()
        self._pipeline, self._at_end = pipeline, at_end
        self._pace = Pace(first_after=_DIAGNOSIS_AFTER if live else math.inf)
        self._said: set[tuple[str | None, ...]] = set()

    def see(self, *, ended: bool) -> None:
        for bus in self._pipeline.buses.values():
            for each in (each for each in bus.detections if not each.forced):
                found = f"{each.protocol} ({each.variant})" if each.variant else each.protocol
                self._say(f"{bus.name}: found {found}", bus.name, found)
        results = self._pipeline.audit() if ended and self._at_end else None
        if not ended:
            results = self._pace.when_due(self._pipeline.audit)
        for finding in results.findings if results else ():
            if finding.needs_attention and finding.id not in ("capture.loss", "timing.violation"):
                text = (
                    f"{finding.bus}: " * bool(finding.bus) + f"{finding.summary} {finding.advice}"
                )
                self._say(text, finding.bus, finding.id, finding.device)

    def _say(self, text: str, *topic: str | None) -> None:
        if topic not in self._said:
            self._said.add(topic)
            warn(text)


class Failures:
    """Tells of each rule of a live audit as soon as it fails, even if no packet shows that."""

    def __init__(self, pipeline: Analyzer) -> None:
        self._pipeline, self._pace = pipeline, Pace()
        self._told: set[tuple[str, str]] = set()

    def tell(self) -> None:
        from analyzer.analysis.audit.results import Verdict
        from dissectors.kit.timing.whole_bus import BusRule

        results = self._pace.when_due(self._pipeline.audit)
        for rule in results.rules if results else ():
            # A share of the first few packets says little, and a required device may yet speak.
            final = rule.id != PRESENT and not isinstance(rule.rule, BusRule)
            if rule.verdict is Verdict.FAIL and final and (rule.bus, rule.id) not in self._told:
                self._told.add((rule.bus, rule.id))
                where = f" at packet {rule.tally.frames[0]}" if len(rule.tally.frames) else ""
                warn(f"{rule.bus}: {rule.id} fails{where}")
