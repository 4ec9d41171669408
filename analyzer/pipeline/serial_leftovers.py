"""Judges the serial bytes that hold no intact packet."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from itertools import pairwise

from dissectors.kit.framing import Framer, Stretch
from dissectors.kit.wire import Damage, Flag

LONGEST_DATA_PACKET = 64
# After this many bytes with nothing like a packet, the protocol is no longer known.
LONGEST_GAP = 1024
_NOISE, _FOREIGN = int(Flag.NOISE), int(Flag.NOISE | Flag.FOREIGN)
# A packet's end, its damage and its flags.
Piece = tuple[int, int, int]


def _nearly_intact(framer: Framer, data: bytes, start: int, piece: Stretch) -> bool:
    end, damage = piece
    return bool(
        damage == Damage.CHECKSUM
        and framer.opening.match(data, start, end)
        and framer.convincing(data, start, end)
    )


def damaged_lead(framer: Framer, data: bytes, start: int, first_intact: int) -> list[int]:
    """The bounds of packets just before the first intact one that only fail their checksum."""
    pieces = framer.split_damage(data, start, first_intact)
    bounds = [first_intact]
    for (begin, _), piece in reversed(list(pairwise([(start, Damage.NONE), *pieces]))):
        if not _nearly_intact(framer, data, begin, piece):
            break
        bounds.insert(0, begin)
    return bounds


def mostly_packets(framer: Framer, data: bytes, start: int, pieces: Sequence[Stretch]) -> bool:
    """Whether most of these bytes are packets that only fail their checksum."""
    nearly_intact = sum(
        piece[0] - begin
        for (begin, _), piece in pairwise([(start, Damage.NONE), *pieces])
        if _nearly_intact(framer, data, begin, piece)
    )
    return 4 * nearly_intact >= 3 * (pieces[-1][0] - start)


def data_ends(silences: Sequence[int], start: int, end: int) -> list[int]:
    """Unclaimed bytes are cut at silences, and to a length that a person can read."""
    ends: list[int] = []
    for finish in (*silences[bisect_right(silences, start) : bisect_left(silences, end)], end):
        if finish - start > LONGEST_DATA_PACKET:
            ends += range(start + LONGEST_DATA_PACKET, finish, LONGEST_DATA_PACKET)
        ends.append(start := finish)
    return ends


def leftovers(
    framer: Framer,
    data: bytes,
    start: int,
    stretches: Iterable[Stretch],
    silences: Sequence[int],
    *,
    in_foreign: bool = False,
) -> list[Piece]:
    """The packets of stretches on a known bus. `in_foreign`: another protocol's bytes go on."""
    pieces: list[Piece] = []
    for end, damage in stretches:
        if damage:
            pieces.append((end, damage, 0))
            start, in_foreign = end, False
            continue
        for cut in data_ends(silences, start, end):
            in_foreign = in_foreign or framer.is_foreign(data[start:cut])
            pieces.append((cut, 0, _FOREIGN if in_foreign else _NOISE))
            start = cut
    return pieces
