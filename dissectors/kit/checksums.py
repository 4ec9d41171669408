"""Checksums that more than one protocol uses. Each takes bytes and returns a number."""

import operator
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import crcmod
import numpy as np
from numpy.typing import NDArray

Algorithm = Callable[[bytes], int]
Words = NDArray[np.uint16]

# Polynomial 0x1021, not reflected, no final XOR; they differ in the start value.
crc16_ccitt: Algorithm = crcmod.mkCrcFun(0x11021, initCrc=0xFFFF, rev=False)
crc16_xmodem: Algorithm = crcmod.mkCrcFun(0x11021, initCrc=0, rev=False)
# Polynomial 0x8005, reflected, from 0xFFFF. Over a frame and its CRC, low byte first, it is 0.
crc16_modbus: Algorithm = crcmod.mkCrcFun(0x18005, initCrc=0xFFFF, rev=True)

# Fewer spans of one length than this are quicker one by one.
_FEWEST_FOR_COLUMNS = 256


@cache
def _table(algorithm: Algorithm) -> NDArray[np.uint16]:
    high, low = algorithm(b"").to_bytes(2)
    return np.array([algorithm(bytes([each ^ high])) ^ low << 8 for each in range(256)], np.uint16)


def crc16_columns(algorithm: Algorithm, columns: Iterable[NDArray[np.uint8]]) -> Iterator[Words]:
    """A CRC that is not reflected, of many packets: after their first bytes, their second, …"""
    crc: Any = np.uint16(algorithm(b""))
    for column in columns:
        crc = crc << 8 ^ _table(algorithm).take(crc >> 8 ^ column)
        yield crc


def crc16_spans(
    algorithm: Algorithm, buffer: bytes, starts: NDArray[np.int64], lengths: NDArray[np.int64]
) -> Words:
    """A CRC that is not reflected, of each of these spans."""
    data, crc = np.frombuffer(buffer, np.uint8), np.zeros(len(starts), np.uint16)
    counts = np.bincount(lengths)
    for length in np.flatnonzero(counts >= _FEWEST_FOR_COLUMNS).tolist():
        rows = np.flatnonzero(lengths == length)
        columns = data.take(starts[rows] + np.arange(length)[:, None])
        *_, crc[rows] = crc16_columns(algorithm, columns)
    rows = np.flatnonzero(counts[lengths] < _FEWEST_FOR_COLUMNS)
    spans = zip(starts[rows].tolist(), lengths[rows].tolist(), strict=True)
    crc[rows] = [algorithm(buffer[start : start + length]) for start, length in spans]
    return crc


def _words(data: bytes, dtype: str) -> list[int]:
    """A last word that is short is filled with zeros."""
    words: list[int] = np.frombuffer(data + bytes(-len(data) % int(dtype[-1])), dtype).tolist()
    return words


def _word_sum(dtype: str, data: bytes) -> int:
    return sum(_words(data, dtype))


def _with_carry(total: int, largest: int) -> int:
    return total and (total - 1) % largest + 1


def _fletcher(values: Iterable[int], modulo: int, bits: int) -> int:
    sums = [0, *accumulate(values)]
    return sum(sums) % modulo << bits | sums[-1] % modulo


def _hex_sum(data: bytes) -> int:
    try:
        return sum(bytes.fromhex(data.decode("ascii")))
    except ValueError:
        return 0


class Sum(NamedTuple):
    words: str
    # The sizes, in bytes, that it is sent in.
    sizes: tuple[int, ...]
    function: Algorithm


# By the name that a `Checksum` takes, the commonest first.
SUMS = {
    "sum": Sum("the sum of the bytes", (1, 2, 4), sum),
    "xor": Sum("the XOR of the bytes", (1,), lambda data: reduce(operator.xor, data, 0)),
    "sum-with-carry": Sum(
        "the sum of the bytes, with the carry added", (1,), lambda n: _with_carry(sum(n), 0xFF)
    ),
    "sum-mod-255": Sum("the sum of the bytes, modulo 255", (1,), lambda data: sum(data) % 255),
    "hex-sum": Sum("the sum of the bytes that the hexadecimal digits spell", (1, 2), _hex_sum),
    "sum16-le": Sum("the sum of the 16-bit words, low byte first", (2,), partial(_word_sum, "<u2")),
    "sum16-be": Sum(
        "the sum of the 16-bit words, high byte first", (2,), partial(_word_sum, ">u2")
    ),
    "sum32-le": Sum("the sum of the 32-bit words, low byte first", (4,), partial(_word_sum, "<u4")),
    "sum32-be": Sum(
        "the sum of the 32-bit words, high byte first", (4,), partial(_word_sum, ">u4")
    ),
    "xor16": Sum(
        "the XOR of the 16-bit words", (2,), lambda n: reduce(operator.xor, _words(n, ">u2"), 0)
    ),
    "sum16-with-carry": Sum(
        "the sum of the 16-bit words, with the carry added",
        (2,),
        lambda data: _with_carry(_word_sum(">u2", data), 0xFFFF),
    ),
    "fletcher-8": Sum("Fletcher's two sums, modulo 256", (2,), lambda n: _fletcher(n, 256, 8)),
    "fletcher-16": Sum("Fletcher's two sums, modulo 255", (2,), lambda n: _fletcher(n, 255, 8)),
    "fletcher-32": Sum("Fletcher-32", (4,), lambda n: _fletcher(_words(n, "<u2"), 0xFFFF, 16)),
    "adler-32": Sum("Adler-32", (4,), zlib.adler32),
}
