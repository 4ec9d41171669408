"""What happened besides the packets, placed among them by number. An export needs it.

Every table of packets refers to its pipeline's one history. Only the pipeline changes that, by
appending and by replacing whole values, so another thread may read it.
"""

from array import array
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.core.clock import MOST_RECORDS_HELD, BusRecords
from analyzer.core.records import Channel, Loss
from dissectors.kit.examples import Claim, Examples
from dissectors.kit.frozen import frozen
from dissectors.kit.table import Table
from dissectors.kit.wire import Flag

_MOST_EDGES = 2 * MOST_RECORDS_HELD


class PlacedLoss(NamedTuple):
    before: int  # the next packet's number; until that is known, the loss's own order
    loss: Loss
    channel: int
    last_after: int  # its bus's last record surely came after this


@frozen
class PlacedEdges(Table):
    """Changes of sync lines."""

    before: NDArray[np.int64]  # as for a loss
    time: NDArray[np.int64]
    channel: NDArray[np.uint16]
    flags: NDArray[np.uint16]


class Present(NamedTuple):
    """How things stood after so many packets."""

    packets: int
    passed: int | None  # all buses were listened to until then
    # By bus: its last record surely came after this. A bus is absent if that proves nothing.
    listened_until: Mapping[str, int]


@dataclass
class SerialSegments:
    """Those of one bus: each one's first packet number, and its claim."""

    firsts: "array[int]" = field(default_factory=lambda: array("q"))
    claims: list[Claim] = field(default_factory=list)

    def holding(self, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each of these rising numbers, the index of the latest segment begun by then."""
        low = bisect_right(self.firsts, int(numbers[0]))
        high = bisect_right(self.firsts, int(numbers[-1]))
        return low - 1 + np.array(self.firsts[low:high], np.int64).searchsorted(numbers, "right")


class History:
    def __init__(self, channels: Sequence[Channel]) -> None:
        self.channels = channels
        self.segments: dict[str, SerialSegments] = {}
        self.examples = Examples()
        self.losses: list[PlacedLoss] = []
        # Only the latest are kept: how many came before them, and their tables.
        self.edges: tuple[int, tuple[PlacedEdges, ...]] = (0, ())
        self.present = Present(0, None, {})
        self._claims: dict[Claim, Claim] = {}
        self._unplaced_losses: list[PlacedLoss] = []
        self._unplaced_edges: list[PlacedEdges] = []

    def add_segment(self, bus: str, first: int, claim: Claim) -> None:
        segments = self.segments.setdefault(bus, SerialSegments())
        segments.claims.append(self._claims.setdefault(claim, claim))
        segments.firsts.append(first)

    def add_loss(self, loss: PlacedLoss) -> None:
        self._unplaced_losses.append(loss)

    def add_edges(self, bus_records: BusRecords) -> None:
        rows = np.flatnonzero(bus_records.flags & (Flag.SYNC_HIGH | Flag.SYNC_LOW))
        if len(rows):
            edges = PlacedEdges(
                bus_records.order, bus_records.time, bus_records.channel, bus_records.flags
            )
            self._unplaced_edges.append(edges.take(rows))

    def place(self, orders: NDArray[np.int64], first: int, bound: int) -> None:
        """Packets from number `first` on have these orders. None is still to come below `bound`."""
        if self._unplaced_losses:
            losses = sorted(self._unplaced_losses, key=lambda each: each.before)
            self._unplaced_losses = [each for each in losses if each.before >= bound]
            self.losses += [
                each._replace(before=first + int(orders.searchsorted(each.before)))
                for each in losses
                if each.before < bound
            ]
        if self._unplaced_edges:
            edges = PlacedEdges.stack(self._unplaced_edges)
            edges = edges.take(np.argsort(edges.before, kind="stable"))
            count = int(edges.before.searchsorted(bound))
            self._unplaced_edges = [edges.take(slice(count, None))] if count < len(edges) else []
            if count:
                edges = edges.take(np.arange(count))
                self._keep(edges.with_values(before=first + orders.searchsorted(edges.before)))

    def _keep(self, edges: PlacedEdges) -> None:
        dropped, tables = self.edges
        while tables and sum(map(len, tables[1:])) >= _MOST_EDGES:
            dropped, tables = dropped + len(tables[0]), tables[1:]
        # Small batches are joined, so that there are never many tables.
        if tables and len(tables[-1]) < _MOST_EDGES // 32:
            tables, edges = tables[:-1], PlacedEdges.stack([tables[-1], edges])
        self.edges = dropped, (*tables, edges)
