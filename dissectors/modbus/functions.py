"""Modbus function codes, and how long a frame of each is.

A frame is a unit, a function code, data and a CRC. It does not say whether it is a request or a
reply, and the two differ in length, so every header has up to two readings.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

BROADCAST = 0
HIGHEST_UNIT = 247
# Set in the function code of a reply that refuses its request.
EXCEPTION = 0x80
SHORTEST, EXCEPTION_LENGTH, LONGEST = 4, 5, 256
# Most requests, and the replies to writes, hold two words.
USUAL_LENGTH = 8

READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT, WRITE_COIL, WRITE_REGISTER = range(1, 7)
DIAGNOSTICS, WRITE_COILS, WRITE_REGISTERS, READ_WRITE, ENCAPSULATED = 8, 15, 16, 23, 43
COIL_ON = 0xFF00

NAMES = {
    READ_COILS: "read_coils",
    READ_DISCRETE: "read_discrete_inputs",
    READ_HOLDING: "read_holding_registers",
    READ_INPUT: "read_input_registers",
    WRITE_COIL: "write_coil",
    WRITE_REGISTER: "write_register",
    7: "read_exception_status",
    DIAGNOSTICS: "diagnostics",
    11: "get_event_counter",
    12: "get_event_log",
    WRITE_COILS: "write_coils",
    WRITE_REGISTERS: "write_registers",
    17: "report_server_id",
    20: "read_file_record",
    21: "write_file_record",
    22: "mask_write_register",
    READ_WRITE: "read_write_registers",
    24: "read_fifo_queue",
    ENCAPSULATED: "encapsulated_interface",
}
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "server device failure",
    5: "acknowledge",
    6: "server device busy",
    7: "negative acknowledge",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target failed to respond",
}
READS = (READ_COILS, READ_DISCRETE, READ_HOLDING, READ_INPUT)
# The most coils or registers that one frame may name. Function 23 writes fewer than it reads.
MOST = {1: 2000, 2: 2000, 3: 125, 4: 125, WRITE_COILS: 1968, WRITE_REGISTERS: 123, READ_WRITE: 125}
MOST_READ_WRITE_WRITES = 121

# As a length: the header does not allow this reading.
NEVER = 0
# As a length: it depends on bytes that have not come.
NOT_YET = 1 << 20

# Each takes a frame's first bytes, and raises IndexError if they are too few.
Length = Callable[[bytes], int]


def data_size(function: int, count: int) -> int:
    """How many bytes carry `count` of the function's coils or registers."""
    return (count + 7) // 8 if function in (READ_COILS, READ_DISCRETE, WRITE_COILS) else 2 * count


def _always(length: int) -> Length:
    return lambda _head: length


def _range(head: bytes) -> int:
    return USUAL_LENGTH if 0 < head[4] << 8 | head[5] <= MOST[head[1]] else NEVER


def _counted(head: bytes) -> int:
    return 5 + head[2] if 0 < head[2] <= LONGEST - 5 else NEVER


def _registers(head: bytes) -> int:
    return 5 + head[2] if 0 < head[2] <= 250 and not head[2] & 1 else NEVER


def _coil(head: bytes) -> int:
    return USUAL_LENGTH if head[4] << 8 | head[5] in (0, COIL_ON) else NEVER


def _write(head: bytes) -> int:
    fits = _range(head) and head[6] == data_size(head[1], head[4] << 8 | head[5])
    return 9 + head[6] if fits else NEVER


def _read_write(head: bytes) -> int:
    if not _range(head):
        return NEVER
    written = head[8] << 8 | head[9]
    fits = 0 < written <= MOST_READ_WRITE_WRITES and head[10] == 2 * written
    return 13 + head[10] if fits else NEVER


def _diagnostics(head: bytes) -> int:
    # Sub-function 0 echoes data of any length, and this is the usual one.
    return USUAL_LENGTH if head[2] == 0 and head[3] <= 21 else NEVER


def _queue(head: bytes) -> int:
    return 6 + head[3] if head[2] == 0 and 2 <= head[3] <= 64 else NEVER


def _identify(head: bytes) -> int:
    return 7 if head[2] == 14 and 1 <= head[3] <= 4 else NEVER


def _identity(head: bytes) -> int:
    if not _identify(head):
        return NEVER
    end = 8
    for _ in range(head[7]):
        end += 2 + head[end + 1]
        if end + 2 > LONGEST:
            return NEVER
    return end + 2


def _exception(head: bytes) -> int:
    return EXCEPTION_LENGTH if head[2] in EXCEPTIONS else NEVER


# By function code: the length of a request, and of a reply.
_LENGTHS: dict[int, tuple[Length, Length]] = {
    READ_COILS: (_range, _counted),
    READ_DISCRETE: (_range, _counted),
    READ_HOLDING: (_range, _registers),
    READ_INPUT: (_range, _registers),
    WRITE_COIL: (_coil, _coil),
    WRITE_REGISTER: (_always(USUAL_LENGTH), _always(USUAL_LENGTH)),
    7: (_always(SHORTEST), _always(5)),
    DIAGNOSTICS: (_diagnostics, _diagnostics),
    11: (_always(SHORTEST), _always(USUAL_LENGTH)),
    12: (_always(SHORTEST), _counted),
    WRITE_COILS: (_write, _range),
    WRITE_REGISTERS: (_write, _range),
    17: (_always(SHORTEST), _counted),
    20: (_counted, _counted),
    21: (_counted, _counted),
    22: (_always(10), _always(10)),
    READ_WRITE: (_read_write, _registers),
    24: (_always(6), _queue),
    ENCAPSULATED: (_identify, _identity),
} | {EXCEPTION | each: (_always(NEVER), _exception) for each in NAMES}


def lengths(head: bytes) -> tuple[int, int]:
    """How long a frame that begins so is, by the standard: as a request, and as a reply."""
    if len(head) < 2:
        return NOT_YET, NOT_YET
    readings = _LENGTHS.get(head[1])
    if readings is None or (head[0] == BROADCAST and head[1] in READS):
        return NEVER, NEVER
    try:
        request = readings[0](head)
    except IndexError:
        request = NOT_YET
    try:
        return request, NEVER if head[0] == BROADCAST else readings[1](head)
    except IndexError:
        return request, NOT_YET


def lengths_at(buffer: bytes, starts: NDArray[np.int64]) -> NDArray[np.int64]:
    """`lengths` as two columns, of frames that begin at these places."""
    data = np.frombuffer(buffer, np.uint8)
    unit, function, size, _, high, low = data.take(starts + np.arange(6)[:, None], mode="clip")
    # Reads are most of any bus's traffic, and are worked out together.
    is_read = (function >= READ_COILS) & (function <= READ_INPUT) & (unit != BROADCAST)
    of_bits, count = function <= READ_DISCRETE, high.astype(np.int64) << 8 | low
    is_request = (count > 0) & (count <= np.where(of_bits, MOST[READ_COILS], MOST[READ_HOLDING]))
    is_reply = (size > 0) & (size <= LONGEST - 5) & (of_bits | (size & 1 == 0))
    found = np.array([USUAL_LENGTH * is_request, (5 + size.astype(np.int64)) * is_reply]) * is_read
    rows = np.flatnonzero(np.isin(function, list(_LENGTHS)) & ~is_read)
    found.T[rows] = [lengths(buffer[at : at + LONGEST]) for at in starts[rows].tolist()] or 0
    return np.asarray(found)


def reply_start(request: bytes) -> bytes:
    """The bytes that the reply to a request must begin with, unless it is an exception."""
    function = request[1]
    if len(request) < USUAL_LENGTH or function not in MOST:
        return request[:2]
    if function in (WRITE_COILS, WRITE_REGISTERS):
        return request[:6]
    size = data_size(function, request[4] << 8 | request[5])
    return request[:2] + bytes([size]) if size < LONGEST else request[:2]
