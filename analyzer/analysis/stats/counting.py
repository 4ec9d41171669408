"""Counts packets by bus, message, device and problem, and how busy each bus was."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.stats.tables import StatsTable, make_tables
from analyzer.core.packets import NO_REQUEST, Packets
from analyzer.core.records import Channel
from analyzer.pipeline.buses import Bus
from analyzer.pipeline.can_times import frame_bits
from analyzer.query.fields import frame
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.protocol import CanProtocol, Protocol
from dissectors.kit.table import as_run, distinct, groups, starts_a_run
from dissectors.kit.wire import SECOND, Medium

# Random 29-bit identifiers would otherwise fill the memory.
MOST_DEVICES = 4096
_OTHER_DEVICES = -2
_CAN_INTERMISSION_BITS = 3
_PROBLEMS = {"error": frame.errors, "violation": frame.violations, "warning": frame.warnings}


@dataclass
class _Count:
    packets: int = 0
    bytes: int = 0
    damaged: int = 0
    violating: int = 0
    # Of a device: the packets that it sent, and the delays of those that are timed replies.
    sent: int = 0
    replies: int = 0
    total_delay: float = 0
    longest_delay: float = 0


@dataclass
class _Load:
    """How long a bus was busy, at least and at most. Stuff bits make the two differ."""

    first: int | None = None
    last: int = 0
    first_lasted: float = 0
    least: float = 0
    most: float = 0
    known: bool = True
    # The second that is being filled, and the busiest so far.
    second: tuple[int, float] = (0, 0)
    peak: float = 0

    @property
    def duration(self) -> float | None:
        if self.first is None or self.last <= self.first:
            return None
        return self.last - self.first + self.first_lasted

    def add(self, time: NDArray[np.int64], least: NDArray[Any], most: NDArray[Any]) -> None:
        if self.first is None:
            self.first, self.first_lasted = int(time[0]), float(most[0])
        self.last = max(self.last, int(time.max()))
        self.known &= bool(most.all())
        self.least += float(least.sum())
        self.most += float(most.sum())
        second = np.maximum.accumulate(np.r_[self.second[0], (time - self.first) // SECOND])
        starts = np.flatnonzero(starts_a_run(second))
        busy = np.add.reduceat(np.r_[self.second[1], most], starts)
        self.second, self.peak = (int(second[-1]), busy[-1]), max(self.peak, float(busy.max()))


@dataclass
class Statistics:
    _messages: dict[tuple[str, str, str], _Count] = field(
        default_factory=lambda: defaultdict(_Count)
    )
    _devices: dict[tuple[str, Protocol, int], _Count] = field(
        default_factory=lambda: defaultdict(_Count)
    )
    _loads: dict[str, _Load] = field(default_factory=lambda: defaultdict(_Load))
    _problems: Counter[tuple[str, str, str]] = field(default_factory=Counter)

    def add(self, packets: Packets) -> None:
        if not len(packets):
            return
        shapes, group = distinct(packets.channel, packets.kind, packets.device)
        self._add_counts(packets, shapes, group)
        for index, rows in groups(packets.channel):
            channel, run = packets.channels[index], as_run(rows)
            if channel.time_error is not None:
                protocols = [packets.kinds[kind].protocol for at, kind, _ in shapes if at == index]
                lasted = _time_on_wire(channel, protocols, packets.length[run], packets.flags[run])
                self._loads[channel.link].add(packets.time[run], *lasted)
        for kind, read in _PROBLEMS.items():
            column = read(packets)
            found = zip(packets.channel[column.rows].tolist(), column.values.tolist(), strict=True)
            for (index, name), count in Counter(found).items():
                self._problems[packets.channels[index].link, kind, name] += count

    def _add_counts(
        self, packets: Packets, shapes: list[tuple[int, ...]], group: NDArray[np.intp]
    ) -> None:
        """Each packet's `group` is an index into `shapes`, which have channel, kind and device."""
        is_reply = (packets.request != NO_REQUEST) & packets.is_timed
        weights = (packets.length, packets.damage != 0, packets.violations != 0, is_reply)
        sums = [np.bincount(group, each).astype(np.int64).tolist() for each in (None, *weights)]
        delay = packets.delay * is_reply
        delays, longest = np.bincount(group, delay), np.zeros(len(shapes), np.int64)
        np.maximum.at(longest, group, delay)

        for row, ((index, kind, device), count, size, damaged, violating, replies) in enumerate(
            zip(shapes, *sums, strict=True)
        ):
            channel, (protocol, message) = packets.channels[index], packets.kinds[kind]
            tallies = [self._messages[channel.link, protocol.name, message.name]]
            if device != NO_DEVICE:
                place = channel.link, protocol, device
                if len(self._devices) >= MOST_DEVICES and place not in self._devices:
                    place = channel.link, protocol, _OTHER_DEVICES
                tallies.append(self._devices[place])
            for tally in tallies:
                tally.packets += count
                tally.bytes += size
                tally.damaged += damaged
                tally.violating += violating
                tally.sent += count * protocol.is_from_device(message)
                tally.replies += replies
                tally.total_delay += delays[row]
                tally.longest_delay = max(tally.longest_delay, int(longest[row]))

    def as_data(self, buses: Mapping[str, Bus]) -> dict[str, list[dict[str, Any]]]:
        """Times are in seconds, rates per second, and shares from 0 to 1. None is unknown."""
        order = {name: place for place, name in enumerate(buses)}
        messages = sorted(self._messages.items(), key=lambda e: (order[e[0][0]], e[0][1:]))
        devices = sorted(
            self._devices.items(), key=lambda e: (order[e[0][0]], e[0][1].name, e[0][2])
        )
        problems = sorted(self._problems.items(), key=lambda e: (order[e[0][0]], e[0][1:]))
        return {
            "buses": [self._bus(each) for each in buses.values()],
            "protocols": [
                {"bus": bus, "protocol": protocol, "message": message, **self._counts(bus, count)}
                for (bus, protocol, message), count in messages
            ],
            "devices": [self._device(*key, count) for key, count in devices],
            "problems": [
                {"bus": bus, "kind": kind, "problem": name, "packets": count}
                for (bus, kind, name), count in problems
            ],
        }

    def tables(self, buses: Mapping[str, Bus]) -> list[StatsTable]:
        return list(make_tables(self.as_data(buses)))

    def _counts(self, bus: str, count: _Count) -> dict[str, Any]:
        duration = self._loads[bus].duration
        return {
            "packets": count.packets,
            "bytes": count.bytes,
            "rate": duration and count.packets * SECOND / duration,
            "damaged": count.damaged,
            "error_rate": count.damaged / count.packets if count.packets else None,
            "violating": count.violating,
        }

    def _bus(self, bus: Bus) -> dict[str, Any]:
        its = [vars(count) for key, count in self._messages.items() if key[0] == bus.name]
        total = _Count(**{name: sum(each[name] for each in its) for name in vars(_Count())})
        load, channel = self._loads[bus.name], bus.channel
        duration = load.duration if load.known else None
        return {
            "bus": bus.name,
            "medium": channel.medium.value,
            "line": channel.line and str(channel.line),
            "bitrate": channel.bitrate,
            "detected": [
                {"protocol": each.protocol, "variant": each.variant, "evidence": each.evidence}
                for each in bus.detections
            ],
            "duration": load.duration and load.duration / SECOND,
            **self._counts(bus.name, total),
            "load_min": duration and min(load.least / duration, 1),
            "load_max": duration and min(load.most / duration, 1),
            "load_peak": duration and min(load.peak / min(duration, SECOND), 1),
            "losses": len(bus.losses),
        }

    def _device(self, bus: str, protocol: Protocol, device: int, count: _Count) -> dict[str, Any]:
        return {
            "bus": bus,
            "protocol": protocol.name,
            "device": "all others" if device == _OTHER_DEVICES else protocol.device_name(device),
            **self._counts(bus, count),
            "sent": count.sent,
            "mean_reply_delay": count.total_delay / count.replies / SECOND
            if count.replies
            else None,
            "max_reply_delay": count.longest_delay / SECOND if count.replies else None,
        }


def _time_on_wire(
    channel: Channel,
    protocols: list[Protocol],
    length: NDArray[np.int64],
    flags: NDArray[np.uint16],
) -> tuple[NDArray[Any], NDArray[Any]]:
    """At least and at most, in nanoseconds; 0 where the speed is unknown."""
    if channel.medium is Medium.SERIAL:
        lasted = length * (channel.line.character_time if channel.line else 0)
        return lasted, lasted
    bitrate = channel.bitrate
    for protocol in protocols:
        if isinstance(protocol, CanProtocol) and len(protocol.bitrates) == 1:
            bitrate = bitrate or protocol.bitrates[0]
    bit_time = SECOND / bitrate if bitrate else 0
    fewest, most = frame_bits(length, flags)
    return (fewest + _CAN_INTERMISSION_BITS) * bit_time, (most + _CAN_INTERMISSION_BITS) * bit_time
