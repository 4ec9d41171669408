"""Where records come from: files, or live taps with an optional recording."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

from analyzer.core.errors import BustapError, Warn
from analyzer.core.records import Records, check_joins, with_joins
from dissectors.kit.frozen import frozen
from dissectors.kit.wire import Line

if TYPE_CHECKING:
    from analyzer.sources.taps.live import LiveCapture
    from dissectors.registry import Registry


class Sink(Protocol):
    def write(self, records: Records) -> None: ...


# The fields of a SourceSpec that describe one file, and no other source.
FILE_DETAILS = ("line", "rx", "sync", "invert", "pattern", "radix", "time_unit", "show_layout")


@frozen
class SourceSpec:
    """What the user asked to read."""

    files: tuple[str, ...] = ()
    taps: tuple[str, ...] = ()
    line: Line | None = None
    time_error: int | None = None
    # Channels of a logic-analyzer capture.
    rx: tuple[str, ...] = ()
    sync: str | None = None
    invert: bool | None = None
    # The layout of a text log.
    pattern: str | None = None
    radix: str | None = None
    time_unit: str | None = None
    show_layout: bool = False
    # Stop after this many nanoseconds of the capture's own time.
    duration: int | None = None
    allow_active_can: bool = False
    # Where live taps are recorded.
    recording: str | None = None
    overwrite: bool = False
    # Opens something else to record them in, such as a ring of files.
    recorder: "Callable[[], AbstractContextManager[Sink]] | None" = None
    # The protocols that a tap with `@auto` listens for. None: the built-in ones.
    registry: "Registry | None" = None
    # Taps that are the two directions of one link, for their recording to remember.
    joins: Sequence[tuple[str, str]] = ()

    @property
    def is_regular(self) -> bool:
        """Only files, and no pipe: nobody waits for their packets as they come."""
        return bool(self.files) and all(map(os.path.isfile, self.files))


class Source:
    """Open files or taps. Iterate it once."""

    def __init__(self, records: Iterator[Records], live: "LiveCapture | None" = None) -> None:
        self._records, self.live = records, live
        self.stopped = False
        # The SHA-256 of each pipe that was read to its end, by its name.
        self.piped_digests: dict[str, str] = {}

    def __iter__(self) -> Iterator[Records]:
        for records in self._records:
            yield records
            # Taps end by themselves, after handing over all that they have read.
            if self.stopped and not self.live:
                return

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self.stopped = True
        if self.live:
            self.live.stop()


@contextmanager
def open_source(spec: SourceSpec, warn: Warn) -> Iterator[Source]:
    """Raises BustapError for what cannot be opened. `warn` may be called on other threads."""
    if spec.files and spec.taps:
        raise BustapError("files and live taps have no common timeline; give one or the other")
    if not spec.files and not spec.taps:
        raise BustapError(
            "there is nothing to read; name a file, - for standard input, or a tap with -i "
            "(`bustap interfaces` lists them)"
        )
    if spec.files:
        yield _open_files(spec, warn)
    else:
        with ExitStack() as stack:
            yield _open_taps(spec, warn, stack)


def _open_files(spec: SourceSpec, warn: Warn) -> Source:
    from analyzer.formats.reading import ReadOptions, read_files

    if spec.recording:
        raise BustapError("-w records live taps; to write a file's packets, use `bustap export`")
    details = {name: getattr(spec, name) for name in (*FILE_DETAILS, "time_error")}
    options = ReadOptions(**details, given=spec.registry.given if spec.registry else ())
    records = read_files(spec.files, options, warn)
    source = Source(records if spec.duration is None else _cut(records, spec.duration, warn))
    source.piped_digests = options.piped_digests
    return source


def _cut(source: Iterator[Records], duration: int, warn: Warn) -> Iterator[Records]:
    end = None
    for records in source:
        if end is None and len(records):
            end = int(records.time[0]) + duration
            if all(each.time_error is None for each in records.channels):
                warn("--duration has no effect: the input has no times")
        if end is not None and (late := records.time > end).any():
            yield replace(records.take(slice(int(late.argmax()))), progress=1.0)
            return
        yield records


def _open_taps(spec: SourceSpec, warn: Warn, stack: ExitStack) -> Source:
    from concurrent.futures import Future

    from analyzer.sources.taps.base import TapOptions
    from analyzer.sources.taps.live import LiveCapture
    from analyzer.sources.taps.spec import make_taps

    if spec.line:
        raise BustapError(f"--line is for files; for a tap, write serial:PORT@{spec.line}")
    if spec.rx or spec.sync:
        raise BustapError("--rx and --sync name channels of a logic-analyzer file, not of a tap")
    if spec.invert is not None or spec.pattern or spec.radix or spec.time_unit:
        raise BustapError("--invert, --pattern, --radix and --time-unit describe a file, not a tap")
    taps = make_taps(spec.taps, TapOptions(spec.time_error, spec.allow_active_can, spec.registry))
    check_joins(spec.joins, [each.channel for each in taps])
    joined = partial(with_joins, joins=spec.joins)
    if not spec.recording:
        live = stack.enter_context(LiveCapture(taps, warn=warn, duration=spec.duration))
        return Source(map(joined, live), live)

    from analyzer.formats.pcapng.recorder import Recorder

    # The taps come first, so that a mistyped port neither leaves an empty file nor, with --force,
    # empties an old one. Their first records wait for the file.
    recorder: Future[Sink] = Future()
    closed_last = stack.enter_context(ExitStack())
    live = stack.enter_context(
        LiveCapture(
            taps,
            warn=warn,
            record=lambda records: recorder.result().write(joined(records)),
            duration=spec.duration,
        )
    )
    stack.callback(recorder.cancel)
    sink = spec.recorder() if spec.recorder else Recorder(spec.recording, overwrite=spec.overwrite)
    recorder.set_result(closed_last.enter_context(sink))
    return Source(map(joined, live), live)
