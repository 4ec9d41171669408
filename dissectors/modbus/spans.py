"""Tells at once whether the CRC holds over any span of a buffer.

A CRC is linear. So each bit has a weight by its place, and the CRC holds over a span if the XOR of
its set bits' weights equals that of the start value, which stands for the first 16 bits.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.framing import Positions
from dissectors.modbus.functions import LONGEST, SHORTEST

# After this many bytes, the weights repeat.
_PERIOD = 0x7FFF
_POLYNOMIAL = 0x14003  # reflected
_BLOCK = 4096


@cache
def _weights() -> NDArray[np.uint16]:
    """By bit and by byte. Each is the one before, with a step of the CRC undone."""
    weights = [1]
    for _ in range(_PERIOD - 1):
        weights.append(weights[-1] << 1 ^ _POLYNOMIAL * (weights[-1] >> 15))
    return np.tile(np.array(weights, np.uint16), 8).reshape(-1, 8).T.copy()


class Spans:
    def __init__(self, buffer: bytes) -> None:
        size, weights = len(buffer), _weights()
        data = np.frombuffer(buffer + bytes(-size % _PERIOD), np.uint8).reshape(-1, _PERIOD)
        weighed = np.zeros(data.shape, np.uint16)
        for bit in range(8):
            weighed ^= weights[bit] * (data & 1 << bit != 0)
        # The CRC holds from a start to an end where these two are equal.
        self._by_end = np.zeros(size + 1, np.uint16)
        np.bitwise_xor.accumulate(weighed.ravel()[:size], out=self._by_end[1:])
        whole_bytes = np.resize(np.bitwise_xor.reduce(weights), size + 1)
        self._by_start = self._by_end[:-1] ^ whole_bytes[:-1] ^ whole_bytes[1:]

    def hold(self, starts: Positions, lengths: NDArray[np.int64]) -> NDArray[np.bool_]:
        at_end = self._by_end.take(starts + lengths, mode="clip")
        return np.asarray((self._by_start[starts] == at_end) & (lengths > 0))

    def starts(self) -> Positions:
        """Where the CRC holds at some length that a frame can have, and a very few other places."""
        # For each start: the first and the last end that suit it, in its block or a frame beyond.
        first, last = np.zeros((2, len(self._by_start)), np.int32)
        by_value = np.zeros(1 << 16, np.int32)
        places = np.arange(len(self._by_end), dtype=np.int32)
        for block in range(0, len(first), _BLOCK):
            starts, ends = slice(block, block + _BLOCK), slice(block, block + _BLOCK + LONGEST)
            wanted, values = (
                self._by_start[starts].astype(np.intp),
                self._by_end[ends].astype(np.intp),
            )
            # Where values are equal, the one that is put last stays.
            by_value[values] = places[ends]
            last[starts] = by_value.take(wanted)
            by_value[values[::-1].copy()] = places[ends][::-1].copy()
            first[starts] = by_value.take(wanted)
        return np.flatnonzero((last >= places[:-1] + SHORTEST) & (first <= places[:-1] + LONGEST))
