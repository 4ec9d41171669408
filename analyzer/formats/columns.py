"""NumPy tools that turn a chunk of a file into records without a Python step for each."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.annotations import ANNOTATION
from analyzer.core.errors import BustapError
from analyzer.core.records import Channel, Records
from dissectors.kit.table import as_steps
from dissectors.kit.wire import Flag

Ints = NDArray[np.int64]
Column = NDArray[Any] | int

_MOST_CHANNELS = 4096
_TYPES = {
    "channel": np.uint16,
    "time": np.int64,
    "since": np.int64,
    "can_id": np.uint32,
    "flags": np.uint16,
    "offset": np.int64,
    "length": np.int64,
}


def values_at(data: bytes, offsets: Ints, layout: np.dtype[Any] | str) -> NDArray[Any]:
    """The value or structure at each offset. One that runs past the end comes out as nonsense."""
    layout = np.dtype(layout)
    data = data.ljust(layout.itemsize)
    # Opaque items are copied whole, which is far quicker than field by field.
    everywhere: NDArray[Any] = np.ndarray(
        len(data) - layout.itemsize + 1, f"V{layout.itemsize}", data, strides=(1,)
    )
    if steps := as_steps(offsets, len(everywhere)):
        return everywhere[steps].copy().view(layout)
    return everywhere[np.minimum(offsets, len(everywhere) - 1)].view(layout)


def follow_chain(
    start: int, guesses: Ints, guessed_ends: Ints, end_of: Callable[[int], int | None]
) -> tuple[Ints, int]:
    """The starts of records that lie end to end from `start`, and where the last one ends.

    `guesses` are sorted places that look like whole, sound records. Where one ends at the next they
    form a run, which is taken in one step. Missing or false guesses cost only time: `end_of` steps
    over a single record, or gives None to stop.
    """
    breaks = np.flatnonzero(guessed_ends[:-1] != guesses[1:]) + 1
    if len(breaks) > 64:  # Mostly chance matches inside records, which no other guess leads to.
        led_to = np.isin(guesses, guessed_ends, kind="table")
        guesses, guessed_ends = guesses[led_to], guessed_ends[led_to]
        breaks = np.flatnonzero(guessed_ends[:-1] != guesses[1:]) + 1
    edges = [0, *breaks.tolist(), len(guesses)] if len(guesses) else [0]
    runs = dict(zip(guesses[edges[:-1]].tolist(), map(slice, edges, edges[1:]), strict=True))
    parts: list[Ints] = []
    singles: list[int] = []
    while True:
        if run := runs.get(start):
            parts += [np.array(singles, np.int64), guesses[run]]
            singles = []
            start = int(guessed_ends[run.stop - 1])
        elif end := end_of(start):
            singles.append(start)
            start = end
        else:
            return np.concatenate([*parts, np.array(singles, np.int64)]), start


class Collector:
    """Gathers groups of rows, in any order, into batches. `place` says where each row belongs."""

    def __init__(self) -> None:
        self.channels: dict[Channel, int] = {}
        self._groups: list[dict[str, Column]] = []
        self._places: list[Ints] = []
        self._data: list[bytes] = []
        self._size = 0

    def declare(self, channel: Channel) -> int:
        if len(self.channels) >= _MOST_CHANNELS and channel not in self.channels:
            raise BustapError(
                f"the capture names more than {_MOST_CHANNELS} buses or settings, so it is "
                "probably damaged; if not, split it"
            )
        return self.channels.setdefault(channel, len(self.channels))

    def store(self, data: bytes) -> int:
        """Keep bytes for rows to point into, and give their offset."""
        self._data.append(data)
        self._size += len(data)
        return self._size - len(data)

    def add(self, channel: Channel, place: Ints, time: Column, **columns: Column) -> None:
        """Add rows. `since` defaults to `time`, and other columns to 0."""
        if len(place):
            self._places.append(place)
            self._groups.append(
                {"channel": self.declare(channel), "time": time, "since": time, **columns}
            )

    def add_losses(
        self, channel: Channel, place: Ints, time: Column, reason: str, count: Column = 0
    ) -> None:
        if len(place):
            text = reason.encode()
            self.add(
                channel,
                place,
                time,
                offset=self.store(text),
                length=len(text),
                flags=Flag.LOSS,
                can_id=np.clip(count, 0, 0xFFFFFFFF),
            )

    def build(self, now: int | None = None) -> Records:
        """The rows added since the last call. Those in the same place stay in the order added."""
        total = sum(map(len, self._places))
        columns: dict[str, Any] = {name: np.empty(total, kind) for name, kind in _TYPES.items()}
        if any("annotations" in group for group in self._groups):
            columns["annotations"] = np.zeros(total, ANNOTATION)
        start = 0
        for place, group in zip(self._places, self._groups, strict=True):
            for name, column in columns.items():
                column[start : start + len(place)] = group.get(name, 0)
            start += len(place)
        batch = Records(tuple(self.channels), data=b"".join(self._data), now=now, **columns)
        if len(self._groups) > 1:
            batch = batch.take(np.argsort(np.concatenate(self._places), kind="stable"))
        self._groups, self._places, self._data, self._size = [], [], [], 0
        return batch
