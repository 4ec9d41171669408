"""The RRG-12's packets: command, six data bytes, address, and the sum of those eight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dissectors.kit.codecs import Bytes, Codec, Computed, Constant, bit, is_zero, u8, u16
from dissectors.kit.fields import Field, Placed
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Check, Message, Role, SummaryPart
from dissectors.kit.wire import MILLISECOND

LENGTH = 10
ADDRESS_AT = 7
DATA = slice(1, ADDRESS_AT)
STATUS, DISCOVER, READ_FLOW, SET_BAUD, SET_MODE, LINK_CHECK = 1, 2, 17, 22, 24, 25
SET_ADDRESS, SET_RECOVERY, SET_VALVE, ZERO, SET_FLOW = 27, 31, 32, 35, 37
NAMES = {
    STATUS: "status", DISCOVER: "discover", READ_FLOW: "read_flow", SET_BAUD: "set_baud",
    SET_MODE: "set_mode", LINK_CHECK: "link_check", SET_ADDRESS: "set_address",
    SET_RECOVERY: "set_recovery", SET_VALVE: "set_valve", ZERO: "zero", SET_FLOW: "set_flow",
}  # fmt: skip
REPLY_LIMIT = 500 * MILLISECOND
ZERO_REPLY_LIMIT = 1500 * MILLISECOND
HIGHEST_FLOW = 130
# By code. Any other code means the usual baud.
BAUDS, USUAL_BAUD = {0: 9600, 1: 38400}, 19200


def seal(packet: bytes) -> bytes:
    """A packet with its last two bytes replaced by the right sum."""
    return packet[:8] + sum(packet[:8]).to_bytes(2, "big")


def sum_holds(packet: bytes) -> bool:
    return sum(packet[:8]) == packet[8] << 8 | packet[9]


def _flag(name: str, title: str, *, alarm: bool = False) -> Field:
    return Field(f"rrg.{name}", title, bool, alarm=alarm, reading=True)


def _nonzero(codec: Codec) -> Codec:
    return Computed(lambda values: values != 0, codec, inverse=int)


_VALVE_POSITIONS = {0: "regulate", 1: "open", 2: "closed"}
_COMMAND = Field("rrg.command", "Command", labels=NAMES).at(u8(0))
_ADDRESS = Field("rrg.address", "Address").at(u8(ADDRESS_AT))
_CHECKSUM = Field("rrg.checksum", "Checksum", hex_digits=4).at(u16(8, "big"))
_IS_REPLY = Field("rrg.is_reply", "Reply", bool)
_SERIAL = Field("rrg.serial", "Serial number")
_FLOW = Field("rrg.flow", "Flow", float, "%", valid=(-0.5, HIGHEST_FLOW), reading=True)
_SETPOINT = Field("rrg.setpoint", "Setpoint", float, "%", valid=(0, HIGHEST_FLOW), reading=True)
_VALVE = Field("rrg.valve", "Valve", labels=_VALVE_POSITIONS | {3: "open"}, reading=True)
_OFFSET = Field("rrg.offset", "Zero offset", valid=(0, 300))
_REGULATING = _flag("regulating", "Regulating")
_DIGITAL_INPUT = _flag("digital_input", "Digital input")
_RECOVER_DEFAULTS = _flag("recover_defaults", "Defaults after power loss")
_PRESSURE_MODE = _flag("pressure_mode", "Pressure mode")
_APPLY_ZERO = Field("rrg.apply_zero", "Apply zero", bool)

_SIGN_AND_MAGNITUDE = Computed(
    lambda word: np.where(word & 0x8000, -(word & 0x7FFF), word) / 100,
    u16(2, "big"),
    inverse=lambda flow: round(abs(flow) * 100) | (0x8000 if flow < 0 else 0),
)
_BAUD = Computed(
    lambda code: np.select([code == n for n in BAUDS], list(BAUDS.values()), USUAL_BAUD),
    u8(2),
    inverse={9600: 0, 38400: 1, 19200: 2}.__getitem__,
)
# The vendor calls it bit 3, yet gives 5 for pressure regulation.
_EITHER_PRESSURE_BIT = _nonzero(u8(1).bits(2, 2))

_STATUS_FIELDS = (
    _REGULATING.at(bit(1, 0)),
    _DIGITAL_INPUT.at(bit(1, 1)),
    _VALVE.at(u8(1).bits(2, 2)),
    _RECOVER_DEFAULTS.at(bit(1, 4)),
    _PRESSURE_MODE.at(bit(1, 5)),
    _flag("zeroing", "Zeroing").at(bit(1, 6)),
    _SERIAL.at(u16(2, "big")),
    _flag("gas_shortage", "Gas shortage", alarm=True).at(bit(6, 0)),
    _flag("valve_forced", "Valve forced").at(bit(6, 1)),
    _flag("pressure_selected", "Pressure selected").at(bit(6, 2)),
    _flag("pressure_only", "Pressure only").at(bit(6, 3)),
    _flag("flow_only", "Flow only").at(bit(6, 4)),
    Field("rrg.external_valve", "External valve", labels=_VALVE_POSITIONS, valid=(0, 2)).at(
        u8(6).bits(5, 2)
    ),
)


@frozen
class Exchange:
    request: Message
    reply: Message
    # The bytes of the reply that the device fills in. Any other data byte may hold anything.
    answer_bytes: tuple[int, ...]


def _message(
    command: int | None,
    role: Role,
    fields: Sequence[Placed],
    summary: Sequence[SummaryPart] | None = None,
    checks: Sequence[Check] = (),
) -> Message:
    is_reply = role == Role.REPLY
    if summary is None:
        summary = [each.field for each in fields]
    return Message(
        "other" if command is None else NAMES[command],
        (_COMMAND, *fields, _ADDRESS, _CHECKSUM, _IS_REPLY.at(Constant(is_reply))),
        summary=("from {address}" if is_reply else "to {address}", *summary),
        checks=checks,
        fixed={} if command is None else {0: command},
        length=LENGTH,
        role=role,
    )


def _exchange(
    command: int,
    request: Sequence[Placed] = (),
    reply: Sequence[Placed] = (),
    summary: Sequence[SummaryPart] | None = None,
    checks: Sequence[Check] = (),
) -> Exchange:
    return Exchange(
        _message(command, Role.REQUEST, request, summary, checks),
        _message(command, Role.REPLY, reply),
        tuple(sorted({at for each in reply for at in each.codec.positions(LENGTH)})),
    )


EXCHANGES = {
    STATUS: _exchange(STATUS, reply=_STATUS_FIELDS),
    DISCOVER: _exchange(DISCOVER, reply=[_SERIAL.at(u16(5, "big"))]),
    READ_FLOW: _exchange(
        READ_FLOW, reply=[_FLOW.at(_SIGN_AND_MAGNITUDE), _SETPOINT.at(u16(4, "big", per=100))]
    ),
    SET_BAUD: _exchange(SET_BAUD, [Field("rrg.baud", "Line speed", int, "baud").at(_BAUD)]),
    SET_MODE: _exchange(
        SET_MODE,
        [_REGULATING.at(bit(1, 0)), _PRESSURE_MODE.at(_EITHER_PRESSURE_BIT)],
        summary=["regulating {regulating}", "pressure mode {pressure_mode}"],
        checks=[Check("rrg.data has unknown mode bits", Computed(lambda each: each & 0xF2, u8(1)))],
    ),
    LINK_CHECK: _exchange(LINK_CHECK, reply=[_SERIAL.at(u16(5, "big"))]),
    SET_ADDRESS: _exchange(SET_ADDRESS, [Field("rrg.new_address", "New address").at(u8(2))]),
    SET_RECOVERY: _exchange(
        SET_RECOVERY,
        [_RECOVER_DEFAULTS.at(_nonzero(u8(1)))],
        summary=["defaults after power loss {recover_defaults}"],
    ),
    SET_VALVE: _exchange(
        SET_VALVE,
        [_VALVE.at(u8(2))],
        checks=[Check("rrg.valve out of range", Computed(lambda each: each > 2, u8(2)))],
    ),
    ZERO: _exchange(
        ZERO,
        [_APPLY_ZERO.at(_nonzero(u8(3))), _OFFSET.at(u16(4, "big"), when=u8(3))],
        [_OFFSET.at(u16(4, "big"))],
    ),
    SET_FLOW: _exchange(
        SET_FLOW,
        [
            _DIGITAL_INPUT.at(is_zero(u8(1))),
            _SETPOINT.at(u16(2, "big", per=100), when=is_zero(u8(1))),
        ],
        summary=[_SETPOINT, "digital input {digital_input}"],
    ),
}
# Only the reply to a read is defined to hold the offset.
ZERO_APPLIED = replace(_message(ZERO, Role.REPLY, ()), shape="applied")

_RAW = (Field("rrg.data", "Data", bytes).at(Bytes(1, 3)),)
_UNKNOWN = (Check("rrg.command is unknown", Constant(True)),)
OTHER = Exchange(
    _message(None, Role.REQUEST, _RAW, ("command {command}", "{data}"), _UNKNOWN),
    _message(None, Role.REPLY, _RAW, ("command {command}", "{data}"), _UNKNOWN),
    (),
)


def _expected_sum(packet: bytes) -> str:
    if len(packet) < LENGTH:
        return packet.hex(" ")
    return f"sum {int.from_bytes(packet[8:]):#06x} should be {sum(packet[:8]):#06x}"


# No values: those of a damaged packet would pass for readings.
DAMAGED = {
    name: Message(
        name, (_COMMAND, _ADDRESS, _CHECKSUM), summary=("address {address}", _expected_sum)
    )
    for name in (*NAMES.values(), "other")
}
