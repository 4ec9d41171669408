"""All that is known of one bus, for the findings to be drawn from."""

from collections.abc import Sequence

from analyzer.analysis.audit.bus_counts import BusCounts
from analyzer.analysis.audit.results import BusResult, RuleResult, Verdict
from analyzer.analysis.diagnosis.symptoms import Symptoms
from analyzer.analysis.findings import Severity
from analyzer.core.durations import format_duration
from analyzer.core.settings import Settings
from analyzer.pipeline.buses import Bus
from dissectors.kit.frozen import frozen
from dissectors.kit.protocol import Protocol
from dissectors.kit.timing.batches import Ending
from dissectors.kit.timing.whole_bus import DAMAGE, DamageShare


@frozen
class Case:
    bus: Bus
    result: BusResult
    rules: Sequence[RuleResult]
    symptoms: Symptoms
    settings: Settings
    # How the segments that are still open stand, and until when the bus was heard.
    endings: Sequence[tuple[Protocol, Ending]]
    heard_until: int

    @property
    def counts(self) -> BusCounts:
        return self.result.counts

    @property
    def is_timed(self) -> bool:
        return self.result.time_error is not None

    def rules_of(self, kind: type, protocol: Protocol | None = None) -> list[RuleResult]:
        return [
            n for n in self.rules if isinstance(n.rule, kind) and protocol in (None, n.protocol)
        ]

    def at(self, time: int, word: str = "at") -> str:
        """` at 12.5 s`, counted from the capture's first packet; nothing without times."""
        since = format_duration(round(max(time - self.symptoms.origin, 0), -6))
        return f" {word} {since}" if self.is_timed else ""

    def severity_of_damage(self, damaged: int, packets: int) -> Severity:
        """By `bus.damage`, so that a profile's limit or waiver counts here too."""
        (limit,) = self.settings.profile.applied(DAMAGE).limits(None)
        waived = any(each.verdict is Verdict.WAIVED for each in self.rules_of(DamageShare))
        per_million = 1_000_000 * damaged // max(packets, 1)
        if damaged < DAMAGE.FEWEST or waived or 5 * per_million <= limit.ceiling:
            return Severity.NOTE
        return Severity.ERROR if per_million > limit.ceiling else Severity.WARNING
