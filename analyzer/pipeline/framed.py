"""Packets as a bus hands them over: found and timed, but not yet numbered or decoded."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from analyzer.core.clock import BusRecords, StreamClock
from analyzer.core.packets import OnTheWire
from analyzer.core.records import Channel
from analyzer.core.settings import Settings
from analyzer.pipeline.buses import Bus, Segments
from dissectors.kit.frozen import frozen
from dissectors.kit.table import Table, gather


@frozen
class FramedPackets(OnTheWire):
    order: NDArray[np.int64]  # of the record that holds its last byte
    segment: NDArray[np.int64]


HasData = TypeVar("HasData", FramedPackets, BusRecords)


def join_with_data(parts: Sequence[HasData]) -> HasData:
    """The rows of one or more tables, over a buffer that holds their bytes and no others."""
    if len(parts) == 1:
        return parts[0]
    columns = Table.stack(parts).columns()
    columns["offset"] = np.cumsum(columns["length"]) - columns["length"]
    data = b"".join(gather(each.data, each.offset, each.length) for each in parts)
    return type(parts[0])(**columns, data=data)


class Shared(NamedTuple):
    """What the buses of one pipeline have in common."""

    settings: Settings
    clock: StreamClock
    channels: Sequence[Channel]
    segments: Segments


class BusFramer(ABC):
    """Turns one bus's records into packets, holding back what it cannot decide yet."""

    def __init__(self, bus: Bus, shared: Shared) -> None:
        self._bus, (settings, self._clock, self._channels, self._segments) = bus, shared
        self._offered, chosen = settings.offered(bus.channel), settings.chosen(bus.channel)
        self._protocols, self._forced = chosen or self._offered, bool(chosen)

    @abstractmethod
    def add(self, bus_records: BusRecords) -> None: ...

    @abstractmethod
    def advance(self, *, final: bool) -> FramedPackets | None:
        """The packets that are now decided. `final`: nothing can follow what was added."""

    @abstractmethod
    def interrupt(self, order: int) -> None:
        """Traffic was lost at this record, after a final `advance`."""

    @property
    @abstractmethod
    def first_held(self) -> int | None:
        """The order of the first record that may still end a packet."""
