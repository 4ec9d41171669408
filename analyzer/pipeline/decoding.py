"""Numbers framed packets, and has each segment decode, pair and judge its own."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from analyzer.core.history import History
from analyzer.core.packets import Kind, Packets
from analyzer.core.settings import Settings
from analyzer.pipeline.buses import Segment, Segments
from analyzer.pipeline.filling import Filling
from analyzer.pipeline.framed import FramedPackets
from analyzer.pipeline.segment_decoder import SegmentDecoder
from dissectors import unclaimed
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.table import as_run
from dissectors.kit.timing.batches import DecodedBatch, Ending
from dissectors.kit.wire import SHORTEST_LOST_PACKET, Flag

_UNCLAIMED_KINDS = (
    Kind(unclaimed.RAW_SERIAL, unclaimed.DATA),
    Kind(unclaimed.RAW_CAN, unclaimed.DATA_FRAME),
    Kind(unclaimed.RAW_CAN, unclaimed.REMOTE_FRAME),
    Kind(unclaimed.RAW_CAN, unclaimed.ERROR_FRAME),
)


class Observer(Protocol):
    """Sees each segment's packets as they are decoded, and may mark them. The audit is one."""

    def judge(self, segment: Segment, batch: DecodedBatch) -> None: ...

    def close(self, segment: Segment, ending: Ending) -> None: ...

    def mark(self, packets: Packets) -> Packets: ...


class Decoding:
    def __init__(
        self, settings: Settings, segments: Segments, history: History, observer: Observer
    ) -> None:
        self._settings, self._segments, self._observer = settings, segments, observer
        self._history, self._channels = history, history.channels
        self.decoders: dict[int, SegmentDecoder] = {}
        self.count = 0
        self._origin: int | None = None
        self._previous_time: int | None = None

    def decode(self, framed: FramedPackets) -> Packets:
        table = Filling(self._undecoded(framed))
        for key, rows in self._segments.rows_by_segment(framed.segment):
            decoder = self._decoder(self._segments.open[key], table.packets.number[rows[0]])
            part = framed.take(as_run(rows))
            claimed = part.flags & Flag.NOISE == 0
            if claimed.all():
                noise = decoder.noise_before(slice(None), np.zeros(len(part), np.int64))
            else:
                noise = decoder.noise_before(claimed, part.length * ~claimed)
                rows, part = rows[claimed], part.take(claimed)
            if len(part):
                batch = self._decode(decoder, part, table.packets.number[as_run(rows)], noise)
                table.place(decoder.segment, rows, batch)
                if batch.decoded.payloads is not None:
                    is_top = self._segments.tops(part.segment) == key
                    self._hand_on(table, decoder, part, rows, batch, is_top)
        return self._observer.mark(table.filled())

    def _decoder(self, segment: Segment, first_number: int) -> SegmentDecoder:
        if segment.key not in self.decoders:
            self.decoders[segment.key] = SegmentDecoder(segment, self._history, int(first_number))
        return self.decoders[segment.key]

    def _decode(
        self,
        decoder: SegmentDecoder,
        part: FramedPackets,
        number: NDArray[np.int64],
        noise: NDArray[np.int64],
        unpaired: NDArray[np.bool_] | None = None,
    ) -> DecodedBatch:
        batch = decoder.decode(part, number, noise, self._channels, unpaired)
        self._observer.judge(decoder.segment, batch)
        return batch

    def _hand_on(
        self,
        table: Filling,
        carrier: SegmentDecoder,
        part: FramedPackets,
        rows: NDArray[np.intp],
        batch: DecodedBatch,
        is_top: NDArray[np.bool_],
    ) -> None:
        """Offer a carrier's payloads to each protocol that rests on it, in their order."""
        segment, decoded = carrier.segment, batch.decoded
        bus, name, payloads = segment.bus, segment.protocol.name, decoded.payloads
        assert payloads is not None
        # A frame that has gone to another protocol is not offered again as it is.
        left = payloads.take(is_top[payloads.row] | (payloads.start > 0))
        # A transfer that is not joined may have been anyone's packet.
        unexplained = np.zeros(len(part), np.int64)
        if transfers := decoded.transfers:
            unexplained[transfers.row[transfers.breaks]] = SHORTEST_LOST_PACKET
        chosen = self._settings.chosen(bus.channel)
        for protocol in (n for n in self._settings.offered(bus.channel) if name in n.carriers):
            bodies = left.of(decoded.bodies)
            taken = protocol.takes(bodies, name, bus.notes, forced=protocol in chosen)
            own, left = left.take(taken), left.take(~taken)
            missed = unexplained
            if protocol.name not in segment.carried:
                if not len(own):
                    continue
                self._segments.begin_carried(segment, protocol)
                bus.found_on_can(protocol, f"{name} carries it", int(part.time[own.row[0]]))
                missed = unexplained * (np.arange(len(part)) > own.row[0])
            decoder = self._decoder(segment.carried[protocol.name], batch.number[0])
            decoder.is_in_transfer = bool(transfers is not None and transfers.waiting)
            noise = decoder.noise_before(own.row, missed)
            if not len(own):
                continue
            bodies = own.of(decoded.bodies)
            inner = part.take(own.row).with_values(
                data=bodies.data,
                offset=bodies.offset,
                length=bodies.length,
                can_id=own.can_id,
                start_low=own.start_low,
                start_high=own.start_high,
            )
            unpaired = None if carrier.unpaired is None else carrier.unpaired[own.row]
            found = self._decode(decoder, inner, batch.number[own.row], noise, unpaired)
            table.place(decoder.segment, rows[own.row], found, own)
            if found.decoded.payloads is not None:
                self._hand_on(table, decoder, inner, rows[own.row], found, is_top[own.row])

    def retire(self, before_order: int) -> None:
        """Let go of the segments whose last packets have been decoded."""
        for segment in self._segments.remove_closed(before_order):
            if decoder := self.decoders.pop(segment.key, None):
                self._observer.close(segment, decoder.ending(segment.heard_until))

    def _undecoded(self, framed: FramedPackets) -> Packets:
        count = len(framed)
        columns = framed.columns()
        del columns["order"], columns["segment"]
        columns |= {name: columns[name].copy() for name in ("damage", "flags")}
        for name in ("kind", "request", "delay", "delay_low", "delay_high", "violations", "delta"):
            columns[name] = np.zeros(count, np.int64)
        packets = Packets(
            **columns,
            data=framed.data,
            number=np.arange(self.count + 1, self.count + 1 + count),
            previous_piece=np.zeros(count, np.int64),
            body_offset=framed.offset.copy(),
            body_length=framed.length.copy(),
            device=np.full(count, NO_DEVICE),
            kinds=_UNCLAIMED_KINDS,
            violation_sets=[()],
            channels=tuple(self._channels),
            origin=0,
            history=self._history,
        )
        self.count += count

        if len(raw_can := np.flatnonzero(packets.is_can & (framed.segment == Segments.NONE))):
            flags = framed.flags[raw_can]
            error = flags & Flag.ERROR_FRAME != 0
            packets.kind[raw_can] = np.select([error, flags & Flag.REMOTE != 0], [3, 2], 1)
            extended = (flags & Flag.EXTENDED != 0) * unclaimed.EXTENDED_DEVICE
            packets.device[raw_can] = np.where(error, NO_DEVICE, framed.can_id[raw_can] | extended)
        if len(remote := np.flatnonzero(packets.is_can & (framed.flags & Flag.REMOTE != 0))):
            packets = packets.with_values(length=packets.length.copy())
            packets.length[remote] = 0

        timed = slice(None) if packets.is_timed.all() else packets.is_timed
        times = framed.time[timed]
        if len(times):
            if self._origin is None or self._previous_time is None:
                self._origin = self._previous_time = int(times[0])
            packets.delta[timed] = np.diff(times, prepend=self._previous_time)
            self._previous_time = int(times[-1])
        return packets.with_values(origin=self._origin or 0)
