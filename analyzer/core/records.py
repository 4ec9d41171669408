"""Raw records: what arrived and when, before anything is made of it.

Every source, whether tap, file or simulator, is an iterator of `Records`. Rows keep the order of
arrival, across buses, and that order numbers the packets. Where a source cuts its batches must
never matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.annotations import ANNOTATION, AnnotatedBus
from analyzer.core.errors import BustapError
from dissectors.kit.frozen import frozen
from dissectors.kit.table import gather, groups
from dissectors.kit.wire import Flag, Line, Medium

# The end of the description of a logic analyzer's channel that idles low.
INVERTED = ", inverted"


@dataclass(frozen=True)
class Channel:
    """A bus and how it was heard. When a setting changes, the bus goes on in a new channel."""

    bus: str
    medium: Medium
    # How late a stamp can be, in nanoseconds. None: the source has no times, and they are all 0.
    time_error: int | None
    line: Line | None = None
    bitrate: int | None = None
    # True for logic analyzers: a record is one byte, stamped one `line.character_time` (rounded)
    # after its start edge was seen. The start is then known even if the stop bits were guessed.
    edge_timed: bool = False
    # Where it came from, for people: the tap string, or the file's format.
    description: str = ""
    # A display filter has removed packets, so the gaps between the others prove nothing.
    filtered: bool = False
    # In an export: each row is one packet, and `Records.annotations` says what was found about it.
    annotated: AnnotatedBus | None = field(default=None, compare=False, repr=False)
    # On a four-wire link: the buses of its two directions, of which this is one.
    joined: tuple[str, ...] = ()

    @property
    def link(self) -> str:
        """The name under which it is decoded and judged."""
        return "+".join(self.joined) or self.bus


@frozen
class Records:
    """Serial reads, CAN frames and losses, one to a row.

    A byte that the UART rejected is a row of its own, with `Flag.FRAMING` or `Flag.PARITY`.
    A break is a rejected 00, with its length in `can_id` if that was measured.
    A remote frame's data is padding, of the length that it asks for.
    A `Flag.LOSS` row holds the reason as UTF-8 data, and in `can_id`
    how many bytes or frames were lost, or 0 if that is unknown. Sync rows have no data.
    """

    channels: tuple[Channel, ...]
    channel: NDArray[np.uint16]  # index into `channels`
    time: NDArray[np.int64]  # since the epoch: when the read returned, or the frame ended
    since: NDArray[np.int64]  # when the port was last seen empty; equal to `time` if unknown
    can_id: NDArray[np.uint32]  # without flag bits
    flags: NDArray[np.uint16]
    offset: NDArray[np.int64]  # into `data`, which may hold other bytes between the rows'
    length: NDArray[np.int64]
    data: bytes
    # The source was listening until this time: no later row has an earlier `since`. Live sources
    # set it on every batch, even an empty one; a file sets it last, if it knows when it ended.
    now: int | None = None
    # The share of the file read so far, where its size is known.
    progress: float | None = None
    annotations: NDArray[Any] | None = None  # of type ANNOTATION, in an export

    def __len__(self) -> int:
        return len(self.time)

    def payload(self, row: int) -> bytes:
        start = int(self.offset[row])
        return self.data[start : start + int(self.length[row])]

    def take(self, rows: slice | NDArray[np.intp] | NDArray[np.bool_]) -> "Records":
        """Some rows, sharing `data`. `now` is dropped, since the others may still follow."""
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        annotations = None if self.annotations is None else self.annotations[rows]
        return replace(self, now=None, annotations=annotations, **columns)

    def packed_data(self) -> bytes:
        """The rows' bytes, joined in order."""
        return gather(self.data, self.offset, self.length)

    @staticmethod
    def concatenate(batches: Sequence["Records"]) -> "Records":
        """The rows of one or more batches, with the last one's `now` and `progress`."""
        channels = tuple(dict.fromkeys(each for batch in batches for each in batch.channels))
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for batch in batches]) for name in _COLUMNS
        }
        columns["channel"] = np.concatenate(
            [
                np.array([channels.index(each) for each in batch.channels], np.uint16)[
                    batch.channel
                ]
                for batch in batches
            ]
        )
        columns["offset"] = np.cumsum(columns["length"]) - columns["length"]
        if any(batch.annotations is not None for batch in batches):
            columns["annotations"] = np.concatenate(
                [
                    np.zeros(len(b), ANNOTATION) if b.annotations is None else b.annotations
                    for b in batches
                ]
            )
        data = b"".join(batch.packed_data() for batch in batches)
        return replace(batches[-1], channels=channels, data=data, **columns)


_COLUMNS = ("channel", "time", "since", "can_id", "flags", "offset", "length")


def with_joins(records: Records, joins: Sequence[tuple[str, str]]) -> Records:
    """With each serial channel told which link its bus is a direction of."""
    links = {bus: each for each in joins for bus in each}
    channels = tuple(
        replace(each, joined=links[each.bus])
        if each.bus in links and each.medium == Medium.SERIAL
        else each
        for each in records.channels
    )
    return replace(records, channels=channels) if joins else records


def check_joins(joins: Sequence[tuple[str, str]], channels: Sequence[Channel]) -> None:
    serial = list(dict.fromkeys(each.bus for each in channels if each.medium == Medium.SERIAL))
    for name in (bus for each in joins for bus in each if bus not in serial):
        there = f"the serial buses are {', '.join(serial)}" if serial else "there is none"
        raise BustapError(f"--join: no serial bus is called {name!r}; {there}")


def rows_by_bus(
    channels: Sequence[Channel], channel: NDArray[np.uint16]
) -> Iterator[tuple[str, NDArray[np.intp]]]:
    """Each bus or joined link that has rows, with those of all its channels."""
    buses = [each.link for each in channels]
    if len(set(buses)) == 1 and len(channel):
        return iter([(buses[0], np.arange(len(channel)))])
    first_of_bus = np.array([buses.index(each) for each in buses], np.uint16)
    return ((buses[index], rows) for index, rows in groups(first_of_bus.take(channel)))


class RecordsBuilder:
    """Collects rows one at a time, for sources that cannot make whole columns."""

    def __init__(self) -> None:
        self._channels: dict[Channel, int] = {}
        self._rows: list[tuple[int, int, int, int, int, int]] = []
        self._data: list[bytes] = []

    def __len__(self) -> int:
        return len(self._rows)

    def declare(self, channel: Channel) -> int:
        """Make a bus known even if it stays silent."""
        return self._channels.setdefault(channel, len(self._channels))

    def add(
        self,
        channel: Channel,
        time: int,
        data: bytes,
        *,
        since: int | None = None,
        can_id: int = 0,
        flags: int = 0,
    ) -> None:
        since = time if since is None else since
        self._rows.append((self.declare(channel), time, since, can_id, flags, len(data)))
        self._data.append(data)

    def add_loss(self, channel: Channel, time: int, reason: str, count: int = 0) -> None:
        self.add(channel, time, reason.encode(), can_id=min(count, 0xFFFFFFFF), flags=Flag.LOSS)

    def build(self, *, now: int | None = None, progress: float | None = None) -> Records:
        """The rows added since the last call."""
        channel, time, since, can_id, flags, length = (
            np.array(self._rows, np.int64).reshape(-1, 6).T.copy()
        )
        data = b"".join(self._data)
        self._rows, self._data = [], []
        return Records(
            channels=tuple(self._channels),
            channel=channel.astype(np.uint16),
            time=time,
            since=since,
            can_id=can_id.astype(np.uint32),
            flags=flags.astype(np.uint16),
            offset=np.cumsum(length) - length,
            length=length,
            data=data,
            now=now,
            progress=progress,
        )


@frozen
class Loss:
    bus: str
    time: int
    reason: str
    count: int  # bytes or frames; 0 if unknown

    def __str__(self) -> str:
        lost = f" ({self.count} lost)" if self.count else ""
        return f"{self.bus}: loss in the capture: {self.reason}{lost}"
