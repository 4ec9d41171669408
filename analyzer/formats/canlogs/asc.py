"""Vector ASC logs, as CANoe, CANalyzer, python-can, can-utils and BUSMASTER write them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import IO

import numpy as np

from analyzer.core.history import History
from analyzer.core.packets import Packets
from analyzer.core.records import Records
from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.canlogs.frames import (
    FD_LENGTHS,
    LARGEST_BASIC_ID,
    FrameLines,
    hex_data,
    nanoseconds,
    padding,
    word_spans,
)
from analyzer.formats.canlogs.templates import Frame, Template
from analyzer.formats.canlogs.writer import CanLogWriter
from analyzer.formats.columns import Ints
from analyzer.formats.dates import parse_moment, scaled
from analyzer.formats.lines import Unreadable
from analyzer.formats.options import ReadOptions
from analyzer.formats.stamps import with_stamp_step
from analyzer.formats.stream import Stream
from analyzer.formats.text import head_text
from analyzer.formats.writer import ExportSettings
from dissectors.kit.wire import MICROSECOND, SECOND, Flag


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text, re.IGNORECASE | re.ASCII)


_STAMPED = _pattern(r"\s*+(-?\d++(?:[.,]\d++)?)\s++(.*)")
_CLASSIC = _pattern(
    r"(\d{1,3})\s++(\S++)\s++(?:\S++\s++)??(?:Rx|Tx)\s++(?:r\b|d\s++([0-9a-f]{1,2})\b)(.*)"
)
_FD = _pattern(
    r"CANFD\s++(\d{1,3})\s++(?:Rx|Tx)\s++(\S++)\s++(?:[^\s\d]\S*+\s++)?"
    r"([01])\s++([01])\s++([0-9a-f]{1,2})\s++(\d\d?)\b(.*)"
)
_ERROR = _pattern(r"(?:CANFD\s++)?(\d{1,3})\s++(?:[RT]x\s++)?(?:ErrorFrame|Fehlerrahmen)")
_IDENTIFIERS = {16: _pattern(r"([0-9a-f]{1,8})(x?)"), 10: _pattern(r"(\d{1,10})(x?)")}
_NUMERIC_ID = _pattern(r"\bID = (\d{1,10})(x?)")
_FD_FLAGS = _pattern(r"[0-9a-f]{1,8}")
_REMOTE_BIT, _FD_BIT = 0x10, 0x1000
_OVERRUN = _pattern(r"CAN\s++(\d{1,3})\s++Status:.*(?:overrun|overflow|lost)")
# Events that say nothing of traffic that the frames do not. J1939TP repeats frames, joined.
_REMARK = _pattern(
    r"(?:(?:CAN(?:FD)?\s++)?\d++\s++)?(?:Stat\w++\s*+:|J1939TP\b|OverloadFrame|BusStatistics)"
    r"|(?:CANFD\s++)?Start (?:of|der) |End (?:of|der) "
    r"|SV:|\S++\s++:=|//|Comment\b|log (?:trigger|direct)"
    r"|Trigger\s?Event|Global\s?Marker"
)
_OTHER_BUS = _pattern(r"(?:(L)(?:i|IN|\d++)|(Fr|ETH|AFDX|A429|CANXL)|(M)\d++)\s")
_BUS_NAMES = {"L": "LIN", "FR": "FlexRay", "ETH": "Ethernet", "M": "MOST", "CANXL": "CAN XL"}
_FRAME_LIKE = _pattern(r"\d|CAN(?:FD?)?\b|.*\b[RT]x\b")
_BASE = _pattern(r"base\s++(hex|dec)\b")
_DATE = _pattern(r"(date|Begin\s++Trigger\s?block)\b(.*)")
_HEADER_REMARK = _pattern(r"//|(?:no\s++)?internal\s++events|Start (?:of|der) ")
_END = _pattern(r"End\s++Trigger\s?block")
_STAMPS_JUDGED = 32


def read(stream: Stream, options: ReadOptions) -> Iterator[Records]:
    reader = _Reader(stream)
    return with_stamp_step(reader.batches(), options, origin=lambda: reader.start)


class _Reader(FrameLines):
    description = "Vector ASC log"

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._base = 16
        self._are_deltas = False
        self._stamps_rise = _claims_deltas_but_rises(stream)
        self.start = 0
        self._block_start: int | None = None
        self._elapsed: int | None = None
        self._has_header = False
        self._is_in_block = False
        self._bad_date = ""

    def read_line(self, line: str) -> None:
        stamped = _STAMPED.match(line)
        if not stamped:
            self._read_header_line(line)
            return
        time, event = self._time_of(nanoseconds(stamped[1], 9)), stamped[2]
        if match := _CLASSIC.match(event):
            self.add(*self._classic_frame(time, match))
        elif match := _ERROR.match(event):
            is_fd = not event[0].isdigit()
            self.add(int(match[1]), time, 0, Flag.ERROR_FRAME | Flag.FD * is_fd)
        elif match := _FD.match(event):
            self.add(*self._fd_frame(time, match))
        else:
            self._read_other_event(time, event)

    def settings(self) -> object:
        return self._base, self._are_deltas, self.start, self._block_start, self._elapsed is None

    def template(self, line: str) -> Template | None:
        stamped = _STAMPED.match(line)
        if not stamped or self._elapsed is None or self._block_start:
            return None
        time = self.start + nanoseconds(stamped[1], 9)
        if match := _CLASSIC.match(line, stamped.start(2)):
            frame = self._classic_frame(time, match)
        elif match := _FD.match(line, stamped.start(2)):
            frame = self._fd_frame(time, match)
        else:
            return None
        if frame.can_id > LARGEST_BASIC_ID and not match[2].lower().endswith("x"):
            return None
        words = word_spans(line, match.start(match.re.groups))
        data, rest = words[: len(frame.data)], words[len(frame.data) :]
        if match.re is _FD:
            del rest[2:3]  # its flags
        return Template(
            frame, stamped.span(1), 9, match.span(2), data, rest, self._base, self._base
        )

    def pass_over(self, times: Ints) -> None:
        if self._are_deltas:
            stamps = times - self.start
            # Floats cannot overflow. A sum that is out of range stays so, and is reported later.
            is_absurd = np.cumsum(abs(stamps), dtype=float) + abs(self._elapsed or 0) >= TIME_LIMIT
            elapsed = max(-TIME_LIMIT, min(self._elapsed or 0, TIME_LIMIT)) + np.cumsum(stamps)
            times[:] = np.where(is_absurd, TIME_LIMIT, self.start + elapsed)
        super().pass_over(times)
        self._elapsed = self.time - self.start

    def finish(self) -> None:
        if self._bad_date and not self.start:
            self.stream.warn(f"{self._bad_date}, so times count from the start of the measurement")
        if self._is_in_block:
            self.stream.warn("has no End TriggerBlock line, so it may be cut short")

    def _time_of(self, stamp: int) -> int:
        # The first block's date is the origin. A later one's is only if the stamps start again.
        if self._block_start is not None:
            if self._elapsed is None or (stamp < self._elapsed and not self._are_deltas):
                self.start = self._block_start
            self._block_start = None
        self._elapsed = stamp + (self._elapsed or 0) if self._are_deltas else stamp
        return self.start + self._elapsed

    def _identifier(self, name: str, rest: str) -> tuple[int, int]:
        match = _IDENTIFIERS[self._base].fullmatch(name)
        can_id = int(match[1], self._base) if match else 0
        # A message's name can stand in its place, even one such as ACC that reads as hex.
        if not match or (can_id > LARGEST_BASIC_ID and not match[2]):
            if numeric := _NUMERIC_ID.search(rest):
                match, can_id = numeric, int(numeric[1])
            elif not match:
                raise Unreadable("it has a name but no identifier: log in numeric mode")
        return can_id, Flag.EXTENDED if match[2] else 0

    def _data(self, words: list[str], length: int) -> bytes:
        # At the very end of a file, 2 or 25 may be what is left of 255.
        may_be_cut = self.unfinished and 0 < length == len(words)
        if self._base == 16:
            try:
                return hex_data(words, length)
            except Unreadable:
                if may_be_cut:
                    raise
                return hex_data([word.zfill(2) for word in words], length)
        try:
            data = bytes(map(int, words[:length]))
        except ValueError:
            raise Unreadable("the header says base dec") from None
        if len(data) < length:
            raise Unreadable
        if may_be_cut and len(words[-1]) < 3:
            self.stream.warn("its last line has no line end, so that frame may be cut short")
        return data

    def _classic_frame(self, time: int, match: re.Match[str]) -> Frame:
        bus, name, code, rest = match.groups()
        can_id, flags = self._identifier(name, rest)
        if code is None:
            length = re.match(r"\s+([0-9a-fA-F])(?!\S)", rest)
            data = padding(int(length[1], 16) if length else 0)
            return Frame(int(bus), time, can_id, flags | Flag.REMOTE, data)
        return Frame(int(bus), time, can_id, flags, self._data(rest.split(), min(8, int(code, 16))))

    def _fd_frame(self, time: int, match: re.Match[str]) -> Frame:
        bus, name, switch, passive, code, count, rest = match.groups()
        can_id, flags = self._identifier(name, rest)
        words, length = rest.split(), int(count)
        data = self._data(words, length)
        flags |= Flag.BIT_RATE_SWITCH * int(switch) | Flag.ERROR_PASSIVE * int(passive)
        # An FD channel logs classic frames in the same form. Only a later column tells them apart.
        bits = _FD_BIT
        if len(words) > length + 2 + self.unfinished and _FD_FLAGS.fullmatch(words[length + 2]):
            bits = int(words[length + 2], 16)
        if bits & _FD_BIT or "1" in (switch, passive):
            flags |= Flag.FD
        if not length and (bits & _REMOTE_BIT or int(code, 16)):
            flags, data = flags | Flag.REMOTE, padding(int(code, 16))
        return Frame(int(bus), time, can_id, flags, data)

    def _read_other_event(self, time: int, event: str) -> None:
        if match := _OVERRUN.match(event):
            self.rows.add_loss(self.channel(int(match[1])), time, "the logger lost frames")
        elif _REMARK.match(event):
            pass
        elif match := _OTHER_BUS.match(event):
            name = match[match.lastindex or 0].upper()
            self.skipped[f"{_BUS_NAMES.get(name, name)} events"] += 1
        elif "txrq" in event.lower().split():
            self.skipped["transmit requests"] += 1
        elif self.unfinished or _FRAME_LIKE.match(event):
            raise Unreadable
        else:
            self.skipped["events that are not frames"] += 1

    def _read_header_line(self, line: str) -> None:
        if match := _BASE.match(line):
            self._base = 16 if match[1].lower() == "hex" else 10
            self._are_deltas = "relative" in line.lower() and not self._stamps_rise
            self._has_header = True
        elif match := _DATE.match(line):
            start = self._date(match[2])
            if match[1].lower() == "date":
                self.start, self._elapsed = start or 0, None
            else:
                self.lose("logging paused between trigger blocks")
                self._block_start, self._is_in_block = start, True
        elif _END.match(line):
            self._is_in_block = False
        elif not _HEADER_REMARK.match(line) and (self._has_header or self.heard):
            raise Unreadable

    def _date(self, text: str) -> int | None:
        moment = parse_moment(text)
        if moment and moment.day:
            # These are milliseconds, which python-can writes without their leading zeros.
            return replace(moment, fraction=moment.fraction.zfill(3)).time()
        if text and "1970" not in text and "1969" not in text:
            self._bad_date = f"the date on line {self.number} is unclear ({text.strip()[:40]!r})"
        return None


def _claims_deltas_but_rises(stream: Stream) -> bool:
    """Some tools write `timestamps relative` above times that count from the start."""
    if not re.search(rb"(?i)timestamps\s+relative", head_text(stream.head)):
        return False
    while stream.extend_head():
        pass
    found = re.findall(rb"(?m)^[ \t]*+(\d++[.,]\d++)\s", head_text(stream.head))
    stamps = [scaled(each.decode(), 9) or 0 for each in found[:_STAMPS_JUDGED]]
    if len(set(stamps)) < _STAMPS_JUDGED // 4 or any(a > b for a, b in pairwise(stamps)):
        return False
    stream.warn("says that its stamps are relative, but they only rise; they are read as absolute")
    return True


class AscWriter(CanLogWriter):
    title = "Vector ASC"

    def __init__(self, file: IO[bytes], settings: ExportSettings, *, can_seek: bool) -> None:
        super().__init__(file, settings, can_seek=can_seek)
        self._start: int | None = None

    def write_frames(self, packets: Packets, times: Ints) -> None:
        start = self._begin(int(times.min()))
        # A float holds microseconds exactly for over a century.
        stamps = times // MICROSECOND - start // MICROSECOND
        lines = [
            f"{time / 1_000_000:11.6f} {_asc_event(self.number_of(bus), can_id, flags, data)}\n"
            for bus, time, can_id, flags, data in self.classless_frames(packets, stamps)
        ]
        self.file.write("".join(lines).encode())

    def finish(self, history: History | None, *, whole: bool) -> None:
        super().finish(history, whole=whole)
        self._begin(0)
        self.file.write(b"End TriggerBlock\n")

    def _begin(self, time: int) -> int:
        """Stamps count from a whole second, so that no reader can mistake its fraction."""
        if self._start is None:
            self._start = time - time % SECOND
            # ctime is English whatever the machine's language.
            day, month, number, clock, year = datetime.fromtimestamp(time // SECOND).ctime().split()
            date = f"{day} {month} {number:0>2} {clock}.000 {year}"
            self.file.write(
                f"date {date}\nbase hex  timestamps absolute\ninternal events logged\n"
                f"Begin Triggerblock {date}\n   0.000000 Start of measurement\n".encode()
            )
        return self._start


def _asc_event(bus: int, can_id: int, flags: int, data: bytes) -> str:
    if flags & Flag.LOSS:
        return f"CAN {bus} Status:receive overrun"
    if flags & Flag.ERROR_FRAME:
        return f"{bus}  ErrorFrame"
    name, text = f"{can_id:X}x" if flags & Flag.EXTENDED else f"{can_id:X}", data.hex(" ").upper()
    if flags & Flag.REMOTE:
        return f"{bus}  {name:<15} Rx   r {len(data)}"
    if not flags & Flag.FD:
        return f"{bus}  {name:<15} Rx   d {len(data)} {text}"
    switch, passive = bool(flags & Flag.BIT_RATE_SWITCH), bool(flags & Flag.ERROR_PASSIVE)
    bits = 0x1000 | switch << 13 | passive << 14
    return (
        f"CANFD {bus:3} Rx {name:>10} {switch:d} {passive:d} {length_code(len(data)):x} "
        f"{len(data):2} {text} 0 0 {bits:X} 0 0 0 0 0"
    )


def length_code(length: int) -> int:
    return next((code for code, most in enumerate(FD_LENGTHS) if length <= most), 15)
