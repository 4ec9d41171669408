"""The rule on cycle times.

It measures how far each period is from its message's cycle time, as a share of that. So one limit
serves every message, and a profile changes the tolerance as it does any other limit. Periods run
from end to end: that is what is stamped, so an unknown bit rate costs no certainty.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dissectors.dbc.attributes import Attributes
from dissectors.dbc.database import Cycle
from dissectors.kit.decoding import Span
from dissectors.kit.table import groups
from dissectors.kit.timing.batches import DecodedBatch, Ending, Events, Predecessors
from dissectors.kit.timing.counting import Counting
from dissectors.kit.timing.limits import PERCENT, Bounds, Limit, Outcome, Unit
from dissectors.kit.timing.measured import Measured
from dissectors.kit.timing.periods import STOPPED
from dissectors.kit.timing.rule import Context, Judge, Rule
from dissectors.kit.wire import MILLISECOND, UNBOUNDED

TOLERANCE = Limit(at_least=-20 * PERCENT, at_most=20 * PERCENT)
_LONGEST_CYCLE_MS = 10**9

# Send types are free text, and each car maker has its own words for them.
_ALWAYS = re.compile(r"|cyclicx?|cycle|(fixed)?periodic|p|none|notused|no(msg|sig)?sendtype")
_ALWAYS_AND_ON_EVENTS = re.compile(
    r"ce|pe|ca|(cyclic|cycle|periodic)x?(and)?(on)?(event|spontan|change|write|trigger|ifactivefast).*"
    r"|(on)?(event|spontan|change)\w*(cyclic|periodic)"
)


def cycle_of(attributes: Attributes, number: int, signals: Sequence[str]) -> Cycle | None:
    """None for a message that may stay away: one sent on events, on request or only if active."""

    def send_type(name: str, signal: str = "") -> str:
        return re.sub("[^a-z0-9]", "", attributes.text(name, number, signal).lower())

    milliseconds = attributes.number("GenMsgCycleTime", number)
    own = send_type("GenMsgSendType")
    steady = bool(_ALWAYS.fullmatch(own))
    if not (steady or _ALWAYS_AND_ON_EVENTS.fullmatch(own)):
        return None
    if not 0.001 <= milliseconds <= _LONGEST_CYCLE_MS:
        return None
    # A signal's own send type adds transmissions to its message's.
    kinds = [send_type("GenSigSendType", each) for each in signals]
    eventful = [each for each in kinds if not _ALWAYS.fullmatch(each)]
    if own.startswith("no") and eventful and not any("cyclic" in each for each in kinds):
        return None
    return Cycle(round(milliseconds * MILLISECOND), not steady or bool(eventful))


@dataclass(frozen=True, eq=False, kw_only=True)
class CycleTime(Rule):
    # For some devices: the cycle time, or 0; and whether a period may be shorter.
    cycles: Callable[[NDArray[np.int64]], tuple[NDArray[np.int64], NDArray[np.bool_]]]
    unit = Unit.RATIO

    def judge(self, context: Context) -> "CycleJudge":
        return CycleJudge(self, context)

    def sure_despite_gaps(self, measured: Measured) -> NDArray[np.bool_]:
        return measured.too_short


class CycleJudge(Judge[CycleTime]):
    def __init__(self, rule: CycleTime, context: Context) -> None:
        super().__init__(rule, context)
        self._predecessors, self._counting = Predecessors(), Counting()

    def measure(self, batch: DecodedBatch) -> Iterable[Measured]:
        device = batch.decoded.device
        rows = np.flatnonzero(self.rule.cycles(device)[0])
        later, before = self._predecessors.step(batch.events(rows, device[rows]))
        rows = rows[later]
        end = batch.frames.end[rows]
        stamped = end.high - before.end_high
        measured = self._judged(
            before, end - before.end, stamped, batch.number[rows], batch.time[rows]
        )
        if measured.has(Outcome.INCONCLUSIVE).any():
            self._count(measured, before, end)
        return (measured,)

    def _count(self, measured: Measured, before: Events, end: Span) -> None:
        """Counting goes by times, where the rule's own figures are shares of the cycle time."""
        cycle = self.rule.cycles(before.key)[0]
        floor, ceiling = (
            np.where(
                np.abs(share) < UNBOUNDED, rounded(cycle * (1 + share / (100 * PERCENT))), share
            ).astype(np.int64)
            for share, rounded in ((measured.floor, np.floor), (measured.ceiling, np.ceil))
        )
        in_time = measured.with_values(
            floor=floor, ceiling=ceiling, low=floor.copy(), high=floor.copy()
        )
        ends = before.with_values(start_low=before.end_low, start_high=before.end_high)
        self._counting.apply(in_time, ends, end)

    def conclude(self, ending: Ending) -> Iterable[Measured]:
        latest = self._predecessors.latest
        waited = ending.heard_until - latest.end_high
        span = Span(waited, np.full(len(waited), UNBOUNDED))
        measured = self._judged(latest, span, waited, latest.number, latest.end_high)
        measured = measured.take(measured.violated)
        measured.explain(slice(None), STOPPED)
        return (measured,)

    def _judged(
        self,
        before: Events,
        period: Span,
        stamped: NDArray[np.int64],
        number: NDArray[np.int64],
        time: NDArray[np.int64],
    ) -> Measured:
        cycle, may_be_early = self.rule.cycles(before.key)

        def deviation(times: NDArray[np.int64], rounded: np.ufunc) -> NDArray[np.int64]:
            share = rounded((times - cycle) * (100.0 * PERCENT) / cycle)
            share = np.where(np.abs(times) < UNBOUNDED // 2, share, np.sign(times) * UNBOUNDED)
            return np.clip(share, -UNBOUNDED, UNBOUNDED).astype(np.int64)

        (limit,) = self.rule.limits(None)
        floor = np.where(may_be_early, -UNBOUNDED, limit.floor)
        ceiling = np.full(len(cycle), limit.ceiling)
        measured = Measured.against(
            Bounds(floor, ceiling, floor, ceiling),
            Span(deviation(period.low, np.floor), deviation(period.high, np.ceil)),
            deviation(stamped, np.rint),
            number,
            time,
            before.key,
        )
        broken = np.flatnonzero(measured.violated)
        for nanoseconds, among in groups(cycle[broken]):
            measured.explain(broken[among], f"the cycle time is {nanoseconds / MILLISECOND:g} ms")
        return measured
