"""Finds the protocols on one CAN bus, and gives each frame to the one that it belongs to.

Each protocol is tried by itself, since a bus can carry several. Frames are held from the first that
a protocol might claim until it has convinced or failed, so that those are decoded too. A frame goes
to the first protocol that claims it, and also to the carriers that do.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from analyzer.core.clock import HOLD_TIME, LONG_HOLD_TIME, BusRecords, Undecided
from analyzer.pipeline.buses import Bus, Detection, Segment
from analyzer.pipeline.can_identifiers import IdentifierTrials
from analyzer.pipeline.can_times import ANY_BITRATE, frame_times
from analyzer.pipeline.framed import BusFramer, FramedPackets, Shared, join_with_data
from dissectors.kit.codecs import Bodies
from dissectors.kit.protocol import CanProtocol, PerIdentifierProtocol
from dissectors.kit.table import as_run, distinct, look_up
from dissectors.kit.wire import Damage, Flag
from dissectors.unclaimed import RAW_CAN, overflow_rows

# After this many, a failed trial's frames get no other, which keeps foreign traffic cheap.
_OVERLAPPING_TRIALS = 32
_MOST_LONE_FRAMES = 16


@dataclass
class Candidate:
    protocol: CanProtocol
    # Identifiers that other protocols have reserved.
    barred: list[int]
    # It claims nothing before this order. Once found, it claims its frames from there on.
    start: int = 0
    found: bool = False
    failures: int = 0
    segment: Segment | None = None
    # Frames as specified, too few to convince before their trials ended. They count in the next.
    lone: BusRecords | None = None
    # In place of all that, for a protocol that is judged for each identifier.
    identifiers: IdentifierTrials | None = None


class CanBus(BusFramer):
    def __init__(self, bus: Bus, shared: Shared) -> None:
        super().__init__(bus, shared)
        protocols = [each for each in self._protocols if isinstance(each, CanProtocol)]
        reserved = [n for p in self._offered if isinstance(p, CanProtocol) for n in p.identifiers]
        forced = self._forced
        self._candidates = [
            Candidate(each, [n for n in reserved if n not in each.identifiers], found=forced)
            # Choosing a protocol for this very bus says more than giving a file for all buses.
            for each in sorted(protocols, key=lambda each: each.explicit == forced)
        ]
        for candidate in self._candidates:
            protocol = candidate.protocol
            if protocol.is_carrier:
                candidate.barred = []
            if isinstance(protocol, PerIdentifierProtocol):
                resting = [each for each in self._offered if protocol.name in each.carriers]
                given = [*protocol.given_keys, *(n for each in resting for n in each.carried_keys)]
                if given or not forced:
                    candidate.identifiers, candidate.found = IdentifierTrials(protocol, given), True
        self._held: BusRecords | None = None
        for each in (n for n in self._protocols if forced and n is not RAW_CAN):
            bus.found(Detection(each.name, "", "chosen by the user", 0, forced=True))

    def add(self, bus_records: BusRecords) -> None:
        self._held = join_with_data([self._held, bus_records]) if self._held else bus_records

    @property
    def first_held(self) -> int | None:
        return int(self._held.order[0]) if self._held else None

    def interrupt(self, order: int) -> None:
        for candidate in self._candidates:
            if candidate.segment:
                candidate.segment.close(order)
                candidate.segment = None

    def advance(self, *, final: bool) -> FramedPackets | None:
        held = self._held
        if not held:
            return None
        frames = Bodies(held.data, held.offset, held.length, held.can_id, held.flags)
        claims = self._claims(frames)
        decided = len(held)
        for candidate, claimed in zip(self._candidates, claims, strict=True):
            if trials := candidate.identifiers:
                horizon = partial(self._horizon, held, wait=HOLD_TIME, final=final)
                decided = min(decided, trials.run(held, frames, claimed, horizon))
                claimed &= trials.claims(held, frames)
            try:
                if not candidate.found:
                    self._detect(candidate, held, frames, claimed, final)
            except Undecided:
                decided = min(decided, int(held.order.searchsorted(candidate.start)))
        self._held = held.take(slice(decided, None))
        return self._framed(held.take(slice(decided)), claims) if decided else None

    def _claims(self, frames: Bodies) -> list[NDArray[np.bool_]]:
        """For each candidate. What an explicit one claims is evidence only for carriers."""
        claims, free = [], np.ones(len(frames), bool)
        extended = frames.flags & Flag.EXTENDED != 0
        for candidate in self._candidates:
            claimed = candidate.protocol.claims(frames, forced=self._forced)
            if not candidate.protocol.is_carrier:
                claimed &= free
            if candidate.protocol.explicit:
                free &= ~claimed
            elif claimed.any():
                for identifier in candidate.barred:
                    claimed &= (frames.can_id != identifier) | extended
            claims.append(claimed)
        return claims

    def _detect(
        self,
        candidate: Candidate,
        held: BusRecords,
        frames: Bodies,
        claimed: NDArray[np.bool_],
        final: bool,
    ) -> None:
        rows = np.flatnonzero(claimed)
        rows = rows[rows.searchsorted(held.order.searchsorted(candidate.start)) :]
        if not len(rows):
            return
        plausible = np.flatnonzero(candidate.protocol.plausible(frames.take(as_run(rows))))
        first = 0
        while first < len(rows):
            if candidate.failures:
                # From now on, only a frame as specified is worth holding the bus for.
                following = plausible.searchsorted(first)
                if following == len(plausible):
                    break
                first = int(plausible[following])
            candidate.start = int(held.order[rows[first]])
            window = rows[first : first + candidate.protocol.most_frames_weighed]
            evidence, weighed = self._trial(candidate, held, frames, window, final)
            if evidence:
                candidate.found = True
                self._bus.found_on_can(candidate.protocol, evidence, int(held.time[rows[first]]))
                return
            candidate.failures += 1
            step = 1 if candidate.failures <= _OVERLAPPING_TRIALS else weighed
            # The trial ran out of time, and met nothing against the protocol.
            flawless = plausible.searchsorted(first + weighed) - plausible.searchsorted(first)
            if flawless == weighed < _MOST_LONE_FRAMES:
                lone = [candidate.lone, held.take(rows[first : first + step])]
                kept = join_with_data([each for each in lone if each])
                candidate.lone = kept.take(slice(-_MOST_LONE_FRAMES, None))
            else:
                candidate.lone = None
            first += step
            candidate.start = int(held.order[rows[first - 1]]) + 1

    def _trial(
        self,
        candidate: Candidate,
        held: BusRecords,
        frames: Bodies,
        rows: NDArray[np.intp],
        final: bool,
    ) -> tuple[str | None, int]:
        """The verdict on these frames, and how many of them came in time to be weighed."""
        protocol, first = candidate.protocol, int(rows[0])
        for wait in (HOLD_TIME, LONG_HOLD_TIME):
            limit, closed = self._horizon(held, first, wait, final)
            window = frames.take(rows[: rows.searchsorted(limit)])
            if not candidate.failures and protocol.is_ruled_out(window):
                return None, len(window)
            full = len(window) == protocol.most_frames_weighed
            with_lone = window
            if candidate.lone:
                both = join_with_data([candidate.lone, held.take(rows[: len(window)])])
                with_lone = Bodies(both.data, both.offset, both.length, both.can_id, both.flags)
            evidence = protocol.weigh(with_lone, complete=False)
            if evidence or full:
                break
            if not closed:
                raise Undecided
            if not candidate.failures:
                evidence = protocol.weigh(window, complete=True)
            if evidence or not protocol.is_promising(window):
                break
        return evidence, len(window)

    def _horizon(self, held: BusRecords, row: int, wait: int, final: bool) -> tuple[int, bool]:
        limit, closed = self._clock.horizon(held, row, wait, self._channels[held.channel[row]])
        return limit, closed or final

    def _layers(self, claiming: int, time: int) -> list[Segment]:
        """The segments of frames that these candidates claim, a bit for each; from the top down."""
        candidates = [each for bit, each in enumerate(self._candidates) if claiming >> bit & 1]
        if candidates:
            owner, *others = candidates
            is_alone = owner.protocol.stands_alone
            candidates = [owner, *(n for n in others if n.protocol.is_carrier and not is_alone)]
        for each in candidates:
            each.segment = each.segment or self._segments.begin(self._bus, each.protocol)
            if each.identifiers:
                began, evidence = each.identifiers.first or (time, "the user named its identifiers")
                self._bus.found_on_can(each.protocol, evidence, began)
        return [each.segment for each in candidates if each.segment]

    def _framed(self, frames: BusRecords, claims: list[NDArray[np.bool_]]) -> FramedPackets:
        claiming = np.zeros(len(frames), np.int64)
        for bit, (candidate, claimed) in enumerate(zip(self._candidates, claims, strict=True)):
            if candidate.found and claimed.any():
                own = slice(frames.order.searchsorted(candidate.start), len(frames))
                claiming[own] |= claimed[own] * (1 << bit)
        shapes, owner = distinct(claiming)
        stacks = [self._layers(n, int(frames.time[(claiming == n).argmax()])) for (n,) in shapes]
        keys = [self._segments.key_of(tuple(each.key for each in layers)) for layers in stacks]
        bitrates = [(each and each[0].protocol.bitrates) or ANY_BITRATE for each in stacks]
        start, end = frame_times(frames, self._channels, bitrates, owner)
        no_pause = np.zeros(len(frames), np.int64)
        damage = (frames.flags & Flag.ERROR_FRAME != 0) * np.uint8(Damage.BUS_ERROR)
        # An overflow is the tap's trouble, and says nothing of the bus.
        bodies = Bodies(frames.data, frames.offset, frames.length, frames.can_id, frames.flags)
        damage[overflow_rows(bodies, alone=True)] = 0
        return FramedPackets(
            time=frames.time,
            channel=frames.channel,
            offset=frames.offset,
            length=frames.length,
            can_id=frames.can_id,
            flags=frames.flags.copy(),
            damage=damage,
            start_low=start.low,
            start_high=start.high,
            end_low=end.low,
            end_high=end.high,
            pause_low=no_pause,
            pause_high=no_pause,
            data=frames.data,
            order=frames.order,
            segment=look_up(keys, owner),
        )
