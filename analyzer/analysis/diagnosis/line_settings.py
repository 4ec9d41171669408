"""A serial line that cannot be read: swapped wires, a wrong baud or a wrong framing.

A tap cannot see the wiring or the true speed, only what they do to the bytes. So each cause is
only called likely, and comes with the counts that it rests on.
"""

import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from analyzer.analysis.diagnosis.case import Case
from analyzer.analysis.findings import Finding, Severity
from analyzer.core.wording import counted, listed, share
from dissectors.kit.breaks import Breaks
from dissectors.kit.timing.whole_bus import DamageShare
from dissectors.kit.wire import Line

_BAUDS = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
_FEWEST_BURSTS, _FEWEST_VALUES = 5, 4
_ODD = np.bitwise_count(np.arange(256)) % 2 == 1
# For each value, how many bits each level lasts, from the start bit on. The last level is left
# out, since it may go on into the stop bit.
_RUNS = [list(map(len, re.findall("0+|1+", "0" + f"{n:08b}"[::-1])))[:-1] for n in range(256)]
# A UART that runs too fast sees each bit twice or more, so no bit stands alone. Many protocols are
# mostly 00 and FF, which say nothing of the speed.
_STRETCHED = [value for value in range(1, 255) if 1 not in _RUNS[value]]
# At half the baud, a UART can take two bytes for a good one. Bit 3 is then the first's stop bit.
_WITHOUT_BIT_3 = np.arange(256) & 8 == 0
_SWAP = (
    "Swap the two wires at your adapter, and capture again: makers disagree on which is A. "
    "The bus itself may be sound, and its devices cannot be judged until then."
)


def wrong_parity(case: Case) -> Finding | None:
    """Whether the bit after the data follows the data's parity, and not the tap's setting."""
    seen, line = case.symptoms.serial, case.bus.channel.line or Line(0)
    # Between breaks, nearly all bytes are often 00 or FF, which would pass for odd parity.
    if line.parity == "N" and any(
        isinstance(each.framing, Breaks) for each in case.symptoms.conversations
    ):
        return None
    accepted, rejected = np.maximum(seen.values - seen.rejected, 0), seen.rejected
    total, parity = int(accepted.sum() + rejected.sum()), None
    if np.count_nonzero(accepted + rejected) < _FEWEST_VALUES or total < 24:
        return None
    # Bits that come in pairs are even in number too.
    if seen.values[_STRETCHED].sum() > 0.9 * seen.values[1:255].sum():
        return None
    # The values for which the tap expects that bit to be 1. It rejects a byte where it is not.
    expected = {"E": _ODD, "O": ~_ODD, "S": np.zeros(256, bool)}.get(
        line.parity, np.ones(256, bool)
    )
    high, low = np.where(expected, accepted, rejected), np.where(expected, rejected, accepted)
    if np.count_nonzero(rejected) >= _FEWEST_VALUES - 1:
        for name, is_high in (("E", _ODD), ("O", ~_ODD), ("N", np.ones(256, bool))):
            if name != line.parity and high[is_high].sum() + low[~is_high].sum() >= 0.97 * total:
                parity = name
    if parity:
        framing = f"{line.data_bits}{parity}{2 if parity == 'N' else 1}"
        odd = rejected[_ODD].sum() / rejected.sum()
        which = (
            "all"
            if 0.03 < odd < 0.97
            else f"just those with an {'odd' if odd > 0.5 else 'even'} number of ones"
        )
        evidence = f"The UART rejected {counted(int(rejected.sum()), 'byte')}: {which}"
    elif (
        not case.counts.claimed_bytes
        and np.count_nonzero(accepted) >= 16
        and not (accepted[_ODD].any() and accepted[~_ODD].any())
    ):
        framing = "7O1" if accepted[_ODD].any() else "7E1"
        evidence = f"In all {total:,} bytes, the top bit is the parity of the other seven"
    else:
        return None
    readable = case.counts.claimed_bytes > case.counts.noise_bytes
    shown = case.counts.spoiled or case.counts.noise
    return Finding(
        "line.parity",
        Severity.WARNING if readable else Severity.ERROR,
        f"The line likely runs at {framing}, and the tap is set otherwise.",
        f"{evidence} ({shown}).",
        f"Set the tap to {line.baud or 'BAUD'},{framing}.",
        shown.numbers,
        explains=(DamageShare,),
        excuse="the tap's framing is likely wrong",
    )


def wrong_setting(case: Case, *, worked_before: bool) -> Finding | None:
    """Why the bytes are noise, if they show it."""
    seen, line = case.symptoms.serial, case.bus.channel.line
    shown = seen.tail
    total, zeros = int(seen.values.sum()), int(seen.values[0])
    rejected, breaks = min(int(seen.rejected.sum()), total), int(seen.rejected[0])
    telling, stretched = int(seen.values[1:255].sum()), int(seen.values[_STRETCHED].sum())
    refused = f"the UART rejected {share(rejected, total)} of {counted(total, 'unreadable byte')}"
    since = f"From packet {shown.numbers[0]} on, " if worked_before else ""
    finding = partial(
        Finding,
        severity=Severity.ERROR,
        frames=shown.numbers,
        explains=(DamageShare,),
        excuse="the tap does not match the line",
    )

    def found(id: str, summary: str, evidence: str, advice: str) -> Finding:
        evidence = since + evidence if since else evidence[0].upper() + evidence[1:]
        return finding(id, summary=summary, evidence=f"{evidence} ({shown}).", advice=advice)

    changed = f"The bus likely changed speed{case.at(shown.first_time)}"
    varied = np.count_nonzero(seen.values[_STRETCHED]) >= _FEWEST_VALUES
    if stretched > 0.9 * telling > 0 and (
        rejected > total / 50 or (varied and telling > total / 4)
    ):
        likely = _likely_baud(case)
        return found(
            "line.baud",
            f"{changed}, to {likely}."
            if worked_before
            else f"The tap's baud is likely too high: the line runs at about {likely}.",
            f"{share(stretched, telling)} of the bytes besides 00 and FF are runs of equal bits, "
            "like 80 and F8" + f", and {refused}" * (rejected > 0),
            f"Set the tap to {likely}, or to @auto.",
        )
    if zeros > 0.95 * total and (breaks > zeros / 2 or not telling):
        return found(
            "line.swapped" if zeros < 4 * max(seen.bursts_with_rejected, 1) else "line.baud",
            "The line is low for long: A and B are swapped, or the tap's baud is far too high.",
            f"{share(zeros, total)} of the bytes are 00",
            "Try @auto. If that finds nothing, swap the two wires at the adapter.",
        )
    if np.count_nonzero(seen.values) >= 8 and seen.values[_WITHOUT_BIT_3].sum() <= total / 100:
        twice = f"{2 * line.baud} baud" if line else "twice the baud"
        return found(
            "line.baud",
            f"{changed}, to {twice}."
            if worked_before
            else f"The tap's baud is likely too low: the line runs at {twice}.",
            f"bit 3 is set in {share(total - int(seen.values[_WITHOUT_BIT_3].sum()), total)} of "
            f"{counted(total, 'byte')}, as when a stop bit is read as data",
            f"Set the tap to {twice}, or to @auto.",
        )
    # Swapped wires make the idle line low, so a burst's last byte never gets its stop bit.
    ending, bursts = seen.bursts_ending_rejected, seen.bursts_with_rejected
    # A logic capture is read whichever way up it is, and some protocols end each burst in a break.
    may_be_swapped = not case.bus.channel.edge_timed and 0.02 * total < rejected < 0.7 * total
    if may_be_swapped and bursts >= _FEWEST_BURSTS and ending > 0.9 * bursts:
        return found(
            "line.swapped",
            "A and B are likely swapped.",
            f"{ending:,} of {bursts:,} bursts end without a stop bit, as when the line idles low",
            f"{_SWAP} If swapping does not help, the baud is wrong: try @auto.",
        )
    # Some protocols send breaks on purpose.
    if rejected - breaks <= total / 25:
        return None
    if line and line.parity != "N" and seen.bursts_starting_rejected > 0.9 * bursts > 0:
        plain = replace(line, parity="N")
        return found(
            "line.parity",
            f"The line likely has no parity, and the tap is set to {line.framing}.",
            f"{refused}, and the first byte of nearly every burst",
            f"Set the tap to {plain}. If that does not help, the baud is wrong: try @auto.",
        )
    if case.bus.channel.edge_timed:
        return found(
            "line.baud",
            f"The line does not read as a UART at {line}.",
            refused,
            "Give the right settings with --line, and the channel with --rx. It may be no UART.",
        )
    higher = [each for each in _BAUDS if line and each > line.baud]
    return found(
        "line.baud",
        f"{changed}." if worked_before else "The tap's baud is likely wrong, most often too low.",
        refused,
        (
            f"Try {listed(higher[:4]).replace(' and ', ' or ')} baud, or @auto."
            if higher
            else "Try @auto."
        )
        + " If no baud helps, swap A and B.",
    )


def _likely_baud(case: Case) -> str:
    """One bit on the line lasts as many of the tap's as the shortest common run of equal bits."""
    runs: Counter[int] = Counter()
    for value in _STRETCHED:
        for length in _RUNS[value]:
            runs[length] += int(case.symptoms.serial.values[value])
    ratio = min(length for length, count in runs.items() if count >= runs.total() / 10)
    if not (line := case.bus.channel.line):
        return f"1/{ratio} of the baud"
    return f"{min(_BAUDS, key=lambda each: abs(np.log(each * ratio / line.baud)))} baud"
