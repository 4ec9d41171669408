"""The objects of a BLF log that tell of CAN traffic, read a type at a time."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Records
from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.canlogs.frames import FrameColumns, can_channel, flag_where
from analyzer.formats.columns import Collector, Ints, values_at
from analyzer.formats.lines import report_skipped
from analyzer.formats.stream import Stream
from dissectors.kit.table import groups
from dissectors.kit.wire import MICROSECOND, Flag

_DESCRIPTION = "Vector BLF log"


def _layout(**fields: tuple[str, int]) -> np.dtype[Any]:
    return np.dtype(fields)  # type: ignore[call-overload,no-any-return]


# Each field is a type and an offset. Both versions of the header start like this.
_HEADER = _layout(
    header=("<u2", 4), size=("<u4", 8), kind=("<u4", 12), unit=("<u4", 16), ticks=("<u8", 24)
)
_TEN_MICROSECONDS = 1
_EXTENDED_BIT = 0x80000000
_REQUESTED = 2  # The direction of a frame that is only queued. It comes again when it is sent.


@dataclass(frozen=True)
class _Kind:
    """A type of object that holds a frame."""

    fields: np.dtype[Any]
    data_at: int = 0
    width: int = 0
    always: int = 0
    # For each flag, the field and the bit that set it.
    bits: tuple[tuple[int, str, int], ...] = ()


_BUS = ("<u2", 0)
_REMOTE = (Flag.REMOTE, "flags", 0x80)
_CLASSIC = _Kind(
    _layout(bus=_BUS, flags=("u1", 2), code=("u1", 3), id=("<u4", 4)), 8, 8, bits=(_REMOTE,)
)
_FD = (Flag.FD, Flag.BIT_RATE_SWITCH, Flag.ERROR_PASSIVE)
_KINDS = {
    1: _CLASSIC,
    86: _CLASSIC,
    100: _Kind(
        _layout(
            bus=_BUS,
            flags=("u1", 2),
            code=("u1", 3),
            id=("<u4", 4),
            fd=("u1", 13),
            length=("u1", 14),
        ),
        20,
        64,
        bits=(_REMOTE, *((flag, "fd", 1 << bit) for bit, flag in enumerate(_FD))),
    ),
    101: _Kind(
        _layout(
            bus=("u1", 0),
            code=("u1", 1),
            length=("u1", 2),
            id=("<u4", 4),
            fd=("<u4", 12),
            direction=("u1", 34),
            data_end=("u1", 35),
        ),
        40,
        64,
        bits=(
            (Flag.REMOTE, "fd", 0x10),
            *((flag, "fd", 0x1000 << n) for n, flag in enumerate(_FD)),
        ),
    ),
    2: _Kind(_layout(bus=_BUS), always=Flag.ERROR_FRAME),
    73: _Kind(_layout(bus=_BUS, code=("u1", 10)), 24, 8, Flag.ERROR_FRAME),
    104: _Kind(_layout(bus=("u1", 0)), always=Flag.ERROR_FRAME),
}
OVERRUN = 91
_LOSSES = (OVERRUN, 125, 126)  # The others are the start and the end of lost data.
_MOST_LOSS_ROWS = 1 << 18
# Statistics, driver states, variables, comments, markers and the file's own index.
_REMARKS = {*range(3, 10), 31, 44, 45, 51, 65, 72, 74, 92, 96, 103, 115, 118}


class ObjectReader:
    def __init__(self, stream: Stream, start: int) -> None:
        self._stream = stream
        self._start = start
        self._rows = Collector()
        self._skipped: Counter[str] = Counter()
        self._malformed = 0
        self._first_places: dict[int, int] = {}
        self._passed = 0

    @property
    def has_frames(self) -> bool:
        return bool(self._rows.channels)

    def read(self, data: bytes, starts: Ints) -> Records:
        headers = values_at(data, starts, _HEADER)
        data += bytes(128)  # So that a short last object can be taken at its full width.
        tick = np.where(headers["unit"] == _TEN_MICROSECONDS, 10 * MICROSECOND, 1)
        ticks = headers["ticks"].astype(np.int64)
        has_time = (headers["header"] >= _HEADER.itemsize) & (ticks > -TIME_LIMIT // tick)
        has_time &= ticks < (TIME_LIMIT - self._start) // tick
        time = self._start + np.where(has_time, ticks, 0) * tick
        for number, rows in groups(headers["kind"]):
            if kind := _KINDS.get(number):
                self._add(kind, data, starts[rows], headers[rows], time[rows], has_time[rows])
            elif number not in _REMARKS and number not in _LOSSES:
                name = f"objects of type {number}" if number < 256 else "objects of unknown types"
                self._skipped[name] += len(starts[rows])
        losses = np.flatnonzero(np.isin(headers["kind"], _LOSSES))
        # Each is marked on every bus heard before it. Only absurd numbers of both are thinned out.
        losses = losses[:: 1 + len(losses) * len(self._first_places) // _MOST_LOSS_ROWS]
        for bus, first in self._first_places.items() if len(losses) else ():
            rows = losses[starts[losses] + self._passed > first]
            channel = can_channel(bus, _DESCRIPTION)
            self._rows.add_losses(channel, starts[rows], time[rows], "the logger lost frames")
        self._passed += len(data)
        return self._rows.build()

    def finish(self) -> None:
        report_skipped(self._stream, self._skipped, self.has_frames)
        if self._malformed:
            self._stream.warn(f"{self._malformed:,} malformed frames are marked as losses")

    def _add(
        self,
        kind: _Kind,
        data: bytes,
        starts: Ints,
        headers: NDArray[Any],
        time: Ints,
        sound: NDArray[np.bool_],
    ) -> None:
        names = kind.fields.names or ()
        fields = values_at(data, starts + headers["header"], kind.fields)
        if "flags" in names or "direction" in names:
            sent = (
                fields["flags"] & 0x7F if "flags" in names else fields["direction"]
            ) != _REQUESTED
            self._skipped["transmit requests"] += int(np.count_nonzero(~sent))
            starts, headers, time, sound, fields = (
                each[sent] for each in (starts, headers, time, sound, fields)
            )
        zeros = np.zeros(len(starts), np.uint32)
        can_id = fields["id"] if "id" in names else zeros
        flags = flag_where(can_id & _EXTENDED_BIT, Flag.EXTENDED) | np.uint16(kind.always)
        for flag, name, bit in kind.bits:
            flags |= flag_where(fields[name] & bit, flag)
        length = np.minimum(fields["code"], 8) if "code" in names else zeros
        if "length" in names:
            # That counts the bytes carried, so only the code says how many a remote frame asks for.
            length = np.where(flags & Flag.REMOTE, length, fields["length"])
        width = max(1, kind.width)
        payload = values_at(data, starts + headers["header"] + kind.data_at, f"V{width}")
        payload = payload.view(np.uint8).reshape(len(starts), width)
        room = headers["size"].astype(np.int64) - headers["header"]
        sound = sound & (room >= kind.fields.itemsize)
        if "data_end" in names:
            # Fewer bytes may be stored than are valid. Vector's tools show the rest as zeros.
            end = np.where(fields["data_end"], fields["data_end"], headers["size"]).astype(np.int64)
            stored = np.minimum(room, end - headers["header"]) - kind.data_at
            payload = payload * (np.arange(width) < stored[:, None])
        else:
            sound &= room >= kind.data_at + length.astype(np.int64)
        for bus, rows in groups(fields["bus"]):
            first = int(starts[rows][0]) + self._passed
            self._first_places[bus] = min(first, self._first_places.get(bus, first))
        frames = FrameColumns(fields["bus"], can_id, flags, length, payload)
        self._malformed += frames.add_to(self._rows, _DESCRIPTION, starts, time, sound)
