"""Findings about the master and the devices of one protocol on one bus."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from analyzer.analysis.audit.accepting import absent_devices
from analyzer.analysis.audit.results import DeviceResult, RuleResult, Verdict
from analyzer.analysis.diagnosis.case import Case
from analyzer.analysis.diagnosis.conversations import Conduct, Conversations, Sign
from analyzer.analysis.diagnosis.speakers import absence_of
from analyzer.analysis.findings import Finding, Severity
from analyzer.analysis.sightings import Sightings
from analyzer.core.durations import format_duration
from analyzer.core.wording import capitalized, counted, listed
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.messages import ALARM, BROKEN, BUS_OFF, DISOBEYS, DUPLICATE, REFUSES, RESTART
from dissectors.kit.table import groups
from dissectors.kit.timing import periods
from dissectors.kit.timing.gaps import PacketGap
from dissectors.kit.timing.limits import Outcome
from dissectors.kit.timing.periods import Counter, Period
from dissectors.kit.timing.replies import SCANNED, NoReply, ReplyDelay, Unsolicited
from dissectors.kit.timing.rule import Rule
from dissectors.kit.wire import SECOND, UNBOUNDED, Medium

# Fewer sightings than this are an accident, and not yet a pattern.
_FEWEST, _SHORTEST_OUTAGE = 3, 5
_PATIENCE, _SHORTEST_STOP = SECOND, 2 * SECOND
_TO_SETTLE = SECOND // 4
_CHECK_SWITCHED_OFF = "If nobody switched it off or unplugged it, check its power and its wiring."


def device_findings(
    case: Case, conversations: Conversations, *, is_cut_off: bool
) -> Iterator[Finding]:
    """`is_cut_off`: the bus or the tap has a fault that explains any silence."""
    protocol, impostors = conversations.protocol, _impostors(conversations)
    for device, conduct in sorted(conversations.devices.items()):
        name = protocol.device_name(device) or protocol.name
        since = protocol.shared_since(device, case.bus.notes)
        signs = _signs(case, conduct, name, protocol.usual_refusals)
        found = [_as_contest(case, each, name, since) for each in signs]
        if not is_cut_off and device not in impostors:
            found += _odd_replies(case, conversations, conduct, name)
        # Odd replies may show what a sign has shown already, and they explain more.
        for each in {each.id: each for each in found}.values():
            subjects = None if each.id == "device.late" else _subjects(conversations, device)
            yield replace(each, device=name, subjects=subjects)
    yield from _counters(case, conversations)
    if not is_cut_off:
        silent = list(_silent_devices(case, conversations))
        yield from _one_for_each_device(silent, list(_stopped(case, conversations)))
        yield from _fallen_silent(case, conversations, {each.device for each in silent})
        yield from _unanswered_broadcasts(case, conversations)


def _one_for_each_device(silent: list[Finding], stopped: list[Finding]) -> Iterator[Finding]:
    """A device that stopped both answering and sending has one fault."""
    names = {each.device for each in stopped}
    more: dict[str | None, str] = {}
    for each in silent:
        if each.device and each.subjects and each.device in names:
            more[each.device] = f" {each.summary} {each.evidence}"
        else:
            yield each
    for each in stopped:
        yield replace(each, evidence=each.evidence + more.get(each.device, ""))


def _check_device(case: Case, count: int = 1) -> str:
    its = "its" if count == 1 else "their"
    settings = "bit rate" if case.bus.channel.medium is Medium.CAN else "line settings"
    return f"Check {its} power, {its} wiring, {its} address and {its} {settings}."


def _as_contest(case: Case, finding: Finding, name: str, since: int | None) -> Finding:
    """Two devices may want one address, so long as they settle it."""
    if finding.id == DUPLICATE and since is None:
        summary, advice = f"Two devices claimed {name}, and one gave way.", "Nothing need be done."
        return replace(finding, severity=Severity.NOTE, summary=summary, advice=advice)
    if finding.id == DUPLICATE and since and since > max(case.heard_until - _TO_SETTLE, 0):
        summary = f"Two devices claim {name}, and the capture ends before that is settled."
        return replace(finding, severity=Severity.WARNING, summary=summary)
    return finding


def _impostors(conversations: Conversations) -> set[int]:
    """The addresses that only answer in another's place."""
    devices = conversations.devices
    return {
        device
        for asked in devices.values()
        for device, count in asked.impostors.items()
        if _is_answered_by_another(asked)
        and device in devices
        # A reply that has the form of a request makes those after it look late.
        and devices[device].asked.count < count + devices[device].late.count
    }


def _subjects(conversations: Conversations, device: int) -> set[int] | None:
    """Whom rules hold to account for it. None for all, where requests name their sender."""
    is_own = conversations.protocol.answerer(np.array([device + 1]))[0] == device + 1
    return {device, *conversations.devices[device].impostors} if is_own else None


def _odd_replies(
    case: Case, conversations: Conversations, conduct: Conduct, name: str
) -> Iterator[Finding]:
    late, second, astray = conduct.late, conduct.second, conduct.astray
    if second.count >= _FEWEST:
        yield Finding(
            "device.duplicate",
            Severity.ERROR,
            f"Two devices likely answer as {name}.",
            f"{second.count:,} replies came to requests that had been answered already, of "
            f"{counted(conduct.asked.count, 'request')} ({second}).",
            "Unplug one device, or give it another address. If there is only one, it answers "
            "twice.",
            second.numbers,
            explains=(Unsolicited, PacketGap, NoReply),
        )
    # Where requests may overlap, a reply after the next one can still be in time.
    rules = case.rules_of(NoReply, conversations.protocol)
    in_time = rules and all(each.verdict is Verdict.PASS for each in rules)
    # Two devices garble each other's replies, and a master that got a garbled one did not give up.
    are_doubles = second.count >= _FEWEST and not conduct.unanswered
    is_explained = in_time or are_doubles or _is_answered_by_another(conduct)
    if late and 3 * late.count > second.count and not is_explained:
        yield Finding(
            "device.late",
            Severity.ERROR,
            f"{capitalized(name)} answers after the master has given up.",
            f"{late.count:,} of its replies came only after a retry or the next "
            f"request{case.at(late.first_time, 'from')} "
            f"({late}). The master may take one for the answer to another request.",
            "Make the master's time-out longer than the device's slowest reply.",
            late.numbers,
            explains=(NoReply, Unsolicited, ReplyDelay, PacketGap),
        )
    if _is_answered_by_another(conduct):
        others = listed(
            [conversations.protocol.device_name(n) for n, _ in conduct.impostors.most_common()]
        )
        yield Finding(
            "device.wrong_address",
            Severity.ERROR,
            f"Requests to {name} are answered as {others}.",
            f"{astray.count:,} replies to its {counted(conduct.asked.count, 'request')} came from "
            "another "
            f"address ({astray}).",
            "Check the address that the device is set to, and any gateway between.",
            astray.numbers,
            explains=(NoReply, Unsolicited),
        )


def _is_answered_by_another(conduct: Conduct) -> bool:
    return conduct.astray.count >= 2 and 4 * conduct.unanswered >= conduct.astray.count


def _signs(case: Case, conduct: Conduct, name: str, usual: Collection[str]) -> Iterator[Finding]:
    """One finding for each kind of sign, which lists the device's warnings of that kind."""
    in_order = sorted(conduct.signs.items(), key=lambda each: each[1].packets.numbers[0])
    for finding in (REFUSES, DISOBEYS, RESTART, BUS_OFF, ALARM, DUPLICATE, BROKEN):
        signs = {warning: n for (kind, warning), n in in_order if kind == finding}
        if not signs or (finding == BROKEN and case.result.is_filtered):
            continue
        shown = sum((each.packets for each in signs.values()), Sightings())
        repeated, who = shown.count >= _FEWEST, capitalized(name)
        texts = [_sign_text(case, finding, *each) for each in signs.items()]
        found = partial(Finding, finding, evidence=" ".join(texts[:4]), frames=shown.numbers)
        if finding == REFUSES:
            repeated = sum(n.packets.count for w, n in signs.items() if w not in usual) >= _FEWEST
            always = repeated and 2 * shown.count >= conduct.replies.count
            yield found(
                Severity.ERROR if always else Severity.WARNING if repeated else Severity.NOTE,
                f"{who} refused {shown.count:,} of "
                f"{counted(max(conduct.asked.count, shown.count), 'request')}.",
                advice="Compare those requests with the device's manual.",
            )
        elif finding == DISOBEYS:
            yield found(
                Severity.ERROR if repeated else Severity.WARNING,
                f"{who} is not in the state that was ordered.",
                advice="Check for a local switch, an interlock or a second master, and then the "
                "device.",
            )
        elif finding == ALARM:
            active = any(each.cleared_at is None for each in signs.values())
            alarms = listed([_words(each) for each in signs])
            yield found(
                Severity.WARNING,
                f"{who} report{'s' if active else 'ed'} an alarm: {alarms}.",
                advice="Look the alarm up in the device's manual.",
            )
        elif finding == DUPLICATE:
            yield found(
                Severity.ERROR,
                f"Two devices likely use {name}.",
                advice="Unplug one device, or give it another address.",
            )
        elif finding == BROKEN:
            yield found(
                Severity.WARNING if repeated else Severity.NOTE,
                f"{counted(shown.count, 'transfer')} of {name} could not be joined.",
                advice="If the receiver got them whole, the tap drops frames. Otherwise check the "
                "sender.",
            )
        elif finding == BUS_OFF:
            yield found(
                Severity.WARNING,
                f"{who} left the bus, and came back.",
                advice="Check its bit rate, its stub and the termination.",
            )
        else:
            first_start = shown.count == 1 and not any(each.was_heard for each in signs.values())
            yield found(
                Severity.NOTE if first_start else Severity.WARNING,
                f"{who} started." if first_start else _restarted(who, shown.count),
                advice=_CHECK_RESTART,
            )


_CHECK_RESTART = "If nobody restarted it, check its power supply and its watchdog."


def _restarted(who: str, count: int) -> str:
    return f"{who} restarted" + f" {count:,} times" * (count > 1) + "."


def _words(warning: str) -> str:
    """`bps.output_off` and `skm.factor: fire` without their field's name."""
    return warning.rpartition(": ")[2].rpartition(".")[2].replace("_", " ")


def _sign_text(case: Case, finding: str, warning: str, sign: Sign) -> str:
    packets = sign.packets
    text = f"“{warning}”"
    if finding == REFUSES and sign.request not in ("", "request"):
        text += f", first for {sign.request}"
    when = case.at(packets.first_time, "from" if packets.count > 1 else "at")
    text += f", {packets.count:,} times{when}" if packets.count > 1 else when
    if finding == ALARM:
        text += (
            ", and not cleared"
            if sign.cleared_at is None
            else f", last cleared{case.at(sign.cleared_at)}"
        )
    return f"{text} ({packets})."


def _remarked(rule: RuleResult, remark: str) -> Iterator[tuple[DeviceResult, Sightings]]:
    """The devices with violations that have this remark."""
    for each in rule.failing:
        if found := each.tally.remarked.get(remark):
            yield each, found


def _counters(case: Case, conversations: Conversations) -> Iterator[Finding]:
    protocol = conversations.protocol
    for rule in case.rules_of(Counter, protocol):
        in_turn = {
            senders: rule.tally.counts[Outcome.INCONCLUSIVE, periods.IN_TURN.format(senders)]
            for senders in range(2, periods.MOST_IN_TURN + 1)
        }
        senders = max(in_turn, key=in_turn.__getitem__)
        if in_turn[senders] >= max(_FEWEST, rule.tally.count(Outcome.VIOLATION)):
            has_option = any(each.name == "devices" for each in protocol.options)
            option = ("-o", f"{protocol.name}.devices={senders}") if has_option else None
            yield Finding(
                "setup.option",
                Severity.WARNING,
                f"{senders} senders likely take turns on this bus.",
                f"{in_turn[senders]:,} times the counter jumps, and yet is one more than {senders} "
                "packets before.",
                f"Give {' '.join(option)}."
                if option
                else "Declare a device_field that tells them apart.",
                rule.tally.frames.tolist(),
                option=option,
                explains=(Counter, Period),
                excuse="several senders likely take turns",
            )
            continue
        for device, shown in _remarked(rule, periods.BEGAN_AGAIN):
            yield Finding(
                RESTART,
                Severity.ERROR,
                _restarted(capitalized(device.name), shown.count),
                f"Its counter began again near 0{case.at(shown.first_time)} ({shown}).",
                _CHECK_RESTART,
                shown.numbers,
                device=device.name,
                explains=(Counter, Period)
                if shown.count == device.tally.count(Outcome.VIOLATION)
                else (Period,),
                subjects={device.subject},
            )


def _overdue_requests(case: Case, conversations: Conversations) -> dict[int, Sightings]:
    """By device, the last requests, where they have waited long enough."""
    found: dict[int, Sightings] = {}
    for protocol, ending in case.endings:
        requests = ending.requests
        if protocol is conversations.protocol:
            late = ~(
                requests.answered | requests.damage_after | requests.noise_after | requests.in_doubt
            )
            late &= ending.heard_until - requests.end.high > _PATIENCE
            for device, among in groups(protocol.answerer(requests.device[late])):
                found[device] = Sightings()
                found[device].add(requests.number[late][among], requests.end.high[late][among])
    return found


def _silent_devices(case: Case, conversations: Conversations) -> Iterator[Finding]:
    protocol, overdue = conversations.protocol, _overdue_requests(case, conversations)
    rules = case.rules_of(NoReply, protocol)
    waived = {n.subject for each in rules for n in each.devices if n.verdict is Verdict.WAIVED}
    absent = {n.subject for each in rules for n in absent_devices(each, case.result)}
    spare = absent & set(protocol.spare_devices(case.bus.notes))
    scanned = {
        n.subject
        for each in rules
        for n in each.devices
        if n.tally.counts[Outcome.NOT_JUDGED, SCANNED] and not n.tally.count(Outcome.VIOLATION)
    }
    never: dict[Severity, dict[int, Sightings]] = {each: {} for each in Severity}

    impostors = _impostors(conversations)
    for device, conduct in sorted(conversations.devices.items()):
        subjects, name = _subjects(conversations, device), protocol.device_name(device)
        silence = conduct.silence + conduct.doubtful
        if device in overdue and overdue[device].numbers[0] > conduct.replies.last_number:
            silence += overdue[device]
        if (
            _is_answered_by_another(conduct)
            or device in impostors
            or conduct.last_heard > min((silence or conduct.outage).numbers, default=UNBOUNDED)
            or device in scanned
            or conduct.garbled.count > silence.count + conduct.outage.count
        ):
            continue
        is_sure = silence.count > conduct.doubtful.count
        severity = Severity.ERROR
        if (
            device in spare
            or waived & (subjects or waived)
            or (not is_sure and 2 * conduct.hasty > conduct.doubtful.count)
        ):
            severity = Severity.NOTE
        elif device in absent:
            severity = Severity.WARNING
        if not conduct.replies and (is_sure or silence.count >= 2):
            never[severity][device] = silence
        elif (
            silence.count >= _FEWEST
            or conduct.outage.count >= _SHORTEST_OUTAGE + 2 * conduct.late.count
        ):
            finding = _stopped_answering(case, conversations, device, silence)
            yield replace(finding, severity=severity, device=name, subjects=subjects)

    for severity, devices in never.items():
        if devices:
            is_spare = devices.keys() <= absent
            yield replace(
                _never_answered(case, conversations, devices, is_spare), severity=severity
            )


def _fallen_silent(
    case: Case, conversations: Conversations, told: Collection[str | None]
) -> Iterator[Finding]:
    """Devices that spoke steadily, and then no more while others did. `told`: they have a finding.

    No period is known for them, and one may have been switched off on purpose.
    """
    protocol, speakers = conversations.protocol, conversations.speakers
    for device, own in sorted(speakers.devices.items()):
        name, last = protocol.device_name(device), own.last_number
        if name in told or protocol.has_moved(device, case.bus.notes):
            continue
        if not speakers.has_stopped(own):
            if absence := absence_of(own):
                start, end = absence
                yield Finding(
                    "device.dead",
                    Severity.NOTE,
                    f"{capitalized(name)} sent nothing{case.at(start, 'from')}{case.at(end, 'to')}"
                    ", and then came back.",
                    "Others went on sending, and its other pauses were far shorter.",
                    _CHECK_SWITCHED_OFF,
                    device=name,
                )
            continue
        others = [n for n, each in sorted(speakers.devices.items()) if each.last_number > last]
        yield Finding(
            "device.dead",
            Severity.WARNING,
            f"{capitalized(name)} stopped sending{case.at(own.last_time)}.",
            f"It had never paused for over {format_duration(own.longest_pause)}. Its last packet "
            f"is {last}, and the bus went on for "
            f"{format_duration(speakers.last_time - own.last_time)} more. Heard since: "
            f"{listed([protocol.device_name(each) for each in others])}.",
            _CHECK_SWITCHED_OFF,
            [last],
            device=name,
        )


def _unanswered_broadcasts(case: Case, conversations: Conversations) -> Iterator[Finding]:
    protocol, requests = conversations.protocol, conversations.requests
    may_be_unread = any(ending.hidden for own, ending in case.endings if own is protocol)
    is_silent = requests.count >= _FEWEST and not (conversations.devices or may_be_unread)
    if protocol.broadcasts_are_answered and is_silent:
        yield Finding(
            "device.dead",
            Severity.WARNING,
            f"No {protocol.device_noun} answers.",
            f"{counted(requests.count, 'request')} to all got no reply ({requests}).",
            "Check that the devices are on, and that they support what is asked.",
            requests.numbers,
        )


def _others(conversations: Conversations, devices: Collection[int], since: int) -> list[str]:
    """The other devices that have answered after this packet."""
    return [
        conversations.protocol.device_name(device)
        for device, each in sorted(conversations.devices.items())
        if device not in devices and each.replies.last_number > since
    ]


_LOOKS_IDLE = (
    " An idle device's reply has the same bytes as the request. So it may instead be idle, if it "
    "takes just as long to answer as the master waits between requests."
)


def _stopped_answering(
    case: Case, conversations: Conversations, device: int, silence: Sightings
) -> Finding:
    conduct, who = (
        conversations.devices[device],
        capitalized(conversations.protocol.device_name(device)),
    )
    if silence.count >= _FEWEST:
        summary = f"{who} stopped answering{case.at(silence.first_time)}."
        evidence = (
            f"Its last reply is packet {conduct.replies.last_number}, and "
            f"{counted(silence.count, 'request')} since got none ({silence})."
        )
    else:
        silence = conduct.outage
        summary = (
            f"{who} did not "
            f"answer{case.at(silence.first_time, 'from')}{case.at(silence.last_time, 'to')}, and "
            "then came back."
        )
        evidence = f"{counted(silence.count, 'request')} in a row got no reply ({silence})."
    others = _others(conversations, {device}, silence.numbers[0])
    evidence += f" Still answering: {listed(others)}." * bool(others)
    evidence += _LOOKS_IDLE * (conduct.doubtful.count == silence.count)
    return Finding(
        "device.dead",
        Severity.ERROR,
        summary,
        evidence,
        _check_device(case),
        silence.numbers,
        explains=(NoReply,),
    )


def _never_answered(
    case: Case, conversations: Conversations, devices: dict[int, Sightings], is_spare: bool
) -> Finding:
    protocol, conducts = conversations.protocol, [conversations.devices[each] for each in devices]
    names = [protocol.device_name(each) for each in devices]
    shown = sum((each.asked for each in conducts), Sightings())
    others, who = _others(conversations, devices, 0), capitalized(listed(names))
    doubtful = sum(each.doubtful.count for each in conducts)
    # An idle device would have answered the requests whose replies differ from them.
    sure = sum(each.count for each in devices.values()) - doubtful
    in_doubt = sure < min(doubtful, _FEWEST)
    if doubtful and not in_doubt:
        shown = sum((each.silence for each in conducts), Sightings())

    silent = f"{who} never answers" if len(names) == 1 else f"{who} never answer"
    summary, advice = f"{silent}: likely dead.", _check_device(case, len(names))
    evidence = f"{counted(shown.count, 'request')} got no reply ({shown})."
    if protocol.sign_of_life and devices.keys() <= case.counts.heard.get(protocol, set()):
        summary = f"{silent}, though heard on the bus."
        advice = "Check that the device's state lets it answer, and that it serves these requests."
    if in_doubt:
        hasty = 2 * sum(each.hasty for each in conducts) > doubtful
        summary = f"{who} may be dead or idle." if hasty else f"{who} is likely dead."
        evidence = (
            f"{counted(shown.count, 'packet')} came with no sure reply ({shown}), in the rhythm of "
            f"unanswered requests.{_LOOKS_IDLE}"
        )
        advice = f"Have the master ask for something that is not zero. {advice}"
    if others:
        evidence += f" Answering: {listed(others)}."
    elif not case.counts.replies.total() and case.bus.channel.medium is Medium.SERIAL:
        advice += " If the master does get its replies, the tap is on one pair of a four-wire link."
    if is_spare:
        by_design = next(each.by_design for each in protocol.rules if isinstance(each, NoReply))
        if devices.keys() <= set(protocol.spare_devices(case.bus.notes)):
            summary = f"The master asks for {listed(names)}, which need not exist."
        else:
            summary = f"{silent}: dead, or not fitted."
        evidence += f" {by_design}"
        advice = (
            "If nothing is fitted there, the audit's report has a profile line that accepts it."
        )
    subjects = [_subjects(conversations, each) for each in devices]
    return Finding(
        "device.dead",
        Severity.ERROR,
        summary,
        evidence,
        advice,
        shown.numbers,
        device=names[0] if len(names) == 1 else None,
        explains=(NoReply,),
        # Where nobody answers, a request to any address gets no reply either.
        subjects=None if None in subjects else {*devices, *[NO_DEVICE] * (not others)},
    )


def _stopped(case: Case, conversations: Conversations) -> Iterator[Finding]:
    """Traffic that ended while the capture went on."""
    protocol, requests = conversations.protocol, conversations.requests
    stopped = [
        n for rule in case.rules_of(object, protocol) for n in _remarked(rule, periods.STOPPED)
    ]
    if not requests or not protocol.polls_steadily:
        sign = protocol.sign_of_life
        for device, last in stopped:
            yield Finding(
                "device.dead",
                Severity.ERROR,
                f"{capitalized(device.name)} stopped sending{f' its {sign}' * bool(sign)}"
                f"{case.at(last.last_time)}.",
                f"{'None came after packet' if sign else 'Its last packet is'} "
                f"{last.last_number}, and the capture went on for "
                f"{format_duration(device.tally.most)} more.",
                "Check its power and its wiring.",
                [last.last_number],
                device=device.name,
                explains=(Rule,),
                subjects={device.subject},
            )
        return

    # On a serial bus, any later bytes may be the master's, as after a change of protocol.
    last_time = requests.last_time
    if case.bus.channel.medium is Medium.SERIAL:
        last_time = max(last_time, case.bus.last_time or 0)
    losses = [each.time for each in case.result.losses if each.time >= requests.last_time]
    silence = min([case.heard_until, *losses]) - last_time
    pause = conversations.longest_pause
    if (stopped and silence > 2 * pause) or (
        requests.count >= 5 and silence > max(5 * pause, _SHORTEST_STOP)
    ):
        yield Finding(
            "master.stopped",
            Severity.ERROR if stopped else Severity.WARNING,
            f"The polling stopped{case.at(requests.last_time)}.",
            f"{counted(requests.count, 'request')} came at most {format_duration(pause)} apart. "
            "The last is packet "
            f"{requests.last_number}, and then none came for {format_duration(silence)}.",
            "Check that the master's program still runs. If it does, check the tap's own wires.",
            [requests.last_number],
            explains=tuple(
                {
                    type(n.rule)
                    for n in case.rules_of(object, protocol)
                    if n.rule and n.tally.remarked.get(periods.STOPPED)
                }
            ),
        )
