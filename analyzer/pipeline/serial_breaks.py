"""Tells the breaks that begin packets from those that a fault of the line or the tap makes."""

from collections.abc import Sequence

import numpy as np

from analyzer.core.records import Channel
from analyzer.pipeline.byte_times import ByteTimes
from analyzer.pipeline.serial_buffer import SerialBuffer
from dissectors.kit.breaks import UNMEASURED
from dissectors.kit.framing import Framer
from dissectors.kit.wire import MILLISECOND, Line

# A UART reads a baud that is this far from its own.
_BAUD_TOLERANCE = 0.04
# From a break to the first byte. With A and B swapped, each silence is a break.
_LONGEST_LIKELY_BREAK = 20 * MILLISECOND


def runs_at(channel: Channel, lines: Sequence[Line]) -> bool:
    """Whether it is known to be heard at one of these bauds."""
    line = channel.line
    return any(line and abs(line.baud / each.baud - 1) <= _BAUD_TOLERANCE for each in lines)


def are_false_breaks(
    buffer: SerialBuffer,
    packets: Sequence[tuple[int, int]],
    lines: Sequence[Line],
    framers: Sequence[Framer],
) -> bool:
    starts = np.array([start for start, _ in packets])
    lasts = ByteTimes(buffer, starts + 1, lines).start - ByteTimes(buffer, starts, lines).start
    if ((lasts.low > _LONGEST_LIKELY_BREAK) & (buffer.break_lengths(starts) == UNMEASURED)).any():
        return True
    # A line that floats can put one before each packet of any protocol.
    data, (start, end) = buffer.data, packets[0]
    return any(
        each.match(data, start + 1, end) == end and each.convincing(data, start + 1, end)
        for each in framers
        if not each.reads_marks and each.opening.match(data, start + 1, end)
    )
