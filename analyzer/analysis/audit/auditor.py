"""Runs every rule on the packets as they are decoded, for live taps and files alike."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from analyzer.analysis.audit.filter_periods import FilterPeriodJudge
from analyzer.analysis.audit.marking import with_violations
from analyzer.analysis.audit.rule_state import RuleState
from analyzer.analysis.sightings import MOST_NUMBERS
from analyzer.core.packets import Packets
from analyzer.core.records import Channel, rows_by_bus
from analyzer.core.settings import Settings
from analyzer.pipeline.buses import Bus, Segment
from analyzer.pipeline.pipeline import Pipeline
from dissectors.kit.protocol import Protocol
from dissectors.kit.timing.batches import DecodedBatch, Ending
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.rule import Context, Judge, Rule
from dissectors.unclaimed import RAW_SERIAL


class Auditor:
    def __init__(self, settings: Settings, *, keep_tallies: bool) -> None:
        self._profile, self._keep_tallies = settings.profile, keep_tallies
        # The packets that were found overdue when their segments ended, by rule.
        self._overdue: dict[Rule, Measured] = {}
        self._states: dict[tuple[str, str], RuleState] = {}
        self._judges: dict[int, list[tuple[RuleState, Judge[Any]]]] = {}
        self._filter_judges: dict[tuple[str, str], FilterPeriodJudge] = {}
        # By bus: how many losses came before its last packet, and when that ended.
        self._last_packet: dict[str, tuple[int, int]] = {}
        self._violating: dict[Rule, list[Measured]] = defaultdict(list)

    def judge(self, segment: Segment, batch: DecodedBatch) -> None:
        if segment.key not in self._judges:
            self._judges[segment.key] = self._begin(segment)
        for state, judge in self._judges[segment.key]:
            self._record(state, judge.measure(batch))
        self._last_packet[segment.bus.name] = segment.losses_before, int(batch.frames.end.low[-1])

    def close(self, segment: Segment, ending: Ending) -> None:
        for state, judge in self._judges.pop(segment.key, ()):
            self._record(state, judge.conclude(ending), on_packets=False)

    def mark(self, packets: Packets) -> Packets:
        """Put the violations on a batch whose segments have all been judged."""
        if self._profile.periods:
            for bus, rows in rows_by_bus(packets.channels, packets.channel):
                self._judge_filters(
                    bus, packets if len(rows) == len(packets) else packets.take(rows)
                )

        violating = [(rule, Measured.stack(parts)) for rule, parts in self._violating.items()]
        self._violating.clear()
        return with_violations(packets, violating)

    def overdue(self, pipeline: Pipeline) -> list[tuple[Rule, Measured]]:
        """The violations of packets after which something never came. Each is given once."""
        found, self._overdue = list(self._overdue.items()), {}
        for state, parts in self.conclude(pipeline).items() if pipeline.ended else ():
            found += [(state.rule, state.violating(state.vetted(each))) for each in parts]
        return found

    def states(self, bus: Bus, protocols: Sequence[Protocol]) -> list[RuleState]:
        """Of these protocols' rules on a bus, and then of the profile's periods."""
        own = [self._state(bus, rule, each) for each in protocols for rule in each.rules]
        return own + [self._states[key] for key in self._filter_judges if key[0] == bus.name]

    def conclude(self, pipeline: Pipeline) -> dict[RuleState, list[Measured]]:
        overdue: dict[RuleState, list[Measured]] = defaultdict(list)
        for segment, ending in pipeline.endings():
            for state, judge in self._judges.get(segment.key, ()):
                overdue[state] += judge.conclude(ending)
        for key, filter_judge in self._filter_judges.items():
            heard_until = pipeline.heard_until(pipeline.buses[key[0]])
            overdue[self._states[key]] += filter_judge.conclude(heard_until)
        return overdue

    def _begin(self, segment: Segment) -> list[tuple[RuleState, Judge[Any]]]:
        losses, end = self._last_packet.get(segment.bus.name, (-1, 0))
        judges = []
        for rule in segment.protocol.rules:
            state = self._state(segment.bus, rule, segment.protocol)
            state.context.previous_end = end if losses == segment.losses_before else None
            judges.append((state, state.rule.judge(state.context)))
        return judges

    def _state(self, bus: Bus, rule: Rule, protocol: Protocol) -> RuleState:
        return self._open(
            bus.name, bus.channels, rule, protocol, Context(protocol.settings, bus.notes)
        )

    def _open(
        self,
        bus: str,
        channels: Sequence[Channel],
        rule: Rule,
        protocol: Protocol,
        context: Context,
    ) -> RuleState:
        if (bus, rule.id) not in self._states:
            state = RuleState(bus, self._profile.applied(rule), protocol, context, self._profile)
            state.filtered = any(each.filtered for each in channels if each.bus == bus)
            self._states[bus, rule.id] = state
        return self._states[bus, rule.id]

    def _record(
        self, state: RuleState, found: Iterable[Measured], *, on_packets: bool = True
    ) -> None:
        for measured in map(state.vetted, filter(len, found)):
            violating = state.violating(measured) if measured.violated.any() else None
            if violating and on_packets:
                self._violating[state.rule].append(violating)
            elif violating:
                both = Measured.stack([*filter(None, [self._overdue.get(state.rule)]), violating])
                self._overdue[state.rule] = both.take(slice(-MOST_NUMBERS, None))
            if self._keep_tallies:
                state.add(measured)

    def _judge_filters(self, bus: str, packets: Packets) -> None:
        for period in self._profile.periods:
            if period.bus not in (None, bus):
                continue
            matches, key = period.matches(packets), (bus, period.rule.id)
            if key not in self._filter_judges and matches.any():
                self._filter_judges[key] = FilterPeriodJudge(period.rule)
            if key in self._filter_judges:
                state = self._open(bus, packets.channels, period.rule, RAW_SERIAL, Context({}, {}))
                self._record(state, self._filter_judges[key].measure(packets, matches))
