"""Puts violations on packets, each with its figure."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets, Violation
from analyzer.core.wording import format_value
from dissectors.kit.decoding import NO_DEVICE
from dissectors.kit.table import distinct
from dissectors.kit.timing.limits import Unit
from dissectors.kit.timing.measured import NO_VALUE, REMARKS, Measured
from dissectors.kit.timing.replies import NoReply
from dissectors.kit.timing.rule import Rule

_DIGITS = 4


def with_violations(packets: Packets, found: Iterable[tuple[Rule, Measured]]) -> Packets:
    """Each measurement is a violation, and its packet is in the table."""
    sets = list(packets.violation_sets)
    for rule, measured in sorted(found, key=lambda each: each[0].id):
        if not len(measured):
            continue
        rows = measured.number - packets.number[0]
        figures, figure = _figures(rule, measured)
        # A missing reply is marked on the next request, which may be to a healthy device.
        is_foreign = isinstance(rule, NoReply) & (measured.subject != packets.device[rows])
        culprit = np.where(is_foreign, measured.subject, NO_DEVICE)
        kind = packets.kind[rows] * is_foreign
        shapes, index = distinct(packets.violations[rows], figure, culprit, kind)
        packets.violations[rows] = len(sets) + index
        for earlier, own, device, its_kind in shapes:
            others = [each for each in sets[earlier] if each.rule != rule.id]
            protocol = packets.kinds[its_kind].protocol
            name = "" if device == NO_DEVICE else protocol.device_name(device)
            sets.append(tuple(sorted([*others, Violation(rule.id, figures[own], name)])))
    return packets.with_values(violation_sets=sets)


def _figures(rule: Rule, measured: Measured) -> tuple[list[str], NDArray[np.intp]]:
    """The different texts, and each measurement's. Rounding first keeps them few."""
    is_short = measured.too_short | (measured.value < measured.floor)
    limit = np.where(is_short, measured.floor, measured.ceiling)
    digits = np.log10(np.maximum(np.abs(measured.value), 1)).astype(np.int64) + 1
    step = 10 ** np.maximum(digits - _DIGITS, 0)
    value = np.where(
        measured.value == NO_VALUE, NO_VALUE, (measured.value + step // 2) // step * step
    )
    # Ranks, since the numbers themselves can span more than one key holds.
    ranks = [np.unique(each, return_inverse=True) for each in (value, limit)]
    shapes, index = distinct(ranks[0][1], ranks[1][1], is_short, measured.remark)
    return [
        "; ".join(
            filter(None, (_figure(rule, ranks[0][0][a], ranks[1][0][b], short), REMARKS[said]))
        )
        for a, b, short, said in shapes
    ], index


def _figure(rule: Rule, value: int, limit: int, is_short: int) -> str:
    if value == NO_VALUE:
        return ""
    shown, bound = format_value(value, rule.unit), format_value(limit, rule.unit)
    if rule.unit is Unit.COUNT:
        return rule.figure.format(shown)
    if shown == bound:
        shown = f"just {'under' if is_short else 'over'} {shown}"
    return f"{rule.figure.format(shown)}, limit {'at least ' * is_short}{bound}"
