"""Sums up any number of measurements in bounded memory, the same however they were batched."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.sightings import MOST_NUMBERS, Sightings
from dissectors.kit.frozen import frozen
from dissectors.kit.table import Table, as_run, groups, starts_a_run
from dissectors.kit.timing.limits import Outcome
from dissectors.kit.timing.measured import NO_VALUE, REMARKS, Measured
from dissectors.kit.wire import UNBOUNDED

_MOST_WORST = 10
_MOST_TIME_BUCKETS = 400
# Percentiles are exact to four significant digits, which bounds how many values there can be.
_STEPS = 10 ** np.arange(16, dtype=np.int64)
_FIVE_DIGITS = 10 ** np.arange(4, 19, dtype=np.int64)
_NONE = np.zeros(0, np.int64)


@frozen
class Histogram:
    values: NDArray[np.int64]  # distinct, and rising
    counts: NDArray[np.int64]

    @classmethod
    def of(cls, values: NDArray[np.int64]) -> "Histogram":
        lowest = int(values.min())
        if int(values.max()) - lowest < 4 * len(values):
            # Counting is several times quicker than sorting.
            counts = np.bincount(values - lowest)
            distinct, counts = np.flatnonzero(counts > 0) + lowest, counts.compress(counts > 0)
        else:
            distinct, counts = np.unique(values, return_counts=True)
        step = _STEPS.take(_FIVE_DIGITS.searchsorted(np.abs(distinct), "right"))
        return cls._summed((distinct + step // 2) // step * step, counts)

    @classmethod
    def _summed(cls, values: NDArray[np.int64], counts: NDArray[np.int64]) -> "Histogram":
        """`values` never fall."""
        starts = np.flatnonzero(starts_a_run(values))
        return cls(values[starts], np.add.reduceat(counts, starts))

    @classmethod
    def of_all(cls, parts: Sequence["Histogram"]) -> "Histogram":
        values = np.concatenate([each.values for each in parts])
        order = np.argsort(values, kind="stable")
        return cls._summed(values[order], np.concatenate([each.counts for each in parts])[order])

    def percentile(self, percent: int) -> int:
        """The least value that this share of them does not exceed."""
        so_far = np.cumsum(self.counts)
        return int(self.values[so_far.searchsorted(-(-int(so_far[-1]) * percent // 100))])


@frozen
class Timeline(Table):
    """The range of the values of each outcome, in spans of 2 ** `shift` nanoseconds."""

    bucket: NDArray[np.int64]
    least: NDArray[np.int64]
    most: NDArray[np.int64]
    outcome: NDArray[np.uint8]
    shift: int = 0

    def coarsened(self) -> "Timeline":
        first, last = int(self.bucket.min()), int(self.bucket.max())
        more = max(((last - first) // _MOST_TIME_BUCKETS).bit_length() - 1, 0)
        while (last >> more) - (first >> more) >= _MOST_TIME_BUCKETS:
            more += 1
        index = ((self.bucket >> more) - (first >> more)) * len(Outcome) + self.outcome
        size = _MOST_TIME_BUCKETS * len(Outcome)
        least, most = np.full(size, NO_VALUE), np.full(size, -NO_VALUE)
        # Neighbours mostly share a place, and a run of them is taken in one step.
        starts = np.flatnonzero(starts_a_run(index))
        np.minimum.at(least, index[starts], np.minimum.reduceat(self.least, starts))
        np.maximum.at(most, index[starts], np.maximum.reduceat(self.most, starts))
        used = np.flatnonzero(np.bincount(index[starts]))
        bucket, outcome = np.divmod(used, len(Outcome))
        bucket += first >> more
        return Timeline(
            bucket, least[used], most[used], outcome.astype(np.uint8), self.shift + more
        )

    @classmethod
    def of_all(cls, parts: Sequence["Timeline"]) -> "Timeline":
        shift = max(each.shift for each in parts)
        alike = [each.with_values(bucket=each.bucket >> shift - each.shift) for each in parts]
        return cls.stack(alike).with_values(shift=shift).coarsened()


def margins(measured: Measured) -> NDArray[np.int64]:
    """How far inside its limit each value is, as stamped. UNBOUNDED where that has no meaning."""
    above, below = measured.value - measured.floor, measured.ceiling - measured.value
    above[measured.floor == -UNBOUNDED] = UNBOUNDED
    below[measured.ceiling == UNBOUNDED] = UNBOUNDED
    margin: NDArray[np.int64] = np.minimum(above, below, out=above)
    margin[measured.value == NO_VALUE] = UNBOUNDED
    return margin


def _worst(measured: Measured, margin: NDArray[np.int64]) -> Measured:
    """Of those with the gravest outcome, the few with the least margin."""
    rows = np.flatnonzero(measured.outcome == measured.outcome.max())
    if len(rows) > _MOST_WORST:
        own = margin[as_run(rows)]
        bound = own[0] if own.min() == own.max() else np.partition(own, _MOST_WORST)[_MOST_WORST]
        ties = rows[own == bound]
        if len(ties) > _MOST_WORST:
            number = measured.number[as_run(ties)]
            ties = ties[number <= number[:_MOST_WORST].max()]
        rows = np.concatenate([rows[own < bound], ties])
    order = np.lexsort((measured.value[rows], measured.number[rows], margin[rows]))
    return measured.take(rows[order[:_MOST_WORST]])


def _counts(measured: Measured) -> Counter[tuple[Outcome, str | None]]:
    """Those with a remark are first, in the order that they came."""
    counts: Counter[tuple[Outcome, str | None]] = Counter()
    plain = measured.remark == 0
    remarked = np.flatnonzero(~plain)
    keys = measured.remark[remarked].astype(np.int64) * len(Outcome) + measured.outcome[remarked]
    for key, rows in sorted(groups(keys), key=lambda each: each[1][0]):
        counts[Outcome(key % len(Outcome)), REMARKS[key // len(Outcome)]] = len(rows)
    for outcome in Outcome:
        if count := int(np.count_nonzero(plain & measured.has(outcome))):
            counts[outcome, None] = count
    return counts


def _first_numbers(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each once. `np.unique` would hash them, which is many times slower than sorting."""
    if not len(numbers):
        return numbers
    numbers = np.sort(numbers)
    return numbers[np.diff(numbers, prepend=-1) > 0][:MOST_NUMBERS].copy()


def _distinct_limits(measured: Measured) -> frozenset[int]:
    found: set[int] = set()
    for column in (measured.floor, measured.ceiling):
        found.update((column[:1] if (column == column[0]).all() else np.unique(column)).tolist())
    return frozenset(found - {-UNBOUNDED, UNBOUNDED})


@frozen
class Tally:
    # How often each outcome came, with each remark or None.
    counts: Counter[tuple[Outcome, str | None]] = field(default_factory=Counter)
    # The first packets that violate, by number.
    frames: NDArray[np.int64] = field(default_factory=_NONE.copy)
    worst: Measured | None = None
    timeline: Timeline | None = None
    # The rest are of the measurements that have a value.
    histogram: Histogram | None = None
    limits: frozenset[int] = frozenset()
    total: float = 0
    least: int = UNBOUNDED
    most: int = -UNBOUNDED
    margin: int = UNBOUNDED
    # How far the truth can be from a value; and how near a limit an inconclusive one came.
    uncertainty: int = 0
    closest: int = UNBOUNDED
    # The violations that have a remark, by that remark.
    remarked: Mapping[str, Sightings] = field(default_factory=dict)

    @classmethod
    def of(cls, measured: Measured) -> "Tally":
        counts = _counts(measured)
        if not measured.outcome.all():
            measured = measured.take(~measured.has(Outcome.NOT_JUDGED))
        if not len(measured):
            return cls(counts)

        margin, valued = margins(measured), measured.value != NO_VALUE
        highest = measured.value if valued.all() else np.where(valued, measured.value, -NO_VALUE)
        violations = np.flatnonzero(measured.violated)
        judged = (
            counts,
            _first_numbers(measured.number[violations]),
            _worst(measured, margin),
            Timeline(measured.time, measured.value, highest, measured.outcome).coarsened(),
        )
        by_remark: dict[str, Sightings] = defaultdict(Sightings)
        for index, among in groups(measured.remark[violations]):
            if remark := REMARKS[index]:
                own = violations[among]
                by_remark[remark].add(measured.number[own], measured.time[own])
        if not valued.any():
            return cls(*judged, remarked=dict(by_remark))
        if not valued.all():
            measured, margin = measured.take(valued), margin[valued]
        value = measured.value
        spread = np.maximum(value - measured.low, measured.high - value)
        spread[measured.high >= UNBOUNDED] = 0
        doubtful = np.flatnonzero(measured.has(Outcome.INCONCLUSIVE) & (measured.remark == 0))
        return cls(
            *judged,
            Histogram.of(value),
            _distinct_limits(measured),
            total=float(value.sum(dtype=np.float64)),
            least=int(value.min()),
            most=int(value.max()),
            margin=int(margin.min()),
            uncertainty=int(spread.max(initial=0)),
            closest=int(np.abs(margin[doubtful]).min(initial=UNBOUNDED)),
            remarked=dict(by_remark),
        )

    @classmethod
    def of_all(cls, tallies: Iterable["Tally"]) -> "Tally":
        parts = list(tallies)
        if len(parts) < 2:
            return parts[0] if parts else cls()
        worst = [each.worst for each in parts if each.worst]
        timelines = [each.timeline for each in parts if each.timeline]
        histograms = [each.histogram for each in parts if each.histogram]
        candidates = Measured.stack(worst) if worst else None
        return cls(
            sum((each.counts for each in parts), Counter()),
            _first_numbers(np.concatenate([each.frames for each in parts])),
            candidates and _worst(candidates, margins(candidates)),
            Timeline.of_all(timelines) if timelines else None,
            Histogram.of_all(histograms) if histograms else None,
            frozenset().union(*(each.limits for each in parts)),
            sum(each.total for each in parts),
            min(each.least for each in parts),
            max(each.most for each in parts),
            min(each.margin for each in parts),
            max(each.uncertainty for each in parts),
            min(each.closest for each in parts),
            {
                remark: sum((each.remarked.get(remark, Sightings()) for each in parts), Sightings())
                for remark in {remark for each in parts for remark in each.remarked}
            },
        )

    def excused(self, reason: str) -> "Tally":
        """With its violations inconclusive, since the tap or a missing option explains them."""
        counts = Counter({key: n for key, n in self.counts.items() if key[0] != Outcome.VIOLATION})
        if violations := self.count(Outcome.VIOLATION):
            return Tally(counts + Counter({(Outcome.INCONCLUSIVE, reason): violations}))
        return self

    def count(self, outcome: Outcome) -> int:
        return sum(count for (each, _), count in self.counts.items() if each == outcome)

    @property
    def checked(self) -> int:
        return self.counts.total() - self.count(Outcome.NOT_JUDGED)

    def percentile(self, percent: int) -> int | None:
        if self.histogram is None:
            return None
        return min(max(self.histogram.percentile(percent), self.least), self.most)
