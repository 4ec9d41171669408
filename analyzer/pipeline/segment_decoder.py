"""Decodes and pairs the packets of one segment, a batch at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from analyzer.core.history import History
from analyzer.core.records import Channel
from analyzer.pipeline.annotated_buses import AnnotatedDecoder
from analyzer.pipeline.buses import Segment
from analyzer.pipeline.framed import FramedPackets
from analyzer.pipeline.pairing import Pairing
from dissectors.kit.decoding import NO_CONVERSATION, Decoded, Span, WirePackets
from dissectors.kit.examples import ExampleFinder, claim_of
from dissectors.kit.messages import Role
from dissectors.kit.reassembly import excuse_missing_pieces
from dissectors.kit.repeats import Rhythm, Turn
from dissectors.kit.table import Rows, running_total
from dissectors.kit.timing.batches import DecodedBatch, Edges, Ending
from dissectors.kit.wire import SHORTEST_LOST_PACKET, SPOILING, UNBOUNDED


class SegmentDecoder:
    def __init__(self, segment: Segment, history: History, first_number: int) -> None:
        self.segment = segment
        self.pairing = Pairing()
        self._examples, self._example_finder = history.examples, None
        if segment.framer:
            claim = claim_of(segment.protocol, segment.framer)
            history.add_segment(segment.bus.name, first_number, claim)
            self._example_finder = ExampleFinder(claim, segment.bus.notes, history.examples)
        self._decoder = segment.decoder or segment.protocol.decoder(
            segment.framer, segment.bus.notes
        )
        self._noise = self._hidden = self._count = 0
        self._rhythm = Rhythm()
        self._last_end = -UNBOUNDED
        self.unpaired: NDArray[np.bool_] | None = None
        # Its carrier has a transfer open, which may be a reply that has begun.
        self.is_in_transfer = False

    def noise_before(self, rows: Rows, unexplained: NDArray[np.int64]) -> NDArray[np.int64]:
        """For the rows that are packets: how many unexplained bytes came since the one before."""
        if not self._noise and not unexplained.any():
            return unexplained[rows]
        so_far = self._noise + np.cumsum(unexplained)
        at_packets = so_far[rows]
        self._noise = int(so_far[-1] - (at_packets[-1] if len(at_packets) else 0))
        return np.diff(at_packets, prepend=0)

    def decode(
        self,
        framed: FramedPackets,
        number: NDArray[np.int64],
        noise: NDArray[np.int64],
        channels: Sequence[Channel],
        unpaired: NDArray[np.bool_] | None,
    ) -> DecodedBatch:
        """`unpaired`: the packets whose requests a filter has removed, as their carrier says."""
        frames = WirePackets(
            framed.wire,
            framed.damage & np.uint8(SPOILING),
            framed.start,
            framed.end,
            noise,
            line_of=lambda row: channels[framed.channel[row]].line,
            number=number,
        )
        if self.segment.repeats:
            waiting, end = self.segment.repeats, self._count + len(framed)
            places = list(takewhile(end.__gt__, waiting))
            frames = replace(frames, repeats={at - self._count: waiting.pop(at) for at in places})
        self._count += len(framed)
        decoded = self._decoder.decode(frames)
        if decoded.transfers and self.segment.bus.channel.filtered:
            excuse_missing_pieces(decoded)
        if isinstance(self._decoder, AnnotatedDecoder):
            unpaired = self._decoder.unpaired
        self.unpaired = unpaired
        if unpaired is not None:
            unasked = unpaired & (decoded.role == Role.REPLY)
            decoded.conversation = np.where(unasked, NO_CONVERSATION, decoded.conversation)
        if self.segment.framer and not self._decoder.tells_turns:
            self._find_echoes(frames, decoded)
        if isinstance(self._decoder, AnnotatedDecoder) and self.segment.bus.channel.filtered:
            self._examples.update(self._decoder.followed)
        elif self._example_finder:
            self._example_finder.watch(frames, decoded)
        damaged = (frames.damage | decoded.damage) != 0
        after_noise = noise >= SHORTEST_LOST_PACKET
        exchanges = self.pairing.pair(decoded, number, frames.end, damaged, after_noise)

        unread = frames.damage != 0
        hidden = running_total(
            noise // SHORTEST_LOST_PACKET + unread if after_noise.any() else unread, self._hidden
        )
        self._hidden, self._last_end = int(hidden[-1]), int(framed.end_low[-1])
        sync = Edges.none()
        if self._follows_sync:
            sync = self.segment.bus.sync.take_until(int(framed.start_high[-1]))
        lines, pause = [each.line for each in channels], Span(framed.pause_low, framed.pause_high)
        return DecodedBatch(
            frames,
            decoded,
            exchanges,
            number,
            framed.time,
            framed.channel,
            lines,
            pause,
            hidden,
            sync,
        )

    def _find_echoes(self, frames: WirePackets, decoded: Decoded) -> None:
        replies, counted = np.flatnonzero(decoded.role == Role.REPLY), 0
        rows = [row for row in frames.repeats if decoded.role[row] == Role.REQUEST]
        for row, before in zip(rows, replies.searchsorted(rows).tolist(), strict=True):
            self._rhythm.exchanges_ended(before - counted)
            counted = before
            if self._rhythm.is_echo(frames.repeats[row]):
                decoded.turn[row] = Turn.ECHO
        self._rhythm.exchanges_ended(len(replies) - counted)

    def ending(self, heard_until: int) -> Ending:
        """`heard_until` is -UNBOUNDED where nothing is known beyond the last packet."""
        heard_until, lost = max(heard_until, self._last_end), self._noise // SHORTEST_LOST_PACKET
        lost += self.is_in_transfer
        sync = self.segment.bus.sync.until(heard_until) if self._follows_sync else Edges.none()
        requests = self.pairing.latest_requests(then_noise=lost > 0)
        return Ending(heard_until, self._hidden + lost, requests, sync)

    @property
    def _follows_sync(self) -> bool:
        return any(each.needs_sync for each in self.segment.protocol.rules)
