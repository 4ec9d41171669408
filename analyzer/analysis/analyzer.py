"""The pipeline with the audit and the diagnosis attached, which every command and view runs."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from analyzer.analysis.audit.auditor import Auditor
from analyzer.analysis.audit.marking import with_violations
from analyzer.core.packets import Packets
from analyzer.core.records import Records, rows_by_bus, with_joins
from analyzer.core.settings import Settings
from analyzer.pipeline.buses import Segment
from analyzer.pipeline.pipeline import Batch, Pipeline
from dissectors.kit.timing.batches import DecodedBatch, Ending
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.rule import Rule

if TYPE_CHECKING:
    from analyzer.analysis.audit.bus_counts import BusCounts
    from analyzer.analysis.audit.results import Results
    from analyzer.analysis.diagnosis.symptoms import Symptoms

# How many of a file's latest packets wait, in case what should follow one of them never comes.
_PACKETS_HELD = 50_000


class Analyzer(Pipeline):
    def __init__(
        self,
        settings: Settings | None = None,
        *,
        most_packets: int | None = None,
        audit: bool = True,
        violations: bool = True,
    ) -> None:
        """Without `audit`, no statistics are kept. Without `violations` too, no rule is run."""
        super().__init__(settings or Settings(), self, most_packets)
        self._auditor, self._auditing = Auditor(self.settings, keep_tallies=audit), audit
        self._judging = violations
        self.counts: dict[str, BusCounts] = {}
        self._symptoms: dict[str, Symptoms] | None = None
        self._held: deque[Batch] = deque()
        if audit:
            self.watch_lines()

    def watch_lines(self) -> None:
        """Keep enough to diagnose the lines, even without an audit. Call it before any records."""
        from analyzer.analysis.audit.bus_counts import BusCounts
        from analyzer.analysis.diagnosis.symptoms import Symptoms

        if self._symptoms is None:
            self.counts, self._symptoms = defaultdict(BusCounts), defaultdict(Symptoms)
        # What the rules find overdue shows that a device has stopped.
        self._judging = True

    def audit(self) -> "Results":
        """The audit and the diagnosis of all that was decoded, with what is overdue by now."""
        from analyzer.analysis.audit.summing import results_of
        from analyzer.analysis.diagnosis.engine import diagnosed

        results = results_of(self._auditor, self, self.counts)
        return results if self._symptoms is None else diagnosed(results, self, self._symptoms)

    def step(self, records: Records | None, *, hold_back: bool) -> Iterator[Batch]:
        """Feed records, or None to finish.

        That a reply or the next packet never came is known only later. With `hold_back`, as for a
        file, packets are handed on late enough for such violations to be marked on them.
        """
        self._held.append(self.finish() if records is None else self.feed(records))
        if hold_back := hold_back and self._judging:
            for rule, measured in self._auditor.overdue(self):
                self._mark_held(rule, measured)
        newest = self.history.present.packets
        while self._held:
            packets = self._held[0].packets
            waits = hold_back and records is not None and not self.full
            if waits and packets and packets.number[-1] > newest - _PACKETS_HELD:
                return
            yield self._held.popleft()

    @property
    def next_packets(self) -> Packets | None:
        """Those that `step` will hand on next. Until then, more may be marked on them."""
        return next((each.packets for each in self._held if each.packets), None)

    def _mark_held(self, rule: Rule, measured: Measured) -> None:
        numbers = measured.number
        for index, batch in enumerate(list(self._held)):
            if packets := batch.packets:
                own = measured.take(
                    (numbers >= packets.number[0]) & (numbers <= packets.number[-1])
                )
                self._held[index] = replace(batch, packets=with_violations(packets, [(rule, own)]))

    def feed(self, records: Records) -> Batch:
        if self._symptoms is not None:
            joined = with_joins(records, self.settings.joins)
            for bus, rows in rows_by_bus(joined.channels, joined.channel):
                self._symptoms[bus].add_records(records, rows)
        return super().feed(records)

    # As the pipeline's observer.

    def judge(self, segment: Segment, batch: DecodedBatch) -> None:
        if self._judging:
            self._auditor.judge(segment, batch)
        if self._auditing and self._symptoms is not None:
            self._symptoms[segment.bus.name].add_decoded(segment, batch)

    def close(self, segment: Segment, ending: Ending) -> None:
        self._auditor.close(segment, ending)

    def mark(self, packets: Packets) -> Packets:
        if self._symptoms is not None:
            for bus, rows in rows_by_bus(packets.channels, packets.channel):
                own = packets if len(rows) == len(packets) else packets.take(rows)
                self.counts[bus].add(own)
                self._symptoms[bus].add_packets(own)
        return self._auditor.mark(packets) if self._judging else packets
