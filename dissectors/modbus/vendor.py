"""Tells frames of vendors' functions on a bus that is not yet known to carry Modbus.

Such a frame has no known length, and a CRC that holds at some length is weak evidence. An exchange
is strong: two different frames back to back, with one unit, one function and two good CRCs.
"""

import re

from dissectors.kit.checksums import crc16_modbus
from dissectors.kit.framing import NEED_MORE, NO_FRAME
from dissectors.modbus.functions import (
    EXCEPTION,
    EXCEPTION_LENGTH,
    HIGHEST_UNIT,
    LONGEST,
    NAMES,
    SHORTEST,
)

FUNCTIONS = bytes(each for each in range(1, EXCEPTION) if each not in NAMES)
# The search begins only at frames up to this length: each byte more slows it on every bus.
_LONGEST_FIRST = 20
# A header that is the first on the bus, or soon comes again, or still may.
OPENING = rb".[%b](?:(?<!...)|(?<=(..)).{2,%d}?\1|.{0,%d}+\Z)" % (
    re.escape(FUNCTIONS),
    _LONGEST_FIRST - 2,
    _LONGEST_FIRST - 1,
)
# A reply, and the exchange after it.
SIGHT = 3 * LONGEST + 2

# The CRC of 0xFFFF's two bytes is 0, so what a third adds is the usual table's entry for it.
_CRC_TABLE = [crc16_modbus(bytes([0xFF, 0xFF, each])) for each in range(256)]


def witnessed_length(data: bytes, *, final: bool) -> int:
    """Of the frame that begins an exchange, or comes just before one; or NO_FRAME, or NEED_MORE."""
    length = frame_length(data, final)
    if length <= 0:
        return length
    found = _second_length(data, length, final)
    if found == NO_FRAME:
        found = frame_length(data[length:], final)
        if found > 0:
            found = _second_length(data[length:], found, final)
    return length if found > 0 else found


def frame_length(data: bytes, final: bool) -> int:
    """Up to where its CRC first holds; or NO_FRAME, or NEED_MORE."""
    if len(data) < 2:
        return NO_FRAME if final else NEED_MORE
    unit, function = data[:2]
    # AA 55 and its like begin the packets of many other protocols that have this CRC.
    is_sync_word = unit ^ function == 0xFF
    if not 0 < unit <= HIGHEST_UNIT or function & ~EXCEPTION not in FUNCTIONS or is_sync_word:
        return NO_FRAME
    most = EXCEPTION_LENGTH if function & EXCEPTION else LONGEST
    again = data.find(data[:2], SHORTEST, most + 2)
    longest = most if again < 0 else again
    crc = 0xFFFF
    for length, byte in enumerate(data[:longest], 1):
        crc = crc >> 8 ^ _CRC_TABLE[crc & 0xFF ^ byte]
        if not crc and length >= SHORTEST:
            return length
    return NO_FRAME if final or again > 0 or len(data) >= most else NEED_MORE


def _second_length(data: bytes, first: int, final: bool) -> int:
    """Of the frame that makes an exchange with the `first` bytes."""
    rest = data[first:]
    if len(rest) >= 2 and (rest[0] != data[0] or rest[1] not in (data[1], data[1] | EXCEPTION)):
        return NO_FRAME
    length = frame_length(rest, final)
    # A repeated packet is no second witness, and a byte that counts both packets is no function.
    if length == first and (rest[:length] == data[:first] or 0 <= length - data[1] <= SHORTEST):
        return NO_FRAME
    return length
