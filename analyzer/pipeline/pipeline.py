"""The one pipeline that serves live taps, files and replay, a batch of records at a time.

Each bus is framed by itself. Packets are then numbered in the order of the records that ended them,
so those of one bus wait while another is undecided about earlier records. The result never depends
on where the batches were cut.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from analyzer.core.clock import BusRecords, StreamClock
from analyzer.core.history import History, PlacedLoss, Present
from analyzer.core.packets import Packets
from analyzer.core.records import Channel, Loss, Records, rows_by_bus, with_joins
from analyzer.core.settings import Settings
from analyzer.pipeline.annotated_buses import AnnotatedCanBus, AnnotatedSerialBus
from analyzer.pipeline.buses import Bus, Segment, Segments
from analyzer.pipeline.can_bus import CanBus
from analyzer.pipeline.decoding import Decoding, Observer
from analyzer.pipeline.framed import BusFramer, FramedPackets, Shared, join_with_data
from dissectors.kit.frozen import frozen
from dissectors.kit.table import as_run, look_up
from dissectors.kit.timing.batches import Ending
from dissectors.kit.wire import UNBOUNDED, Flag, Medium


@frozen
class Batch:
    """What one batch of records brought."""

    packets: Packets | None
    losses: list[Loss]
    progress: float | None = None
    # Records wait for a decision, so having no packets does not mean that the buses were silent.
    holding: bool = False


class Pipeline:
    def __init__(self, settings: Settings, observer: Observer, most_packets: int | None) -> None:
        self.settings, self._most_packets = settings, most_packets
        self.buses: dict[str, Bus] = {}
        self._channels: list[Channel] = []
        self._clock = StreamClock()
        self._segments = Segments()
        self._framers: dict[str, BusFramer] = {}
        self.history = History(self._channels)
        self._decoding = Decoding(settings, self._segments, self.history, observer)
        self._annotated_buses: set[str] = set()
        self._waiting: list[FramedPackets] = []
        self.ended = False

    @property
    def full(self) -> bool:
        """It has given as many packets as it was asked for, and will give no more."""
        return self._most_packets is not None and self._decoding.count >= self._most_packets

    def run(self, source: Iterable[Records]) -> Iterator[Batch]:
        for records in source:
            yield self.feed(records)
        yield self.finish()

    def feed(self, records: Records) -> Batch:
        records, losses = with_joins(records, self.settings.joins), []
        for bus, bus_records in self._sort_by_bus(records):
            losses += self._add(bus, bus_records)
        for name in self._framers:
            self._advance(name, final=False)
        packets = self._release()
        holding = any(each.first_held is not None for each in self._framers.values())
        return Batch(packets, losses, records.progress, holding)

    def finish(self) -> Batch:
        """Decide what is still held, since nothing more will come."""
        for name in self._framers:
            self._advance(name, final=True)
        self.ended = True
        return Batch(self._release(), [], 1.0)

    def endings(self) -> Iterator[tuple[Segment, Ending]]:
        """Each segment that is still being decoded, as it stands now."""
        for decoder in self._decoding.decoders.values():
            segment = decoder.segment
            until = self.heard_until(segment.bus) if segment.closed_at is None else -UNBOUNDED
            yield segment, decoder.ending(until)

    def heard_until(self, bus: Bus) -> int:
        """Records that are not packets yet may hold what seems to be missing."""
        waiting = any(self._channels[each.channel[0]].link == bus.name for each in self._waiting)
        if self.full or waiting or self._framers[bus.name].first_held is not None:
            return -UNBOUNDED
        annotated, error = bus.channel.annotated, bus.channel.time_error
        if annotated and error is not None and self._clock.now is not None:
            if annotated.listened_until is None:
                return -UNBOUNDED
            # In a replay, the file's end is known before it has come.
            reached = max(self._clock.now, bus.last_time or -UNBOUNDED)
            return min(annotated.listened_until, reached) - error
        return bus.heard_until(self._clock.heard)

    def _sort_by_bus(self, records: Records) -> Iterator[tuple[Bus, BusRecords]]:
        channel = [np.uint16(self._declare(each)) for each in records.channels]
        order, latest = self._clock.advance(records)
        for name, bus_rows in rows_by_bus(records.channels, records.channel):
            rows = as_run(bus_rows)
            part = records.take(rows)
            after, by = self._clock.stamp(name, part, latest[rows])
            yield (
                self.buses[name],
                BusRecords(
                    order[rows], look_up(channel, part.channel), part.time, part.since,
                    part.can_id, part.flags, part.offset, part.length, after, by, part.data,
                    part.annotations if name in self._annotated_buses else None,
                ),
            )  # fmt: skip

    def _declare(self, channel: Channel) -> int:
        if channel.link not in self.buses:
            self.buses[channel.link] = bus = Bus(channel)
            self._framers[channel.link] = self._make_framer(bus)
        if channel not in self._channels:
            self._channels.append(channel)
            self.buses[channel.link].channels.append(channel)
        return self._channels.index(channel)

    def _make_framer(self, bus: Bus) -> BusFramer:
        shared = Shared(self.settings, self._clock, self._channels, self._segments)
        channel = bus.channel
        annotated = None if self.settings.chosen(channel) else channel.annotated
        # An export's annotations are of each direction alone, unless it was joined already.
        if annotated and channel.joined not in self.settings.joins:
            self._annotated_buses.add(bus.name)
        else:
            annotated = None
        if channel.medium == Medium.CAN:
            return (
                AnnotatedCanBus(bus, shared, annotated.definitions)
                if annotated
                else CanBus(bus, shared)
            )

        from analyzer.pipeline.joined_bus import JoinedBus
        from analyzer.pipeline.repeats import RepeatFinder
        from analyzer.pipeline.serial_bus import SerialBus

        framer: BusFramer
        if annotated:
            framer = AnnotatedSerialBus(bus, shared, annotated.definitions)
        else:
            framer = JoinedBus(bus, shared) if channel.joined else SerialBus(bus, shared)
        return framer if channel.filtered else RepeatFinder(bus, shared, framer)

    def _add(self, bus: Bus, bus_records: BusRecords) -> list[Loss]:
        losses, start = [], 0
        for row in np.flatnonzero(bus_records.flags & Flag.LOSS != 0).tolist():
            self._add_traffic(bus, bus_records.take(slice(start, row)))
            self._advance(bus.name, final=True)
            if bus_records.annotations is not None and bus_records.annotations["present"][row]:
                bus.last_after = int(bus_records.since[row])
            order, channel = int(bus_records.order[row]), int(bus_records.channel[row])
            if self._channels[channel].line != bus.channel.line:
                # What came at the old setting may have been traffic at another, and no silence.
                bus.last_after = -UNBOUNDED
            self._interrupt(bus, order)
            offset = int(bus_records.offset[row])
            reason = bus_records.data[offset : offset + bus_records.length[row]].decode(
                errors="replace"
            )
            losses.append(
                Loss(bus.name, int(bus_records.time[row]), reason, int(bus_records.can_id[row]))
            )
            bus.losses.append(losses[-1])
            self.history.add_loss(PlacedLoss(order, losses[-1], channel, bus.last_after))
            start = row + 1
        self._add_traffic(bus, bus_records.take(slice(start, None)))
        return losses

    def _interrupt(self, bus: Bus, order: int) -> None:
        self._framers[bus.name].interrupt(order)
        bus.is_after_loss = True
        for segment in self._segments.open.values():
            if segment.closed_at == order:
                segment.heard_until = bus.heard_until()

    def _add_traffic(self, bus: Bus, bus_records: BusRecords) -> None:
        if not len(bus_records):
            return
        bus.channel = self._channels[bus_records.channel[-1]]
        bus.last_time = int(bus_records.by[-1])
        # `after` never falls, even where the clock has stepped back.
        bus.last_after = int(min(bus_records.after[-1], bus_records.time[-1]))
        if bus.channel.medium == Medium.SERIAL:
            if not bus_records.length.all():
                bus.sync.add(bus_records, bus.channel.time_error or 0)
                self.history.add_edges(bus_records)
                bus_records = bus_records.take(bus_records.length > 0)
            rejected = bus_records.flags & (Flag.FRAMING | Flag.PARITY) != 0
            bus.rejected_bytes += int(bus_records.length[rejected].sum())
        bus.records += len(bus_records)
        bus.bytes += int(bus_records.length.sum())
        if len(bus_records):
            self._framers[bus.name].add(bus_records)

    def _advance(self, name: str, *, final: bool) -> None:
        framed = self._framers[name].advance(final=final)
        if framed:
            if self.buses[name].is_after_loss:
                self.buses[name].is_after_loss = False
                framed.flags[0] |= Flag.LOSS
            self._waiting.append(framed)

    def _release(self) -> Packets | None:
        """Decode the packets that no bus can still put one in front of."""
        held = [each.first_held for each in self._framers.values()]
        bound = min((each for each in held if each is not None), default=self._clock.next_order)
        ready, waiting = [], []
        for framed in self._waiting:
            # A held record is one bus's, so packets that it has ended already are in order too.
            count = int(framed.order.searchsorted(bound, "right"))
            if count:
                ready.append(framed.take(slice(count)))
            if count < len(framed):
                waiting.append(framed.take(slice(count, None)) if count else framed)
        self._waiting = waiting

        packets, orders, first = None, np.zeros(0, np.int64), self._decoding.count + 1
        if ready and not self.full:
            framed = join_with_data(ready)
            if len(ready) > 1:
                framed = framed.take(np.argsort(framed.order, kind="stable"))
            if self._most_packets is not None:
                framed = framed.take(slice(self._most_packets - self._decoding.count))
            packets, orders = self._decoding.decode(framed), framed.order
        if self.full:
            bound = int(orders[-1]) if len(orders) else 0
        else:
            self._decoding.retire(bound)
        self.history.place(orders, first, bound)
        self.history.present = self._present()
        return packets

    def _present(self) -> Present:
        listened = {
            name: until + (bus.channel.time_error or 0)
            for name, bus in self.buses.items()
            if (until := self.heard_until(bus)) > -UNBOUNDED
        }
        passed = self._clock.heard if listened else None
        return Present(self._decoding.count, passed, listened)
