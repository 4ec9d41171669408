"""Draws the findings of all buses, and ranks them. A cause takes in the violations it explains."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from analyzer.analysis.audit.results import DeviceResult, Results, RuleResult
from analyzer.analysis.audit.tally import Tally
from analyzer.analysis.diagnosis.can import can_findings, unfitting_database
from analyzer.analysis.diagnosis.case import Case
from analyzer.analysis.diagnosis.devices import device_findings
from analyzer.analysis.diagnosis.line import line_findings, one_direction
from analyzer.analysis.diagnosis.symptoms import Symptoms
from analyzer.analysis.findings import Finding, Severity
from analyzer.analysis.sightings import Sightings
from analyzer.core.durations import format_duration
from analyzer.core.wording import capitalized, counted, format_value, listed, share
from analyzer.pipeline.pipeline import Pipeline
from dissectors.kit.timing.counting import PROOFS
from dissectors.kit.timing.limits import Outcome, Unit
from dissectors.kit.timing.measured import NO_VALUE, Measured
from dissectors.kit.wire import Medium

# After one of these, a silent device or master is no news.
_CUTTING_OFF = ("line.swapped", "line.baud", "can.no_ack", "can.bus_off")


def diagnosed(results: Results, pipeline: Pipeline, symptoms: Mapping[str, Symptoms]) -> Results:
    """With findings, and with the violations that the tap's own faults explain excused."""
    endings = list(pipeline.endings())
    cases = [
        Case(
            bus := pipeline.buses[each.name],
            each,
            [rule for rule in results.rules if rule.bus == each.name],
            symptoms[each.name],
            pipeline.settings,
            [(segment.protocol, ending) for segment, ending in endings if segment.bus is bus],
            pipeline.heard_until(bus),
        )
        for each in results.buses
    ]
    causes = [replace(n, bus=case.bus.name) for case in cases for n in _causes(case, cases)]
    causes += unfitting_database([n for n in cases if n.bus.channel.medium is Medium.CAN])
    if not cases:
        causes.append(_silent(None, alone=True))

    rules, findings = [], list(causes)
    for rule in results.rules:
        about = [n for n in causes if n.bus == rule.bus and isinstance(rule.rule, n.explains)]
        excuse = next((each.excuse for each in about if each.excuse), "")
        rules.append(rule.excused(excuse) if excuse and rule.failing else rule)
        unexplained = [
            device
            for device in rules[-1].failing
            if not any(n.subjects is None or device.subject in n.subjects for n in about)
        ]
        if unexplained:
            notes = pipeline.buses[rule.bus].notes if rule.bus in pipeline.buses else {}
            by_design = bool(rule.protocol and rule.protocol.is_slow_by_design(notes))
            findings.append(_violation(rule, unexplained, by_design))

    # Both directions of a link make the same finding, and the first stands for them.
    distinct: dict[object, Finding] = {}
    for each in findings:
        distinct.setdefault(
            each.option if each.id == "line.one_direction" and each.option else id(each), each
        )
    ranked = sorted(distinct.values(), key=lambda each: each.rank)
    return replace(results, rules=rules, findings=ranked)


def _causes(case: Case, cases: Sequence[Case]) -> list[Finding]:
    found = list(_losses(case))
    if not case.bus.records:
        alone = not any(each.bus.records for each in cases)
        return found or [_silent(case, alone=alone)]
    if case.result.is_filtered:
        found.append(
            Finding(
                "capture.loss",
                Severity.NOTE,
                "A filter has removed packets from this capture.",
                "What is missing or damaged in it proves nothing about the bus.",
                "Diagnose the whole capture.",
            )
        )
    elif case.bus.channel.medium is Medium.CAN:
        found += can_findings(case)
    else:
        others = [n for n in cases if n is not case and not n.bus.channel.joined]
        found += [
            *line_findings(case),
            *one_direction(case, [] if case.bus.channel.joined else others),
        ]
    is_cut_off = case.result.is_filtered or any(
        each.id == "line.one_direction"
        or (each.id in _CUTTING_OFF and each.severity is Severity.ERROR)
        for each in found
    )
    for conversations in case.symptoms.conversations.values():
        found += device_findings(case, conversations, is_cut_off=is_cut_off)
    return found


def _losses(case: Case) -> Iterator[Finding]:
    bus = case.result
    if not bus.losses:
        return
    first, unit = bus.losses[0], "frame" if bus.channels[0].medium is Medium.CAN else "byte"
    reasons = listed(list(dict.fromkeys(each.reason for each in bus.losses)), 2)
    when = case.at(first.time, "from" if len(bus.losses) > 1 else "at")
    evidence = f"{counted(len(bus.losses), 'loss')}{when}: {reasons}."
    if lost := sum(each.count for each in bus.losses):
        evidence += f" At least {counted(lost, unit)} went missing."
    summary, severity = "Part of the run was not heard.", Severity.NOTE
    if bus.unheard > bus.run / 20:
        summary = f"Up to {share(bus.unheard, bus.run)} of the run was not heard."
        evidence += (
            f" They took up to {format_duration(bus.unheard)} of {format_duration(bus.run)}."
        )
        severity = Severity.ERROR if bus.unheard > bus.run / 2 else Severity.WARNING
    elif lost > case.bus.records / 100:
        severity = Severity.WARNING
    yield Finding(
        "capture.loss",
        severity,
        summary,
        evidence,
        "Mend the cause at the tap or the host, and capture again. Nothing is judged across a "
        "loss.",
        bus.counts.after_loss.numbers,
    )


def _silent(case: Case | None, *, alone: bool) -> Finding:
    is_can = case and case.bus.channel.medium is Medium.CAN
    wires = "CAN H, CAN L" if is_can else "A, B" if case else "the bus's wires"
    return Finding(
        "line.silent",
        Severity.ERROR if alone else Severity.WARNING,
        "The line is silent.",
        "Nothing has arrived." + " A wrong bit rate can also look like silence." * bool(is_can),
        f"Check that the devices are on and talking, and that {wires} and ground reach the "
        "adapter.",
    )


def _violation(rule: RuleResult, devices: Sequence[DeviceResult], slow_by_design: bool) -> Finding:
    tally, names = Tally.of_all(each.tally for each in devices), [each.name for each in devices]
    count = tally.count(Outcome.VIOLATION)
    evidence = f"It is broken in {count:,} of {counted(tally.checked, 'case')}"
    if len(tally.frames):
        evidence += f" ({Sightings(count, tally.frames.tolist())})"
    evidence += "."
    if rule.unit is Unit.COUNT and tally.total:
        evidence += f" {counted(int(tally.total), 'packet')} went missing."
    elif tally.histogram is not None and set(tally.remarked) & set(PROOFS.values()):
        mean = format_value(tally.total / tally.histogram.counts.sum(), rule.unit)
        evidence += f" The mean is {mean}, and the limit is {_limit(rule, tally)}."
    elif tally.worst is not None and (value := int(tally.worst.value[0])) != NO_VALUE:
        evidence += (
            f" The worst is {format_value(value, rule.unit)}, and the limit is "
            f"{_limit(rule, tally)}."
        )
    evidence += "".join(f" {capitalized(each)}." for each in sorted(tally.remarked))
    who = listed([each for each in names if each != "any"])
    by_design = (
        rule.rule.by_design if rule.rule and rule.unit is Unit.TIME and slow_by_design else ""
    )
    is_steady = by_design and any(by_design in each for each in rule.notes)
    if is_steady:
        advice = f"{by_design} The audit's report has a profile line that accepts it."
    else:
        advice = (rule.rule and rule.rule.advice) or (
            "Look at those packets. If the equipment is meant to do this, change or waive the rule "
            "in a profile."
        )
    what = f". The rule: {rule.title}"
    if rule.limit:
        how = "beyond its limit"
        if rule.unit is Unit.TIME and tally.worst:
            how = "too short" if _is_too_low(tally.worst) else "too long"
        what = f": {rule.title} is {how}"
    return Finding(
        "timing.violation",
        Severity.NOTE if is_steady else Severity.ERROR,
        f"{rule.id} fails{f' for {who}' * bool(who)}{what}.",
        evidence,
        advice,
        tally.frames.tolist(),
        bus=rule.bus,
        device=who if len(names) == 1 and who else None,
    )


def _is_too_low(worst: Measured) -> bool:
    is_below = worst.value[0] < worst.floor[0] and worst.low[0] <= worst.ceiling[0]
    return bool(worst.too_short[0] or is_below)


def _limit(rule: RuleResult, tally: Tally) -> str:
    """The side that the worst packet broke."""
    assert tally.worst
    worst = tally.worst
    if _is_too_low(worst):
        return f"at least {format_value(worst.floor[0], rule.unit)}"
    return f"at most {format_value(worst.ceiling[0], rule.unit)}"
