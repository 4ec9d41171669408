"""When a CAN frame can have been on the wire.

Its stamp marks its end. Its start follows from its length and the bit rate, between no stuff bits
and the most. Where the rate is unknown, the interval covers every rate that the protocol allows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.clock import BusRecords
from analyzer.core.records import Channel
from dissectors.kit.decoding import Span
from dissectors.kit.table import look_up
from dissectors.kit.wire import SECOND, UNBOUNDED, Flag

ANY_BITRATE = (10_000, 1_000_000)
_BASIC_BITS = 44
_EXTENDED_EXTRA_BITS = 20
# The delimiters, the acknowledge slot and the end of frame are never stuffed.
_UNSTUFFED_BITS = 10
# A longer CRC, its stuff count and fixed stuff bits, and three more control bits.
_FD_EXTRA_BITS = 20
# With a switched bit rate, only arbitration and the end of frame are sure to be slow.
_FD_SLOW_BITS = 26


def frame_bits(
    length: NDArray[Any], flags: NDArray[np.uint16]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The fewest and the most bit times that each frame can take."""
    fewest = _BASIC_BITS + 8 * length
    if not (flags & Flag.NOT_BASIC).any():
        return fewest, fewest + (fewest - _UNSTUFFED_BITS - 1) // 4
    fewest += _EXTENDED_EXTRA_BITS * (flags & Flag.EXTENDED != 0)
    most = fewest + (fewest - _UNSTUFFED_BITS - 1) // 4 + _FD_EXTRA_BITS * (flags & Flag.FD != 0)
    fewest[flags & Flag.BIT_RATE_SWITCH != 0] = _FD_SLOW_BITS
    # An error frame's data is the driver's report, and was never on the wire.
    fewest[flags & Flag.ERROR_FRAME != 0] = 0
    return fewest, most


def frame_times(
    frames: BusRecords,
    channels: Sequence[Channel],
    bitrates: Sequence[Sequence[int]],
    bitrates_index: NDArray[np.int64],
) -> tuple[Span, Span]:
    """The start and the end of frames, each of which can run at one of the sets in `bitrates`."""
    # Bit times in nanoseconds, by set and channel, rounded outwards.
    possible = [
        [each.bitrate] if each.bitrate else rates for rates in bitrates for each in channels
    ]
    errors = [each.time_error or 0 for each in channels] * len(bitrates)
    table = [
        (SECOND // max(rates), -(-SECOND // min(rates)), error)
        for rates, error in zip(possible, errors, strict=True)
    ]
    cell = bitrates_index * len(channels) + frames.channel if len(set(table)) > 1 else 0
    shortest, longest, error = (column.take(cell) for column in np.array(table).T)
    fewest, most = frame_bits(frames.length, frames.flags)

    end = Span(frames.since - error, frames.time.copy())
    start = Span(end.low - most * longest, end.high - fewest * shortest)
    if any(each.time_error is None for each in channels):
        untimed = look_up([each.time_error is None for each in channels], frames.channel)
        start.low[untimed] = end.low[untimed] = -UNBOUNDED
        start.high[untimed] = end.high[untimed] = UNBOUNDED
    return start, end
