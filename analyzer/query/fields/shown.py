"""The packets that filters let through, each with the time since the one shown before it."""

from collections.abc import Callable, Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from dissectors.kit.frozen import frozen


@frozen
class _Shown(Packets):
    delta_displayed: NDArray[np.int64]


def delta_displayed(packets: Packets) -> NDArray[np.int64]:
    """Where no filter has been, every packet is shown."""
    return packets.delta_displayed if isinstance(packets, _Shown) else packets.delta


class Display:
    """Takes one pipeline's tables, in order. It lets no more than `most` packets through."""

    def __init__(
        self, filters: Sequence[Callable[[Packets], NDArray[np.bool_]]], most: int | None = None
    ) -> None:
        self._filters, self._room = filters, most
        self._previous_time: int | None = None

    @property
    def full(self) -> bool:
        return self._room == 0

    def shown(self, packets: Packets) -> Packets:
        for matches in self._filters:
            packets = packets.take(matches(packets))
        if self._room is not None:
            packets = packets.take(slice(self._room))
            self._room -= len(packets)
        if not self._filters:
            return packets
        delta, timed = np.zeros(len(packets), np.int64), packets.is_timed
        if len(times := packets.time[timed]):
            previous = times[0] if self._previous_time is None else self._previous_time
            delta[timed] = np.diff(times, prepend=previous)
            self._previous_time = int(times[-1])
        columns = {each.name: getattr(packets, each.name) for each in fields(Packets)}
        return _Shown(**columns, delta_displayed=delta)
