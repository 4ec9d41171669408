"""The outer layer of pcapng: where blocks start, and the options in them."""

import struct
from collections.abc import Iterator

import numpy as np

from analyzer.formats.columns import Ints, follow_chain, values_at
from analyzer.formats.pcapng.layout import BYTE_ORDER_MAGIC, LARGEST_BLOCK, Block

SECTION_SIGNATURE = b"\n\r\r\n"
_SMALLEST = {
    Block.SECTION.value: 28,
    Block.INTERFACE.value: 20,
    Block.OBSOLETE_PACKET.value: 32,
    Block.SIMPLE_PACKET.value: 16,
    Block.STATISTICS.value: 24,
    Block.PACKET.value: 32,
}
_MOST_OPTIONS = 256


def section_byte_order(chunk: bytes) -> str | None:
    """The byte order of the section whose header starts `chunk`."""
    for order in "<>":
        if chunk[8:12] == struct.pack(f"{order}I", BYTE_ORDER_MAGIC):
            return order
    return None


def find_blocks(chunk: bytes, order: str) -> tuple[Ints, int, str | None]:
    """The starts of the whole blocks up to the next section, their end, and any damage there."""
    two_words = struct.Struct(f"{order}II").unpack_from
    damage = None

    def end_of(at: int) -> int | None:
        nonlocal damage
        if at + 12 > len(chunk):
            return None
        kind, size = two_words(chunk, at)
        if kind == Block.SECTION and at:
            return None
        if size % 4 or not _SMALLEST.get(kind, 12) <= size <= LARGEST_BLOCK:
            damage = f"a block claims {size:,} bytes"
        elif at + size <= len(chunk):
            if two_words(chunk, at + size - 8)[1] == size:
                return int(at + size)
            damage = "a block's two lengths differ"
        return None

    words = np.frombuffer(chunk, f"{order}u4", len(chunk) // 4)
    if first_end := end_of(0):
        # On a CAN bus, every block is usually a packet as long as the first.
        count, size = len(chunk) // first_end, first_end // 4
        rows = words[: count * size].reshape(count, size)
        alike = (rows[:, 0] == Block.PACKET.value) & (rows[:, 1] == first_end)
        if alike.all() and (rows[:, -1] == first_end).all():
            starts = np.arange(0, count * first_end, first_end)
            return *follow_chain(0, starts, starts + first_end, end_of), damage

    guesses = np.flatnonzero(words[:-1] == Block.PACKET.value)
    sizes = words.take(guesses + 1)
    ends = guesses + (sizes >> 2)
    sound = ((sizes & 3) == 0) & (sizes >= 32) & (sizes <= LARGEST_BLOCK) & (ends <= len(words))
    sound &= words.take(ends - 1, mode="clip") == sizes
    return *follow_chain(0, guesses[sound] * 4, ends[sound] * 4, end_of), damage


def options_of(block: bytes, start: int, order: str) -> Iterator[tuple[int, bytes]]:
    """The codes and values of one block's options."""
    while start + 8 <= len(block):
        code, length = struct.unpack_from(f"{order}HH", block, start)
        if not code or start + length + 8 > len(block):
            return
        yield code, block[start + 4 : start + 4 + length]
        start += 4 + length + -length % 4


def long_number(value: bytes, order: str) -> int:
    """An option's eight-byte value, or 0 if it has another length."""
    return int(struct.unpack(f"{order}q", value)[0]) if len(value) == 8 else 0


def long_options(
    chunk: bytes, start: Ints, end: Ints, order: str
) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The eight-byte options of many blocks at once, as rows, codes and values."""
    option = np.dtype([("code", f"{order}u2"), ("length", f"{order}u2"), ("value", f"{order}i8")])
    rows = np.flatnonzero(start + 12 <= end)
    start = start[rows]
    for _ in range(_MOST_OPTIONS):
        if not len(rows):
            return
        found = values_at(chunk, start, option)
        is_long = found["length"] == 8
        yield rows[is_long], found["code"][is_long], found["value"][is_long]
        start = start + ((found["length"].astype(np.int64) + 7) & ~3)
        more = (found["code"] != 0) & (start + 12 <= end[rows])
        rows, start = rows[more], start[more]
