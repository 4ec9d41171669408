"""Makes the results of an audit from what the auditor has kept of each bus."""

from collections.abc import Mapping

from analyzer.analysis.audit.accepting import with_accepting_lines
from analyzer.analysis.audit.auditor import Auditor
from analyzer.analysis.audit.bus_counts import BusCounts
from analyzer.analysis.audit.bus_rules import bus_results
from analyzer.analysis.audit.results import BusResult, Results, presence_results, rule_result
from analyzer.pipeline.buses import Bus
from analyzer.pipeline.pipeline import Pipeline


def results_of(auditor: Auditor, pipeline: Pipeline, counts: Mapping[str, BusCounts]) -> Results:
    overdue, registry = auditor.conclude(pipeline), pipeline.settings.registry
    profile = pipeline.settings.profile
    rules, buses = [], []
    for name, bus in pipeline.buses.items():
        own = counts.get(name) or BusCounts()
        found = dict.fromkeys(each.protocol for each in bus.detections)
        offered = {each.name: each for each in pipeline.settings.offered(bus.channel)}
        protocols = [offered[each] for each in found if each in registry]
        # A carrier comes first, whether it was found or implied by -d.
        protocols.sort(key=lambda each: not found.keys().isdisjoint(each.carriers))
        states = auditor.states(bus, protocols)
        rules += [rule_result(n, n.tallies(overdue[n]), bus.sync.seen) for n in states]
        variants = [f"{d.protocol}: {d.variant}" for d in bus.detections if d.variant]
        times = _run_and_unheard(bus, own, pipeline.history.present.passed)
        buses.append(
            BusResult(name, list(bus.channels), variants, own.copy(), list(bus.losses), *times)
        )
        if any(own.packets[each.name] for each in protocols):
            rules += bus_results(buses[-1], protocols, profile)
    rules += presence_results(profile, buses, rules)
    return Results(buses, with_accepting_lines(rules, buses), profile)


def _run_and_unheard(bus: Bus, counts: BusCounts, passed: int | None) -> tuple[int, int]:
    """A loss with no packet before it, or none after, reaches to that end of the run."""
    if bus.channel.time_error is None or not (bus.losses or counts.first_time):
        return 0, 0
    marks = [each.time for each in bus.losses]
    first = min(marks) if counts.first_time is None else counts.first_time
    last = first if counts.last_time is None else counts.last_time
    began, ended = min([first, *marks[:1]]), max(last, passed or last, *marks[-1:])
    unheard = first - began + counts.unheard + (ended - last) * bus.is_after_loss
    return max(ended - began, unheard), unheard
