"""Vector BLF logs: a header, then zlib containers whose joined content is a run of objects."""

import struct
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import IO, Any, BinaryIO, cast

import numpy as np

from analyzer.core.errors import BustapError
from analyzer.core.history import History
from analyzer.core.packets import Packets
from analyzer.core.records import Records
from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.canlogs.blf_objects import OVERRUN, ObjectReader
from analyzer.formats.canlogs.writer import CanLogWriter
from analyzer.formats.columns import Ints, follow_chain, values_at
from analyzer.formats.options import ReadOptions
from analyzer.formats.pcapng.layout import LARGEST_BLOCK
from analyzer.formats.stamps import with_stamp_step
from analyzer.formats.stream import Stream
from analyzer.formats.writer import ExportSettings
from dissectors.kit.wire import MILLISECOND, SECOND, Flag

# Its own size, the file's size, and the start as a Windows SYSTEMTIME.
_FILE_HEADER = struct.Struct("<4xI8xQ16x8H")
_MARK = b"LOBJ"
_OBJECT_HEADER = struct.Struct("<4s4xII")
_CONTAINER, _CONTAINER_HEADER = 10, 32
_STORED, _DEFLATED = 0, 2
# Objects are padded by rules that differ with their type and their writer.
_MOST_PADDING = 7
_CHUNK = 1 << 20


class _Damage(Exception):
    """Ends the sentence "is damaged where ..."."""


def read(stream: Stream, options: ReadOptions) -> Iterator[Records]:
    while len(stream.head) < max(_FILE_HEADER.size, int.from_bytes(stream.head[4:8], "little")):
        if not stream.extend_head():
            raise stream.error("ends inside its BLF header; copy or record it again")
    reader = _Reader(stream)
    return with_stamp_step(reader.batches(), options, origin=lambda: reader.start)


class _Reader:
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._position, self._size, *date = _FILE_HEADER.unpack_from(stream.head)
        self.start = _start_time(*date)
        self._is_cut = False

    def batches(self) -> Iterator[Records]:
        objects = ObjectReader(self._stream, self.start)
        rest = b""
        try:
            for piece in self._content():
                data = rest + piece
                starts, end = _find_objects(data)
                if len(starts):
                    yield objects.read(data, starts)
                rest = data[end:]
                _next_object(rest, 0)
        except _Damage as damage:
            problem = f"is damaged near byte {self._position:,}, where {damage}"
            if not objects.has_frames:
                raise self._stream.error(f"{problem}; copy or record it again") from None
            self._stream.warn(f"{problem}; only the frames before that are read")
        else:
            if self._is_cut or len(rest) > _MOST_PADDING:
                if not objects.has_frames:
                    raise self._stream.error("is cut short before its first frame; copy it again")
                self._stream.warn("is cut short; the frames before that are intact")
        objects.finish()

    def _content(self) -> Iterator[bytes]:
        """What the containers hold, and any objects outside them, in pieces of a handy size."""
        data, at, passed = b"", self._position, 0
        for arrived in self._stream.chunks(_CHUNK // 4):
            data += arrived
            content = bytearray()
            try:
                while (found := _next_object(data, at)) and found[1] <= len(data):
                    self._position = passed + found[0]
                    content += _unpacked(data[found[0] : found[1]], is_whole=True)
                    at = found[1]
                    self._position = passed + at
                    if len(content) >= _CHUNK:
                        yield from _pieces(content)
                        content = bytearray()
            except _Damage:
                yield from _pieces(content)
                raise
            yield from _pieces(content)
            data, at, passed = data[at:], 0, passed + at
        self._is_cut = len(data) > _MOST_PADDING or passed + len(data) + _MOST_PADDING < self._size
        if found := _next_object(data, 0):
            yield from _pieces(_unpacked(data[found[0] :], is_whole=False))


def _pieces(content: bytes | bytearray) -> Iterator[bytes]:
    for start in range(0, len(content), _CHUNK):
        yield bytes(content[start : start + _CHUNK])


def _start_time(year: int, month: int, _weekday: int, day: int, *clock: int) -> int:
    hour, minute, second, milliseconds = clock
    try:
        seconds = int(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except ValueError:  # All zeros, if the writer knew no date.
        return 0
    return seconds * SECOND + milliseconds * MILLISECOND if 0 < seconds * SECOND < TIME_LIMIT else 0


def _next_object(data: bytes, at: int) -> tuple[int, int] | None:
    """Where the object after any padding starts and ends, or None if its header is not all here."""
    start = data.find(_MARK, at, at + _MOST_PADDING + len(_MARK))
    if start < 0 and len(data) >= at + _MOST_PADDING + len(_MARK):
        raise _Damage("no object starts where one should")
    if start < 0 or start + _OBJECT_HEADER.size > len(data):
        return None
    _, size, _ = _OBJECT_HEADER.unpack_from(data, start)
    if not _OBJECT_HEADER.size <= size <= LARGEST_BLOCK:
        raise _Damage(f"an object claims a size of {size:,} bytes")
    return start, start + size


def _unpacked(item: bytes, is_whole: bool) -> bytes:
    if _OBJECT_HEADER.unpack_from(item)[2] != _CONTAINER:
        return item
    if len(item) < _CONTAINER_HEADER:
        if is_whole:
            raise _Damage(f"a container claims a size of {len(item)} bytes")
        return b""
    method = int.from_bytes(item[16:18], "little")
    if method == _STORED:
        return item[_CONTAINER_HEADER:]
    if method != _DEFLATED:
        raise _Damage(f"a container has the unknown compression method {method}")
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(item[_CONTAINER_HEADER:], LARGEST_BLOCK + 1)
    except zlib.error:
        raise _Damage("a container cannot be unpacked") from None
    if len(content) > LARGEST_BLOCK:
        raise _Damage(f"a container unpacks to more than {LARGEST_BLOCK >> 20} MB")
    # Some writers never close the zlib stream, but then its length is as declared.
    if is_whole and not inflater.eof and len(content) != int.from_bytes(item[24:28], "little"):
        raise _Damage("a container cannot be unpacked")
    return content


def _find_objects(data: bytes) -> tuple[Ints, int]:
    """The starts of the whole, sound objects, and where they end."""

    def after_padding(at: int) -> int:
        return max(at, data.find(_MARK, at, at + _MOST_PADDING + len(_MARK)))

    def end_of(at: int) -> int | None:
        try:
            found = _next_object(data, at)
        except _Damage:  # It is met again once the objects before it are read.
            return None
        return after_padding(found[1]) if found and found[1] <= len(data) else None

    marks = np.flatnonzero(np.frombuffer(data, np.uint8)[: -_OBJECT_HEADER.size] == _MARK[0])
    marks = marks[values_at(data, marks, "S4") == _MARK]
    sizes = values_at(data, marks + 8, "<u4").astype(np.int64)
    padding = np.diff(marks) - sizes[:-1]
    sound = (sizes[:-1] >= _OBJECT_HEADER.size) & (padding >= 0) & (padding <= _MOST_PADDING)
    return follow_chain(after_padding(0), marks[:-1][sound], marks[1:][sound], end_of)


# python-can writes no date before 1990, so earlier times count from the epoch.
_FIRST_DATE = 631_152_000 * SECOND
_COMPRESSION_LEVEL = 3
# The type of bus, which is 1 for CAN, and its number.
_OVERRUN_BODY = struct.Struct("<IH2x")


class _KeptOpen:
    """python-can closes the file that it is given."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.read, self.write = file.read, file.write

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def close(self) -> None:
        pass


class BlfWriter(CanLogWriter):
    title = "Vector BLF"

    def __init__(self, file: IO[bytes], settings: ExportSettings, *, can_seek: bool) -> None:
        from can import BLFWriter

        super().__init__(file, settings, can_seek=can_seek)
        self._blf = BLFWriter(cast(BinaryIO, _KeptOpen(file)), compression_level=_COMPRESSION_LEVEL)
        # It is given times from the start, since a float cannot hold nanoseconds from the epoch.
        self._blf.start_timestamp = 0.0
        self._start: int | None = None
        self._latest = 0

    def write_frames(self, packets: Packets, times: Ints) -> None:
        from can import Message

        earliest = int(times.min())
        if self._start is None:
            self._start = earliest - earliest % SECOND if earliest >= _FIRST_DATE else 0
        if earliest < self._start:
            raise BustapError(
                f"packet {packets.number[times.argmin()]} is stamped before the first, which "
                f"{self.title} cannot hold; export to .pcapng or .log"
            )
        self._latest = max(self._latest, int(times.max()))
        for bus, time, can_id, flags, data in self.classless_frames(packets, times - self._start):
            seconds = (time + 0.5) / SECOND  # it rounds down
            if flags & Flag.LOSS:
                # python-can has no public way to write this object.
                self._blf._add_object(OVERRUN, _OVERRUN_BODY.pack(1, self.number_of(bus)), seconds)
                continue
            message = Message(
                timestamp=seconds,
                arbitration_id=can_id,
                is_extended_id=bool(flags & Flag.EXTENDED),
                is_remote_frame=bool(flags & Flag.REMOTE),
                is_error_frame=bool(flags & Flag.ERROR_FRAME),
                channel=self.number_of(bus) - 1,
                dlc=len(data),
                data=data,
                is_fd=bool(flags & Flag.FD),
                bitrate_switch=bool(flags & Flag.BIT_RATE_SWITCH),
                error_state_indicator=bool(flags & Flag.ERROR_PASSIVE),
            )
            self._blf.on_message_received(message)

    def finish(self, history: History | None, *, whole: bool) -> None:
        super().finish(history, whole=whole)
        self._blf.start_timestamp = (self._start or 0) / SECOND
        self._blf.stop_timestamp = self._latest / SECOND
        self._blf.stop()
