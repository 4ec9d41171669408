"""Tables of CAN frames, as any tool writes them or as a spreadsheet saves them again."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analyzer.core.records import Channel, Records
from analyzer.core.wording import counted
from analyzer.formats.canlogs.dialects import GVRET
from analyzer.formats.canlogs.frames import FrameLines
from analyzer.formats.canlogs.guessing import LINES_JUDGED, guess, sample_of
from analyzer.formats.canlogs.headers import Header, read_header
from analyzer.formats.canlogs.layout import DAY, is_clock
from analyzer.formats.canlogs.settling import Guess
from analyzer.formats.canlogs.templates import Template
from analyzer.formats.canlogs.two_lines import joined, joined_blocks
from analyzer.formats.lines import Unreadable, refusal
from analyzer.formats.options import ReadOptions
from analyzer.formats.stamps import with_stamp_step
from analyzer.formats.stream import Stream
from analyzer.formats.text import head_text
from dissectors.kit.wire import SECOND, Flag

# In base64, data that begin with FF FF begin with two slashes.
_COMMENT = re.compile(r'"?(?:#|//(?![\w+/]+=*"?[,;\t]"?\d)|\*\*\*)|[\W_]*$')
_THREE_NUMBERS = re.compile(r"(?:\b(?:0x)?[0-9a-f]{1,8}[ ,;|\t]+){2}(?:0x)?[0-9a-f]{2}\b", re.I)
_COLUMN_NAMES = {
    "": "ignored",
    "number": "ignored",
    "id": "identifier",
    "byte": "data",
    "ticks": "time",
}


def read(stream: Stream, options: ReadOptions) -> Iterator[Records]:
    found = guess(sample_of(head_text(stream.head)), options)
    # A pipe is held up only if more rows could change how they are read.
    if not (found and found.layout.dialect.required):
        size = len(stream.head)
        while stream.head.count(b"\n") < 2 * LINES_JUDGED and stream.extend_head():
            pass
        if len(stream.head) > size:
            found = guess(sample_of(head_text(stream.head)), options)
    if not found:
        raise refusal(stream, "starts like a table of CAN frames, but its rows do not fit")
    for doubt in found.doubts:
        stream.warn(doubt)
    if options.show_layout:
        stream.warn(_described(found))
    batches, dialect = _Reader(stream, found).batches(), found.layout.dialect
    if dialect is GVRET:
        batches = _without_epoch_taken_off(batches)
    elif dialect.has_deltas:
        batches = _summed(batches)
    elif dialect.wraps_after or _has_clock(found):
        batches = _unwrapped(batches, dialect.wraps_after or DAY)
    return with_stamp_step(batches, options)


def _has_clock(found: Guess) -> bool:
    return any(is_clock(row.cells["time"].text) for row in found.rows[:1] if "time" in row.cells)


def _described(found: Guess) -> str:
    layout = found.layout
    radixes = {10: "decimal", 16: "hex"}
    details = {
        "time": "a clock" if _has_clock(found) else layout.time_unit,
        "identifier": radixes[layout.id_radix],
        "data": "base64" if layout.dialect.is_base64 else radixes[layout.data_radix],
    }
    names = [_COLUMN_NAMES.get(each, each) for each in layout.splitter.columns]
    names = [name for at, name in enumerate(names) if name != "data" or "data" not in names[:at]]
    columns = [f"{name} ({details[name]})" if name in details else name for name in names]
    return f"is read as a {layout.dialect.name} with the columns: {', '.join(columns)}"


def _without_epoch_taken_off(batches: Iterator[Records]) -> Iterator[Records]:
    """SavvyCAN can subtract the date from stamps without one. Their differences are right."""
    origin = None
    for batch in batches:
        if origin is None:
            origin = int(batch.time[0]) // SECOND * SECOND if batch.time[0] < -(10**18) else 0
        yield replace(batch, time=batch.time - origin, since=batch.since - origin)


def _summed(batches: Iterator[Records]) -> Iterator[Records]:
    elapsed = 0
    for batch in batches:
        time = elapsed + np.cumsum(np.where(batch.flags & Flag.LOSS, 0, batch.time))
        elapsed = int(time[-1])
        yield replace(batch, time=time, since=time)


def _unwrapped(batches: Iterator[Records], period: int) -> Iterator[Records]:
    """For a clock that starts again after each `period`. One that has a date does not."""
    last, added = None, 0
    for batch in batches:
        falls = -np.diff(batch.time, prepend=batch.time[0] if last is None else last)
        wraps = np.where((falls > 0) & (batch.time < 366 * DAY), (falls + period // 2) // period, 0)
        time = batch.time + added + np.cumsum(wraps) * period
        last, added = batch.time[-1], int(time[-1] - batch.time[-1])
        yield replace(batch, time=time, since=time)


class _Reader(FrameLines):
    def __init__(self, stream: Stream, found: Guess) -> None:
        super().__init__(stream)
        self._layout, self._header = found.layout, found.header
        dialect = found.layout.dialect
        self.description = dialect.name
        self._remark, self._alarm, self._lost_count = (
            re.compile(each or "(?!)", re.IGNORECASE)
            for each in (dialect.remark, dialect.alarm[0], dialect.lost)
        )
        self._is_alarmed, self._lost = False, 0
        self._is_timed = not found.rows or any(
            {"time", "ticks"} & r.cells.keys() for r in found.rows
        )
        self._is_past_header = False

    def channel(self, bus: int | None) -> Channel:
        if bus not in self.heard and not self._is_timed:
            self.heard[bus] = replace(super().channel(bus), time_error=None)
        return super().channel(bus)

    def blocks(self) -> Iterator[bytes]:
        head = head_text(self.stream.head)
        return super().blocks() if joined(head) == head else joined_blocks(super().blocks())

    def settings(self) -> object:
        return self._layout

    def template(self, line: str) -> Template | None:
        is_row = not _COMMENT.match(line.lstrip()) and line[0] != "\t"
        if not is_row or (not self._is_alarmed and self._alarm.match(line)):
            return None
        return self._layout.template(line)

    def finish(self) -> None:
        if self._lost:
            self.stream.warn(
                f"reports {counted(self._lost, 'overrun')}, and not when; frames may be missing "
                "anywhere, and the loss is marked at the end"
            )
            self.after_loss = False
            self.lose("the logger lost frames")

    def read_line(self, line: str) -> None:
        if lost := self._lost_count.match(line):
            self._lost += int(lost[1])
            return
        if not self._is_alarmed and self._alarm.match(line):
            self._is_alarmed = True
            self.stream.warn(f"line {self.number} {self._layout.dialect.alarm[1]}")
        if not self._is_past_header and self._header:
            if header := read_header(line.replace("\0", "")):
                self._take_header(header)
            elif _THREE_NUMBERS.search(line[:200]) and not _COMMENT.match(line):
                raise Unreadable("it comes before the header")
            return
        # A spreadsheet shows a spoiled cell as #N/A or the like.
        if _COMMENT.match(line) and not re.match(r"#(?:#+|[A-Z/0]+[!?]?)[,;|\t]", line):
            return
        try:
            self._read_row(line)
        except Unreadable:
            if header := read_header(line.replace("\0", "")):
                self._take_header(header)
            elif self._remark.match(line):
                pass
            elif self.heard or self._header or _THREE_NUMBERS.search(line[:200]):
                raise

    def _read_row(self, line: str) -> None:
        row = self._layout.split(line)
        frame = self._layout.frame(row)
        if self.unfinished and not frame.flags & Flag.REMOTE:
            # A lone digit at the very end may be half a byte.
            is_last = 0 < len(row.data) <= len(frame.data) and row.data[-1].span[1] == len(line)
            if (is_last and len(row.data[-1].text.removeprefix("0x")) < 2) or not (
                row.data or "length" in row.cells
            ):
                raise Unreadable
            if "length" not in row.cells or (is_last and self._layout.data_radix == 10):
                self.stream.warn("its last line has no line end, so that frame may be cut short")
        if frame.flags & Flag.LOSS:
            self.rows.add_loss(self.channel(frame.bus), frame.time, "the logger lost frames")
        self.add(*frame._replace(flags=frame.flags & ~Flag.LOSS))

    def _take_header(self, header: Header) -> None:
        dialect = self._layout.dialect
        if missing := [name for name in dialect.required if name not in header.columns]:
            raise refusal(
                self.stream,
                f"the header on line {self.number} lacks the column {missing[0]!r} "
                f"of a {dialect.name}; save it again with all its columns",
            )
        if self._header and header.columns != self._header.columns:
            if not (header.separator and {"data", "byte"} & set(header.columns)):
                raise Unreadable
            self._layout = replace(self._layout, splitter=header.splitter(dialect))
        self._header, self._is_past_header = header, True
