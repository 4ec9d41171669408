"""Collects where a serial bus's packets end, and makes them into timed columns."""

from collections.abc import Mapping
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from analyzer.pipeline.buses import Segment, Segments
from analyzer.pipeline.byte_times import ByteTimes, longest_pauses, marks_after_breaks
from analyzer.pipeline.framed import FramedPackets
from analyzer.pipeline.serial_buffer import SerialBuffer
from analyzer.pipeline.serial_leftovers import Piece
from dissectors.kit.breaks import Breaks
from dissectors.kit.protocol import SerialProtocol
from dissectors.kit.table import as_run, groups
from dissectors.kit.wire import Damage, Flag


def as_columns(pieces: list[Piece]) -> NDArray[np.int64]:
    return np.fromiter(chain.from_iterable(pieces), np.int64, 3 * len(pieces)).reshape(-1, 3).T


class Pieces:
    """Packets that follow one another without a hole, so each needs only its end."""

    def __init__(self, start: int) -> None:
        self._start = start
        # Each has a row of ends, one of damage and one of flags.
        self._columns: list[NDArray[np.int64]] = []
        self._latest: list[Piece] = []
        # For each run of packets: how many, and their segment.
        self._runs: list[tuple[int, int]] = []

    def add(self, pieces: list[Piece], segment: Segment | None) -> None:
        self._latest += pieces
        self._runs.append((len(pieces), segment.key if segment else Segments.NONE))

    def add_columns(self, columns: NDArray[np.int64], segment: Segment | None) -> None:
        self._flush()
        self._columns.append(columns)
        self._runs.append((columns.shape[1], segment.key if segment else Segments.NONE))

    def _flush(self) -> None:
        if self._latest:
            self._columns.append(as_columns(self._latest))
            self._latest = []

    def framed(self, buffer: SerialBuffer, segments: Mapping[int, Segment]) -> FramedPackets | None:
        self._flush()
        if not self._columns:
            return None
        ends, damage, flags = np.concatenate(self._columns, axis=1)
        starts = np.append(self._start, ends[:-1])
        counts, segment_of_run = np.array(self._runs, np.int64).T
        segment = np.repeat(segment_of_run, counts)

        reads = buffer.reads
        first_read = buffer.reads_of(starts)
        last_read = buffer.reads_of(ends - 1)
        flags |= reads.flags[first_read] & reads.flags[last_read] & Flag.WAYS

        # One pass for each protocol, however often the bus changed between them.
        keys, key_of_run = np.unique(segment_of_run, return_inverse=True)
        protocols = [segments[key].protocol if key else None for key in keys.tolist()]
        protocol_of = np.array([protocols.index(each) for each in protocols])
        times = np.zeros((6, len(ends)), np.int64)
        break_length = np.zeros(len(ends), np.uint32)
        for index, own in groups(np.repeat(protocol_of[key_of_run], counts)):
            protocol, rows = protocols[index], as_run(own)
            lines = protocol.lines if isinstance(protocol, SerialProtocol) else ()
            start = ByteTimes(buffer, starts[rows], lines).start
            tail = protocol.untimed_tail if isinstance(protocol, SerialProtocol) else 0
            end = ByteTimes(buffer, np.maximum(ends[rows] - 1 - tail, starts[rows]), lines).end
            for column, values in zip(
                times, (start.low, start.high, end.low, end.high), strict=False
            ):
                column[rows] = values
            if isinstance(protocol, SerialProtocol) and protocol.limits_pauses:
                pause = longest_pauses(buffer, starts[rows], ends[rows], lines)
                times[4:, rows] = pause.low, pause.high
            elif protocol and isinstance(protocol.framing, Breaks):
                pause = marks_after_breaks(buffer, starts[rows], ends[rows], lines)
                times[4:, rows] = pause.low, pause.high
                break_length[rows] = buffer.break_lengths(starts[rows])
                # The UART rejects a break, which is no damage here.
                first_read[rows] += (break_length[rows] > 0) & (reads.length[first_read[rows]] == 1)

        for flag, error in ((Flag.FRAMING, Damage.FRAMING), (Flag.PARITY, Damage.PARITY)):
            rejected = np.flatnonzero(reads.flags & flag)
            if len(rejected):
                holds = rejected.searchsorted(first_read) != rejected.searchsorted(
                    last_read, "right"
                )
                damage[holds] |= int(error)

        return FramedPackets(
            time=reads.time[last_read],
            channel=reads.channel[last_read],
            offset=starts - self._start,
            length=ends - starts,
            can_id=break_length,
            flags=flags.astype(np.uint16),
            damage=damage.astype(np.uint8),
            start_low=times[0],
            start_high=times[1],
            end_low=times[2],
            end_high=times[3],
            pause_low=times[4],
            pause_high=times[5],
            data=buffer.data[self._start : ends[-1]],
            order=reads.order[last_read],
            segment=segment,
        )
