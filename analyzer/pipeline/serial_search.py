"""Finds the next place in a serial bus's bytes that is worth a trial.

Most openings are chance. A search on columns rules out nearly all of those, and one question to a
framer the rest. A stuck or babbling line repeats a few bytes without end: there, what was ruled out
once is not asked about again.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from analyzer.pipeline.serial_buffer import SerialBuffer
from dissectors.kit.framing import NEED_MORE, UNSIFTED, Framer, first_opening

# The first opening in a buffer from a start on. It may stop at a limit, and then gives that.
Search = Callable[[int, int], int]
# In fewer bytes than this, a pattern is quicker than columns.
_FEWEST_FOR_COLUMNS = 8192
# The search looks this far beyond what it is asked, which serves the next questions too.
_AHEAD = 2048
_LONGEST_PERIOD = 512
_TELLING_BYTES = 64
# An opening may look a little before itself, and a little beyond its framer's sight.
_BEHIND, _MARGIN = 2, 16
_FIRST_MISSES = 2


def repetition(data: bytes, start: int, end: int) -> tuple[int, int]:
    """The period with which the bytes from `start` on repeat, and up to where. Or zeros."""
    last = start + _LONGEST_PERIOD + _TELLING_BYTES
    again = data.find(data[start : start + _TELLING_BYTES], start + 1, min(last, end))
    if again < 0:
        return 0, 0
    period, step, growing = again - start, _TELLING_BYTES, True
    while step:
        earlier = again - period
        same = data.startswith(data[earlier : earlier + step], again, end)
        again += step * same
        growing = growing and same
        step = step * 2 if growing else step // 2
    return period, again


def _first(
    data: bytes,
    start: int,
    end: int,
    horizon: int,
    search: Search,
    sight: int | None,
    promising: Callable[[int], bool],
) -> int:
    """The first opening before `end` that is `promising`, or else `end`. That sees to `horizon`."""
    misses, look_at = 0, _FIRST_MISSES
    # Once the search has come to `proven`, all is ruled out up to `resume`.
    proven = resume = 0
    while start < end:
        start = search(start, end + _MARGIN + sight if sight else len(data))
        if proven <= start < resume:
            start, misses, look_at = resume, 0, _FIRST_MISSES
            continue
        if start >= end or promising(start):
            break
        misses += 1
        if misses == look_at and sight:
            # Ever more seldom, so that noise pays next to nothing for it.
            look_at += min(look_at, _LONGEST_PERIOD)
            if start >= resume:
                reach = sight + _MARGIN
                period, until = repetition(data, start, min(end + reach, horizon))
                proven, resume = start + _BEHIND + period, until - reach
        start += 1
    return min(start, end)


def _sight(framers: Sequence[Framer]) -> int | None:
    sights = [each.sight or 0 for each in framers]
    return max(sights) if all(sights) else None


def _may_convince(data: bytes, framers: Sequence[Framer], start: int) -> bool:
    if not framers[0].opening.match(data, start):
        return False
    for framer in framers:
        # With no break after it, a packet may end at the horizon, which only a trial knows.
        if framer.reads_marks:
            return True
        end = framer.match(data, start, len(data))
        if end == NEED_MORE or (end and framer.convincing(data, start, end)):
            return True
    return False


class Openings:
    """The search through one state of the buffer. It never goes back."""

    def __init__(self, buffer: SerialBuffer, framers: Mapping[str, Sequence[Framer]]) -> None:
        """`framers` are by protocol."""
        self._buffer, self.framers = buffer, framers
        # By protocol: how far it is ruled out, and whether it may have a packet there.
        self._next = dict.fromkeys(framers, (0, False))
        self._likely: dict[str | None, bytes] = {}
        # `Framer.likely` holds before this.
        self.sifted = len(buffer.data) - UNSIFTED if len(buffer.data) >= _FEWEST_FOR_COLUMNS else 0

    def likely(self, protocol: str | None) -> bytes:
        """For each byte, 1 if a packet of this protocol, or of any, may begin there."""
        if protocol not in self._likely:
            marks = np.zeros(len(self._buffer.data), bool)
            if protocol:
                framer = self.framers[protocol][0]
                marks[framer.likely(self._buffer.seen_by(framer))] = True
            else:
                for each in self.framers:
                    marks |= np.frombuffer(self.likely(each), bool)
            marks[self.sifted :] = True
            self._likely[protocol] = marks.tobytes()
        return self._likely[protocol]

    def next_likely(self, protocol: str | None, start: int, limit: int) -> int:
        found = self.likely(protocol).find(1, start, limit) if start < self.sifted else start
        return found if 0 <= found < limit else limit

    def is_likely(self, protocol: str | None, position: int) -> bool:
        return position >= self.sifted or self.likely(protocol)[position] == 1

    def _search(self, protocol: str, framer: Framer, start: int, limit: int) -> int:
        start = self.next_likely(protocol, start, limit)
        if start < self.sifted:
            return start
        return first_opening(framer.opening, self._buffer.seen_by(framer), start, limit)

    def following(self, start: int, limit: int) -> int:
        """The first place from `start` where some protocol may have a packet, or `limit`."""
        for protocol, (position, is_found) in self._next.items():
            if position < (start if is_found else limit):
                framers = self.framers[protocol]
                data = self._buffer.seen_by(framers[0])
                promising = partial(_may_convince, data, framers)
                search = partial(self._search, protocol, framers[0])
                end = min(limit + _AHEAD, len(data))
                position = _first(
                    data, max(start, position), end, len(data), search, _sight(framers), promising
                )
                self._next[protocol] = position, position < end
            if position < limit:
                limit = position
        return limit

    def of_known(self, start: int, limit: int, protocol: str, known: Framer, horizon: int) -> int:
        """With what it has learned, the bus's own framer may find what its candidate rules out.

        `horizon` is the least that it will be allowed to see.
        """
        data = self._buffer.seen_by(known)

        def promising(at: int) -> bool:
            return bool(known.opening.match(data, at) and known.match(data, at, horizon))

        search = partial(self._search, protocol, known)
        return _first(data, start, limit, horizon, search, known.sight, promising)
