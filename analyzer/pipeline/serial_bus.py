"""Cuts one serial bus into packets, finding out its protocol on the way.

While the known protocol's packets follow one another, they are simply taken. At anything else, the
search moves on to the next place where that protocol has an intact packet or another one passes a
trial. What lies between becomes damaged packets or `data`. Every byte ends up in exactly one
packet, the search never goes back, and no more than a few kilobytes are ever held.

In a large batch, a plan does the same for all packets at once, wherever nothing is in doubt.
"""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby

import numpy as np

from analyzer.core.clock import HOLD_TIME, LONG_HOLD_TIME, BusRecords, Undecided
from analyzer.pipeline.buses import Bus, Detection, Segment
from analyzer.pipeline.byte_times import ByteTimes, silences
from analyzer.pipeline.framed import BusFramer, FramedPackets, Shared
from analyzer.pipeline.serial_breaks import are_false_breaks, runs_at
from analyzer.pipeline.serial_buffer import SerialBuffer
from analyzer.pipeline.serial_leftovers import (
    LONGEST_GAP,
    Piece,
    damaged_lead,
    data_ends,
    leftovers,
    mostly_packets,
)
from analyzer.pipeline.serial_pieces import Pieces
from analyzer.pipeline.serial_plan import Plan
from analyzer.pipeline.serial_search import Openings
from analyzer.pipeline.serial_trial import (
    SCRAPS,
    Evidence,
    collect,
    convincing_end,
    packet_end,
    straddles,
    trial,
)
from dissectors.kit.breaks import BREAK, Breaks
from dissectors.kit.framing import NEED_MORE, Framer, Sample, Stretch
from dissectors.kit.protocol import SerialProtocol
from dissectors.kit.wire import UNBOUNDED, Damage, Flag

# A plan pays only for this many bytes. It reaches a few times as far as the bus has kept to it.
_SHORTEST_PLAN, _REACH, _LONGEST_PLAN = 1024, 8, 1 << 20


@dataclass(frozen=True)
class Candidate:
    protocol: SerialProtocol
    framer: Framer


class SerialBus(BusFramer):
    def __init__(self, bus: Bus, shared: Shared) -> None:
        super().__init__(bus, shared)
        protocols = [each for each in self._protocols if isinstance(each, SerialProtocol)]
        self._candidates = [
            Candidate(each, one.forced() if self._forced else one)
            for each in protocols
            for one in each.framers()
        ]

        self._current: Candidate | None = None
        self._segment: Segment | None = None
        # Bytes before `position` are packets. None starts between there and `searched`.
        self._position = self._searched = 0
        self._since_last_packet = 0
        # The bytes just before `position` are another protocol's, on a line that is shared.
        self._in_foreign = False
        # By candidate: how many unclaimed bytes there were at the end of its lone packet.
        self._lone: dict[Candidate, int] = {}
        self._started = False
        self._plan: Plan | None = None
        # The length of the latest intact packet, and the bytes of all since a plan was last wasted.
        self._latest_length = self._steady = 0

    def add(self, bus_records: BusRecords) -> None:
        if not self._started:
            self._started = True
            self._buffer = SerialBuffer(self._clock, self._channels, bus_records)
        self._buffer.add(bus_records)

    @property
    def first_held(self) -> int | None:
        if not self._started or self._position == len(self._buffer.data):
            return None
        return int(self._buffer.reads.order[self._buffer.read_of(self._position)])

    def interrupt(self, order: int) -> None:
        self._forget_protocol(order)
        self._position = self._searched = self._since_last_packet = 0
        self._started = False
        self._lone.clear()

    def advance(self, *, final: bool) -> FramedPackets | None:
        if self.first_held is None:
            return None
        buffer = self._buffer
        buffer.final = final
        self._pieces = Pieces(self._position)
        self._gather_openings()
        self._silences = cache(partial(silences, buffer))
        self._plan = None
        try:
            while self._position < len(buffer.data):
                if not self._follow():
                    self._recover()
        except Undecided:
            pass
        framed = self._pieces.framed(buffer, self._segments.open)
        # One byte stays, since a packet may share its delimiter with the one before.
        done = max(self._position - 1, 0)
        buffer.drop(done)
        self._position -= done
        self._searched -= done
        return framed

    def _gather_openings(self) -> None:
        buffer = self._buffer
        candidates = [
            each
            for each in self._candidates
            if not each.framer.reads_marks
            or self._forced
            or any(runs_at(channel, each.protocol.lines) for channel in self._bus.channels)
        ]
        by_protocol: dict[str, list[Framer]] = {}
        self._by_opening: dict[re.Pattern[bytes], tuple[bytes, list[list[Candidate]]]] = {}
        for name, variants in groupby(candidates, lambda each: each.protocol.name):
            own = list(variants)
            seen = buffer.seen_by(own[0].framer)
            self._by_opening.setdefault(own[0].framer.opening, (seen, []))[1].append(own)
            by_protocol[name] = [each.framer for each in own]
        self._openings = Openings(buffer, by_protocol)

    def _follow(self) -> bool:
        """Take the known protocol's packets for as long as they follow one another."""
        if not self._current or self._searched > self._position:
            return False
        buffer, framer, start = self._buffer, self._current.framer, self._position
        plan = None if self._since_last_packet else self._plan_for(self._current)
        if plan and (planned := plan.after(start - self._latest_length, start)):
            pieces, last = planned
            self._pieces.add_columns(pieces, self._segment)
            self._took(last, int(pieces[0, -1]))
            framer.taken(buffer.data[last : self._position])
            return True

        limit, _ = buffer.horizon(start, HOLD_TIME)
        enough = plan.next_end(start) if plan else start + _SHORTEST_PLAN
        ends = [start]
        for end in framer.run(buffer.seen_by(framer), start, limit):
            ends.append(end)
            if end >= enough:
                break
        if len(ends) > 1:
            self._pieces.add([(end, 0, 0) for end in ends[1:]], self._segment)
            self._took(*ends[-2:])
        return len(ends) > 1

    def _plan_for(self, current: Candidate) -> Plan | None:
        plan, framer, start = self._plan, current.framer, self._position
        if plan and plan.notes != framer.notes:
            plan, self._steady = None, 0
        ahead = min(len(self._buffer.data) - start, _REACH * self._steady, _LONGEST_PLAN)
        is_due = not plan or plan.limit < min(start + _SHORTEST_PLAN, len(self._buffer.data))
        if is_due and min(ahead, self._steady) >= _SHORTEST_PLAN and not framer.reads_marks:
            name, limit = current.protocol.name, start + ahead
            plan = Plan(self._buffer, self._openings, name, framer, start, limit, self._silences)
        self._plan = plan
        return plan

    def _took(self, start: int, end: int) -> None:
        """The pieces now reach to this intact packet's end."""
        self._latest_length = end - start
        self._steady += end - self._position
        self._position = self._searched = end
        self._since_last_packet, self._in_foreign = 0, False

    def _take_found(self, start: int, end: int) -> None:
        if self._current:
            self._current.framer.taken(self._buffer.data[start:end])
        self._pieces.add([(end, 0, 0)], self._segment)
        self._took(start, end)

    def _recover(self) -> None:
        """Search on for a packet, and give up on the bytes before it."""
        horizon, closed = self._buffer.horizon(self._position, HOLD_TIME)
        limit = min(horizon, self._position + LONGEST_GAP)
        while self._searched < limit:
            if self._try_position(self._searched):
                return
            self._searched = self._search(self._searched + 1, limit, horizon)
        if not closed and limit < self._position + LONGEST_GAP:
            raise Undecided
        self._give_up(limit, more_may_follow=True)

    def _search(self, start: int, limit: int, horizon: int) -> int:
        openings, known = self._openings, self._current
        start = openings.next_likely(None, start, limit)
        if start < limit:
            limit = openings.following(start, limit)
        if start < limit and known:
            limit = openings.of_known(start, limit, known.protocol.name, known.framer, horizon)
        return limit

    def _try_position(self, start: int) -> bool:
        buffer, current = self._buffer, self._current
        end, data = None, buffer.seen_by(current.framer) if current else b""
        in_step = current and start == self._position
        if not in_step and not self._openings.is_likely(None, start):
            return False
        if current and (in_step or current.framer.opening.match(data, start)):
            end = packet_end(buffer, current.framer, start)
            if end and straddles(buffer, current.framer, start, end, self._silences().data):
                return False
        if not (current and end and current.framer.convincing(data, start, end)):
            for candidate in self._opening_at(start):
                if evidence := self._trial(candidate, start):
                    self._switch(candidate, evidence)
                    return True
        if end:
            self._give_up(start)
            self._take_found(start, end)
        return bool(end)

    def _opening_at(self, start: int) -> Iterator[Candidate]:
        for pattern, (seen, protocols) in self._by_opening.items():
            if pattern.match(seen, start):
                for variants in protocols:
                    if self._openings.is_likely(variants[0].protocol.name, start):
                        yield from variants

    def _trial(self, candidate: Candidate, start: int) -> Evidence | None:
        current, framer, protocol = self._current, candidate.framer, candidate.protocol
        doubts_breaks = framer.reads_marks and not self._forced
        if doubts_breaks and not runs_at(self._buffer.channel_of(start), protocol.lines):
            return None
        needed = framer.packets_needed
        if current and current.protocol is protocol:
            # Another variant needs full proof: one packet of it is more likely a damaged one.
            if current.framer.variant == framer.variant:
                return None
        elif self._forced:
            needed = 1
        elif any(
            each.protocol in (protocol.name, *protocol.siblings) for each in self._bus.detections
        ):
            needed = framer.packets_needed_again
        alone = not current and self._unclaimed_before(start) <= SCRAPS
        # A packet that was alone for longer than a trial waits counts towards the next one's.
        if not current and self._lone.get(candidate) == self._unclaimed_before(start):
            alone, needed = True, 1
        rival = current.framer if current else None
        evidence = trial(self._buffer, framer, start, needed=needed, alone=alone, rival=rival)
        evidence = evidence or self._fills_a_gap(framer, start)
        if evidence and doubts_breaks:
            others = [each.framer for each in self._candidates]
            if are_false_breaks(self._buffer, evidence.packets, protocol.lines, others):
                return None
        if not evidence and alone and (end := convincing_end(self._buffer, framer, start)):
            limit, _ = self._buffer.horizon(start, LONG_HOLD_TIME)
            if limit == end and framer.packets_needed_alone <= 2:
                self._lone[candidate] = self._unclaimed_before(end)
        return evidence

    def _fills_a_gap(self, framer: Framer, start: int) -> Evidence | None:
        """A packet is as good as alone if its only neighbours are those of a shared line."""
        buffer, current = self._buffer, self._current
        if framer.packets_needed_alone > 1 or self._unclaimed_before(start):
            return None
        if current and not current.protocol.shares_line:
            return None
        end = convincing_end(buffer, framer, start)
        if not end or not framer.agree([end - start]):
            return None
        limit, closed = buffer.horizon(start, HOLD_TIME)
        for sharer in (each.framer for each in self._candidates if each.protocol.shares_line):
            following = sharer.match(buffer.data, end, limit)
            if following == NEED_MORE and not closed:
                raise Undecided
            if following > 0 and sharer.convincing(buffer.data, end, following):
                return Evidence([(start, end)], end - start)
        return None

    def _unclaimed_before(self, position: int) -> int:
        return self._since_last_packet + position - self._position

    def _switch(self, candidate: Candidate, evidence: Evidence) -> None:
        buffer = self._buffer
        framer, packets = copy.copy(candidate.framer), evidence.packets
        if not self._current:
            packets = self._look_back(framer, packets[0][0]) + packets
        framer.study(self._samples(packets, candidate.protocol))

        chosen = Candidate(candidate.protocol, framer)
        if not self._begin_at_first_break(chosen):
            damaged = damaged_lead(framer, buffer.seen_by(framer), self._position, packets[0][0])
            self._give_up(damaged[0])
            self._adopt(chosen)
            self._pieces.add([(end, Damage.CHECKSUM, 0) for end in damaged[1:]], self._segment)
            self._take_found(*packets[0])
        time = int(buffer.reads.time[buffer.read_of(packets[0][1] - 1)])
        self._bus.found(
            Detection(candidate.protocol.name, framer.variant, str(evidence), time, self._forced)
        )

    def _begin_at_first_break(self, chosen: Candidate) -> bool:
        """At the start, and after a loss, what precedes a break is the end of a packet."""
        framing = chosen.protocol.framing
        if not isinstance(framing, Breaks) or self._current or self._since_last_packet:
            return False
        first = self._buffer.seen_by(chosen.framer).index(BREAK, self._position)
        if first - self._position >= framing.longest:
            return False
        self._adopt(chosen)
        if first > self._position:
            self._pieces.add([(first, Damage.TRUNCATED, 0)], self._segment)
        self._position = self._searched = first
        return True

    def _look_back(self, framer: Framer, limit: int) -> list[tuple[int, int]]:
        """Held packets that were too few or too scattered to convince at the time."""
        found = collect(self._buffer, framer, self._position, limit, limit, LONGEST_GAP).packets
        return [each for each in found if convincing_end(self._buffer, framer, each[0])]

    def _samples(self, packets: list[tuple[int, int]], protocol: SerialProtocol) -> list[Sample]:
        starts, ends = np.array(packets).T
        start = ByteTimes(self._buffer, starts[1:], protocol.lines).start
        end = ByteTimes(self._buffer, ends[:-1] - 1, protocol.lines).end
        quiet = [-UNBOUNDED, *(start - end).low.tolist()]
        adjoining = [True, *(starts[1:] == ends[:-1]).tolist()]
        return [
            Sample(self._buffer.data[first:last], silence, adjoins)
            for (first, last), silence, adjoins in zip(packets, quiet, adjoining, strict=True)
        ]

    def _adopt(self, candidate: Candidate) -> None:
        self._forget_protocol(self._order_at_position())
        self._current = candidate
        self._lone.clear()
        self._segment = self._segments.begin(self._bus, candidate.protocol, candidate.framer)

    def _forget_protocol(self, order: int) -> None:
        if self._segment:
            self._segment.closed_at = order
        self._current = self._segment = self._plan = None
        self._steady = 0

    def _order_at_position(self) -> int:
        return int(self._buffer.reads.order[self._buffer.read_of(self._position)])

    def _give_up(self, end: int, *, more_may_follow: bool = False) -> None:
        """Turn the bytes up to `end`, which hold no intact packet, into damaged ones and `data`."""
        if end == self._position:
            return
        pieces = self._split(end, more_may_follow)
        if more_may_follow and len(pieces) > 1:
            # The search ended in the last piece, which may not have ended there itself.
            pieces.pop()
        self._pieces.add(pieces, self._segment)
        end, _, flags = pieces[-1]
        self._since_last_packet += end - self._position
        self._position, self._in_foreign = end, bool(flags & Flag.FOREIGN)

    def _split(self, end: int, more_may_follow: bool) -> list[Piece]:
        start, quiet = self._position, self._silences().data
        if self._forced and self._candidates and not self._current and more_may_follow:
            self._adopt(self._candidates[0])
        if self._current:
            framer, data = self._current.framer, self._buffer.data
            damaged = list(framer.split_damage(self._buffer.seen_by(framer), start, end))
            stays = self._forced or self._current.protocol.shares_line
            if stays or self._still_known(framer, damaged):
                return leftovers(framer, data, start, damaged, quiet, in_foreign=self._in_foreign)
            self._forget_protocol(self._order_at_position())
        return [(each, 0, 0) for each in data_ends(quiet, start, end)]

    def _still_known(self, framer: Framer, pieces: list[Stretch]) -> bool:
        gap = self._since_last_packet + pieces[-1][0] - self._position
        return gap < LONGEST_GAP or mostly_packets(
            framer, self._buffer.seen_by(framer), self._position, pieces
        )
