"""What a pcapng interface block says: the link type, the bus's name and the unit of time."""

import struct

import numpy as np

from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.columns import Ints
from analyzer.formats.pcapng.block_reader import long_number, options_of
from analyzer.formats.pcapng.layout import Option
from dissectors.kit.frozen import frozen
from dissectors.kit.wire import SECOND


@frozen
class InterfaceBlock:
    link: int
    snap_length: int
    name: str
    description: str
    speed: int
    ticks_per_second: int
    time_offset: int

    @classmethod
    def parse(cls, block: bytes, order: str) -> "InterfaceBlock":
        link, snap_length = struct.unpack_from(f"{order}H2xI", block, 8)
        options = dict(options_of(block, 16, order))
        resolution = (options.get(Option.RESOLUTION) or b"\6")[0]
        return cls(
            link,
            snap_length,
            _text(options.get(Option.NAME, b"")),
            _text(options.get(Option.DESCRIPTION, b"")),
            long_number(options.get(Option.SPEED, b""), order),
            2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution,
            long_number(options.get(Option.TIME_OFFSET, b""), order) * SECOND,
        )

    def nanoseconds(self, ticks: Ints) -> Ints:
        rate = self.ticks_per_second
        if SECOND % rate == 0:
            furthest = max(int(ticks.max(initial=0)), -int(ticks.min(initial=0)))
            if furthest * (SECOND // rate) + abs(self.time_offset) < TIME_LIMIT:
                return ticks * (SECOND // rate) + self.time_offset
        else:
            ticks = ticks.view(np.uint64)
        # A rare unit, or an absurd time, which must not wrap round to one that seems right.
        exact = ticks.astype(object) * SECOND // rate + self.time_offset
        time: Ints = exact.clip(-TIME_LIMIT, TIME_LIMIT).astype(np.int64)
        return time


def _text(value: bytes) -> str:
    try:
        return value.decode(errors="surrogatepass")
    except UnicodeDecodeError:
        return value.decode(errors="replace")
