"""One pass of a feed through the pipeline and into a store, on a thread of its own."""

import threading
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.analyzer import Analyzer
from analyzer.analysis.findings import Finding
from analyzer.core.errors import Warn
from analyzer.core.history import Present
from analyzer.core.pace import Pace
from analyzer.core.packets import Packets
from analyzer.core.records import Records
from analyzer.pipeline.pipeline import Batch
from analyzer.ui.capture.feeds import Feed
from analyzer.ui.store.packets import Store

_LONGEST_WAIT_SECONDS = 0.03
# A bus may just be between two packets.
_FIRST_DIAGNOSIS_SECONDS = 1.5


class Tally(Protocol):
    """Sees every batch, even of packets that the store later drops, on the decoding thread."""

    def add(self, batch: Batch) -> None: ...


@dataclass(frozen=True)
class Totals:
    damaged: int = 0
    violations: int = 0
    losses: int = 0
    # What the losses are known to have cost, in bytes or frames, by bus.
    lost: Counter[str] = field(default_factory=Counter)

    def after(self, batch: Batch) -> "Totals":
        lost, packets = self.lost.copy(), batch.packets
        for loss in batch.losses:
            lost[loss.bus] += loss.count
        return replace(
            self,
            damaged=self.damaged + (int(np.count_nonzero(packets.damage)) if packets else 0),
            violations=self.violations
            + (int(np.count_nonzero(packets.violations)) if packets else 0),
            losses=self.losses + len(batch.losses),
            lost=lost,
        )


class Decoding:
    """Hold `lock` to read `pipeline` or `tallies`. The rest can be read at any time.

    A file's first packets are shown early. If they then get another violation, `store` is replaced.
    """

    def __init__(
        self,
        feed: Feed,
        pipeline: Analyzer,
        store: Store,
        tallies: Mapping[Hashable, Tally],
        warn: Warn,
    ) -> None:
        self.lock = threading.RLock()
        self.pipeline, self.store, self.tallies = pipeline, store, tallies
        # The latest diagnosis, the gravest first. None before the first.
        self.findings: Sequence[Finding] | None = None
        self._pace = Pace(first_after=_FIRST_DIAGNOSIS_SECONDS)
        self.totals = Totals()
        # The packets in the store, and how the pipeline stood when they were all that it had.
        self.shown = store.snapshot, pipeline.history.present
        self.bus_names: tuple[str, ...] = ()
        self.batches = 0
        # The source's own time, up to which all that it heard has become packets.
        self.now: int | None = None
        # The share that is done, while a file or the spool is being read.
        self.progress: float | None = None
        self.error: Exception | None = None
        self.finished = False
        # Set at the first batch, or at the end if there is none.
        self.begun = threading.Event()
        self._feed, self._warn = feed, warn
        self._cancelled, self._holds_back = False, feed.spec.is_regular and not feed.paced
        # The violations of a file's first packets, while those are in the store before their time.
        self._previewed: NDArray[np.int64] | None = None
        self._stream = feed.records()
        threading.Thread(target=self._run, name="decoding", daemon=True).start()

    @property
    def read_to_end(self) -> bool:
        return self.finished and not self.error and not self._feed.stopped

    @contextmanager
    def glance(self) -> Iterator[bool]:
        """Whether the lock is now held. A file's batch is long, and the UI must not wait for it."""
        free = self.lock.acquire(timeout=_LONGEST_WAIT_SECONDS)
        try:
            yield free
        finally:
            if free:
                self.lock.release()

    def cancel(self) -> None:
        self._cancelled = True

    def _run(self) -> None:
        try:
            with closing(self._stream):
                try:
                    self._follow()
                finally:
                    # After a failed read, too: the bytes before it are still to be shown.
                    if not self._cancelled:
                        self._decode(None)
        except Exception as error:
            self.error = error
            if not self._cancelled:
                self._feed.stop()
        finally:
            self.progress, self.finished = None, True
            self.begun.set()

    def _follow(self) -> None:
        for records in self._stream:
            if self._cancelled:
                return
            self._decode(records)
            self.begun.set()
            if self.pipeline.full:
                self._feed.stop()
                return

    def _decode(self, records: Records | None) -> None:
        with self.lock:
            batches = list(self.pipeline.step(records, hold_back=self._holds_back))
            self.bus_names = tuple(self.pipeline.buses)
            if (
                records is not None
                and records.now is not None
                and not any(n.holding for n in batches)
            ):
                self.now = records.now
        for batch in batches:
            for portion in self._feed.portions(batch):
                self._show(portion)
        # Or the list would stay empty for as long as many thousands of packets take to decode.
        if not self.store.snapshot and (first := self.pipeline.next_packets):
            self.progress = 0
            self._keep(first)
            self._previewed = first.violations.copy()
        with self.lock:
            audit = self.pipeline.audit
            if results := audit() if records is None else self._pace.when_due(audit):
                self.findings = results.findings

    def _show(self, batch: Batch) -> None:
        with self.lock:
            for tally in self.tallies.values():
                tally.add(batch)
        self._keep(batch.packets)
        # Live taps report their own losses, as they happen.
        if batch.losses and not self._feed.spec.taps:
            first, *others = batch.losses
            self._warn(f"{first}, and {len(others)} more" if others else str(first))
        self.totals, self.progress = self.totals.after(batch), batch.progress
        self.batches += 1

    def _keep(self, packets: Packets | None) -> None:
        if packets and self._previewed is None:
            self.store.add(packets)
        elif packets:
            if (packets.violations != self._previewed).any():
                store = Store(self.store.cap)
                store.add(packets)
                self.store = store
            self._previewed = None
        held, present = self.store.snapshot, self.pipeline.history.present
        # A replay that steps holds some packets back.
        count = held.end - 1
        self.shown = held, present if present.packets == count else Present(count, None, {})
