"""Measurements: what a rule found, a row for each time that it applied."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Span
from dissectors.kit.frozen import frozen
from dissectors.kit.table import Table, constant
from dissectors.kit.timing.limits import Bounds, Outcome
from dissectors.kit.wire import UNBOUNDED

# In place of a value: the rule is one of order, or the source has no times.
NO_VALUE = UNBOUNDED
ACROSS_DAMAGE = "a damaged packet or noise came between"
# All that were ever made. They come from the rules' declarations, so they are few.
REMARKS: list[str | None] = [None]


@frozen
class Measured(Table):
    number: NDArray[np.int64]  # of the packet that reveals it
    time: NDArray[np.int64]
    subject: NDArray[np.int64]  # a device, or what `Context.subject` gave
    outcome: NDArray[np.uint8]
    # As stamped, and the interval that holds the truth.
    value: NDArray[np.int64]
    low: NDArray[np.int64]
    high: NDArray[np.int64]
    floor: NDArray[np.int64]
    ceiling: NDArray[np.int64]
    # Why it has its outcome, where the numbers do not say: an index into REMARKS.
    remark: NDArray[np.uint16]

    @classmethod
    def against(
        cls,
        bounds: Bounds,
        span: Span,
        value: NDArray[np.int64],
        number: NDArray[np.int64],
        time: NDArray[np.int64],
        subject: NDArray[np.int64],
    ) -> "Measured":
        if span.low.min(initial=0) <= -UNBOUNDED:
            value = np.where(span.low <= -UNBOUNDED, NO_VALUE, value)
        remark = np.zeros(len(number), np.uint16)
        return cls(
            number, time, subject, bounds.judge(span), value, span.low, span.high,
            bounds.floor, bounds.ceiling, remark,
        )  # fmt: skip

    @classmethod
    def in_order(
        cls,
        kept: NDArray[np.bool_],
        number: NDArray[np.int64],
        time: NDArray[np.int64],
        subject: NDArray[np.int64],
    ) -> "Measured":
        """For a rule that is kept or broken, and measures nothing."""
        count = len(number)
        outcome = np.full(count, Outcome.PASS, np.uint8)
        outcome[~kept] = Outcome.VIOLATION
        nothing, floor, ceiling = (constant(n, count) for n in (NO_VALUE, -UNBOUNDED, UNBOUNDED))
        remark = np.zeros(count, np.uint16)
        return cls(number, time, subject, outcome, nothing, floor, ceiling, floor, ceiling, remark)

    @property
    def violated(self) -> NDArray[np.bool_]:
        return self.has(Outcome.VIOLATION)

    @property
    def too_short(self) -> NDArray[np.bool_]:
        return self.high < self.floor

    def has(self, outcome: Outcome) -> NDArray[np.bool_]:
        found: NDArray[np.bool_] = self.outcome == outcome.value
        return found

    def overrule(self, rows: NDArray[Any] | slice, outcome: Outcome, remark: str) -> None:
        self.outcome[rows] = outcome
        self.explain(rows, remark)

    def explain(self, rows: NDArray[Any] | slice, remark: str) -> None:
        if remark not in REMARKS:
            REMARKS.append(remark)
        self.remark[rows] = REMARKS.index(remark)

    def allow_for(self, hidden: NDArray[np.int64]) -> None:
        """Up to `hidden` unreadable packets lie within each period, and would have divided it."""
        if hidden.any():
            sure = self.too_short | (self.low // (hidden + 1) > self.ceiling)
            self.overrule((hidden > 0) & ~sure, Outcome.NOT_JUDGED, ACROSS_DAMAGE)
