"""One rule on one bus: what it remembers, and its tally for each device."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from analyzer.analysis.audit.tally import Tally
from analyzer.core.profile import Profile
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.protocol import Protocol
from dissectors.kit.table import as_run, groups
from dissectors.kit.timing.limits import Outcome
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.rule import Context, Rule

# Tallying has a fixed cost for each device, and a live bus brings a few measurements at a time.
_PENDING_ROWS, _MORE_FOR_EACH_DEVICE, _MOST_PENDING_ROWS = 32_768, 1024, 200_000
_MOST_PENDING_PARTS = 256
# Merging many tallies takes little longer than merging two.
_MOST_UNMERGED = 64
_FILTERED = "a filter has removed packets from this capture"


class RuleState:
    def __init__(
        self, bus: str, rule: Rule, protocol: Protocol, context: Context, profile: Profile
    ) -> None:
        self.bus, self.rule, self.protocol, self.context = bus, rule, protocol, context
        self.filtered = False
        self._tallies: dict[int, list[Tally]] = {}
        self._pending: list[Measured] = []
        self._pending_rows = 0
        self.waiver = cache(
            lambda subject: profile.waiver(bus, rule.id, subject, self.name_of(subject))
        )

    def name_of(self, subject: int) -> str:
        if subject == NO_DEVICE:
            return "any"
        return self.context.name_of(subject) or self.protocol.device_name(subject)

    def vetted(self, measured: Measured) -> Measured:
        if self.filtered:
            unsure = ~self.rule.sure_despite_gaps(measured) & ~measured.has(Outcome.NOT_JUDGED)
            measured.overrule(unsure, Outcome.INCONCLUSIVE, _FILTERED)
        return measured

    def violating(self, measured: Measured) -> Measured:
        """The measurements that break the rule, and that the profile does not excuse."""
        rows = np.flatnonzero(measured.violated)
        for subject, among in list(groups(measured.subject[rows])):
            if self.waiver(subject):
                rows[among] = -1
        return measured.take(rows[rows >= 0])

    def add(self, measured: Measured) -> None:
        self._pending.append(measured)
        self._pending_rows += len(measured)
        enough = min(_PENDING_ROWS + _MORE_FOR_EACH_DEVICE * len(self._tallies), _MOST_PENDING_ROWS)
        if self._pending_rows >= enough or len(self._pending) >= _MOST_PENDING_PARTS:
            self._tally_pending()
            if sum(map(len, self._tallies.values())) > _MOST_UNMERGED:
                self.tallies()

    def tallies(self, provisional: Iterable[Measured] = ()) -> dict[int, Tally]:
        """By subject. What is `provisional` counts this once only."""
        self._tally_pending()
        self._tallies = {key: [Tally.of_all(each)] for key, each in self._tallies.items()}
        both = _with(self._tallies, [self.vetted(each) for each in provisional if len(each)])
        return {subject: Tally.of_all(each) for subject, each in both.items()}

    def _tally_pending(self) -> None:
        self._tallies = _with(self._tallies, self._pending)
        self._pending, self._pending_rows = [], 0


def _with(tallies: dict[int, list[Tally]], parts: list[Measured]) -> dict[int, list[Tally]]:
    if not parts:
        return tallies
    tallies, measured = dict(tallies), Measured.stack(parts)
    for subject, rows in groups(measured.subject):
        tallies[subject] = [*tallies.get(subject, ()), Tally.of(measured.take(as_run(rows)))]
    return tallies
