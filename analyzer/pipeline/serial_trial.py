"""Weighs the evidence that a serial protocol starts at some position."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from analyzer.core.clock import HOLD_TIME, LONG_HOLD_TIME, Undecided
from analyzer.pipeline.serial_buffer import SerialBuffer
from analyzer.pipeline.serial_leftovers import data_ends
from dissectors.kit.framing import NEED_MORE, Framer

_MOST_BYTES = 16_384
# A short exchange is alone on the bus if no more than this is left over beside it.
SCRAPS = 32


@dataclass
class Evidence:
    packets: list[tuple[int, int]] = field(default_factory=list)  # start and end
    explained: int = 0
    unexplained: int = 0
    # It stopped because of what it saw, and not for want of bytes.
    refuted: bool = False

    def __str__(self) -> str:
        # What follows the last packet is left out: how much of it was seen depends on the batch.
        count, span = len(self.packets), self.packets[-1][1] - self.packets[0][0]
        return (
            f"{count} intact packet{'s' * (count != 1)} as specified, "
            f"explaining {self.explained} of {span} bytes"
        )


def packet_end(buffer: SerialBuffer, framer: Framer, start: int) -> int | None:
    """The end of the intact packet at `start`, if all of it came within the horizon."""
    data = buffer.seen_by(framer)
    for wait in (HOLD_TIME, LONG_HOLD_TIME):
        limit, closed = buffer.horizon(start, wait)
        end = framer.match(data, start, limit)
        if end == NEED_MORE:
            if not closed:
                raise Undecided
            end = framer.settle(data, start, limit)
        if end != NEED_MORE:
            return end or None
    return None


def convincing_end(buffer: SerialBuffer, framer: Framer, start: int) -> int | None:
    end = packet_end(buffer, framer, start)
    return end if end and framer.convincing(buffer.seen_by(framer), start, end) else None


def straddles(
    buffer: SerialBuffer, framer: Framer, start: int, end: int, silences: Sequence[int]
) -> bool:
    """Whether a packet holds a sure silence after which another, likelier one begins."""
    inside = data_ends(silences, start, end)[:-1]
    if not inside or buffer.read_of(start) == buffer.read_of(end - 1):
        return False
    return any(convincing_end(buffer, framer, each) for each in inside)


def trial(
    buffer: SerialBuffer,
    framer: Framer,
    start: int,
    *,
    needed: int,
    alone: bool,
    rival: Framer | None,
) -> Evidence | None:
    """Evidence of `needed` packets from `start` on, or of fewer if they are `alone` on the bus."""
    if not convincing_end(buffer, framer, start):
        return None
    wanted = max(needed, framer.packets_to_study)
    for wait in (HOLD_TIME, LONG_HOLD_TIME):
        limit, closed = buffer.horizon(start, wait, _MOST_BYTES)
        evidence = collect(
            buffer, framer, start, limit, wanted, framer.noise_tolerated, rival, closed=closed
        )
        found = len(evidence.packets)
        if found < wanted and not closed and not evidence.refuted:
            raise Undecided
        agree = framer.agree([end - begin for begin, end in evidence.packets])
        if found >= needed and agree:
            return evidence
        if evidence.refuted:
            break
        if not agree:
            continue
        if alone and found >= framer.packets_needed_alone and evidence.unexplained <= SCRAPS:
            return evidence
        wanted = needed
    return None


def collect(
    buffer: SerialBuffer,
    framer: Framer,
    position: int,
    limit: int,
    wanted: int,
    noise_tolerated: int,
    rival: Framer | None = None,
    *,
    closed: bool = True,
) -> Evidence:
    """Walk from packet to packet until enough are found, or too much is left unexplained."""
    data, evidence = buffer.seen_by(framer), Evidence()
    rivals_data = buffer.seen_by(rival or framer)
    while position < limit and len(evidence.packets) < wanted:
        end = framer.match(data, position, limit)
        if end == NEED_MORE and closed:
            end = framer.settle(data, position, limit)
        if end > 0 and framer.convincing(data, position, end):
            evidence.packets.append((position, end))
            evidence.explained += end - position
            position = end
            continue
        rival_end = rival.match(rivals_data, position, limit) if rival else 0
        if NEED_MORE in (end, rival_end) and not closed:
            break
        opening = framer.opening.search(data, position + 1, limit)
        following = opening.start() if opening else limit
        evidence.unexplained += following - position
        if evidence.unexplained > noise_tolerated + evidence.explained // 4 or (
            rival and rival_end > 0 and rival.convincing(rivals_data, position, rival_end)
        ):
            evidence.refuted = True
            break
        position = following
    return evidence
