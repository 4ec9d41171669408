"""Joins Parquet files of one schema, and one row group each, into a single file.

pyarrow's writer keeps 1 kB for each column of each row group until the end, which with a large DBC
file is 20 MB for every million packets. Here those entries of the footer wait on disk instead.
The footer is `FileMetaData` of parquet.thrift, in Thrift's compact protocol.
"""

import shutil
from collections.abc import Iterable, Iterator
from typing import IO

_MAGIC = b"PAR1"
_INTEGERS, _DOUBLE, _BINARY, _LIST, _STRUCT = (4, 5, 6), 7, 8, 9, 12
_LONG_LIST = 15

# A value's place in the footer: the numbers of the fields that lead to it, and 0 for a list's item.
Place = tuple[int, ...]
_ROW_COUNT, _ROW_GROUPS, _ROW_GROUP = (3,), (4,), (4, 0)
_ORDINAL = (*_ROW_GROUP, 7)
_COLUMN = (*_ROW_GROUP, 1, 0)
# Where a row group, a column, its values and its dictionary start in the file. 0 stands for none.
_OFFSETS = {(*_ROW_GROUP, 5), (*_COLUMN, 2), (*_COLUMN, 3, 9), (*_COLUMN, 3, 11)}
_WANTED = {_ROW_COUNT, _ROW_GROUPS, _ROW_GROUP, _ORDINAL, *_OFFSETS}
_LAST_ORDINAL = (1 << 15) - 1


def splice(empty: bytes, parts: Iterable[bytes], file: IO[bytes], scratch: IO[bytes]) -> None:
    """`empty` is a file of the same schema, without a row group."""
    file.write(_MAGIC)
    shift = row_count = group_count = 0
    for part in parts:
        footer = _Footer(part)
        scratch.writelines(footer.row_group(shift, group_count))
        shift += file.write(memoryview(part)[len(_MAGIC) : footer.start])
        row_count += footer.integer(footer.spans[_ROW_COUNT][0])
        group_count += 1

    footer = _Footer(empty)
    (rows,), (groups,) = footer.spans[_ROW_COUNT], footer.spans[_ROW_GROUPS]
    head = empty[footer.start : rows.start] + _integer(row_count) + empty[rows.stop : groups.start]
    head += bytes([min(group_count, _LONG_LIST) << 4 | _STRUCT])
    head += _varint(group_count) if group_count >= _LONG_LIST else b""
    tail = empty[groups.stop : footer.stop]
    size = len(head) + scratch.tell() + len(tail)
    file.write(head)
    scratch.seek(0)
    shutil.copyfileobj(scratch, file)
    file.write(tail + size.to_bytes(4, "little") + _MAGIC)


class _Footer:
    """Finds the bytes of each value that splicing changes."""

    def __init__(self, data: bytes) -> None:
        self.stop = len(data) - 4 - len(_MAGIC)
        self.start = self.stop - int.from_bytes(data[self.stop : self.stop + 4], "little")
        self.spans: dict[Place, list[slice]] = {place: [] for place in _WANTED}
        self._data, self._at = data, self.start
        self._walk(_STRUCT, ())

    def row_group(self, shift: int, ordinal: int) -> Iterator[bytes]:
        """The entry of its row group, as it must be `shift` bytes later in a file."""
        changes = [(span, min(ordinal, _LAST_ORDINAL)) for span in self.spans[_ORDINAL]]
        for place in _OFFSETS:
            changes += [(s, old + shift) for s in self.spans[place] if (old := self.integer(s))]
        (whole,) = self.spans[_ROW_GROUP]
        at = whole.start
        for span, value in sorted(changes, key=lambda each: each[0].start):
            yield self._data[at : span.start] + _integer(value)
            at = span.stop
        yield self._data[at : whole.stop]

    def integer(self, span: slice) -> int:
        """One that is not negative."""
        self._at = span.start
        return self._varint() >> 1

    def _walk(self, kind: int, place: Place) -> None:
        start = self._at
        if kind in _INTEGERS:
            self._varint()
        elif kind == _STRUCT:
            number = 0
            while head := self._byte():
                number = number + (head >> 4) if head >> 4 else self._varint() >> 1
                # Kinds 1 and 2 are true and false, and have no more bytes.
                if head & 15 > 2:
                    self._walk(head & 15, (*place, number))
        elif kind == _LIST:
            count, item = divmod(self._byte(), 16)
            for _ in range(self._varint() if count == _LONG_LIST else count):
                self._walk(item, (*place, 0))
        else:
            size = self._varint() if kind == _BINARY else 8 if kind == _DOUBLE else 1
            self._at += size
        if place in _WANTED:
            self.spans[place].append(slice(start, self._at))

    def _byte(self) -> int:
        self._at += 1
        return self._data[self._at - 1]

    def _varint(self) -> int:
        value = shift = 0
        while (byte := self._byte()) & 0x80:
            value, shift = value | (byte & 0x7F) << shift, shift + 7
        return value | byte << shift


def _integer(value: int) -> bytes:
    return _varint(value << 1)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)
