"""pcapng: our recordings, which come back exactly as written, and those of other tools.

Packet blocks are read a chunk at a time, as columns. The few other blocks are read one by one.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Channel, Records
from analyzer.formats.columns import Ints, values_at
from analyzer.formats.options import ReadOptions
from analyzer.formats.pcapng import block_reader as blocks
from analyzer.formats.pcapng import layout
from analyzer.formats.pcapng.export_reader import ExportReader
from analyzer.formats.pcapng.interfaces import InterfaceBlock
from analyzer.formats.pcapng.layout import Block, Link, Option
from analyzer.formats.pcapng.link_reader import Interface, LinkPackets, LinkReader, medium_of
from analyzer.formats.stamps import DEFAULT_TIME_ERROR, with_stamp_step
from analyzer.formats.stream import Stream
from dissectors.kit.table import Rows, as_run, groups
from dissectors.kit.wire import SECOND, Medium

_CHUNK = 2 << 20
_MOST_INTERFACES = 4096
_PACKET_HEADER = 28
_UNKNOWN_DROPS = 0xFFFF
_VERSION = re.compile(re.escape(layout.VERSION_COMMENT.encode()) + rb"(\d{1,9})")
# Blocks that Wireshark numbers as frames: journal entries, custom blocks and system calls.
_NUMBERED_BLOCKS = (9, 0xBAD, 0x40000BAD, 0x204, 0x216, 0x221)


@dataclass
class _Source:
    interface: Interface
    block: InterfaceBlock
    drops_reported: int = 0


def read(stream: Stream, options: ReadOptions) -> Iterator[Records]:
    reader = _Reader(stream, options)
    return with_stamp_step(reader.batches(), options, reader.recorded_channels)


class _Reader:
    def __init__(self, stream: Stream, options: ReadOptions) -> None:
        self.recorded_channels: set[Channel] = set()
        self._stream = stream
        self._links = LinkReader(stream, options.line)
        self._rows = self._links.rows
        self._exported = ExportReader(stream, options, self._rows)
        self._order = "<"
        self._ours = False
        self._sources: list[_Source] = []
        self._now: int | None = None
        self._last_time = 0
        self._any_packets = False

    def batches(self) -> Iterator[Records]:
        chunk, position, damage = b"", 0, None
        for arrived in self._stream.chunks(_CHUNK):
            chunk += arrived
            while len(chunk) >= 12 and not damage:
                if chunk.startswith(blocks.SECTION_SIGNATURE):
                    if not (order := blocks.section_byte_order(chunk)):
                        damage = "a section header has no byte-order mark"
                        break
                    self._order = order
                starts, end, damage = blocks.find_blocks(chunk, self._order)
                if not end:
                    break
                yield self._read_blocks(chunk, starts)
                chunk, position = chunk[end:], position + end
            if damage:
                break
        if damage or chunk:
            problem = f"is cut short in the block at byte {position:,}"
            if damage:
                problem = f"is damaged at byte {position:,}, where {damage}"
            if not position or (damage and not self._any_packets):
                raise self._stream.error(f"{problem}; copy or record it again")
            self._stream.warn(f"{problem}; everything before that is read")
        self._links.finish()
        self._exported.finish()
        yield self._rows.build(self._now)

    def _read_blocks(self, chunk: bytes, starts: Ints) -> Records:
        self._links.begin(chunk)
        kinds = values_at(chunk, starts, f"{self._order}u4")

        def each(kind: Block) -> Iterator[tuple[int, bytes]]:
            for start in starts[kinds == kind.value].tolist():
                (size,) = struct.unpack_from(f"{self._order}I", chunk, start + 4)
                yield start, chunk[start : start + size]

        for _, block in each(Block.SECTION):
            self._begin_section(block)
        for _, block in each(Block.DEFINITION) if self._ours else ():
            self._exported.read_definition(block[8:-4])
        for _, block in each(Block.INTERFACE):
            self._add_interface(block)
        timeline: list[tuple[Ints, Ints]] = []
        details: list[tuple[Ints, Ints]] = []
        for kind, rows in _runs(kinds):
            if kind in (Block.PACKET, Block.OBSOLETE_PACKET) or (kind == Block.NOTE and self._ours):
                self._read_packets(chunk, kind, starts[rows], timeline, details)
            elif kind == Block.SIMPLE_PACKET:
                self._read_simple_packets(chunk, starts[rows])
            elif kind in _NUMBERED_BLOCKS:
                self._links.skipped["in blocks that hold no bus traffic"] += len(starts[rows])
        for start, block in each(Block.STATISTICS):
            self._read_statistics(start, block, self._time_before(start, timeline))
        self._last_time = self._time_before(len(chunk), timeline)
        return _with_details(self._links.build(), details)

    def _time_before(self, position: int, timeline: list[tuple[Ints, Ints]]) -> int:
        """The time of the last packet before a place in the chunk."""
        last = [(-1, self._last_time)]
        for places, times in timeline:
            if count := int(places.searchsorted(position)):
                last.append((int(places[count - 1]), int(times[count - 1])))
        return max(last)[1]

    def _begin_section(self, block: bytes) -> None:
        (major,) = struct.unpack_from(f"{self._order}H", block, 12)
        if major != 1:
            raise self._stream.error(f"is pcapng version {major}; save it as version 1")
        self._sources, self._ours, self._now = [], False, None
        self._exported.begin_section()
        options = list(blocks.options_of(block, 24, self._order))
        for code, value in options:
            if code == Option.COMMENT and (match := _VERSION.match(value)):
                self._ours = True
                if int(match[1]) > layout.VERSION:
                    raise self._stream.error(
                        f"is a recording in format version {int(match[1])}, and this bustap "
                        f"reads up to version {layout.VERSION}; upgrade bustap"
                    )
        if self._ours and Option.ORIGINAL not in dict(options):
            self._stream.warn(
                "was saved again by another program, which drops the marks of losses, host "
                "stalls and an export's protocols; audit the original recording instead"
            )

    def _add_interface(self, block: bytes) -> None:
        if len(self._sources) >= _MOST_INTERFACES:
            raise self._stream.error(f"has over {_MOST_INTERFACES} interfaces; split it")
        given = InterfaceBlock.parse(block, self._order)
        if abs(given.time_offset) >= 1 << 63:
            raise self._stream.error("has an absurd time offset; copy or record it again")
        link, name, description, speed = given.link, given.name, given.description, given.speed
        medium = Medium.SERIAL if self._ours and link == Link.UPPER_PDU else medium_of(link)
        channel = layout.parse_channel(name, medium, description) if self._ours and medium else None
        ours = channel is not None
        if channel:
            channel = self._exported.adopt(channel)
            self.recorded_channels.add(channel)
        else:
            channel = Channel(
                self._unique_name(name.strip("\0") or description.strip("\0")),
                medium or Medium.CAN,
                max(DEFAULT_TIME_ERROR, -(-SECOND // given.ticks_per_second)),
                bitrate=speed if medium is Medium.CAN and 0 < speed <= 1_000_000 else None,
                description="pcapng",
            )
        if medium:
            self._rows.declare(channel)
        interface = Interface(link, self._order, channel, ours)
        self._sources.append(_Source(interface, given))

    def _unique_name(self, name: str) -> str:
        """Interfaces of one section are different buses, even if they are named alike."""
        name = name or self._stream.stem
        taken = any(source.interface.channel.bus == name for source in self._sources)
        return f"{name}#{len(self._sources)}" if taken else name

    def _source(self, index: int, packets: int) -> _Source | None:
        self._any_packets = True
        if index < len(self._sources):
            return self._sources[index]
        self._links.skipped["on an interface that the file does not describe"] += packets
        return None

    def _read_packets(
        self,
        chunk: bytes,
        kind: int,
        starts: Ints,
        timeline: list[tuple[Ints, Ints]],
        details: list[tuple[Ints, Ints]],
    ) -> None:
        names = ("size", "interface", "high", "low", "captured", "original")
        header = values_at(chunk, starts + 4, np.dtype([(n, f"{self._order}u4") for n in names]))
        offset, end = starts + _PACKET_HEADER, starts + header["size"] - 4
        captured = header["captured"].astype(np.int64)
        captured[offset + captured > end] = 0  # Its length lies, so it becomes a loss.
        ticks = header["high"].astype(np.int64) << 32 | header["low"]
        original = header["original"].astype(np.int64)
        index, drops = header["interface"], np.zeros(len(starts), np.int64)
        if kind == Block.OBSOLETE_PACKET:
            index = values_at(chunk, starts + 8, f"{self._order}u2")
            drops += values_at(chunk, starts + 10, f"{self._order}u2")
            drops[drops == _UNKNOWN_DROPS] = 0
        since = ticks
        options_at = offset + ((captured + 3) & ~3)
        searched = options_at if self._exported.is_export else end
        for rows, codes, values in blocks.long_options(chunk, options_at, searched, self._order):
            found = codes == Option.DROPPED_BEFORE.value
            drops[rows[found]] = values[found]
            if self._ours:
                found = codes == Option.SINCE.value
                since = ticks.copy() if since is ticks else since
                since[rows[found]] = values[found]
                found = codes == Option.DETAIL.value
                details.append((offset[rows[found]], values[found]))

        for number, group in _runs(index):
            if not (source := self._source(number, len(starts[group]))):
                continue
            time = source.block.nanoseconds(ticks[group])
            earliest = time if since is ticks else source.block.nanoseconds(since[group])
            packets = LinkPackets(time, earliest, offset[group], captured[group], original[group])
            timeline.append((packets.offset, time))
            if (dropped := drops[group] > 0).any():
                self._add_drops(
                    source, starts[group][dropped], time[dropped], drops[group][dropped]
                )
            if source.interface.channel.annotated:
                source.drops_reported = 1 << 63
                self._exported.add(chunk, source.interface.channel, kind, packets, end[group])
            elif kind == Block.NOTE:
                source.drops_reported = 1 << 63  # The notes are the losses that statistics sum up.
                self._rows.add(
                    source.interface.channel,
                    packets.offset,
                    time,
                    since=earliest,
                    offset=packets.offset,
                    length=packets.captured,
                )
            else:
                self._links.add(source.interface, packets)

    def _read_simple_packets(self, chunk: bytes, starts: Ints) -> None:
        if not (source := self._source(0, len(starts))):
            return
        size, original = (
            values_at(chunk, starts + at, f"{self._order}u4").astype(np.int64) for at in (4, 8)
        )
        captured = np.minimum(original, size - 16).clip(
            max=source.block.snap_length or layout.LARGEST_BLOCK
        )
        time = np.zeros_like(starts)
        untimed = replace(source.interface.channel, time_error=None)
        self._links.add(
            replace(source.interface, channel=untimed),
            LinkPackets(time, time, starts + 12, captured, original),
        )

    def _read_statistics(self, start: int, block: bytes, last_time: int) -> None:
        index, high, low = struct.unpack_from(f"{self._order}IiI", block, 8)
        if index >= len(self._sources):
            return
        source = self._sources[index]
        # Other tools' statistics outlive filtering and cutting, so they cannot vouch for silence.
        if source.interface.ours:
            self._now = int(source.block.nanoseconds(np.array([high << 32 | low]))[0])
        total = sum(
            max(0, blocks.long_number(value, self._order))
            for code, value in blocks.options_of(block, 20, self._order)
            if code in (Option.DROPPED_BY_INTERFACE, Option.DROPPED_BY_SYSTEM)
        )
        if total > source.drops_reported:
            count = min(total - source.drops_reported, 0xFFFFFFFF)
            if self._add_drops(source, np.array([start]), np.array([last_time]), np.array([count])):
                self._stream.warn(
                    f"the capture dropped {count:,} packets on {source.interface.channel.bus!r} "
                    "and does not say when; gaps and missing replies may be due to that"
                )

    def _add_drops(self, source: _Source, place: Ints, time: Ints, count: Ints) -> bool:
        """Mark dropped packets, if the interface has carried bus traffic."""
        source.drops_reported += int(count.sum())
        if source.interface.link in layout.USB_LINKS:
            self._links.usb.add_drops(place.tolist(), time.tolist())
            return True
        own = source.interface.channel
        channels = {
            each.bus: each
            for each in self._rows.channels
            if each.time_error is not None
            and (
                each == own
                or (not medium_of(source.interface.link) and each.bus.startswith(own.bus))
            )
        }
        for channel in channels.values():
            # A serial loss counts bytes, and how many were in those packets is unknown.
            lost = count if channel.medium is Medium.CAN else 0
            self._rows.add_losses(channel, place, time, "packets dropped by the capture", lost)
        return bool(channels)


def _runs(keys: NDArray[Any]) -> Iterator[tuple[int, Rows]]:
    """Mostly all are alike, and picking them then copies nothing."""
    return ((key, as_run(rows)) for key, rows in groups(keys))


def _with_details(batch: Records, details: list[tuple[Ints, Ints]]) -> Records:
    """Apply the options that give a row's flags and count, where its packet cannot."""
    for packet_offsets, values in details:
        if len(values):
            # A row's data starts within one link header of its packet's start.
            nearest = (packet_offsets.searchsorted(batch.offset, "right") - 1).clip(0)
            distance = batch.offset - packet_offsets[nearest]
            rows = (distance >= 0) & (distance <= layout.RTAC_HEADER)
            batch.can_id[rows] = values[nearest[rows]] & 0xFFFFFFFF
            batch.flags[rows] = values[nearest[rows]] >> 32 & 0xFFFF
    return batch
