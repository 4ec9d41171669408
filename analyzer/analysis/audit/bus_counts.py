"""What an audit counts of a bus besides its rules: its damage, and who and how much was heard."""

import copy
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.sightings import Sightings
from analyzer.core.packets import Packets
from dissectors.kit.breaks import Breaks
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.messages import Role
from dissectors.kit.protocol import Protocol
from dissectors.kit.table import as_run
from dissectors.kit.wire import SHORTEST_LOST_PACKET, SPOILING, Damage, Flag
from dissectors.unclaimed import BUS_OFF, RAW_SERIAL

UNEXPLAINED = "unexplained"
# A capture can begin in the middle of a packet, or with one that is too weak to convince alone.
_LONGEST_LEAD = 64
# On a shared line, this many foreign bytes at the end may still be one cycle's.
_LONGEST_CYCLE = 1024


@dataclass
class BusCounts:
    packets: Counter[str] = field(default_factory=Counter)  # by protocol
    # By kind of damage, and for UNEXPLAINED bytes.
    damaged: defaultdict[str, Sightings] = field(default_factory=lambda: defaultdict(Sightings))
    # A protocol's packets that the line has damaged, and CAN error frames.
    spoiled: Sightings = field(default_factory=Sightings)
    bus_off: Sightings = field(default_factory=Sightings)
    after_loss: Sightings = field(default_factory=Sightings)
    echoes: Sightings = field(default_factory=Sightings)
    # Unexplained bytes: a glitch at a packet's edge, or enough to have been a packet.
    strays: Sightings = field(default_factory=Sightings)
    noise: Sightings = field(default_factory=Sightings)
    unexplained_bytes: int = 0
    noise_bytes: int = 0
    lead_bytes: int = 0  # of noise, before the first packet of a protocol
    claimed_bytes: int = 0
    # Whether the latest protocol shares its line. Then sound bytes between its packets are another
    # protocol's: how many there were in all, and since its last packet.
    is_shared: bool = False
    foreign_bytes: int = 0
    foreign_tail: int = 0
    # By protocol: intact requests to one device, and intact replies.
    requests: Counter[str] = field(default_factory=Counter)
    replies: Counter[str] = field(default_factory=Counter)
    # The devices that sent an intact packet.
    heard: dict[Protocol, set[int]] = field(default_factory=dict)
    first_time: int | None = None
    last_time: int | None = None
    # The time from the last packet before each loss to the first one after it.
    unheard: int = 0

    @property
    def judged_packets(self) -> int:
        """Those among which damage is counted."""
        return self.packets.total() - self.packets[RAW_SERIAL.name] - self.echoes.count

    @property
    def unreadable_bytes(self) -> int:
        return self.noise_bytes - self.lead_bytes * (self.lead_bytes <= _LONGEST_LEAD)

    @property
    def ends_foreign(self) -> bool:
        """Whether so much foreign traffic follows the last packet that its protocol has stopped."""
        return self.foreign_tail > self.foreign_bytes - self.foreign_tail + _LONGEST_CYCLE

    def add(self, packets: Packets) -> None:
        if not self.claimed_bytes and any(each.protocol.shares_line for each in packets.kinds):
            is_raw = np.array([each.protocol is RAW_SERIAL for each in packets.kinds])
            first = int(is_raw.take(packets.kind).argmin())
            if packets.kind_of(first).protocol.shares_line:
                if first:
                    self._add(packets.take(slice(first)))
                self._excuse_lead()
                packets = packets.take(slice(first, None))
        self._add(packets)

    def _excuse_lead(self) -> None:
        """What came before a shared line's first packet was foreign, unless a UART rejected it."""
        if self.damaged.keys() == {UNEXPLAINED}:
            self.damaged.clear()
            self.foreign_bytes = self.unexplained_bytes
            self.strays, self.noise = Sightings(), Sightings()
            self.unexplained_bytes = self.noise_bytes = self.lead_bytes = 0

    def _count_foreign(self, packets: Packets, is_raw: NDArray[np.bool_]) -> NDArray[np.bool_]:
        shares = [each.protocol.shares_line for each in packets.kinds]
        if not (self.is_shared or any(shares)):
            return np.zeros(len(packets), bool)
        after = np.r_[self.is_shared, np.array(shares).take(packets.kind[~is_raw])]
        packets_before = np.cumsum(~is_raw)
        foreign: NDArray[np.bool_] = is_raw & after[packets_before] & (packets.damage == 0)
        foreign &= packets.flags & (Flag.NOISE | Flag.FOREIGN) != Flag.NOISE
        self.is_shared = bool(after[-1])
        self.foreign_bytes += int(packets.length[foreign].sum())
        self.foreign_tail *= bool(is_raw.all())
        self.foreign_tail += int(packets.length[foreign & (packets_before == len(after) - 1)].sum())
        return foreign

    def _add(self, packets: Packets) -> None:
        def note(sightings: Sightings, rows: NDArray[np.intp]) -> None:
            sightings.add(packets.number[rows], packets.time[rows])

        is_raw, is_cut = np.zeros((2, len(packets)), bool)
        for (protocol, message), rows in packets.by_kind():
            self.packets[protocol.name] += len(rows)
            if protocol is RAW_SERIAL:
                is_raw[rows] = True
                continue
            if isinstance(protocol.framing, Breaks):
                # Between breaks any length is whole, so it was the capture that cut these.
                is_cut[rows] = packets.damage[rows] & int(Damage.TRUNCATED) != 0
            devices = packets.device[run := as_run(rows)]
            devices = devices[(packets.damage[run] & SPOILING == 0) & (devices != NO_DEVICE)]
            if message.role != Role.NONE:
                asks = message.role == Role.REQUEST
                (self.requests if asks else self.replies)[protocol.name] += len(devices)
            if protocol.is_from_device(message):
                self.heard.setdefault(protocol, set()).update(_distinct(devices))

        raw = np.flatnonzero(is_raw & ~self._count_foreign(packets, is_raw))
        length = packets.length[raw]
        is_noise = length >= SHORTEST_LOST_PACKET
        if len(raw):
            note(self.damaged[UNEXPLAINED], raw)
            note(self.strays, raw[~is_noise])
            note(self.noise, raw[is_noise])
            self.unexplained_bytes += int(length.sum())
            self.noise_bytes += int(length[is_noise].sum())
            if not self.claimed_bytes:
                self.lead_bytes += int(length[is_noise & (raw == np.arange(len(raw)))].sum())
        self.claimed_bytes += int(packets.length.sum() - packets.length[is_raw].sum())
        note(self.echoes, np.flatnonzero(packets.flags & Flag.ECHO))

        damaged = np.flatnonzero(packets.damage)
        for each in Damage if len(damaged) else ():
            if len(rows := damaged[packets.damage[damaged] & int(each) != 0]):
                note(self.damaged[str(each.name).lower()], rows)
        spoiled = damaged[~is_raw[damaged] & (packets.damage[damaged] != int(Damage.PLUGIN))]
        note(self.spoiled, spoiled[~is_cut[spoiled]])
        errors = spoiled[packets.flags[spoiled] & Flag.ERROR_FRAME != 0]
        note(self.bus_off, errors[packets.can_id[errors] & BUS_OFF != 0])

        note(self.after_loss, after_loss := np.flatnonzero(packets.flags & Flag.LOSS))
        if packets.channel_of(0).time_error is not None:
            self._add_times(packets.time, after_loss)

    def _add_times(self, time: NDArray[np.int64], after_loss: NDArray[np.intp]) -> None:
        if self.first_time is None or self.last_time is None:
            self.first_time = self.last_time = int(time[0])
        before = np.where(after_loss > 0, time[after_loss - 1], self.last_time)
        self.unheard += int(np.maximum(time[after_loss] - before, 0).sum())
        self.last_time = int(time[-1])

    def copy(self) -> "BusCounts":
        """One that later packets do not change."""
        return copy.deepcopy(self, {id(each): each for each in self.heard})


def _distinct(devices: NDArray[np.int64]) -> list[int]:
    if len(devices) and (devices == devices[0]).all():
        return [int(devices[0])]
    small = devices.max(initial=0) < 1 << 16
    found: list[int] = (
        np.flatnonzero(np.bincount(devices)) if small else np.unique(devices)
    ).tolist()
    return found
