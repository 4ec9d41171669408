"""Keeps the state of every device that packets name."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.devices.identity import DeviceId, identify
from analyzer.analysis.devices.readings import Readings
from analyzer.analysis.devices.state import Device
from analyzer.core.packets import Packets
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.messages import REFUSES, Role
from dissectors.kit.protocol import PerIdentifierProtocol
from dissectors.kit.table import distinct, groups
from dissectors.kit.wire import Flag
from dissectors.unclaimed import RAW_SERIAL, keys_of

# Random 29-bit identifiers would otherwise fill the memory.
MOST_DEVICES = 4096
# More addresses than this that were asked and never heard are a scan, and would bury the devices.
_MOST_UNHEARD = 16


class Roster(NamedTuple):
    """The devices at one moment, in the order of bus, protocol and address; a scan's come last."""

    devices: list[Device]
    # The time of the latest packet; None if none has one.
    latest: int | None = None
    # Packets of the devices beyond MOST_DEVICES.
    left_out: int = 0


class Devices:
    def __init__(self) -> None:
        self._devices: dict[DeviceId, Device] = {}
        self._readings = Readings()
        self._latest: int | None = None
        self._left_out = 0
        # By device, its latest request, while that has had no reply.
        self._waiting: dict[DeviceId, Packets] = {}
        # The bus, carrier and identifier of the frames that showed as what they carry.
        self._carrying: set[tuple[str, str, int]] = set()

    def roster(self) -> Roster:
        """Packets that name no device get a row only if they carry readings."""
        devices = [
            each.copy()
            for each in self._devices.values()
            if (each.id.address != NO_DEVICE or each.readings) and not self._only_carries(each.id)
        ]
        garbled = {
            each.id.bus
            for each in self._devices.values()
            if each.id.protocol is RAW_SERIAL or (each.id.address == NO_DEVICE and each.damaged)
        }
        for device in devices:
            device.bus_is_garbled = device.id.bus in garbled
        unheard = Counter(each.id.bus for each in devices if not each.sent)
        devices.sort(key=lambda d: (not d.sent and unheard[d.id.bus] > _MOST_UNHEARD, d.id.place))
        return Roster(devices, self._latest, self._left_out)

    def _only_carries(self, device: DeviceId) -> bool:
        """Such an identifier has a row in the protocol on top, and would seem silent in its own."""
        bus, protocol, key = device
        is_identifier = isinstance(protocol, PerIdentifierProtocol)
        return is_identifier and (bus, protocol.name, key) in self._carrying

    def _note_carriers(self, packets: Packets) -> None:
        for (_, message), rows in packets.by_kind():
            if message.carriers and len(self._carrying) < MOST_DEVICES:
                found, _ = distinct(packets.channel[rows], keys_of(packets.wire.take(rows)))
                carrier = message.carriers[0].name
                self._carrying.update((packets.channels[n].link, carrier, key) for n, key in found)

    def add(self, packets: Packets) -> None:
        timed = packets.is_timed
        if timed.any():
            latest = int(packets.time[timed].max())
            self._latest = latest if self._latest is None else max(self._latest, latest)
        self._note_carriers(packets)
        ids, owner = identify(packets)
        self._admit(ids, owner, timed)
        known = np.array([each in self._devices for each in ids])
        devices = [self._devices[each] for each in ids if each in self._devices]
        kept, intact = known.take(owner), packets.damage == 0
        owner = (np.cumsum(known) - 1).take(owner)
        self._left_out += len(kept) - int(np.count_nonzero(kept))
        for index, rows in groups(owner[kept & ~intact]):
            devices[index].damaged += len(rows)
        if not (kept := kept & intact).all():
            packets, owner = packets.take(kept), owner[kept]
        if len(packets):
            self._count(packets, owner, devices)
            self._read(packets, owner, devices)

    def _admit(
        self, ids: list[DeviceId], owner: NDArray[np.intp], timed: NDArray[np.bool_]
    ) -> None:
        if len(self._devices) < MOST_DEVICES and any(each not in self._devices for each in ids):
            for row in np.sort(np.unique(owner, return_index=True)[1]).tolist():
                if (found := ids[owner[row]]) not in self._devices:
                    self._devices[found] = Device(found, bool(timed[row]))
                    if len(self._devices) == MOST_DEVICES:
                        return

    def _read(self, packets: Packets, owner: NDArray[np.intp], devices: list[Device]) -> None:
        """What a request writes counts only once the device has accepted it."""
        asks, from_device = _parts(packets)
        accepted = packets.request[~_refusals(packets)]
        unconfirmed = asks & ~from_device & ~np.isin(packets.number, accepted)
        for index, rows in groups(owner):
            device = devices[index]
            if (request := self._waiting.pop(device.id, None)) and request.number[0] in accepted:
                self._readings.update(request, np.zeros(1, np.intp), [device])
            if unconfirmed[rows[-1]]:
                self._waiting[device.id] = Packets.join([packets.take(rows[-1:])])
        if not unconfirmed.all():
            self._readings.update(packets.take(~unconfirmed), owner[~unconfirmed], devices)

    def _count(self, packets: Packets, owner: NDArray[np.intp], devices: list[Device]) -> None:
        asks, from_device = _parts(packets)
        for index, rows in groups(owner):
            device = devices[index]
            # No device sends a broadcast, but it has a rate all the same.
            sent = rows if device.id.address == NO_DEVICE else rows[from_device[rows]]
            device.sent += len(sent)
            device.received += len(rows) - len(sent)
            if len(sent) and device.timed:
                device.heard_at(packets.time[sent])
            if len(sent):
                device.unanswered, device.in_doubt, rows = 0, False, rows[rows > sent[-1]]
            device.in_doubt |= bool((packets.flags[rows] & Flag.IN_DOUBT).any())
            device.unanswered += int(np.count_nonzero(asks[rows]))


def _refusals(packets: Packets) -> NDArray[np.bool_]:
    refuses = np.zeros(len(packets), bool)
    for (_, message), rows in packets.by_kind():
        for check in message.checks:
            if check.finding == REFUSES:
                refuses[rows] |= check.earned(packets.bodies.take(rows))
    return refuses


def _parts(packets: Packets) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which packets call for a reply, and which their device sent."""
    asks = [m.role == Role.REQUEST and m.replies > 0 for _, m in packets.kinds]
    from_device = [p.is_from_device(m) for p, m in packets.kinds]
    return np.array(asks).take(packets.kind), np.array(from_device).take(packets.kind)
