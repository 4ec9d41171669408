"""BPS power supplies and their UKU controller, on CAN at 62.5 kbit/s."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Bytes, Computed, bit, i8, i16, u8, u16
from dissectors.kit.decoding import Decoded, Decoder, WirePackets
from dissectors.kit.fields import Field
from dissectors.kit.framing import Framer
from dissectors.kit.messages import DISOBEYS, Check, Message, Role
from dissectors.kit.protocol import CanProtocol, DeclaredDecoder, Notes
from dissectors.kit.table import groups
from dissectors.kit.timing.limits import Limit
from dissectors.kit.timing.periods import Period
from dissectors.kit.timing.replies import NoReply, Unsolicited
from dissectors.kit.timing.rule import VENDOR
from dissectors.kit.wire import MILLISECOND, Flag

CONTROLLER_ID = 0x09E
SUPPLY_ID = 0x18E
LENGTH = 8
BROADCAST = 0xFF
# Public firmware sends these too. They count neither for nor against a bus being BPS.
_EXTRA_TAGS = {CONTROLLER_ID: b"\xeb\xec\xee\x16\x29", SUPPLY_ID: b"\xdc\xdd\xd5\x91\xde\xdf"}


def _flag(name: str, title: str, *, alarm: bool = False) -> Field:
    return Field(f"bps.{name}", title, bool, alarm=alarm, reading=True)


def _volts(name: str, title: str) -> Field:
    return Field(f"bps.{name}", title, float, "V", reading=True)


def _degrees(name: str, title: str) -> Field:
    return Field(f"bps.{name}", title, int, "°C", reading=True)


def _pwm(name: str, title: str) -> Field:
    return Field(f"bps.{name}", title, valid=(0, 1022), reading=True)


ADDRESS = Field("bps.address", "Supply").at(u8(0))
ADDRESS_AGAIN = Field("bps.address_again", "Supply, repeated").at(u8(1))
_TAG = Field("bps.tag", "Command or reply tag", hex_digits=2)
_DATA = Field("bps.data", "Data", bytes)

_CONTROL_FLAGS = (
    _flag("disable_output", "Disable output").at(bit(3, 0)),
    _flag("disable_protection", "Disable protection").at(bit(3, 1)),
    _flag("reboot", "Reboot").at(bit(3, 7)),
)
POLL = Message(
    "poll",
    (
        ADDRESS,
        ADDRESS_AGAIN,
        _TAG.at(u8(2)),
        *_CONTROL_FLAGS,
        _pwm("voltage_pwm", "Voltage PWM").at(u16(4)),
        _pwm("current_pwm", "Current PWM").at(u16(6)),
    ),
    summary=(
        "supply {address}",
        "PWM U {voltage_pwm} I {current_pwm}",
        *(each.field for each in _CONTROL_FLAGS),
    ),
    checks=(Check("bps.address differs from its repeat", Computed(np.not_equal, u8(0), u8(1))),),
    can_id=CONTROLLER_ID,
    fixed={2: 0xED},
    length=LENGTH,
    role=Role.REQUEST,
    replies=2,
)
VOLTAGE_LIMITS = Message(
    "voltage_limits",
    (
        _TAG.at(u8(2)),
        _volts("u_max", "Highest voltage").at(u16(3, per=10)),
        _volts("delta_u", "Voltage window").at(u16(5, per=10)),
        _volts("u_min", "Lowest voltage").at(
            Computed(lambda highest, window: (highest - window) / 10, u16(3), u16(5))
        ),
    ),
    summary=("{u_min} to {u_max}",),
    can_id=CONTROLLER_ID,
    fixed={0: BROADCAST, 1: BROADCAST, 2: 0x62},
    length=LENGTH,
)
TEMPERATURE_LIMITS = Message(
    "temperature_limits",
    (
        _TAG.at(u8(2)),
        _degrees("t_max", "Cut-off temperature").at(i16(3)),
        _degrees("t_warn", "Alarm temperature").at(i16(5)),
        Field("bps.start_delay", "Start delay", reading=True).at(u8(7)),
    ),
    summary=("alarm {t_warn}", "cut-off {t_max}", "start delay {start_delay}"),
    can_id=CONTROLLER_ID,
    fixed={0: BROADCAST, 1: BROADCAST, 2: 0x26},
    length=LENGTH,
)
TELEMETRY = Message(
    "telemetry",
    (
        ADDRESS,
        _TAG.at(u8(1)),
        Field("bps.current", "Current", float, "A", reading=True).at(u16(2, per=10)),
        _volts("voltage", "Voltage").at(u16(4, per=10)),
        _volts("bus_voltage", "Voltage at the load").at(u16(6, per=10)),
    ),
    summary=("supply {address}", "{voltage}", "{current}", "load {bus_voltage}"),
    can_id=SUPPLY_ID,
    fixed={1: 0xDA},
    length=LENGTH,
    role=Role.REPLY,
)
_STATUS_FLAGS = (
    _flag("overheated", "Overheated", alarm=True).at(bit(4, 1)),
    _flag("temperature_warning", "Temperature warning", alarm=True).at(bit(4, 2)),
    _flag("overvoltage", "Overvoltage", alarm=True).at(bit(4, 3)),
    _flag("undervoltage", "Undervoltage", alarm=True).at(bit(4, 4)),
    _flag("output_off", "Output off").at(bit(4, 5)),
    _flag("protection_off", "Protection off").at(bit(4, 6)),
)
STATUS = Message(
    "status",
    (ADDRESS, _TAG.at(u8(1)), _degrees("temperature", "Temperature").at(i8(2)), *_STATUS_FLAGS),
    summary=("supply {address}", "{temperature}", *(each.field for each in _STATUS_FLAGS)),
    can_id=SUPPLY_ID,
    fixed={1: 0xDB},
    length=LENGTH,
    role=Role.REPLY,
    reply_index=1,
)


def _other_command(*, broadcast: bool) -> Message:
    addressed = () if broadcast else (ADDRESS,)
    return Message(
        "other",
        (*addressed, _TAG.at(u8(2)), _DATA.at(Bytes(3))),
        summary=("all" if broadcast else "supply {address}", "command {tag}", "{data}"),
        can_id=CONTROLLER_ID,
        fixed={0: BROADCAST} if broadcast else {},
        length=LENGTH,
    )


OTHER_BROADCAST = _other_command(broadcast=True)
OTHER_COMMAND = _other_command(broadcast=False)
# It takes the place of a supply's polls for some cycles.
ALARM_RESET = replace(
    OTHER_COMMAND, fixed={2: 0x16, 3: 0x63}, summary=("supply {address}", "reset alarms")
)
# What public firmware sends to other equipment in each cycle. The first has the form of a poll.
FOR_OTHER_EQUIPMENT = tuple(
    replace(
        OTHER_BROADCAST,
        fixed=dict(enumerate(bytes.fromhex(start))),
        summary=("other equipment", "command {tag}", "{data}"),
    )
    for start in ("F7F7ED", "1D1D", "6969", "2D2D", "0E0EE1")
)
OTHER_REPLY = Message(
    "other",
    (ADDRESS, _TAG.at(u8(1)), _DATA.at(Bytes(2))),
    summary=("supply {address}", "reply {tag}", "{data}"),
    can_id=SUPPLY_ID,
    length=LENGTH,
    role=Role.REPLY,
    reply_index=None,
)

_LONGEST_CYCLE = 500 * MILLISECOND
_THRICE_A_SECOND = "our own tolerance on the vendor's three times a second"
_LARGE_RACK = (
    "The controller's cycle is (supplies + 12) × 20 ms, so a rack of 14 or more is this slow by "
    "design."
)
RULES = (
    Period(
        "bps.poll_period",
        "poll to poll of one supply",
        Limit(at_least=250 * MILLISECOND, at_most=_LONGEST_CYCLE),
        messages=(POLL.name, ALARM_RESET),
        basis=_THRICE_A_SECOND,
        by_design=_LARGE_RACK,
    ),
    Period(
        "bps.broadcast_period",
        "each broadcast to the next of its kind",
        Limit(at_most=_LONGEST_CYCLE),
        messages=(VOLTAGE_LIMITS.name, TEMPERATURE_LIMITS.name),
        per="message",
        basis=_THRICE_A_SECOND,
        by_design=_LARGE_RACK,
    ),
    NoReply(
        "bps.no_reply",
        "both replies come before the supply's next poll",
        basis=VENDOR,
        patience=_LONGEST_CYCLE,
        absent_is_one_finding=True,
        by_design="The controller polls one address more than it has supplies, and that one never "
        "answers.",
    ),
    Unsolicited(
        "bps.unsolicited",
        "no telemetry or status without a request",
        basis=VENDOR,
        patience=_LONGEST_CYCLE,
        also_asks=(OTHER_COMMAND, ALARM_RESET),
    ),
)


_MESSAGES = (
    *(FOR_OTHER_EQUIPMENT[0], POLL, VOLTAGE_LIMITS, TEMPERATURE_LIMITS, TELEMETRY, STATUS),
    *(OTHER_BROADCAST, ALARM_RESET, *FOR_OTHER_EQUIPMENT[1:], OTHER_COMMAND, OTHER_REPLY),
)
# Notes: the addresses that are polled, and whether the cycle is that of the public firmware.
_POLLED, _FIRMWARE = "bps.polled", "bps.firmware"
_FIXED_POLLS = {*range(12), *range(19, 29)}
_LARGEST_QUICK_RACK = 13
# What a poll can order: the name, its bit in the poll, and its bit in the status.
_ORDERS = (("bps.output_off", 0x01, 0x20), ("bps.protection_off", 0x02, 0x40))
_ALARM_BITS, _REBOOT = 0x1E, 0x80
# How many polls a supply may take to follow an order, or to come back after an alarm.
_POLLS_TO_OBEY = 10


class BpsDecoder(DeclaredDecoder):
    def __init__(self, protocol: "Bps", notes: Notes) -> None:
        super().__init__(protocol)
        self._notes = notes
        self._polled: set[int] = notes.setdefault(_POLLED, set())
        # By supply and order: for how many more polls its state is excused, and how many polls in
        # a row have given the order. A supply is listed only while either matters.
        self._orders: dict[int, list[list[int]]] = {}

    def decode(self, frames: WirePackets) -> Decoded:
        decoded = super().decode(frames)
        kind, bodies = decoded.kind, decoded.bodies
        present = np.flatnonzero(np.bincount(kind)).tolist()
        if any(decoded.messages[each] in FOR_OTHER_EQUIPMENT for each in present):
            self._notes[_FIRMWARE] = True

        whole = bodies.length >= LENGTH
        polls, statuses = ((kind == _MESSAGES.index(each)) & whole for each in (POLL, STATUS))
        bits = polls * (bodies.byte(3) & (0x03 | _REBOOT)) | statuses * (bodies.byte(4) & 0x7E)
        concerned = np.zeros(256, bool)
        concerned[[*self._orders]] = True
        concerned[decoded.device.compress(bits != 0)] = True
        rows = np.flatnonzero((polls | statuses) & concerned.take(decoded.device, mode="clip"))
        for supply, among in groups(decoded.device[rows]):
            own = rows[among]
            for warning, earned in self._follow(supply, polls[own], bits[own]):
                decoded.warn(own[earned], warning, DISOBEYS)
        self._polled.update(np.flatnonzero(np.bincount(decoded.device.compress(polls))).tolist())
        return decoded

    def _follow(
        self, supply: int, is_poll: NDArray[np.bool_], bits: NDArray[np.uint8]
    ) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        """Each warning, and which of one supply's polls and statuses earn it."""
        polls, alarm = np.cumsum(is_poll), ~is_poll & (bits & _ALARM_BITS != 0)
        judged = ~is_poll & ~alarm & ((polls > 0) | (supply in self._polled))
        orders = self._orders.pop(supply, None) or [[0, 0] for _ in _ORDERS]
        for state, (name, ordered, shown) in zip(orders, _ORDERS, strict=True):
            excuse = alarm | (is_poll & (bits & (ordered | _REBOOT) != 0))
            until = np.maximum.accumulate(np.where(excuse, polls + _POLLS_TO_OBEY, state[0]))
            since = np.where(is_poll & (bits & ordered == 0), polls, -state[1])
            in_a_row: NDArray[np.int64] = polls - np.maximum.accumulate(since)
            is_set = bits & shown != 0
            yield f"{name}, with no order and no alarm", judged & is_set & (polls >= until)
            yield (
                f"{name} was ordered, and is not set",
                judged & ~is_set & (in_a_row > _POLLS_TO_OBEY),
            )
            state[:] = max(int(until[-1] - polls[-1]), 0), int(in_a_row[-1])
        if any(map(any, orders)):
            self._orders[supply] = orders


class Bps(CanProtocol):
    name = "bps"
    title = "BPS power supplies and their UKU controller"
    bitrates = (62_500,)
    identifiers = (CONTROLLER_ID, SUPPLY_ID)
    stands_alone = True
    messages = _MESSAGES
    device_field = ADDRESS.field.name
    device_noun = "supply"
    rules = RULES

    def decoder(self, framer: Framer | None, notes: Notes) -> Decoder:
        return BpsDecoder(self, notes)

    def spare_devices(self, notes: Notes) -> Collection[int]:
        polled = notes.get(_POLLED, set())
        if polled == _FIXED_POLLS:
            return _FIXED_POLLS
        return {max(polled)} if polled and notes.get(_FIRMWARE) else ()

    def is_slow_by_design(self, notes: Notes) -> bool:
        return bool(self.spare_devices(notes)) and len(notes[_POLLED]) > _LARGEST_QUICK_RACK

    def is_from_device(self, message: Message) -> bool:
        return message.can_id == SUPPLY_ID

    def claims(self, frames: Bodies, *, forced: bool) -> NDArray[np.bool_]:
        ours: NDArray[np.bool_] = (frames.can_id == CONTROLLER_ID) | (frames.can_id == SUPPLY_ID)
        ours &= frames.flags & Flag.NOT_BASIC == 0
        return ours

    def plausible(self, frames: Bodies) -> NDArray[np.bool_]:
        defined = POLL.matches(frames)
        defined &= frames.byte(0) == frames.byte(1)
        for message in (VOLTAGE_LIMITS, TEMPERATURE_LIMITS, TELEMETRY, STATUS):
            defined |= message.matches(frames)
        defined &= frames.length == LENGTH
        return defined

    def weigh(self, frames: Bodies, *, complete: bool) -> str | None:
        # 0x18E is a common CANopen identifier, so replies alone prove nothing.
        commands = pairs = defined = extras = 0
        polled = set()
        rows = zip(frames, frames.can_id.tolist(), self.plausible(frames).tolist(), strict=True)
        for count, (body, can_id, plausible) in enumerate(rows, 1):
            if not plausible:
                tag = body[2:3] if can_id == CONTROLLER_ID else body[1:2]
                extras += len(body) == LENGTH and tag in _EXTRA_TAGS[can_id]
                continue
            defined += 1
            if can_id == CONTROLLER_ID:
                commands += 1
                polled.add(body[0])
            elif body[0] in polled:
                pairs += 1
            # Real racks may have still more commands and replies, so a third is enough.
            enough = (pairs >= 2 or commands >= 4) and 3 * defined >= count - extras
            alone = complete and commands and 2 <= defined == len(frames)
            if enough or alone:
                return (
                    f"{defined} of {count} frames as specified, "
                    f"{commands} from the controller and {pairs} in answer to its polls"
                )
        return None
