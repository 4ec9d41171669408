"""An audit's results, in the form that every report and the UI draw on."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import field, replace
from enum import StrEnum

import numpy as np

from analyzer.analysis.audit.bus_counts import BusCounts
from analyzer.analysis.audit.rule_state import RuleState
from analyzer.analysis.audit.tally import Tally
from analyzer.analysis.findings import Finding
from analyzer.core.durations import format_duration
from analyzer.core.profile import FROM_PROFILE, PRESENT, Profile, Required, Waiver, names_device
from analyzer.core.records import Channel, Loss
from analyzer.core.wording import counted, format_value, limit_text
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.frozen import frozen
from dissectors.kit.protocol import Protocol
from dissectors.kit.timing.limits import PERCENT, Outcome, Unit
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.rule import Rule
from dissectors.kit.timing.whole_bus import BusRule, Coverage
from dissectors.kit.wire import MILLISECOND, UNBOUNDED

# The best that an adapter on USB can do.
_ADAPTER_ERROR = 2 * MILLISECOND


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    NOT_OBSERVED = "not_observed"
    WAIVED = "waived"


def _verdict(tally: Tally) -> Verdict:
    if tally.count(Outcome.VIOLATION):
        return Verdict.FAIL
    if tally.count(Outcome.INCONCLUSIVE):
        return Verdict.INCONCLUSIVE
    return Verdict.PASS if tally.checked else Verdict.NOT_OBSERVED


@frozen
class DeviceResult:
    name: str
    tally: Tally
    waiver: Waiver | None = None
    subject: int = NO_DEVICE  # its address, or a number from `Context.subject`

    @property
    def verdict(self) -> Verdict:
        return Verdict.WAIVED if self.waiver else _verdict(self.tally)


@frozen
class RuleResult:
    id: str
    bus: str
    title: str
    limit: str
    basis: str
    unit: Unit
    devices: Sequence[DeviceResult] = ()
    # Of the devices that are not waived.
    tally: Tally = field(default_factory=Tally)
    notes: Sequence[str] = ()
    # The time error that would settle what is inconclusive, in nanoseconds.
    resolution_needed: int | None = None
    # A profile's line that would accept a failure whose likely cause the last note gives.
    accept: str = ""
    # As the profile has changed it. None for what only a profile asks.
    rule: Rule | None = None
    protocol: Protocol | None = None

    @property
    def verdict(self) -> Verdict:
        if self.devices and all(each.waiver for each in self.devices):
            return Verdict.WAIVED
        return _verdict(self.tally)

    @property
    def failing(self) -> list[DeviceResult]:
        return [each for each in self.devices if each.verdict is Verdict.FAIL]

    def excused(self, reason: str) -> "RuleResult":
        devices = [replace(each, tally=each.tally.excused(reason)) for each in self.devices]
        tally = Tally.of_all(each.tally for each in devices if not each.waiver)
        notes = list(_remarks(devices))
        return replace(self, devices=devices, tally=tally, notes=notes, accept="")


@frozen
class BusResult:
    name: str
    channels: Sequence[Channel]
    # For protocols that can be framed in several ways: which way was found.
    variants: Sequence[str]
    counts: BusCounts
    losses: Sequence[Loss]
    # How long the run lasted, and how much of that its losses took. Zeros without times.
    run: int = 0
    unheard: int = 0

    @property
    def is_filtered(self) -> bool:
        return any(each.filtered for each in self.channels)

    @property
    def time_error(self) -> int | None:
        errors = [each.time_error for each in self.channels]
        return None if None in errors else max(each or 0 for each in errors)

    @property
    def duration(self) -> int | None:
        first, last = self.counts.first_time, self.counts.last_time
        return None if first is None or last is None or last < first else last - first


@frozen
class Results:
    buses: Sequence[BusResult]
    rules: Sequence[RuleResult]
    profile: Profile
    findings: Sequence[Finding] = ()  # the gravest first

    @property
    def verdict(self) -> Verdict:
        verdicts = {each.verdict for each in self.rules}
        if Verdict.FAIL in verdicts:
            return Verdict.FAIL
        passed = self.judged_anything and Verdict.INCONCLUSIVE not in verdicts
        return Verdict.PASS if passed else Verdict.INCONCLUSIVE

    @property
    def judged_anything(self) -> bool:
        """That a device is present, or a bus undamaged, says nothing of its timing."""
        return any(
            each.tally.count(Outcome.VIOLATION)
            or (
                each.tally.count(Outcome.PASS)
                and each.id != PRESENT
                and not isinstance(each.rule, BusRule)
            )
            for each in self.rules
        )

    @property
    def mostly_unheard(self) -> bool:
        return any(
            isinstance(each.rule, Coverage)
            and each.verdict is Verdict.INCONCLUSIVE
            and each.tally.least < 50 * PERCENT
            for each in self.rules
        )

    @property
    def idle_waivers(self) -> list[Waiver]:
        """Those that name a device or bus and match nothing, which is most likely a slip."""
        used = {device.waiver for rule in self.rules for device in rule.devices}
        named = (each for each in self.profile.waivers if (each.device, each.bus) != (None, None))
        return [each for each in named if each not in used]


def rule_result(state: RuleState, tallies: Mapping[int, Tally], has_sync: bool) -> RuleResult:
    rule = state.rule
    devices = [
        DeviceResult(state.name_of(subject), tally, state.waiver(subject), subject)
        for subject, tally in sorted(tallies.items(), key=lambda each: _place(state, each[0]))
    ]
    tally = Tally.of_all(each.tally for each in devices if not each.waiver)
    needed = _resolution_needed(tally) if rule.unit is Unit.TIME else None
    notes = [*_remarks(devices), *_doubts(tally, rule.unit, needed)]
    if rule.unit is Unit.COUNT and tally.total:
        notes.insert(0, f"{counted(int(tally.total), 'packet')} lost.")
    if rule.needs_sync and not has_sync:
        notes.append("It needs a logic analyzer on the sync line: --sync CHANNEL.")
    if _verdict(tally) is Verdict.FAIL:
        notes += filter(None, [rule.advice])
    return RuleResult(
        rule.id, state.bus, rule.title, limit_text(rule), rule.basis, rule.unit, devices, tally,
        notes, needed, "", rule, state.protocol,
    )  # fmt: skip


def _place(state: RuleState, subject: int) -> tuple[int, str]:
    """Parties without an address come first, by name."""
    return max(subject, NO_DEVICE), state.name_of(subject)


def _remarks(devices: Iterable[DeviceResult]) -> Iterator[str]:
    words = {
        Outcome.VIOLATION: "in violation",
        Outcome.INCONCLUSIVE: "inconclusive",
        Outcome.NOT_JUDGED: "not judged",
    }
    found: dict[tuple[Outcome, str], list[tuple[str, int]]] = {}
    for device in devices:
        if device.waiver:
            reason = device.waiver.reason.rstrip(".") or "the profile gives no reason"
            yield f"Waived for {device.name}: {reason}."
            continue
        for (outcome, remark), count in device.tally.counts.items():
            if remark:
                found.setdefault((outcome, remark), []).append((device.name, count))
    for (outcome, remark), counts in sorted(found.items(), reverse=True):
        who = ", ".join(name for name, _ in counts[:4]) + ", …" * (len(counts) > 4)
        yield f"{sum(count for _, count in counts):,} {words[outcome]} ({who}): {remark}."


def _resolution_needed(tally: Tally) -> int | None:
    """A twentieth of the limit, or where the stamps are that good, half the nearest miss."""
    if tally.closest == UNBOUNDED:
        return None
    fine = min(abs(each) for each in tally.limits) // 20
    needed = max(fine if tally.uncertainty > fine else tally.closest // 2, 1)
    step = 10 ** int(math.log10(needed))
    return int(needed // step * step)


def _doubts(tally: Tally, unit: Unit, needed: int | None) -> Iterator[str]:
    if not tally.counts[Outcome.INCONCLUSIVE, None]:
        return
    if tally.histogram is None:
        yield "The input has no times, so only rules of order can be judged."
        return
    text = f"The values are uncertain by up to {format_value(tally.uncertainty, unit).lstrip('+')}."
    if needed is None:
        yield f"{text} Finer stamps or a longer capture would settle it."
        return
    tool = ", as from a logic analyzer," * (needed < _ADAPTER_ERROR)
    yield f"{text} Stamps good to {format_duration(needed)}{tool} would settle it."


def presence_results(
    profile: Profile, buses: Sequence[BusResult], rules: Sequence[RuleResult]
) -> Iterator[RuleResult]:
    """The devices that the profile requires, and its period rules that no packet matched."""
    for period in profile.periods:
        rule = period.rule
        if all(each.id != rule.id for each in rules):
            yield RuleResult(
                rule.id, period.bus or "", rule.title, limit_text(rule), rule.basis, rule.unit,
                notes=["No packet matches its filter."],
            )  # fmt: skip
    for bus in dict.fromkeys(each.bus for each in profile.required):
        devices = [_presence(each, buses) for each in profile.required if each.bus == bus]
        yield RuleResult(
            PRESENT, bus or "", "each required device sends an intact packet", "", FROM_PROFILE,
            Unit.NONE, devices, Tally.of_all(each.tally for each in devices),
            list(_remarks(devices)),
        )  # fmt: skip


def _presence(required: Required, buses: Sequence[BusResult]) -> DeviceResult:
    buses = [each for each in buses if required.bus in (None, each.name)]
    wanted = required.device
    present = any(
        wanted is None or names_device(wanted, device, protocol.device_name(device))
        for bus in buses
        for protocol, devices in bus.counts.heard.items()
        if protocol.name == required.protocol
        for device in devices
    )
    zero = np.zeros(1, np.int64)
    measured = Measured.in_order(np.array([present]), zero, zero, zero)
    if not present:
        filtered = any(bus.is_filtered for bus in buses)
        outcome = Outcome.INCONCLUSIVE if filtered else Outcome.VIOLATION
        measured.overrule(slice(None), outcome, "it was never heard")
    name = required.protocol if wanted is None else f"{required.protocol} {wanted}"
    return DeviceResult(name, Tally(Tally.of(measured).counts))
