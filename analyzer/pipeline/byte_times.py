"""When each serial byte can have been on the wire.

A read is stamped when it returns. Its bytes ended no later than that, each a character before the
next. They ended no earlier than the time error before that, nor than the time error before the port
was last seen empty. Where the line's settings are unknown, the interval covers all that the
protocol can run at.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from analyzer.core.records import Channel
from analyzer.pipeline.serial_buffer import SerialBuffer
from dissectors.kit.breaks import UNMEASURED
from dissectors.kit.decoding import Span
from dissectors.kit.table import spanned
from dissectors.kit.wire import MILLISECOND, SECOND, UNBOUNDED, Line

# For a protocol that names no settings, on a line whose settings are unknown.
_ANY_LINE = (Line(1200, parity="E", stop_bits=2), Line(12_000_000))
_SILENT_CHARACTERS = 3.5
_SILENCE_AT_UNKNOWN_BAUD = 4 * MILLISECOND


def _character_times(channel: Channel, lines: Sequence[Line]) -> tuple[float, float, float]:
    """The shortest and longest that a character can last, and how early a stamp is for it."""
    line = channel.line
    if line is None:
        times = [each.character_time for each in lines or _ANY_LINE]
        return min(times), max(times), 0
    # A receiver set to one stop bit reads two as well, so the protocol knows better.
    stop_bits = min((each.stop_bits for each in lines), default=line.stop_bits)
    specified = line.character_time + (stop_bits - line.stop_bits) * SECOND / line.baud
    if channel.edge_timed:
        return specified, specified, specified - line.character_time
    return min(specified, line.character_time), max(specified, line.character_time), 0


class ByteTimes:
    """Of the bytes at these positions, for a protocol that runs at `lines`."""

    def __init__(
        self, buffer: SerialBuffer, positions: NDArray[np.int64], lines: Sequence[Line]
    ) -> None:
        reads, read = buffer.reads, buffer.reads_of(positions)
        table = [
            (*_character_times(each, lines), each.time_error or 0, each.time_error is None)
            for each in buffer.channels
        ]
        columns = np.array(table).T
        # Most buses have one channel, whose values need no column.
        is_one = (reads.channel == reads.channel[0]).all()
        channel = reads.channel[0] if is_one else reads.channel[read]
        shortest, longest, early, error, self._untimed = columns.take(channel, axis=1)

        later_bytes = buffer.ends[read] - 1 - positions
        earlier_bytes = reads.length[read] - 1 - later_bytes
        self._time, self._shortest, self._longest = reads.time[read], shortest, longest
        # Relative to the stamp: floats cannot hold nanoseconds since the epoch.
        self._latest = early - later_bytes * shortest
        since = reads.since[read] - self._time + earlier_bytes * shortest
        self._earliest = early - error + np.minimum(later_bytes * -longest, since)

    @property
    def start(self) -> Span:
        return self._span(self._earliest - self._longest, self._latest - self._shortest)

    @property
    def end(self) -> Span:
        return self._span(self._earliest, self._latest)

    def _span(self, earliest: NDArray[np.float64], latest: NDArray[np.float64]) -> Span:
        low, high = (self._time + np.rint(each).astype(np.int64) for each in (earliest, latest))
        if not self._untimed.any():
            return Span(low, high)
        return Span(
            np.where(self._untimed, -UNBOUNDED, low), np.where(self._untimed, UNBOUNDED, high)
        )


def longest_pauses(
    buffer: SerialBuffer, starts: NDArray[np.int64], ends: NDArray[np.int64], lines: Sequence[Line]
) -> Span:
    """The longest silence between two bytes of each of these packets."""
    lengths = ends - starts
    firsts = np.cumsum(lengths) - lengths
    positions = spanned(starts, lengths)
    times = ByteTimes(buffer, positions, lines)
    low, high = np.zeros((2, len(positions)), np.int64)
    pause = times.start[1:] - times.end[:-1]
    low[1:], high[1:] = pause.low, pause.high
    low[firsts] = high[firsts] = 0
    return Span(np.maximum.reduceat(low, firsts), np.maximum.reduceat(high, firsts))


def marks_after_breaks(
    buffer: SerialBuffer, starts: NDArray[np.int64], ends: NDArray[np.int64], lines: Sequence[Line]
) -> Span:
    """The silence after the break that begins each of these packets, where that was measured."""
    length = buffer.break_lengths(starts).astype(np.int64)
    began = ByteTimes(buffer, starts, lines).start
    first_byte = ByteTimes(buffer, np.minimum(starts + 1, ends - 1), lines).start
    both, known = first_byte - began, (length > UNMEASURED) & (ends - starts > 1)
    return Span(np.maximum(both.low - length, 0) * known, (both.high - length) * known)


def silences(buffer: SerialBuffer) -> NDArray[np.int64]:
    """The positions before which the line was surely quiet for a while."""
    reads = buffer.reads
    table = [
        (each.line.character_time if each.line else 0, each.time_error or 0)
        for each in buffer.channels
    ]
    character, error = (column.take(reads.channel[1:]) for column in np.array(table).T)
    quiet = np.minimum(np.diff(reads.time) - reads.length[1:] * character,
                       reads.since[1:] - reads.time[:-1] - character) - error  # fmt: skip
    enough = np.where(character > 0, _SILENT_CHARACTERS * character, _SILENCE_AT_UNKNOWN_BAUD)
    return buffer.ends[:-1].compress(quiet >= enough)
