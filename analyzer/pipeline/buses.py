"""What the pipeline knows about each bus: its settings, its protocols and its losses."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Channel, Loss
from analyzer.pipeline.sync_edges import SyncEdges
from dissectors.kit.decoding import Decoder
from dissectors.kit.framing import Framer
from dissectors.kit.messages import Message
from dissectors.kit.protocol import Notes, Protocol
from dissectors.kit.repeats import Repeat
from dissectors.kit.table import distinct, groups
from dissectors.kit.wire import UNBOUNDED


@dataclass
class Detection:
    """A protocol that was found on a bus, and why that is believed."""

    protocol: str
    variant: str
    evidence: str
    time: int  # of its first packet
    forced: bool = False  # the user chose it
    times_found: int = 1


@dataclass
class Bus:
    channel: Channel  # the latest settings
    channels: list[Channel] = field(default_factory=list)  # all that it has had
    detections: list[Detection] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    # No packet has come since the last loss.
    is_after_loss: bool = False
    # Reads or frames, their bytes, and the bytes that the UART rejected.
    records: int = 0
    bytes: int = 0
    rejected_bytes: int = 0
    last_time: int | None = None
    notes: Notes = field(default_factory=dict)
    sync: SyncEdges = field(default_factory=SyncEdges)
    # Its last record surely came after this.
    last_after: int = -UNBOUNDED
    # In a filtered export: the messages made so far, by protocol and example.
    example_messages: dict[tuple[str, int], Message] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.channel.link

    def heard_until(self, after: int = -UNBOUNDED) -> int:
        """All that ended before this has come, if no record is to come from before `after`."""
        error = self.channel.time_error
        return -UNBOUNDED if error is None else max(self.last_after, after) - error

    def found(self, detection: Detection) -> None:
        for earlier in self.detections:
            if (earlier.protocol, earlier.variant) == (detection.protocol, detection.variant):
                earlier.times_found += 1
                return
        self.detections.append(detection)

    def found_on_can(self, protocol: Protocol, evidence: str, time: int) -> None:
        """Each is found once. Which is decided first depends on the batch, so time orders them."""
        if all(each.protocol != protocol.name for each in self.detections):
            self.detections.append(Detection(protocol.name, "", evidence, time))
            self.detections.sort(key=lambda each: (each.time, each.protocol))


@dataclass(eq=False)
class Segment:
    """Packets of one protocol on one bus, with no loss or change of protocol between them."""

    key: int
    bus: Bus
    protocol: Protocol
    framer: Framer | None = None
    # No packet of it comes after the record of this order. None while it goes on.
    closed_at: int | None = None
    # If a loss closed it: until when the bus had been heard.
    heard_until: int = -UNBOUNDED
    losses_before: int = 0
    decoder: Decoder | None = None  # in place of the protocol's own
    # The packets that repeat the one before and are not decoded yet, by their place in the segment.
    repeats: dict[int, Repeat] = field(default_factory=dict)
    packets_framed: int = 0
    # By protocol, the segments of the payloads that it has handed on.
    carried: dict[str, "Segment"] = field(default_factory=dict)

    def close(self, order: int) -> None:
        self.closed_at = order
        for each in self.carried.values():
            each.close(order)


class Segments:
    """The segments whose packets are not all decoded yet. Keys rise with time on each bus."""

    # The key of packets that no protocol claims.
    NONE = 0

    def __init__(self) -> None:
        self.open: dict[int, Segment] = {}
        self._last_key = self.NONE
        # Frames that carriers decode too have a key below 0, for the keys of all their segments.
        self._stacks: dict[int, tuple[int, ...]] = {}
        self._last_stack = self.NONE

    def begin(self, bus: Bus, protocol: Protocol, framer: Framer | None = None) -> Segment:
        self._last_key += 1
        segment = Segment(self._last_key, bus, protocol, framer, losses_before=len(bus.losses))
        self.open[segment.key] = segment
        return segment

    def begin_carried(self, carrier: Segment, protocol: Protocol) -> Segment:
        """It ends with its carrier, which may have ended already."""
        self._last_key += 1
        segment = replace(carrier, key=self._last_key, protocol=protocol, decoder=None, carried={})
        self.open[segment.key] = carrier.carried[protocol.name] = segment
        return segment

    def key_of(self, layers: tuple[int, ...]) -> int:
        """One key for packets of all these segments, from the top down."""
        if len(layers) < 2:
            return layers[0] if layers else self.NONE
        for key, stack in self._stacks.items():
            if stack == layers:
                return key
        self._last_stack -= 1
        self._stacks[self._last_stack] = layers
        return self._last_stack

    def remove_closed(self, before_order: int) -> list[Segment]:
        """Those that closed before this record. The segments of a stack close together."""
        closed = [
            each
            for each in self.open.values()
            if each.closed_at is not None and each.closed_at < before_order
        ]
        for each in closed:
            del self.open[each.key]
        self._stacks = {key: each for key, each in self._stacks.items() if each[0] in self.open}
        return closed

    def rows_by_segment(self, keys: NDArray[np.int64]) -> Iterator[tuple[int, NDArray[np.intp]]]:
        """Each segment that these packets are in, after those that lie under it."""
        parts: dict[int, list[NDArray[np.intp]]] = defaultdict(list)
        above: dict[int, set[int]] = defaultdict(set)
        for key, rows in groups(keys):
            layers = self._stacks[key] if key < 0 else (key,) * (key != self.NONE)
            for depth, layer in enumerate(layers):
                parts[layer].append(rows)
                above[layer].update(layers[:depth])

        def depth_of(key: int) -> int:
            return max((1 + depth_of(each) for each in above[key]), default=0)

        for key in sorted(parts, key=lambda key: (-depth_of(key), key)):
            own = parts[key]
            yield key, own[0] if len(own) == 1 else np.sort(np.concatenate(own))

    def tops(self, keys: NDArray[np.int64]) -> NDArray[np.int64]:
        """The segment on top, for each of these keys."""
        if keys.min() > self.NONE:
            return keys
        shapes, index = distinct(keys)
        return np.array([self._stacks[key][0] if key < 0 else key for (key,) in shapes]).take(index)
