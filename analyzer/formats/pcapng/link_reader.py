"""Link types: how the packets of a pcap or pcapng become rows.

A packet that is not bus traffic is counted and named. One that is bus traffic but is not all there
becomes a loss row, since showing part of a frame as a frame would claim too much.
"""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Channel, Records
from analyzer.core.wording import counted
from analyzer.formats.columns import Collector, Ints, values_at
from analyzer.formats.pcapng import layout
from analyzer.formats.pcapng.layout import Event, Link
from analyzer.formats.stream import Stream
from dissectors.kit.frozen import frozen
from dissectors.kit.table import groups
from dissectors.kit.wire import Flag, Line, Medium

if TYPE_CHECKING:
    from analyzer.formats.usb.reader import UsbReader

_USER_LINKS = range(147, 163)
_OTHER_LINKS = {0: "loopback", 1: "Ethernet", 9: "PPP", 101: "raw IP", 105: "Wi-Fi", 127: "Wi-Fi"}
_OTHER_LINKS |= {201: "Bluetooth", 212: "LIN"}
_COOKED_CAN, _COOKED_CAN_FD = 0x0C, 0x0D
_DISSECTOR_TAGS = (12, 13, 14)
# Ports alone are how a serial protocol tells Wireshark which way a packet went.
_ADDRESS_TAGS = range(20, 25)
_NETWORK_DISSECTORS = ("eth", "ip", "tcp", "udp", "sctp", "http", "tls", "dns", "sip", "syslog")
_MOST_TAGS = 32


def _flag_table(bits: dict[int, int], shift: int) -> NDArray[np.uint16]:
    return np.array(
        [sum(flag for flag, bit in bits.items() if value & bit >> shift) for value in range(8)],
        np.uint16,
    )


_ID_FLAGS = _flag_table(layout.CAN_ID_BITS, 29)
_FD_FLAGS = _flag_table(layout.CAN_FD_BITS, 0) | np.uint16(Flag.FD)


@frozen
class Interface:
    link: int
    byte_order: str
    # Its medium is settled packet by packet where the link type can carry either.
    channel: Channel
    # One of our recordings: every packet is exactly one row.
    ours: bool = False


@frozen
class LinkPackets:
    """LinkPackets of one interface. `offset` is into the chunk, and so also gives their order."""

    time: Ints
    since: Ints
    offset: Ints
    captured: Ints
    original: Ints

    def take(self, rows: slice | NDArray[Any]) -> "LinkPackets":
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        return LinkPackets(*(column[rows] for column in vars(self).values()))

    def after(self, header: Ints | int) -> "LinkPackets":
        return replace(
            self,
            offset=self.offset + np.minimum(header, self.captured),
            captured=self.captured - header,
            original=self.original - header,
        )


def medium_of(link: int) -> Medium | None:
    """What a link type always carries, if it is always the same."""
    if link == Link.SOCKETCAN:
        return Medium.CAN
    return Medium.SERIAL if link == Link.RTAC or link in _USER_LINKS else None


class LinkReader:
    """Turns the packets of one file into rows, chunk by chunk."""

    def __init__(self, stream: Stream, line: Line | None) -> None:
        self.rows = Collector()
        self.skipped: Counter[str] = Counter()
        self._stream = stream
        self._incomplete = 0
        self._chunk = b""
        self._line = line
        self._usb: UsbReader | None = None

    @property
    def usb(self) -> "UsbReader":
        """Loaded only for the files that need it."""
        if not self._usb:
            from analyzer.formats.usb.reader import UsbReader

            self._usb = UsbReader(self.rows, self.skipped, self._stream.warn, self._line)
        return self._usb

    def begin(self, chunk: bytes) -> None:
        self._chunk = chunk
        self.rows.store(chunk)

    def add(self, interface: Interface, packets: LinkPackets) -> None:
        link, channel = interface.link, interface.channel
        if link == Link.SOCKETCAN:
            self._can(channel, packets, ">")
        elif link == Link.RTAC:
            self._rtac(interface, packets)
        elif link in _USER_LINKS:
            self._serial(channel, packets)
        elif link in (Link.COOKED, Link.COOKED_2):
            self._cooked(interface, packets)
        elif link == Link.UPPER_PDU:
            self._upper_pdu(interface, packets)
        elif link in layout.USB_LINKS:
            self._usb_packets(interface, packets)
        else:
            kind = f"{_OTHER_LINKS[link]}, " if link in _OTHER_LINKS else ""
            self._skip(channel, f"{kind}link type {link}", len(packets.time))

    def build(self) -> Records:
        if self._usb:
            self._usb.flush()
        return self.rows.build()

    def finish(self) -> None:
        """Add what was held, and report what was left out. A file with nothing else is refused."""
        if self._usb:
            self._usb.flush(final=True)
        skipped = [
            f"{counted(count, 'packet')} {what}"
            for what, count in self.skipped.most_common()
            if count
        ]
        if len(skipped) > 10:
            skipped[10:] = [f"packets of {len(skipped) - 10:,} more kinds"]
        if self._usb and not self.rows.channels:
            only = f", only {', '.join(skipped)}" if skipped else ""
            raise self._stream.error(
                f"is a USB capture with no data of a serial adapter{only}; capture the USB bus "
                "that the adapter is on, and plug it in after the capture starts"
            )
        if skipped and not self.rows.channels:
            raise self._stream.error(
                f"holds no CAN or serial traffic, only {', '.join(skipped)}; "
                "capture on a CAN or serial interface"
            )
        for each in skipped:
            self._stream.warn(f"skipped {each}")
        if self._incomplete:
            self._stream.warn(
                f"{self._incomplete:,} of its packets are cut short or malformed, and are marked "
                "as losses; if the capture had a snapshot length, raise it"
            )

    def _skip(self, channel: Channel, kind: str, count: int | np.integer[Any]) -> None:
        self.skipped[f"on {channel.bus!r} ({kind})"] += int(count)

    def _usb_packets(self, interface: Interface, packets: LinkPackets) -> None:
        columns = (each.tolist() for each in (packets.offset, packets.time, packets.captured))
        contents = (
            (at, time, self._chunk[at : at + size]) for at, time, size in zip(*columns, strict=True)
        )
        self.usb.add(interface.link, interface.byte_order, interface.channel, contents)

    def _can(self, channel: Channel, packets: LinkPackets, order: str, fd: bool = False) -> None:
        channel = replace(channel, medium=Medium.CAN)
        fields = [("id", f"{order}u4"), ("length", "u1"), ("fd", "u1"), ("spare", "u2")]
        header = values_at(self._chunk, packets.offset, np.dtype(fields))
        word, length = header["id"].astype(np.uint32), header["length"].astype(np.int64)
        flags = _ID_FLAGS.take(word >> 29)
        has_header = packets.captured >= layout.CAN_HEADER
        is_xl = has_header & (length >= 0x80)
        self._skip(channel, "CAN XL", np.count_nonzero(is_xl))
        # A remote frame keeps its length as padding, if that was captured.
        remote = np.flatnonzero(flags & Flag.REMOTE != 0)
        padding = packets.captured[remote] - layout.CAN_HEADER
        length[remote] *= length[remote] <= np.minimum(padding, 8)
        # Old captures left junk in the flag byte of classic frames, so FDF counts only by itself.
        marked = ((header["fd"] & 0xFC) == layout.CAN_FD_BITS[Flag.FD]) & (header["spare"] == 0)
        is_fd = marked | (length > 8) | (packets.original == layout.CAN_HEADER + 64) | fd
        if is_fd.any():
            flags[is_fd] |= _FD_FLAGS[header["fd"][is_fd] & 3]
        whole = (length <= 64) & (length + layout.CAN_HEADER <= packets.captured) & ~is_xl
        rows = slice(None) if whole.all() else whole
        self.rows.add(
            channel,
            packets.offset[rows],
            packets.time[rows],
            since=packets.since[rows],
            can_id=word[rows] & layout.CAN_ID_MASK,
            flags=flags[rows],
            offset=packets.offset[rows] + layout.CAN_HEADER,
            length=length[rows],
        )
        if rows is whole:
            cut = packets.take(~whole & ~is_xl)
            self._incomplete += len(cut.time)
            self.rows.add_losses(channel, cut.offset, cut.time, "frame not captured whole", 1)

    def _serial(
        self, channel: Channel, packets: LinkPackets, flags: NDArray[np.uint16] | None = None
    ) -> None:
        channel = replace(channel, medium=Medium.SERIAL)
        has_bytes = packets.captured > 0
        kept = packets.take(has_bytes)
        self.rows.add(
            channel,
            kept.offset,
            kept.time,
            flags=0 if flags is None else flags[has_bytes],
            offset=kept.offset,
            length=kept.captured,
        )
        is_cut = (packets.original > packets.captured) | (packets.captured < 0)
        self._skip(channel, "no data", np.count_nonzero(~has_bytes & ~is_cut))
        cut = packets.take(is_cut)
        self._incomplete += len(cut.time)
        missing = cut.original - np.maximum(cut.captured, 0)
        self.rows.add_losses(channel, cut.offset, cut.time, "read not captured whole", missing)

    def _rtac(self, interface: Interface, packets: LinkPackets) -> None:
        channel = interface.channel
        header = values_at(self._chunk, packets.offset + 8, "<u2")
        event = np.where(packets.captured >= layout.RTAC_HEADER, header & 0xFF, Event.RECEIVED)
        flags = layout.EVENT_FLAGS.take(event)
        body = packets.after(layout.RTAC_HEADER)
        if interface.ours and (body.captured >= 0).all() and (body.captured == body.original).all():
            flags[event == Event.LOST] = Flag.LOSS
            status = event == Event.STATUS
            high = header[status] >> 8 & layout.RTAC_CTS
            flags[status] = np.where(high, Flag.SYNC_HIGH, Flag.SYNC_LOW)
            self.rows.add(
                channel,
                body.offset,
                body.time,
                since=body.since,
                flags=flags,
                offset=body.offset,
                length=body.captured,
            )
            return
        is_empty = body.original == 0
        reported = np.zeros(len(event), bool)
        for is_loss, reason in (
            (event == Event.LOST, "the capturing device lost data"),
            (event == Event.OVERFLOW, "the serial port overflowed"),
            ((event == Event.FRAMING) & is_empty, "a byte with a framing error was dropped"),
            ((event == Event.PARITY) & is_empty, "a byte with a parity error was dropped"),
        ):
            self.rows.add_losses(channel, body.offset[is_loss], body.time[is_loss], reason)
            reported |= is_loss
        # In our recordings, what follows a loss event is its reason, not bytes from the line.
        rest = ~(reported & (is_empty | interface.ours))
        self._serial(channel, body.take(rest), flags[rest])

    def _cooked(self, interface: Interface, packets: LinkPackets) -> None:
        is_second = interface.link == Link.COOKED_2
        size, protocol_at = (20, 0) if is_second else (16, 14)
        protocols = values_at(self._chunk, packets.offset + protocol_at, ">u2").astype(np.int64)
        protocols[packets.captured < size] = 0
        is_can = (protocols == _COOKED_CAN) | (protocols == _COOKED_CAN_FD)
        self._skip(interface.channel, "not CAN or CAN FD", np.count_nonzero(~is_can))
        packets, keys = packets.take(is_can), protocols[is_can]
        # A capture on `any` mixes buses, and only the second version tells them apart.
        if is_second:
            keys |= values_at(self._chunk, packets.offset + 4, ">u4").astype(np.int64) << 8
        for key, rows in groups(keys):
            channel = interface.channel
            if is_second and channel.bus in ("any", self._stream.stem):
                channel = replace(channel, bus=f"{channel.bus}-{key >> 8}")
            frames = packets.take(rows).after(size)
            self._can(channel, frames, interface.byte_order, key & 0xFF == _COOKED_CAN_FD)

    def _upper_pdu(self, interface: Interface, packets: LinkPackets) -> None:
        size = np.zeros_like(packets.offset)
        names = np.zeros((len(size), 16), np.uint8)
        is_network, is_sound = np.zeros(len(size), bool), np.zeros(len(size), bool)
        rows = np.arange(len(size))
        for _ in range(_MOST_TAGS):
            rows = rows[size[rows] + 4 <= packets.captured[rows]]
            start = packets.offset[rows] + size[rows]
            tag, length = np.divmod(values_at(self._chunk, start, ">u4").astype(np.int64), 1 << 16)
            named = np.isin(tag, _DISSECTOR_TAGS)
            if named.any():
                text = values_at(self._chunk + bytes(16), start[named] + 4, "S16").view(np.uint8)
                names[rows[named]] = text.reshape(-1, 16) * (np.arange(16) < length[named, None])
            is_network[rows] |= np.isin(tag, _ADDRESS_TAGS)
            size[rows] += 4 + length
            is_sound[rows[tag == 0]] = True
            rows = rows[tag != 0]
            if not len(rows):
                break
        channel = interface.channel
        self._skip(channel, "malformed upper-layer header", np.count_nonzero(~is_sound))
        self._skip(channel, "network traffic", np.count_nonzero(is_sound & is_network))
        wanted = is_sound & ~is_network
        bodies = packets.after(size).take(wanted)
        for raw_name, group in groups(names.view("S16")[wanted, 0]):
            name, body = raw_name.decode("ascii", "replace"), bodies.take(group)
            if name in ("can-hostendian", "canfd"):
                self._can(channel, body, interface.byte_order, name == "canfd")
            elif name in ("can", "can-bigendian"):
                self._can(channel, body, ">")
            elif name.startswith(_NETWORK_DISSECTORS):
                self._skip(channel, "network traffic", len(body.time))
            else:
                self._serial(channel, body)
