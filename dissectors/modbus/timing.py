"""The timing rules of Modbus RTU."""

from collections.abc import Sequence

from dissectors.kit.timing.gaps import ByteGap, PacketGap
from dissectors.kit.timing.limits import Limit, LineLimit
from dissectors.kit.timing.replies import ONE_REPLY, NoReply, ReplyDelay, Unsolicited
from dissectors.kit.timing.rule import OURS
from dissectors.kit.wire import MICROSECOND, MILLISECOND, Line

REPLY_LIMIT = 500 * MILLISECOND
_STANDARD = "the Modbus serial line specification"
# Above 19200 baud the limits are fixed times. A line that runs a little fast is still at 19200.
_HIGHEST_COUNTED_BAUD = 19_200 * 1.04
# The limits of an unknown line lie between those of these.
_EXTREMES = (Line(1200, parity="E", stop_bits=2), Line(115_200))


def _silences(line: Line | None, characters: float, fixed: int) -> list[int]:
    return [
        fixed if each.baud > _HIGHEST_COUNTED_BAUD else round(characters * each.character_time)
        for each in ([line] if line else _EXTREMES)
    ]


def _frame_gaps(line: Line | None) -> Sequence[Limit]:
    return [Limit(at_least=each) for each in _silences(line, 3.5, 1750 * MICROSECOND)]


def _byte_gaps(line: Line | None) -> Sequence[Limit]:
    return [Limit(at_most=each) for each in _silences(line, 1.5, 750 * MICROSECOND)]


RULES = (
    PacketGap(
        "modbus.frame_gap",
        "silence before a frame",
        LineLimit("at least 3.5 characters; 1.75 ms above 19200 baud", _frame_gaps),
        basis=_STANDARD,
        advice="The sender starts too soon, so a receiver may join its frame to the one before. "
        "Raise its response delay, or the master's delay between polls.",
    ),
    ByteGap(
        "modbus.byte_gap",
        "silence inside a frame",
        LineLimit("at most 1.5 characters; 750 µs above 19200 baud", _byte_gaps),
        basis=_STANDARD,
    ),
    ReplyDelay(
        "modbus.reply_delay",
        "request to reply",
        Limit(at_most=REPLY_LIMIT),
        basis=OURS,
        advice="The standard sets no limit. Put your master's time-out in a profile.",
    ),
    NoReply(
        "modbus.no_reply",
        "each request but a broadcast is answered before the next",
        basis=_STANDARD,
    ),
    Unsolicited("modbus.unsolicited", ONE_REPLY, basis=_STANDARD),
)
