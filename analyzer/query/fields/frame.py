"""The fields that every packet has (`frame.*`), and those of every CAN frame (`can.*`)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import NO_REQUEST, Packets
from analyzer.query.fields.column import Column, objects
from analyzer.query.fields.shown import delta_displayed
from analyzer.query.fields.summaries import summaries
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.fields import Field
from dissectors.kit.frozen import frozen
from dissectors.kit.table import groups
from dissectors.kit.wire import SECOND, Damage, Flag

_OBJECT = np.dtype(object)
FLAG_WARNINGS = {
    Flag.LOSS: "traffic was lost before this packet",
    Flag.ECHO: "the adapter's echo of the request before",
    Flag.IN_DOUBT: "it may be the request again, or its reply",
}


@frozen
class FrameField:
    field: Field
    read: Callable[[Packets], Column]
    # For a time: the same column in whole nanoseconds, which a float of seconds cannot hold.
    nanoseconds: Callable[[Packets], Column] | None = None


def _time(name: str, title: str, nanoseconds: Callable[[Packets], Column]) -> FrameField:
    def read(packets: Packets) -> Column:
        column = nanoseconds(packets)
        # Whole seconds apart, so that rounding happens once and 0.1 s prints as 0.1.
        whole, part = np.divmod(np.abs(column.values), SECOND)
        seconds = np.where(whole < 1 << 20, np.abs(column.values) / SECOND, whole + part / SECOND)
        return Column(column.rows, np.copysign(seconds, column.values))

    return FrameField(Field(name, title, float, "s"), read, nanoseconds)


def _delay(name: str, title: str, column: Callable[[Packets], NDArray[np.int64]]) -> FrameField:
    return _time(
        name, title, lambda p: Column.where((p.request != NO_REQUEST) & p.is_timed, column(p))
    )


def _looked_up(names: Sequence[str], index: NDArray[Any]) -> Column:
    return Column.whole(objects(names).take(index))


def _named(name: str, rows: NDArray[np.intp]) -> Column:
    return Column(rows, np.full(len(rows), name, object))


def _devices(packets: Packets) -> Column:
    parts = []
    for kind, rows in packets.by_kind():
        for device, among in groups(packets.device[rows]):
            if device != NO_DEVICE:
                parts.append(_named(kind.protocol.device_name(device), rows[among]))
    return Column.merge(parts, _OBJECT)


def errors(packets: Packets) -> Column:
    damaged = np.flatnonzero(packets.damage)
    damage = packets.damage[damaged]
    parts = [_named(str(each.name).lower(), damaged[damage & int(each) != 0]) for each in Damage]
    return Column.merge(parts, _OBJECT)


def warnings(packets: Packets) -> Column:
    parts = [_named(n, np.flatnonzero(packets.flags & flag)) for flag, n in FLAG_WARNINGS.items()]
    for kind, rows in packets.by_kind():
        earned: dict[str, NDArray[np.bool_]] = {}
        for warning, mask in kind.message.warnings(packets.bodies.take(rows)):
            earned[warning] = earned[warning] | mask if warning in earned else mask
        parts += [_named(warning, rows[mask]) for warning, mask in earned.items()]
    return Column.merge(parts, _OBJECT)


def violations(packets: Packets) -> Column:
    rows = np.flatnonzero(packets.violations)
    parts = [
        _named(rule, rows[among])
        for index, among in groups(packets.violations[rows])
        for rule, *_ in packets.violation_sets[index]
    ]
    return Column.merge(parts, _OBJECT)


def asks_for_violations(*texts: str | None) -> bool:
    """Whether any of these filters and field names may read them. No other field rests on them."""
    return any("frame.violations" in each.lower() for each in texts if each)


def _can_flag(name: str, title: str, flag: int, *, only: int = 0) -> FrameField:
    def read(packets: Packets) -> Column:
        present = packets.is_can & (packets.flags & only == only)
        return Column.where(present, packets.flags & flag != 0)

    return FrameField(Field(name, title, bool), read)


def has_payload(packets: Packets) -> NDArray[np.bool_]:
    """As in tshark, a remote frame's padding counts, and an error frame's bytes do not."""
    is_error = packets.is_can & (packets.flags & Flag.ERROR_FRAME != 0)
    found: NDArray[np.bool_] = (packets.as_recorded.length > 0) & ~is_error
    return found


FRAME_FIELDS = (
    FrameField(Field("frame.number", "Number"), lambda p: Column.whole(p.number)),
    _time("frame.time", "Time since the epoch", lambda p: Column.where(p.is_timed, p.time)),
    _time(
        "frame.time_relative",
        "Time since the first packet",
        lambda p: Column.where(p.is_timed, p.time - p.origin),
    ),
    _time(
        "frame.time_delta",
        "Time since the previous packet",
        lambda p: Column.where(p.is_timed, p.delta),
    ),
    FrameField(
        Field("frame.bus", "Bus", str),
        lambda p: _looked_up([each.bus for each in p.channels], p.channel),
    ),
    FrameField(
        Field("frame.protocol", "Protocol", str),
        lambda p: _looked_up([each.protocol.name for each in p.kinds], p.kind),
    ),
    FrameField(
        Field("frame.message", "Message", str),
        lambda p: _looked_up([each.message.name for each in p.kinds], p.kind),
    ),
    FrameField(Field("frame.device", "Device", str), _devices),
    FrameField(
        Field("frame.raw", "Wire bytes", bytes), lambda p: Column.whole(objects(list(p.wire)))
    ),
    FrameField(Field("frame.len", "Length", int, "bytes"), lambda p: Column.whole(p.length)),
    FrameField(
        Field("frame.info", "Summary", str), lambda p: Column.whole(objects(summaries(p).tolist()))
    ),
    FrameField(
        Field("frame.request", "Request"),
        lambda p: Column.where(p.request != NO_REQUEST, p.request),
    ),
    _delay("frame.reply_delay", "Reply delay", lambda p: p.delay),
    _delay("frame.reply_delay_min", "Reply delay, at least", lambda p: p.delay_low),
    _delay("frame.reply_delay_max", "Reply delay, at most", lambda p: p.delay_high),
    FrameField(Field("frame.errors", "Damage", str, repeated=True), errors),
    FrameField(Field("frame.warnings", "Warning", str, repeated=True), warnings),
    FrameField(Field("frame.violations", "Timing violation", str, repeated=True), violations),
    FrameField(
        Field("can.id", "Identifier", hex_digits=3),
        lambda p: Column.where(p.is_can, p.can_id.astype(np.int64)),
    ),
    _can_flag("can.extended", "Extended identifier", Flag.EXTENDED),
    _can_flag("can.remote", "Remote frame", Flag.REMOTE),
    _can_flag("can.fd", "CAN FD", Flag.FD),
    _can_flag("can.error", "Error frame", Flag.ERROR_FRAME),
    _can_flag("can.brs", "Bit rate switch", Flag.BIT_RATE_SWITCH, only=Flag.FD),
    _can_flag("can.esi", "Sender is error passive", Flag.ERROR_PASSIVE, only=Flag.FD),
)
DELTA_DISPLAYED = "frame.time_delta_displayed"
# They add nothing to the fields above, so a packet's JSON and its tree leave them out.
FIELDS_ON_REQUEST = (
    _time(
        DELTA_DISPLAYED,
        "Time since the previous packet shown",
        lambda p: Column.where(p.is_timed, delta_displayed(p)),
    ),
    FrameField(
        Field("can.len", "Data length, or the length asked for", int, "bytes"),
        lambda p: Column.where(p.is_can, p.as_recorded.length),
    ),
    FrameField(
        Field("data.data", "Data", bytes),
        lambda p: Column.where(has_payload(p), objects(list(p.as_recorded.wire))),
    ),
)
