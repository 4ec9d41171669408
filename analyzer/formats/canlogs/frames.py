"""Frames into rows: one at a time from text, or as columns from binary logs.

An error frame's identifier is dropped, since it would be read as SocketCAN's classes of error.
In these logs it is that of the spoiled frame, or a vendor's own code.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Channel, Records
from analyzer.core.wording import counted
from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.canlogs.templates import Alike, Span, Template, read_alike
from analyzer.formats.columns import Collector, Ints
from analyzer.formats.dates import scaled
from analyzer.formats.lines import LineReader, Unreadable
from analyzer.formats.pcapng.layout import CAN_ID_MASK
from analyzer.formats.stamps import DEFAULT_TIME_ERROR
from dissectors.kit.table import groups
from dissectors.kit.wire import Flag, Medium

# The data length for each length code of CAN FD.
FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
LARGEST_BASIC_ID = 0x7FF
_FIRST_PART = 4096
_WORD = re.compile(r"[^\s)]+")


def can_channel(bus: int | None, description: str) -> Channel:
    """Buses keep the numbers that the log gives them."""
    name = "CAN" if bus is None else f"CAN{bus}"
    return Channel(name, Medium.CAN, DEFAULT_TIME_ERROR, description=description)


def nanoseconds(number: str, places: int) -> int:
    time = scaled(number, places)
    if time is None:
        raise Unreadable(f"{number[:30]!r} is not a time")
    return time


def hex_data(words: list[str], length: int) -> bytes:
    """The first `length` words, which must be two hex digits each."""
    try:
        data = bytes.fromhex(" ".join(words[:length]))
    except ValueError:
        raise Unreadable from None
    if len(data) != length:
        raise Unreadable
    return data


def padding(length: int) -> bytes:
    """A remote frame's data, which keeps its length."""
    return bytes(min(max(length, 0), 8))


def fitted(data: bytes, length: int) -> bytes:
    """The data of a frame that states its length or its length code, without zeros that pad it."""
    if length < len(data) == 8 and not any(data[length:]):
        return data[:length]
    coded = (8, FD_LENGTHS[length]) if 8 < length < len(FD_LENGTHS) else ()
    if len(data) not in (length, *coded) or len(data) not in FD_LENGTHS:
        raise Unreadable(f"it has {counted(len(data), 'byte')}, and says {length}")
    return data


def word_spans(line: str, start: int = 0) -> list[Span]:
    return [word.span() for word in _WORD.finditer(line, start)]


class FrameLines(LineReader):
    """A text log of CAN frames."""

    description: str

    def channel(self, bus: int | None) -> Channel:
        if bus not in self.heard:
            self.heard[bus] = can_channel(bus, self.description)
        return self.heard[bus]

    def add(self, bus: int | None, time: int, can_id: int, flags: int, data: bytes = b"") -> None:
        if can_id > CAN_ID_MASK or len(data) > 64 or abs(time) >= TIME_LIMIT:
            raise Unreadable("its identifier, length or time is out of range")
        if flags & Flag.ERROR_FRAME:
            can_id, flags = 0, flags & ~Flag.EXTENDED
        flags |= implied_flags(can_id, data)
        self.rows.add(self.channel(bus), time, data, can_id=can_id, flags=flags)
        self.time, self.after_loss = time, False

    def template(self, line: str) -> Template | None:
        """The frame in a line, without any effect on the reader. It may raise Unreadable."""
        return None

    def settings(self) -> object:
        """All that earlier lines have set and that `template` depends on."""
        return None

    def pass_over(self, times: Ints) -> None:
        """Takes note of a run of lines that templates read. It may change their times."""
        self.time, self.after_loss = int(times[-1]), False

    def read_block(self, block: bytes) -> Iterator[Records]:
        # Templates need a bus that was heard, so a log's start is read in small parts.
        while not self.heard and 0 < (cut := block.find(b"\n", _FIRST_PART) + 1) < len(block):
            yield from super().read_block(block[:cut])
            block = block[cut:]
        if len(self.rows):
            yield self.rows.build()
        ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        starts = np.r_[0, ends[:-1] + 1]
        found = []
        if self.heard and not self.unfinished:
            found = list(read_alike(block, starts, ends - starts, self._plain_template))
        if not found:
            yield from super().read_block(block)
            return
        is_alike, times = np.zeros(len(ends), bool), np.zeros(len(ends), np.int64)
        for each in found:
            is_alike[each.lines], times[each.lines] = True, each.time
        first, settings, stop = self.number + 1, self.settings(), len(ends)
        places: list[int] = []
        done = 0
        for line in np.flatnonzero(~is_alike).tolist():
            if done < line:
                self.pass_over(times[done:line])
            self.number, done = first + line, line + 1
            self.take_line(block[starts[line] : ends[line]].decode())
            places += [line] * (len(self.rows) - len(places))
            if self.settings() != settings:
                stop = line + 1
                break
        if done < stop:
            self.pass_over(times[done:stop])
        self.number = first + stop - 1
        yield self._merged(found, times, np.array(places, np.int64), stop)
        if stop < len(ends):
            yield from super().read_block(block[starts[stop] :])

    def _plain_template(self, line: str) -> Template | None:
        try:
            found = self.template(line)
        except (Unreadable, LookupError, ValueError):
            return None
        if not found or found.frame.bus not in self.heard or len(found.frame.data) > 64:
            return None
        is_plain = not found.frame.flags & (Flag.ERROR_FRAME | Flag.LOSS | Flag.REMOTE)
        return found if is_plain and abs(found.frame.time) < TIME_LIMIT else None

    def _merged(self, found: list[Alike], times: Ints, places: Ints, stop: int) -> Records:
        """The rows of single lines, and among them the frames in `found` before line `stop`."""
        singles, rows = self.rows.build(), Collector()
        for channel in singles.channels:
            rows.declare(channel)
        rows.store(singles.data)
        for index, group in groups(singles.channel):
            names = ("time", "can_id", "flags", "offset", "length")
            columns = {name: getattr(singles, name)[group] for name in names}
            rows.add(singles.channels[index], places[group], **columns)
        for frame, lines, _, can_id, data in found:
            count, length = int(np.searchsorted(lines, stop)), len(frame.data)
            rows.add(
                self.heard[frame.bus],
                lines[:count],
                times[lines[:count]],
                can_id=can_id[:count],
                flags=frame.flags | implied_flags(frame.can_id, frame.data),
                offset=rows.store(data.tobytes()) + np.arange(count) * length,
                length=length,
            )
        return rows.build()


def implied_flags(can_id: int, data: bytes) -> int:
    return Flag.EXTENDED * (can_id > LARGEST_BASIC_ID) | Flag.FD * (len(data) > 8)


@dataclass(frozen=True)
class FrameColumns:
    bus: NDArray[Any]
    can_id: NDArray[Any]
    flags: NDArray[Any]
    length: NDArray[Any]
    data: NDArray[np.uint8]  # a row of equal width for each frame

    def add_to(
        self, rows: Collector, description: str, place: Ints, time: Ints, sound: NDArray[np.bool_]
    ) -> int:
        """Add the frames. Those not `sound`, or without all their data, are losses: how many."""
        width, remote = self.data.shape[1], self.flags & Flag.REMOTE != 0
        length = np.where(remote, np.minimum(self.length, 8), self.length).astype(np.int64)
        sound = sound & (length >= 0) & (remote | (length <= min(width, 64)))
        # Any bytes will do as a remote frame's padding, so long as there are enough.
        offset = rows.store(self.data.tobytes() + bytes(8)) + np.arange(len(place)) * width
        can_id, flags = self.can_id & CAN_ID_MASK, self.flags.copy()
        errors = np.flatnonzero(flags & Flag.ERROR_FRAME != 0)
        can_id[errors] = 0
        flags[errors] &= ~np.uint16(Flag.EXTENDED)
        for bus, group in groups(self.bus):
            channel = can_channel(bus, description)
            kept, lost = group[sound[group]], group[~sound[group]]
            rows.add(
                channel,
                place[kept],
                time[kept],
                can_id=can_id[kept],
                flags=flags[kept],
                offset=offset[kept],
                length=length[kept],
            )
            rows.add_losses(channel, place[lost], time[lost], "malformed frame in the log", 1)
        return int(np.count_nonzero(~sound))


def flag_where(values: NDArray[Any], flag: int) -> NDArray[np.uint16]:
    return np.where(values, np.uint16(flag), np.uint16(0))
