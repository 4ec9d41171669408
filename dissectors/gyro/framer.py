"""Finds gyro frames. Nothing is escaped, so only the CRC tells a header from data."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dissectors.gyro.messages import FIRST_WORD, HEADER, Variant
from dissectors.kit.checksums import crc16_ccitt, crc16_columns, crc16_xmodem
from dissectors.kit.fixed_length import FixedLengthFramer
from dissectors.kit.framing import Positions, Sample, Scanned

_HEADER = re.compile(rb"\xc0(?:\xc0|\Z)")
# No CRC variant holds for a frame of nothing but C0, and a stuck line can send megabytes of it.
_OPENING = re.compile(rb"\xc0(?:\xc0(?!\xc0{10})|\Z)")
MOST_DEVICES = 16
# In hundredths of a degree: what a working gyro can read, and the change from frame to frame.
_SURVIVABLE = range(-6000, 10_000)
_LARGEST_DRIFT = 3
LENGTHS = (8, 10, 12)
_RATE_SIZE = FIRST_WORD - len(HEADER)


def _frames(
    buffer: bytes, start: int, limit: int, length: int
) -> tuple[Positions, NDArray[np.uint8]]:
    """Where there are headers, and a column for each of the bytes that follow them."""
    data = np.frombuffer(buffer, np.uint8)[start:limit]
    is_mark = data[: max(len(data) - length + 2, 0)] == HEADER[0]
    starts = np.flatnonzero(is_mark[:-1] & is_mark[1:])
    return start + starts, np.array([data[at:].take(starts) for at in range(len(HEADER), length)])


class GyroFramer(FixedLengthFramer):
    packets_needed = 3
    packets_needed_alone = 2

    def __init__(self, length: int, variant: Variant, devices: int = 1) -> None:
        super().__init__(_HEADER, length, variant.crc_holds)
        self.opening = _OPENING
        self.crc_variant, self._devices = variant, devices
        self.variant = f"{length}-byte frames, {variant}"
        # Only in ten bytes can the extra word be either the temperature or the counter.
        self.packets_to_study = 3 * MOST_DEVICES if length == 10 else 0
        self.word_counts_up = False

    def convincing(self, buffer: bytes, start: int, end: int) -> bool:
        # Zeros have a CRC of zero when it starts at zero, whatever sent them.
        variant = self.crc_variant
        return not variant.crc_starts_at_zero or any(variant.covered(buffer[start:end]))

    def likely(self, buffer: bytes) -> Positions:
        starts, columns = _frames(buffer, 0, len(buffer), max(LENGTHS))
        first, second = columns[0::2].astype(np.uint16), columns[1::2].astype(np.uint16)
        # The CRC is in one of the last three words, either way round.
        sent = np.array([first << 8 | second, second << 8 | first])[:, -len(LENGTHS) :]
        holds = np.zeros(sent.shape, bool)
        for algorithm in (crc16_ccitt, crc16_xmodem):
            of_all = np.array(list(crc16_columns(algorithm, columns[:-2]))[_RATE_SIZE - 1 :: 2])
            holds |= (sent == of_all) | (sent == of_all[0])
        return starts.compress(holds.any(axis=(0, 1)))

    def scan(self, buffer: bytes, start: int, limit: int) -> Scanned:
        variant = self.crc_variant
        starts, columns = _frames(buffer, start, limit, self.length)
        covered = columns[: -2 if variant.crc_covers_all else _RATE_SIZE]
        *_, crc = crc16_columns(
            crc16_xmodem if variant.crc_starts_at_zero else crc16_ccitt, covered
        )
        high, low = columns[-2:] if variant.order == "big" else columns[:-3:-1]
        holds = crc == high.astype(np.uint16) << 8 | low
        sure = (covered.max(axis=0) > 0) | (not variant.crc_starts_at_zero)
        starts = starts[holds]
        return Scanned.of(start, starts, starts + self.length, sure[holds])

    def study(self, samples: Sequence[Sample]) -> None:
        order = self.crc_variant.order
        rates = [
            int.from_bytes(each.wire[len(HEADER) : FIRST_WORD], order, signed=True)
            for each in samples
        ]
        words = [int.from_bytes(each.wire[FIRST_WORD:][:2], order, signed=True) for each in samples]
        self.word_counts_up = any(
            _counts_up(words, turns) and not self._warms_up(words, rates, turns)
            for turns in range(1, MOST_DEVICES + 1)
        )

    def _warms_up(self, words: list[int], rates: list[int], turns: int) -> bool:
        """Whether words that rise by one every `turns` frames are more likely temperatures."""
        if not all(each in _SURVIVABLE for each in words):
            return False
        if 0 in _steps(words, turns):
            return True
        # Many gyros that count in step look just like fewer that warm up, but for their rates.
        return turns != self._devices and any(
            _distances(words, fewer).max() <= _LARGEST_DRIFT
            and _distances(rates, fewer).mean() <= 2 * _distances(rates, turns).mean()
            for fewer in range(1, turns)
        )


def _steps(values: list[int], turns: int) -> list[int]:
    return [later - earlier for earlier, later in zip(values, values[turns:], strict=False)]


def _counts_up(words: list[int], turns: int) -> bool:
    """Whether most words are one more than the word `turns` before, as when gyros take turns."""
    steps = [each % 0x10000 for each in _steps(words, turns)]
    # A few steps can be a temperature's jitter, unless they are all there is.
    return len(steps) >= min(turns * 2 - 1, 4) and 3 * steps.count(1) > 2 * len(steps)


def _distances(values: list[int], turns: int) -> NDArray[np.int64]:
    return np.abs(np.array(_steps(values, turns), np.int64))
