"""Limits, and the verdict on a measurement that is only known to lie in an interval."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum, IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Span
from dissectors.kit.frozen import frozen
from dissectors.kit.table import constant
from dissectors.kit.wire import UNBOUNDED, Line

# Ratios are whole numbers too, in parts per million.
PERCENT = 10_000


class Unit(Enum):
    NONE = ""  # a rule of order, which measures nothing
    TIME = "s"
    RATIO = "%"
    COUNT = "packets"


class Outcome(IntEnum):
    """Of one measurement, from the least to the most grave."""

    NOT_JUDGED = 0
    PASS = 1
    INCONCLUSIVE = 2
    VIOLATION = 3


@dataclass(frozen=True)
class Limit:
    """In nanoseconds, unless the rule has another unit. Either side may be left open."""

    _: KW_ONLY
    at_least: int | None = None
    at_most: int | None = None
    # `at_least` itself is too little.
    exclusive: bool = False

    @property
    def floor(self) -> int:
        return -UNBOUNDED if self.at_least is None else self.at_least + self.exclusive

    @property
    def ceiling(self) -> int:
        return UNBOUNDED if self.at_most is None else self.at_most

    def changed(self, change: "Limit") -> "Limit":
        """With the sides that `change` gives in place of its own."""
        if change.at_least is not None:
            self = replace(self, at_least=change.at_least, exclusive=change.exclusive)
        return self if change.at_most is None else replace(self, at_most=change.at_most)


@frozen
class LineLimit:
    """A limit that depends on the settings of the serial line."""

    text: str
    # Given None, the line is unknown. Where several limits may hold, it gives them all.
    possible: Callable[[Line | None], Sequence[Limit]]


class Bounds(NamedTuple):
    """The limits of some measurements. Where a limit is in doubt, the safe range is narrower."""

    floor: NDArray[np.int64]
    ceiling: NDArray[np.int64]
    safe_floor: NDArray[np.int64]
    safe_ceiling: NDArray[np.int64]

    @staticmethod
    def covering(limits: Sequence[Limit]) -> tuple[int, int, int, int]:
        floors, ceilings = [each.floor for each in limits], [each.ceiling for each in limits]
        return min(floors), max(ceilings), max(floors), min(ceilings)

    @classmethod
    def repeated(cls, values: Sequence[int], count: int) -> "Bounds":
        return cls(*(constant(each, count) for each in values))

    def judge(self, span: Span) -> NDArray[np.uint8]:
        """A violation if the whole interval breaks the limit, a pass if all of it keeps it."""
        keeps = (span.low >= self.safe_floor) | (self.safe_floor == -UNBOUNDED)
        keeps &= (span.high <= self.safe_ceiling) | (self.safe_ceiling == UNBOUNDED)
        outcome: NDArray[np.uint8] = np.uint8(Outcome.INCONCLUSIVE) - keeps  # PASS is one less
        outcome[(span.high < self.floor) | (span.low > self.ceiling)] = Outcome.VIOLATION
        return outcome
