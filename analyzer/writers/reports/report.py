"""A report: the results, what they were made from, and the words that all its forms share."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from analyzer.analysis.audit.bus_counts import UNEXPLAINED
from analyzer.analysis.audit.results import BusResult, Results, RuleResult, Verdict
from analyzer.analysis.audit.tally import Tally
from analyzer.analysis.findings import Severity
from analyzer.core.durations import format_duration
from analyzer.core.records import Loss
from analyzer.core.wording import counted, format_value, listed
from analyzer.sources.opening import SourceSpec
from dissectors.kit.frozen import frozen
from dissectors.kit.timing.limits import Outcome, Unit
from dissectors.kit.timing.measured import NO_VALUE
from dissectors.kit.wire import UNBOUNDED, Medium

STATISTICS = ("min", "median", "p99", "max", "margin")
_FRAMES_SHOWN = 10


class Input(NamedTuple):
    name: str
    # None for a tap, and for a pipe that was not read to its end.
    sha256: str | None = None

    @classmethod
    def of_file(cls, path: str, piped: Mapping[str, str]) -> "Input":
        """`piped` has the digests of what cannot be read a second time."""
        if path == "-" or not os.path.isfile(path):
            return cls("standard input" if path == "-" else path, piped.get(path))
        with open(path, "rb") as file:
            return cls(path, hashlib.file_digest(file, "sha256").hexdigest())


def options_given(source: SourceSpec, count: int | None, typed: Mapping[str, Any]) -> Iterator[str]:
    """Those that can change a verdict. `typed` has the arguments of `make_settings`."""
    for flag, duration in (("--time-error", source.time_error), ("--duration", source.duration)):
        if duration is not None:
            yield f"{flag} {format_duration(duration).replace(' ', '')}"
    for flag, value in (
        ("--line", source.line),
        ("--sync", source.sync),
        ("--pattern", source.pattern),
        ("--radix", source.radix),
        ("--time-unit", source.time_unit),
        ("-c", count),
    ):
        if value:
            yield f"{flag} {value}"
    if source.invert is not None:
        yield "--invert" if source.invert else "--no-invert"
    yield from (f"--rx {each}" for each in source.rx)
    repeated = {"-d": "decode_as", "-o": "options", "--dbc": "dbc", "--plugin": "plugins"}
    repeated["--join"] = "joins"
    for flag, name in repeated.items():
        yield from (f"{flag} {each}" for each in typed.get(name, ()))


@frozen
class Report:
    results: Results
    inputs: Sequence[Input]
    # What else shaped the result, as typed: `--time-error 0`, `-c 100`.
    options: Sequence[str] = ()
    # What was said on standard error while the input was read.
    warnings: Sequence[str] = ()
    strict: bool = False

    @property
    def exit_status(self) -> int:
        verdict = self.results.verdict
        if verdict is Verdict.FAIL:
            return 1
        unsettled = self.strict and verdict is Verdict.INCONCLUSIVE
        return (
            3 if unsettled or self.results.mostly_unheard or not self.results.judged_anything else 0
        )

    @property
    def summary(self) -> str:
        results = self.results
        if not any(bus.counts.packets for bus in results.buses) and not results.rules:
            return "Nothing could be judged: the capture holds no packets."
        if not results.rules:
            return "Nothing could be judged: no protocol with timing rules was found."
        verdicts = [each.verdict for each in results.rules]
        counts = (
            f"{verdicts.count(each)} {each.replace('_', ' ')}"
            for each in (Verdict.FAIL, Verdict.INCONCLUSIVE, Verdict.PASS, *list(Verdict)[3:])
            if each in verdicts
        )
        text = f"{counted(len(verdicts), 'rule')}: {', '.join(counts)}."
        if not results.judged_anything:
            text = f"Nothing could be judged. {text}"
        elif results.verdict is not Verdict.FAIL and results.mostly_unheard:
            text = f"Under half of the run was heard and explained. {text}"
        return text

    @property
    def diagnosis(self) -> str:
        """One line on the findings, which claims no more for their absence than was judged."""
        results, severities = self.results, [each.severity for each in self.results.findings]
        tally = ", ".join(counted(severities.count(n), n) for n in Severity if n in severities)
        if set(severities) - {Severity.NOTE}:
            return f"{tally}."
        text = "No fault was found" + f" ({tally})" * bool(tally) + "."
        if not results.rules:
            return (
                f"{text} No protocol with timing rules was found, so only the line was looked at."
            )
        doubts = [each.id for each in results.rules if each.verdict is Verdict.INCONCLUSIVE]
        unsettled = (
            f" This capture cannot settle {listed(list(dict.fromkeys(doubts)))}; `bustap audit` "
            "says why."
        )
        return text + unsettled * bool(doubts)

    @property
    def facts(self) -> list[tuple[str, str]]:
        """What the reader needs in order to repeat the audit."""
        facts = []
        for name, sha256 in self.inputs:
            facts += [("Input", name), *[("SHA-256", sha256 or "")] * bool(sha256)]
        profile = self.results.profile
        facts.append(("Profile", profile.path or "none"))
        facts += [("SHA-256", profile.sha256 or "")] * bool(profile.sha256)
        facts += [("Options", " ".join(self.options))] * bool(self.options)
        return facts + [("Warning", each) for each in self.warnings]

    def sections(self) -> Iterator[tuple[BusResult | None, list[RuleResult]]]:
        """Each bus with its rules, then the profile's rules that belong to none."""
        rules, buses = self.results.rules, self.results.buses
        for bus in buses:
            yield bus, [each for each in rules if each.bus == bus.name]
        if others := [each for each in rules if all(each.bus != bus.name for bus in buses)]:
            yield None, others


def statistics(tally: Tally, unit: Unit) -> dict[str, int | None]:
    if tally.histogram is None or unit is Unit.COUNT:
        return dict.fromkeys(STATISTICS)
    margin = None if tally.margin == UNBOUNDED else tally.margin
    values = (tally.least, tally.percentile(50), tally.percentile(99), tally.most, margin)
    return dict(zip(STATISTICS, values, strict=True))


def statistics_cells(tally: Tally, unit: Unit) -> list[str]:
    return [
        "" if each is None else format_value(each, unit)
        for each in statistics(tally, unit).values()
    ]


def counts(tally: Tally) -> list[int]:
    """Checked, violations and inconclusive."""
    return [tally.checked, tally.count(Outcome.VIOLATION), tally.count(Outcome.INCONCLUSIVE)]


class Worst(NamedTuple):
    frame: int
    value: int | None
    low: int | None
    high: int | None


def worst(tally: Tally, unit: Unit) -> list[Worst]:
    """None where all kept a rule that measures nothing, since none is then worse than another."""
    all_alike = tally.checked == tally.count(Outcome.PASS) and unit in (Unit.NONE, Unit.COUNT)
    if tally.worst is None or all_alike:
        return []
    found = tally.worst
    columns = (each.tolist() for each in (found.number, found.value, found.low, found.high))
    return [
        Worst(frame, *(each if value != NO_VALUE and abs(each) < UNBOUNDED else None
                       for each in (value, low, high)))
        for frame, value, low, high in zip(*columns, strict=True)
    ]  # fmt: skip


def worst_text(tally: Tally, unit: Unit, most: int = _FRAMES_SHOWN) -> str:
    texts = []
    for frame, value, _, high in worst(tally, unit)[:most]:
        amount = "" if value is None else format_value(value, unit)
        amount = f"{amount} lost" if amount and unit is Unit.COUNT else amount
        texts.append(f"{frame} ({'over ' * (high is None)}{amount})" if amount else str(frame))
    return ", ".join(texts)


def describe_bus(bus: BusResult) -> str:
    medium = bus.channels[0].medium
    settings = dict.fromkeys(
        str(each.line) if each.line else f"{each.bitrate} bit/s"
        for each in bus.channels
        if each.line or each.bitrate
    )
    name = "CAN" if medium is Medium.CAN else "serial"
    parts = [f"{name} at {' and '.join(settings)}" if settings else f"{name}, rate unknown"]
    error = bus.time_error
    parts.append("no times" if error is None else f"time error {format_duration(error)}")
    packets = bus.counts.packets
    if not packets:
        return ", ".join([*parts, "no traffic"])
    text = counted(packets.total(), "packet")
    if bus.duration:
        text += f" in {format_duration(bus.duration)}"
    shares = ", ".join(f"{name} {count:,}" for name, count in sorted(packets.items()))
    parts.append(f"{text} ({shares if len(packets) > 1 else next(iter(packets))})")
    parts += ["filtered"] * bus.is_filtered
    return "; ".join([", ".join(parts), *bus.variants])


def describe_loss(loss: Loss, bus: BusResult) -> str:
    first = bus.counts.first_time
    when = (
        "" if first is None else f" {format_duration(max(loss.time - first, 0))} into its traffic"
    )
    return f"Loss{when}: {loss.reason}" + (f" ({loss.count:,} lost)" if loss.count else "")


def damage_lines(bus: BusResult) -> list[str]:
    counts, lines = bus.counts, []
    for kind, found in sorted(counts.damaged.items()):
        count, frames = found.count, found.text(_FRAMES_SHOWN)
        if kind == UNEXPLAINED:
            lines.append(f"Unexplained: {counted(counts.unexplained_bytes, 'byte')}, in {frames}")
        else:
            lines.append(f"Damaged, {kind}: {count:,}, in {frames}")
    return lines + [describe_loss(each, bus) for each in bus.losses]
