"""Which device a packet belongs to, and where its message holds the device's values."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Kind, Packets
from analyzer.query.filter.expressions import quoted
from dissectors.kit.codecs import u8
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.fields import Field, Placed
from dissectors.kit.protocol import CanProtocol, Protocol
from dissectors.kit.table import distinct
from dissectors.unclaimed import DATA_FRAME


class RawByte(Field):
    """Where nothing declares the values of a CAN frame, each of its bytes stands for one."""


class MessageByte(RawByte):
    """The same, of a device that has several such messages. Its title says which."""


@cache
def _raw_bytes(title: str) -> tuple[Placed, ...]:
    kind, words = (MessageByte, f"{title} byte") if title else (RawByte, "Byte")
    return tuple(
        kind(f"frame.raw[{at}]", f"{words} {at}", hex_digits=2, reading=True).at(u8(at))
        for at in range(64)
    )


def places_of(kind: Kind) -> Iterable[Placed]:
    protocol, message = kind
    only_named = isinstance(protocol, CanProtocol) and protocol.explicit and not message.fields
    is_raw = message is DATA_FRAME or only_named or message.raw_title
    return _raw_bytes(message.raw_title) if is_raw else message.fields


class DeviceId(NamedTuple):
    bus: str
    protocol: Protocol
    # NO_DEVICE for broadcasts, and for a protocol without addresses.
    address: int

    @property
    def name(self) -> str:
        return "" if self.address == NO_DEVICE else self.protocol.device_name(self.address)

    @property
    def label(self) -> str:
        protocol, name = self.protocol.name, self.name or "(no address)"
        return name if name.partition(" ")[0] == protocol else f"{protocol} {name}"

    @property
    def place(self) -> tuple[str, str, bool, int]:
        """To sort by."""
        return self.bus, self.protocol.name, self.address == NO_DEVICE, self.address

    def filter_text(self, *, with_bus: bool) -> str:
        return " && ".join(
            [
                f"frame.device == {quoted(self.name)}" if self.name else "!frame.device",
                f"frame.protocol == {quoted(self.protocol.name)}",
                *[_on_bus(self.bus)] * with_bus,
            ]
        )


def _on_bus(link: str) -> str:
    if "+" not in link:
        return f"frame.bus == {quoted(link)}"
    # Two joined buses, unless the sign is part of one's own name.
    return f"frame.bus in {{{', '.join(map(quoted, [link, *link.split('+')]))}}}"


def identify(packets: Packets) -> tuple[list[DeviceId], NDArray[np.intp]]:
    """The devices that occur, and each packet's index into them."""
    buses = [each.link for each in packets.channels]
    protocols = list(dict.fromkeys(each.protocol for each in packets.kinds))
    bus = np.array([buses.index(each) for each in buses]).take(packets.channel)
    protocol = np.array([protocols.index(each.protocol) for each in packets.kinds])
    found, index = distinct(bus, protocol.take(packets.kind), packets.device)
    return [DeviceId(buses[b], protocols[p], address) for b, p, address in found], index
