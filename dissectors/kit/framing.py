"""Framers: they find packets in a stream of serial bytes, by content and never by silence.

A framer only answers questions about a buffer. It may look no further than it is told to, and
says NEED_MORE if the answer lies beyond. That keeps the result independent of how the bytes were
cut into reads. The pipeline does the searching, the weighing of evidence and the recovery.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.frozen import frozen
from dissectors.kit.wire import Damage

NO_FRAME = 0
NEED_MORE = -1
_LONG_RUN = 32
_SMALLEST_WINDOW, _FIRST_WINDOW = 1024, 16_384
_NO_ENDS = np.zeros(0, np.int64)

# Where a stretch of damaged bytes ends, and what is wrong with it. NONE: it is no packet at all.
Stretch = tuple[int, Damage]
# The first opening in a buffer from a start on. It may stop at a limit, and then gives that.
Search = Callable[[int, int], int]


def first_opening(opening: re.Pattern[bytes], buffer: bytes, start: int, limit: int) -> int:
    found = opening.search(buffer, start, limit)
    return found.start() if found else limit


def leading(ends: NDArray[np.int64], good: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The ends of the packets before the first that is not good."""
    return ends if good.all() else ends[: good.argmin()]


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
    # `run` keeps no notes, and reads nothing past a packet's end. So it may be run ahead.
    runs_ahead = False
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

    def search(self, buffer: bytes) -> Search:
        """Before the protocol is known. It may pass over openings where `match` finds nothing."""
        return partial(first_opening, self.opening, buffer)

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
        """The search found this packet, which is now the latest intact one on the bus."""

    def run(self, buffer: bytes, start: int, limit: int) -> Sequence[int]:
        """The ends of the convincing packets that follow one another from `start`."""
        ends: list[int] = []
        singly = 0
        while (end := self.match(buffer, start, limit)) > 0 and self.convincing(buffer, start, end):
            ends.append(end)
            start, window, singly = end, _FIRST_WINDOW, singly + 1
            # Columns pay only on a long run. The window grows, so noise wastes little of it.
            while singly % _LONG_RUN == 0 and limit - start > _SMALLEST_WINDOW:
                more = self.run_in_bulk(buffer[start : min(start + window, limit)])
                if not len(more):
                    break
                ends += (more + start).tolist()
                start, window = ends[-1], 4 * window
        return ends

    def run_in_bulk(self, data: bytes) -> NDArray[np.int64]:
        """The first of the ends that `run` would find in `data`, or none: a shortcut on columns."""
        return _NO_ENDS

    def study(self, samples: Sequence[Sample]) -> None:  # noqa: B027
        """Learn what only several packets can show. Called once, before any is decoded."""
