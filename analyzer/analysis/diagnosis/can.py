"""Findings about a CAN bus itself."""

from collections import Counter
from collections.abc import Iterator

from analyzer.analysis.diagnosis.case import Case
from analyzer.analysis.diagnosis.symptoms import FEWEST_RESENT
from analyzer.analysis.findings import Finding, Severity
from analyzer.core.durations import format_duration
from analyzer.core.wording import counted, listed, share
from dissectors.kit.protocol import CanProtocol
from dissectors.kit.timing.rule import Rule
from dissectors.kit.timing.whole_bus import DamageShare
from dissectors.kit.wire import Medium
from dissectors.unclaimed import RAW_CAN, error_classes


def can_findings(case: Case) -> Iterator[Finding]:
    seen, counts = case.symptoms.can, case.counts
    total, errors = counts.packets.total(), seen.errors
    severity = case.severity_of_damage(errors.count, total)
    mostly_no_ack = 2 * seen.unacknowledged.count > errors.count and severity is not Severity.NOTE
    if mostly_no_ack or seen.resent.frames.count >= FEWEST_RESENT:
        yield _no_ack(case, severity if mostly_no_ack else None)
    if counts.bus_off:
        yield Finding(
            "can.bus_off",
            Severity.ERROR,
            f"A controller left the bus{case.at(counts.bus_off.first_time)}.",
            f"Its error frame says bus off ({counts.bus_off}), of "
            f"{counted(errors.count, 'error frame')} in all.",
            "Check the bit rate, the termination and the wires, and then restart that controller.",
            counts.bus_off.numbers,
            explains=(Rule,),
        )
    if errors.count > counts.bus_off.count and not mostly_no_ack:
        yield _errors(case, severity)
    if counts.spoiled.count > errors.count:
        count = counts.spoiled.count - errors.count
        kinds = {n: each for n, each in counts.damaged.items() if n not in ("bus_error", "plugin")}
        shown = max(kinds.values(), key=lambda each: each.count)
        yield Finding(
            "line.damage",
            case.severity_of_damage(count, total),
            "Some frames are not as their protocol defines them.",
            f"Damaged ({listed(sorted(kinds))}): {count:,} of {counted(total, 'frame')} ({shown}).",
            "CAN's own CRC held, so they were sent like this. Check the sender's firmware.",
            shown.numbers,
            explains=(DamageShare,),
        )


def _no_ack(case: Case, of_errors: Severity | None) -> Finding:
    seen, evidence = case.symptoms.can, []
    resent, shown = seen.resent.frames, seen.unacknowledged
    if of_errors:
        evidence.append(
            f"{shown.count:,} of {counted(case.counts.packets.total(), 'frame')} are error frames "
            f"for a missing acknowledgement{case.at(shown.first_time, 'from')} ({shown})."
        )
    if resent.count >= FEWEST_RESENT:
        gap = format_duration((resent.last_time - resent.first_time) / (resent.count - 1))
        evidence.append(
            f"Frame {seen.resent.name} came {resent.count + 1:,} times in a row, unchanged and "
            f"{gap} apart{case.at(resent.first_time, 'from')} ({resent})."
        )
        shown = resent
    sure = of_errors or seen.resent.is_claimed
    return Finding(
        "can.no_ack",
        Severity.ERROR if sure else Severity.WARNING,
        "No node acknowledges."
        if sure
        else "No node may be acknowledging, unless one frame is meant to repeat this fast.",
        " ".join(evidence),
        "Check that a second node is powered, wired and at the same bit rate. A listen-only tap "
        "does not acknowledge.",
        shown.numbers,
        explains=(Rule,) if sure else (),
    )


def _errors(case: Case, severity: Severity) -> Finding:
    seen, total = case.symptoms.can, case.counts.packets.total()
    errors, classes = seen.errors, Counter[str]()
    for bits, count in seen.classes.items():
        classes.update(dict.fromkeys(error_classes(bits).split(", "), count))
    named = [f"{name} ({count:,})" for name, count in classes.most_common() if name]
    evidence = (
        f"{errors.count:,} of {counted(total, 'frame')} ({share(errors.count, total)}) are error "
        f"frames ({errors})."
    )
    evidence += f" Their classes: {listed(named)}." * bool(named)
    follow = [f"{name} ({count:,})" for name, count in seen.errors_follow.most_common()]
    evidence += f" They follow {listed(follow, 3)}." * bool(follow)
    nothing_else = total - errors.count <= total / 10 and severity is not Severity.NOTE
    if nothing_else:
        summary = "Nearly every frame is an error frame: the bit rate is likely wrong."
        advice = (
            "Try the bus's other usual bit rates. If none helps, CAN H and CAN L may be swapped."
        )
    elif severity is Severity.NOTE:
        summary, advice = "A few error frames came.", "Watch whether they come again."
    else:
        summary = "Many frames are spoiled on the bus."
        advice = (
            "Check for 60 Ω between CAN H and CAN L, and that every node has the same bit rate."
        )
    explains: tuple[type[Rule], ...] = (Rule,) if severity is Severity.ERROR else (DamageShare,)
    return Finding(
        "can.errors", severity, summary, evidence, advice, errors.numbers, explains=explains
    )


def unfitting_database(cases: list[Case]) -> Iterator[Finding]:
    """A file that the user gave for all CAN buses, and that fits hardly a frame on any."""
    for protocol in cases[0].settings.registry.on(Medium.CAN) if cases else ():
        if isinstance(protocol, CanProtocol) and protocol.explicit:
            fitting = sum(each.counts.packets[protocol.name] for each in cases)
            total = fitting + sum(each.counts.packets[RAW_CAN.name] for each in cases)
            if not fitting:
                # Frames that other protocols claim count only against a file that fits nothing.
                total = sum(each.counts.packets.total() for each in cases)
            if total >= 20 and fitting < total / 20:
                yield Finding(
                    "setup.option",
                    Severity.WARNING,
                    f"The {protocol.name.upper()} file fits hardly any frame.",
                    f"It defines {fitting:,} of {counted(total, 'frame')}.",
                    "Check that it is the file for this bus, and has the right 11- or 29-bit "
                    "identifiers.",
                    bus=cases[0].bus.name if len(cases) == 1 else "",
                )
