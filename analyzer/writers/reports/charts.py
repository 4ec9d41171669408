"""The geometry of a rule's histogram and timeline. The template draws it as SVG."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analyzer.analysis.audit.tally import Tally
from analyzer.core.durations import format_duration
from analyzer.core.outliers import usual_range
from analyzer.core.wording import format_value
from dissectors.kit.timing.limits import Outcome, Unit
from dissectors.kit.timing.measured import NO_VALUE

WIDTH, HEIGHT = 470, 190
LEFT, RIGHT, TOP, BOTTOM = 76, WIDTH - 26, 20, HEIGHT - 24
_BINS = 60
_LEAST_MARK = 2.5


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    kind: str  # a class of the style sheet


class Label(NamedTuple):
    at: float
    text: str


@dataclass
class Chart:
    title: str
    boxes: list[Box] = field(default_factory=list)
    x_ticks: list[Label] = field(default_factory=list)
    y_ticks: list[Label] = field(default_factory=list)
    x_limits: list[Label] = field(default_factory=list)
    y_limits: list[Label] = field(default_factory=list)
    # In words, the values that are left out.
    off_scale: str = ""


class Scale(NamedTuple):
    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self) -> list[float]:
        """Three to six round values."""
        rough = (self.high - self.low) / 6
        power = 10 ** math.floor(math.log10(rough))
        step = max(next(each * power for each in (1, 2, 5, 10) if each * power >= rough), 1)
        return [n * step for n in range(math.ceil(self.low / step), int(self.high // step) + 1)]


def _value_range(tally: Tally) -> tuple[float, float]:
    """The usual values and their limits, with some room."""
    assert tally.histogram is not None
    values = tally.histogram.values.clip(tally.least, tally.most)
    low, high = usual_range(values, tally.histogram.counts, tally.limits)
    room = max((high - low) * 0.08, abs(high) * 0.01, 1)
    return (low - room if low < 0 else max(low - room, 0)), high + room


def _limit_labels(tally: Tally, unit: Unit, scale: Scale) -> list[Label]:
    return [Label(scale(each), format_value(each, unit)) for each in sorted(tally.limits)]


def histogram(tally: Tally, unit: Unit) -> Chart | None:
    """Counts are on a logarithmic scale, so that one stray value shows beside a million."""
    if tally.histogram is None:
        return None
    values = tally.histogram.values.clip(tally.least, tally.most)
    low, high = _value_range(tally)
    bins, edges = np.histogram(values, _BINS, (low, high), weights=tally.histogram.counts)
    x, decades = Scale(low, high, LEFT, RIGHT), max(math.ceil(math.log10(bins.max())), 1)
    y = Scale(-0.3, decades, BOTTOM, TOP)
    chart = Chart("How often each value came", x_limits=_limit_labels(tally, unit, x))
    counts = tally.histogram.counts
    sides = (values < low, "down", tally.least), (values > high, "up", tally.most)
    chart.off_scale = "; ".join(
        f"{counts[is_off].sum():,} off the scale, {way} to {format_value(end, unit)}"
        for is_off, way, end in sides
        if is_off.any()
    )
    chart.title += f" ({chart.off_scale})" * bool(chart.off_scale)
    for count, left, right in zip(bins.tolist(), edges, edges[1:], strict=False):
        if count:
            top = y(math.log10(count))
            chart.boxes.append(Box(x(left), top, x(right) - x(left) - 0.7, BOTTOM - top, "bar"))
    chart.x_ticks = [Label(x(each), format_value(each, unit)) for each in x.ticks()]
    chart.y_ticks = [
        Label(y(power), f"{10**power:,}") for power in range(0, decades + 1, 1 + decades // 6)
    ]
    return chart


def timeline(tally: Tally, unit: Unit, first: int | None, last: int | None) -> Chart | None:
    """`first` and `last` are the times of the bus's packets."""
    line = tally.timeline
    if line is None or first is None or last is None:
        return None
    x = Scale(0, max(last - first, 1000), LEFT, RIGHT)
    chart = Chart("When, from the first packet on the bus")
    chart.x_ticks = [Label(x(each), format_duration(each)) for each in x.ticks()]
    y = Scale(*_value_range(tally), BOTTOM, TOP) if tally.histogram else None
    if y:
        chart.y_ticks = [Label(y(each), format_value(each, unit)) for each in y.ticks()]
        chart.y_limits = _limit_labels(tally, unit, y)
        if tally.least < y.low or tally.most > y.high:
            chart.title += " (outliers stand at the edge)"
    # A rule of order has no values, and gets a lane for each outcome.
    lanes = Scale(Outcome.PASS - 0.5, Outcome.VIOLATION + 0.5, BOTTOM, TOP)
    if not y:
        chart.y_ticks = [Label(lanes(each), each.name.lower()) for each in list(Outcome)[1:]]

    rows = zip(*(each.tolist() for each in line.columns().values()), strict=True)
    # The gravest are drawn last, on top.
    for bucket, least, most, outcome in sorted(rows, key=lambda row: row[3]):
        at = min(max(x((bucket << line.shift) - first), LEFT), RIGHT)
        if y and least != NO_VALUE:
            top, bottom = (y(min(max(each, y.low), y.high)) for each in (most, least))
        else:
            top, bottom = (TOP, BOTTOM) if y else (lanes(outcome) - 8, lanes(outcome) + 8)
        size = _LEAST_MARK * (2 if outcome == Outcome.VIOLATION else 1)
        kind = Outcome(outcome).name.lower()
        chart.boxes.append(Box(at - size / 2, top - size / 2, size, bottom - top + size, kind))
    return chart
