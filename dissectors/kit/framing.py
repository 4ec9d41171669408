"""Framers: they find packets in a stream of serial bytes, by content and never by silence.

A framer only answers questions about a buffer. It may look no further than it is told to, and
says NEED_MORE if the answer lies beyond. That keeps the result independent of how the bytes were
cut into reads. The pipeline does the searching, the weighing of evidence and the recovery.

`match` is the authority. `likely` and `scan` answer for a whole batch, so that it is seldom asked.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.frozen import frozen
from dissectors.kit.wire import Damage

NO_FRAME = 0
NEED_MORE = -1
UNSIFTED = 600

# Where a stretch of damaged bytes ends, and what is wrong with it. NONE: it is no packet at all.
Stretch = tuple[int, Damage]
Positions = NDArray[np.int64]


def first_opening(opening: re.Pattern[bytes], buffer: bytes, start: int, limit: int) -> int:
    found = opening.search(buffer, start, limit)
    return found.start() if found else limit


@cache
def _first_bytes(opening: re.Pattern[bytes]) -> bytes:
    """A table for `translate`, with 1 for each byte that can begin the opening."""
    return bytes(bool(opening.match(bytes([each]))) for each in range(256))


class Scanned(NamedTuple):
    """Packets that `run` takes for sure, and the places between them where `match` must decide."""

    starts: Positions
    ends: Positions
    doubts: Positions

    @classmethod
    def of(
        cls, start: int, starts: Positions, ends: Positions, sure: NDArray[np.bool_]
    ) -> "Scanned":
        """From every place that may begin a packet. Of two that overlap, the later is in doubt."""
        found = cls(starts, ends, starts[:0]).only(sure)
        return found.only(found.starts >= np.maximum.accumulate(np.append(start, found.ends[:-1])))

    def only(self, sure: NDArray[np.bool_]) -> "Scanned":
        if sure.all():
            return self
        return Scanned(self.starts[sure], self.ends[sure], np.r_[self.doubts, self.starts[~sure]])


@frozen
class Sample:
    """One of the first intact packets of a protocol on a bus."""

    wire: bytes
    # The least that the silence before it can have been. Negative where that is unknown.
    silence: int
    # No other bytes came between it and the sample before.
    adjoins: bool = True


class Framer(ABC):
    """One variant of a protocol's framing. A bus gets its own copy, which may keep notes."""

    # Matches wherever a packet may begin, including on a part of one at the end of the buffer.
    opening: re.Pattern[bytes]
    # What sets this variant apart, for the user.
    variant = ""
    # How many intact packets convince: as a rule, if there is nothing else on the bus, and if the
    # protocol or a sibling was seen there before.
    packets_needed = 2
    packets_needed_alone = 1
    packets_needed_again = 1
    # How many bytes of noise may lie among them.
    noise_tolerated = 256
    # How many packets `study` would like to see, if they come soon enough.
    packets_to_study = 0
    # The most bytes that `match` reads from its start, if that is known. The search then skips
    # bytes that only repeat what was ruled out.
    sight: int | None = None
    # Its buffer holds a mark for each byte, in place of the byte: see `dissectors.kit.breaks`.
    reads_marks = False

    @abstractmethod
    def match(self, buffer: bytes, start: int, limit: int) -> int:
        """The end of the intact packet at `start`, or NO_FRAME, or NEED_MORE."""

    @abstractmethod
    def split_damage(self, buffer: bytes, start: int, end: int) -> Iterator[Stretch]:
        """Cut bytes that hold no intact packet into damaged packets and noise, up to `end`."""

    def forced(self) -> "Framer":
        """The framer for a bus whose protocol the user has named. It may ask for less evidence."""
        return self

    def likely(self, buffer: bytes) -> Positions:
        """The openings where any of the protocol's framers may find a packet, and a few others.

        It need not hold for the last `UNSIFTED` bytes.
        """
        return np.flatnonzero(np.frombuffer(buffer.translate(_first_bytes(self.opening)), bool))

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        """Whether an intact packet is also one that the protocol defines, and so is evidence.

        Another protocol gets the first chance at a packet that is not. This is also asked of
        packets that are whole but fail their checksum.
        """
        return True

    def is_foreign(self, data: bytes) -> bool:
        """Whether bytes between packets begin another protocol's message, and so are no noise."""
        return False

    def agree(self, lengths: Sequence[int]) -> bool:
        """Whether the convincing packets of a trial, of these lengths, also convince together."""
        return True

    def settle(self, buffer: bytes, start: int, limit: int) -> int:
        """Like `match`, where that needs more and no more will come in time.

        NEED_MORE asks for the long hold time, after which it means NO_FRAME.
        """
        return NO_FRAME

    def taken(self, packet: bytes) -> None:  # noqa: B027
        """This packet is now the latest intact one on the bus. Routine ones may be left out."""

    @property
    def notes(self) -> Hashable:
        """What `taken` has learned that lasts. A scan holds for as long as this stays the same."""
        return None

    def is_routine(self, buffer: bytes, start: int, end: int) -> bool:
        """Whether an intact packet convinces, and adds nothing to the notes."""
        return self.convincing(buffer, start, end)

    def run(self, buffer: bytes, start: int, limit: int) -> Iterator[int]:
        """The ends of the convincing packets that follow one another from `start`, as taken."""
        while (end := self.match(buffer, start, limit)) > 0 and self.convincing(buffer, start, end):
            self.taken(buffer[start:end])
            yield end
            start = end

    def scan(self, buffer: bytes, start: int, limit: int) -> Scanned:
        """The routine packets from `start`, where one has just ended. It takes none of them.

        Each is at an opening, or adjoins the one before. Every other place between them where
        `match` may find a packet is a doubt, unless it is within `sight` of the limit.
        """
        found: list[int] = []
        while start < limit and (end := self.match(buffer, start, limit)) != NEED_MORE:
            if end:
                found += start, end, self.is_routine(buffer, start, end)
            start = end or first_opening(self.opening, buffer, start + 1, limit)
        starts, ends, sure = np.array(found, np.int64).reshape(-1, 3).T
        return Scanned.of(0, starts, ends, sure != 0)

    def study(self, samples: Sequence[Sample]) -> None:  # noqa: B027
        """Learn what only several packets can show. Called once, before any is decoded."""
