"""Cuts a stream of packets into row groups of bounded memory, wherever its batches were cut."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets

# A row's weight is about its number of values. A group has some 100,000 small packets.
_GROUP_WEIGHT = 2_500_000
_FRAME_WEIGHT = 12
# A live tap gives a table for every few packets, and a table costs more than its rows.
_MOST_TABLES = 64


class RowGroups:
    def __init__(self) -> None:
        self._older: list[Packets] = []
        self._newer: list[Packets] = []
        self._weight = 0

    def add(self, packets: Packets) -> Iterator[Packets]:
        """The groups that these packets complete."""
        while len(packets):
            weights = self._weight + np.cumsum(_weights(packets))
            count = min(int(weights.searchsorted(_GROUP_WEIGHT)) + 1, len(packets))
            # Joining lets go of the bytes of the batch's other packets, which a filter removed.
            self._newer.append(Packets.join([packets.take(slice(count))]))
            self._weight, packets = int(weights[count - 1]), packets.take(slice(count, None))
            if self._weight >= _GROUP_WEIGHT:
                yield from self.rest()
            elif len(self._newer) == _MOST_TABLES:
                self._older.append(Packets.join(self._newer))
                self._newer = []

    def rest(self) -> Iterator[Packets]:
        """The last group, if there are packets for one."""
        if self._weight:
            group = Packets.join(self._older + self._newer)
            self._older, self._newer, self._weight = [], [], 0
            yield group


def _weights(packets: Packets) -> NDArray[np.int64]:
    weights = _FRAME_WEIGHT + packets.body_length // 8
    for kind, rows in packets.by_kind():
        weights[rows] += len(kind.message.fields)
    return weights
