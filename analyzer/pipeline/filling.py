"""Puts what each segment's decoder found into one batch's table of packets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from analyzer.core.annotations import DECODER_DAMAGE
from analyzer.core.packets import Kind, Packets
from analyzer.pipeline.buses import Segment
from dissectors.kit.codecs import Bodies
from dissectors.kit.decoding import Payloads
from dissectors.kit.messages import Layer, Message
from dissectors.kit.repeats import Turn
from dissectors.kit.stacking import AS_CARRIED, Window, through
from dissectors.kit.table import Rows, as_run, distinct
from dissectors.kit.timing.batches import DecodedBatch
from dissectors.kit.wire import SPOILING, Flag

_BODY_END = 1 << 30


class Filling:
    """A carrier is placed before what rests on it, which then keeps the carrier's fields."""

    def __init__(self, packets: Packets) -> None:
        self.packets = packets
        self._kinds = {kind: index for index, kind in enumerate(packets.kinds)}
        self._first_claimed = len(self._kinds)
        self._buffers = [packets.data]

    def filled(self) -> Packets:
        return self.packets.with_values(kinds=list(self._kinds), data=b"".join(self._buffers))

    def place(
        self,
        segment: Segment,
        rows: NDArray[np.intp],
        batch: DecodedBatch,
        payloads: Payloads | None = None,
    ) -> None:
        """`payloads`: where in these rows' bodies the segment's packets lie."""
        packets, decoded, run = self.packets, batch.decoded, as_run(rows)
        is_stacked = packets.kind[run] >= self._first_claimed
        stacked = np.flatnonzero(is_stacked)
        kind = self._indexes(segment, decoded.messages).take(decoded.kind)
        device = decoded.device
        if len(stacked):
            where = payloads or Payloads.within(batch.frames, stacked)
            kind[stacked] = self._stack(segment, rows[stacked], batch, stacked, where)
            is_bare = np.array([each is AS_CARRIED for each in decoded.messages]).take(decoded.kind)
            device = np.where(is_bare, packets.device[run], device)
            # A packet's body is its own bytes, and then whatever one of its protocols has joined.
            own = ~is_stacked | (decoded.bodies.length > batch.frames.wire.length)
            self._place_bodies(rows[own], decoded.bodies.take(own))
        else:
            self._place_bodies(run, decoded.bodies)
        packets.kind[run], packets.device[run] = kind, device

        if decoded.turn.any():
            packets.flags[rows[decoded.turn == Turn.ECHO]] |= Flag.ECHO
            packets.flags[rows[decoded.in_doubt]] |= Flag.IN_DOUBT
        if decoded.damage.any():
            found = np.where(packets.damage[run] & SPOILING, 0, decoded.damage)
            packets.damage[run] |= found
            if segment.framer:
                packets.flags[rows[found != 0]] |= DECODER_DAMAGE
        if decoded.transfers:
            packets.previous_piece[rows[decoded.transfers.row]] = decoded.transfers.previous
        self._place_replies(rows, batch)

    def _indexes(self, segment: Segment, messages: Sequence[Message]) -> NDArray[np.int64]:
        kinds, protocol = self._kinds, segment.protocol
        return np.array([kinds.setdefault(Kind(protocol, n), len(kinds)) for n in messages])

    def _stack(
        self,
        segment: Segment,
        rows: NDArray[np.intp],
        batch: DecodedBatch,
        among: NDArray[np.intp],
        where: Payloads,
    ) -> NDArray[np.int64]:
        packets, decoded, kinds = self.packets, batch.decoded, list(self._kinds)
        own, length = batch.frames.wire.length[among], decoded.bodies.length[among]
        grown = length > own
        where = where.with_values(row=rows, stop=np.where(grown, _BODY_END, where.stop))
        # Where the body has grown, the carrier's fields must not read on into that.
        shapes, outer = distinct(packets.kind[rows], np.where(grown, own, -1))
        carriers = [
            (
                through(Window(0, None if stop < 0 else stop), kinds[kind].message),
                Layer(kinds[kind].protocol.name, kinds[kind].protocol.title),
            )
            for kind, stop in shapes
        ]
        messages, index = where.stacked_on(
            packets.bodies, (carriers, outer), (decoded.messages, decoded.kind[among])
        )
        return self._indexes(segment, messages).take(index)

    def _place_bodies(self, rows: Rows, bodies: Bodies) -> None:
        """Unescaped and joined bodies lie past the wire bytes, where other segments' may too."""
        packets, wire_size, offset = self.packets, len(self.packets.data), bodies.offset
        if len(bodies.data) > wire_size and len(bodies):
            taken = sum(map(len, self._buffers)) - wire_size
            offset = np.where(offset >= wire_size, offset + taken, offset)
            self._buffers.append(bodies.data[wire_size:])
        packets.body_offset[rows], packets.body_length[rows] = offset, bodies.length

    def _place_replies(self, rows: NDArray[np.intp], batch: DecodedBatch) -> None:
        packets, exchanges = self.packets, batch.exchanges
        replies, ends = rows[exchanges.reply_rows], exchanges.request_ends
        start = batch.frames.start[exchanges.reply_rows]
        delay = start - ends
        packets.request[replies] = exchanges.request_numbers
        packets.delay_high[replies] = delay.high
        # A reply cannot start before its request has ended, so no bound is worth less than 0.
        packets.delay_low[replies] = np.maximum(np.minimum(delay.low, delay.high), 0)
        packets.delay[replies] = np.maximum(start.high - ends.high, 0)
        packets.flags[rows[exchanges.second_rows]] |= Flag.SECOND_ANSWER
