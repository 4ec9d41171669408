"""Many byte strings as stretches of one buffer, compared and searched without leaving NumPy."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analyzer.query.filter.literals import Range
from dissectors.kit.frozen import frozen
from dissectors.kit.table import gather

Mask = NDArray[np.bool_]
_WORD = 8
# Each byte of a needle costs a pass over the buffer. Few strings get past this many by chance.
_NEEDLE_PASSES = 32


@frozen
class ByteStrings:
    data: bytes
    offset: NDArray[np.int64]
    length: NDArray[np.int64]

    @classmethod
    def of(cls, strings: Sequence[bytes]) -> "ByteStrings":
        return cls._packed(b"".join(strings), np.fromiter(map(len, strings), np.int64))

    @classmethod
    def repeating(cls, string: bytes, count: int) -> "ByteStrings":
        return cls(string, np.zeros(count, np.int64), np.full(count, len(string)))

    @classmethod
    def _packed(cls, data: bytes, length: NDArray[np.int64]) -> "ByteStrings":
        return cls(data, np.cumsum(length) - length, length)

    def __len__(self) -> int:
        return len(self.offset)

    def __iter__(self) -> Iterator[bytes]:
        stretches = map(slice, self.offset.tolist(), (self.offset + self.length).tolist())
        return map(self.data.__getitem__, stretches)

    def __getitem__(self, which: NDArray[np.intp] | Mask) -> "ByteStrings":
        return ByteStrings(self.data, self.offset[which], self.length[which])

    def trimmed(self) -> "ByteStrings":
        """Over no more of the buffer than they span, since a search reads all of it."""
        end = int((self.offset + self.length).max(initial=0))
        start = int(self.offset.min(initial=end))
        if 2 * (end - start) > len(self.data):
            return self
        return ByteStrings(self.data[start:end], self.offset - start, self.length)

    def sliced(self, ranges: Sequence[Range]) -> "ByteStrings":
        """The ranges joined. As in Wireshark, it is empty unless every one of them fits."""
        starts, sizes, fits = [], [], np.ones(len(self), bool)
        for first, count, last in ranges:
            start = first if first >= 0 else self.length + first
            end = start + count if count else last + 1 + (self.length if last < 0 else 0)
            fits &= (start >= 0) & (start < end) & (end <= self.length)
            starts.append(self.offset + start)
            sizes.append(np.asarray(end - start))
        starts, sizes = [each * fits for each in starts], [each * fits for each in sizes]
        if len(ranges) == 1:
            return ByteStrings(self.data, starts[0], sizes[0])
        data = gather(self.data, np.stack(starts, 1).ravel(), np.stack(sizes, 1).ravel())
        return self._packed(data, np.sum(sizes, axis=0))

    def __and__(self, other: "ByteStrings") -> "ByteStrings":
        """Byte by byte, as far as the shorter goes."""
        length = np.minimum(self.length, other.length)
        ours, theirs = (
            np.frombuffer(gather(each.data, each.offset, length), np.uint8)
            for each in (self, other)
        )
        return self._packed((ours & theirs).tobytes(), length)

    def first_bytes(self) -> NDArray[np.int64]:
        """Meaningless for an empty string."""
        buffer = np.frombuffer(self.data or b"\0", np.uint8)
        return buffer.take(self.offset, mode="clip").astype(np.int64)

    def order(self, other: "ByteStrings") -> NDArray[np.int64]:
        """Below, at or above zero for each pair. The shorter is the lesser, as in Wireshark 4.0."""
        order = self.length - other.length
        tied = np.flatnonzero((order == 0) & (self.length > 0))
        at = 0
        while len(tied):
            left = self.length[tied] - at
            beyond = (8 * np.maximum(_WORD - left, 0)).view(np.uint64)
            ours, theirs = (each._words[each.offset[tied] + at] >> beyond for each in (self, other))
            order[tied] = (ours > theirs).view(np.int8) - (ours < theirs).view(np.int8)
            tied = tied[(ours == theirs) & (left > _WORD)]
            at += _WORD
        return order

    @cached_property
    def _words(self) -> NDArray[np.uint64]:
        """The eight bytes from each place in the buffer, as one number."""
        return np.ndarray(len(self.data), ">u8", self.data + bytes(_WORD), strides=(1,))

    def contain(self, needle: bytes) -> Mask:
        if not needle:
            return np.ones(len(self), bool)
        buffer = np.frombuffer(self.data, np.uint8)
        places = max(0, len(buffer) - len(needle) + 1)
        starts = np.ones(places, bool)
        for at, byte in enumerate(needle[:_NEEDLE_PASSES]):
            starts &= buffer[at : at + places] == byte
        found = self._hold(starts, len(needle))
        if len(needle) > _NEEDLE_PASSES:
            found[found] = [needle in each for each in self[found]]
        return found

    def any_bit_set(self) -> Mask:
        return self._hold(np.frombuffer(self.data, np.uint8) != 0, 1)

    def _hold(self, starts: Mask, size: int) -> Mask:
        """Which strings hold all `size` bytes from one of the marked places in the buffer."""
        places = np.flatnonzero(np.append(starts, True))
        places[-1] = len(self.data) + 1
        following = places[np.searchsorted(places, self.offset)]
        return following + size <= self.offset + self.length
