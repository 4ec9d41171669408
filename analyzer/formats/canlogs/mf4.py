"""ASAM MDF 4 bus logs, through asammdf. Each kind of frame has its own groups, merged by time."""

import gc
import io
import logging
import sys
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.errors import BustapError
from analyzer.core.records import Records
from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.canlogs.frames import FD_LENGTHS, LARGEST_BASIC_ID, FrameColumns, flag_where
from analyzer.formats.canlogs.mf4_blocks import UNFINISHED_FLAGS, check_blocks
from analyzer.formats.columns import Collector
from analyzer.formats.lines import report_skipped
from analyzer.formats.options import ReadOptions
from analyzer.formats.pcapng.layout import CAN_ID_MASK
from analyzer.formats.stamps import with_stamp_step
from analyzer.formats.stream import Stream
from dissectors.kit.wire import SECOND, Flag

_DESCRIPTION = "MF4 log"
_KINDS = {"CAN_DataFrame": 0, "CAN_RemoteFrame": Flag.REMOTE, "CAN_ErrorFrame": Flag.ERROR_FRAME}
_FLAGS = {
    "IDE": Flag.EXTENDED,
    "EDL": Flag.FD,
    "BRS": Flag.BIT_RATE_SWITCH,
    "ESI": Flag.ERROR_PASSIVE,
}
_ROWS = 32 << 10
_FEWEST_ROWS = 1024
_LARGEST_COPY = 2 << 30


def read(stream: Stream, options: ReadOptions) -> Iterator[Records]:
    try:
        asammdf = import_module("asammdf")
    except ImportError:
        raise stream.error(
            "reading MF4 needs the asammdf package; run `pip install asammdf` or, under pipx, "
            "`pipx inject bustap asammdf`"
        ) from None
    logging.getLogger("asammdf").disabled = True
    with ExitStack() as stack:
        folder = stack.enter_context(
            TemporaryDirectory(prefix="bustap-", ignore_cleanup_errors=True)
        )
        # asammdf mends an unfinished file by writing to it, so it gets a copy.
        in_place = stream.is_plain_file and not any(stream.head[UNFINISHED_FLAGS])
        path = Path(stream.name) if in_place else _copied(stream, Path(folder))
        check_blocks(path, stream)
        with _explained(stream):
            # Given a name, it would go by the suffix.
            file = stack.enter_context(path.open("rb" if in_place else "r+b"))
            log = asammdf.MDF(file, process_bus_logging=False)
            stack.callback(log.close)
            reader = _Reader(stream, log)
        yield from with_stamp_step(reader.batches(), options, origin=lambda: reader.start)


def _copied(stream: Stream, folder: Path) -> Path:
    """The blocks of an MDF file point to each other, so it cannot be read as a stream."""
    path = folder / "input.mf4"
    try:
        with path.open("wb") as file:
            for chunk in stream.chunks(1 << 20):
                file.write(chunk)
                if file.tell() > _LARGEST_COPY and not stream.is_plain_file:
                    raise stream.error("is too large to copy; unpack it to a file, and name that")
    except OSError as error:
        raise stream.error(
            f"cannot be copied to a temporary file ({error.strerror}); "
            "unpack it to a file, and name that"
        ) from error
    return path


@contextmanager
def _explained(stream: Stream) -> Iterator[None]:
    try:
        with redirect_stdout(io.StringIO()):  # It prints tracebacks among our data.
            yield
    except BustapError:
        raise
    except Exception as error:  # On damage, asammdf raises whatever it happens to meet.
        _discard_quietly(error)
        raise stream.error(
            f"is damaged or cut short (asammdf says {str(error)[:80]!r}); copy or record it again"
        ) from error


def _discard_quietly(error: Exception) -> None:
    """A half-made asammdf object prints a traceback when it is freed."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        traceback.clear_frames(error.__traceback__)
        gc.collect()
    finally:
        sys.unraisablehook = hook


class _Reader:
    def __init__(self, stream: Stream, log: Any) -> None:
        self._stream = stream
        self._log = log
        self.start = round(log.header.start_time.timestamp() * 10**6) * 1000
        if not 0 <= self.start < TIME_LIMIT:
            self.start = 0
        self._rows = Collector()
        self._malformed = 0
        self._missing = 0

    def batches(self) -> Iterator[Records]:
        skipped: Counter[str] = Counter()
        sources = []
        for index, group in enumerate(self._log.groups):
            names = [channel.name for channel in group.channels]
            count = group.channel_group.cycles_nr
            if kind := next((name for name in names if name in _KINDS), None):
                sources += [(index, kind, count)] * bool(count)
            elif names:
                is_lin = any(name.startswith("LIN_") for name in names)
                skipped["LIN events" if is_lin else "records of other signals"] += count
        rows = max(_FEWEST_ROWS, _ROWS // max(1, len(sources)))
        merged = _merged([self._group(*source, rows) for source in sources])
        while True:
            with _explained(self._stream):
                batch = next(merged, None)
            if batch is None:
                break
            yield batch
        report_skipped(self._stream, skipped, bool(self._rows.channels))
        if self._malformed:
            self._stream.warn(f"{self._malformed:,} malformed frames are marked as losses")
        if self._missing:
            self._stream.warn(f"is cut short: {self._missing:,} of its frames are missing")

    def _group(self, index: int, kind: str, count: int, rows: int) -> Iterator[Records]:
        for first in range(0, count, rows):
            part = {"record_offset": first, "record_count": min(rows, count - first)}
            signal = self._log.get(kind, index, **part)
            if len(signal):
                fields = {}
                for name in signal.samples.dtype.names:
                    values = signal.samples[name]
                    short = name.rpartition(".")[2]
                    if values.dtype.kind in "SUO" and short in (*_FLAGS, "BusChannel"):
                        values = self._log.get(kind, index, raw=True, **part).samples[name]
                    fields[short] = values
                yield self._records(_KINDS[kind], fields, signal.timestamps)
            if len(signal) < part["record_count"]:
                self._missing += count - first - len(signal)
                return

    def _records(self, kind: int, fields: dict[str, Any], seconds: NDArray[Any]) -> Records:
        count = len(seconds)

        def column(name: str) -> NDArray[np.int64]:
            return np.asarray(fields.get(name, np.zeros(count))).astype(np.int64)

        can_id = column("ID")
        flags = np.full(count, kind, np.uint16)
        for name, flag in _FLAGS.items():
            flags |= flag_where(column(name), flag)
        # Some writers mark an extended identifier only by its top bit.
        is_long = (can_id >> 31 != 0) | (can_id & CAN_ID_MASK > LARGEST_BASIC_ID)
        flags |= flag_where(is_long, Flag.EXTENDED)
        length = column("DataLength")
        if "DataLength" not in fields:
            code = column("DLC") & 15
            length = np.where(flags & Flag.FD, np.take(FD_LENGTHS, code), np.minimum(code, 8))
        data = np.ascontiguousarray(fields.get("DataBytes", np.zeros((count, 0), np.uint8)))
        data = data.view(np.uint8).reshape(count, data.nbytes // count)
        if kind == Flag.REMOTE:
            length = np.maximum(length, column("DLC") & 15)
        elif kind and not data.size:
            length[:] = 0
        flags |= flag_where((length > 8) & (kind == 0), Flag.FD)
        sound = np.abs(seconds) < (TIME_LIMIT - self.start) / SECOND
        time = self.start + np.round(np.where(sound, seconds, 0) * SECOND).astype(np.int64)
        frames = FrameColumns(column("BusChannel"), can_id, flags, length, data)
        self._malformed += frames.add_to(self._rows, _DESCRIPTION, np.arange(count), time, sound)
        return self._rows.build()


def _merged(sources: list[Iterator[Records]]) -> Iterator[Records]:
    heads = {source: batch for source in sources if (batch := next(source, None))}
    while heads:
        # Nothing that is still to come lies before the earliest end of a batch in hand.
        until = min(int(batch.time.max()) for batch in heads.values())
        parts = []
        for source, batch in list(heads.items()):
            is_due = batch.time <= until
            parts.append(batch.take(is_due))
            if rest := batch.take(~is_due) or next(source, None):
                heads[source] = rest
            else:
                del heads[source]
        joined = Records.concatenate(parts)
        yield joined.take(np.argsort(joined.time, kind="stable"))
