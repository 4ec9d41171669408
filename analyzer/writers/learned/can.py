"""What was learned of a CAN bus, in words and as JSON."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from analyzer.analysis.learning.can import Keeping, LearnedCan, LearnedMessage
from analyzer.analysis.learning.can_bits import BitRange, runs_of
from analyzer.analysis.learning.can_checksums import Checksum
from analyzer.analysis.learning.can_counters import Counter
from analyzer.analysis.learning.can_sample import MOST_IDENTIFIERS
from analyzer.core.durations import format_duration
from analyzer.core.wording import capitalized, counted, listed, share
from analyzer.writers.text.listing import columns
from dissectors.kit.wire import SECOND
from dissectors.unclaimed import format_identifier

_WIDTH = 100
_MOST_NAMED = 12
_TOTALS = {
    "sum": "the sum of {}",
    "xor": "the XOR of {}",
    "nibble-sum": "the sum of the nibbles of {}",
    "nibble-xor": "the XOR of the nibbles of {}",
    "sum-mod-255": "the sum of {}",
}
_COVERS = {"others": "the other data", "before": "the data before it", "after": "the data after it"}
_KEEPING_SIGNS = {Keeping.ALWAYS: " ", Keeping.EARLY: "+", Keeping.LATE: "*"}


def name_of(message: LearnedMessage) -> str:
    return format_identifier(message.identifier, message.extended)


def place_text(place: BitRange) -> str:
    """`3` is a byte, and `3.5-4` two of its bits. Several bytes are from the most significant."""
    runs = sorted(runs_of(place.mask), key=lambda run: -place.bits.index(run.lowest))
    texts = []
    for run in runs:
        byte, low = divmod(run.lowest, 8)
        bits = {1: f".{low}", 8: ""}.get(run.width, f".{low + run.width - 1}-{low}")
        texts.append(f"{byte}{bits}")
    return ":".join(texts)


def counter_text(counter: Counter) -> str:
    ends = (counter.lowest, counter.highest)[:: 1 if counter.step > 0 else -1]
    text = f"{ends[0]} to {ends[1]}" + f" by {abs(counter.step)}" * (abs(counter.step) > 1)
    return text if counter.modulo else f"{text}, no wrap seen"


def formula_text(checksum: Checksum) -> str:
    formula, constant = checksum.formula, checksum.constant
    extras, value = constant.extras, constant.value
    identifier = (
        "the identifier's low byte" if extras.identifier == "low byte" else "the identifier"
    )
    if formula.crc and extras.identifier != "low byte":
        identifier += f" ({extras.identifier})"
    parts = [identifier] * bool(extras.identifier) + ["the length"] * extras.length
    parts.insert(0 if extras.trailing else len(parts), _COVERS[checksum.layout.cover])
    if formula.crc:
        if formula.trailing and not extras.trailing:
            parts.append(counted(formula.trailing, "zero byte"))
        return (
            f"a CRC-8 of {listed(parts)}, with polynomial 0x{formula.crc.polynomial:02X}, "
            f"{'' if formula.crc.reflected else 'not '}reflected, "
            f"start value 0x{constant.initial:02X} and final XOR 0x{value:02X}"
        )
    total = _TOTALS[formula.name].format(listed(parts))
    if not formula.sign:
        return total + f", XORed with 0x{value:X}" * bool(value)
    if formula.sign < 0:
        return f"{value} minus {total}, modulo {formula.modulo}"
    return total + f", plus {value}" * bool(value) + f", modulo {formula.modulo}"


def doubts_of(checksum: Checksum) -> Iterator[str]:
    constant = checksum.constant
    verdicts = {"the identifier": constant.has_identifier, "the length": constant.has_length}
    if unknown := [name for name, verdict in verdicts.items() if verdict is None]:
        yield f"These frames cannot tell whether {' or '.join(unknown)} is part of it."


def render(learned: LearnedCan) -> str:
    messages = learned.messages
    families: dict[str, list[tuple[LearnedMessage, Checksum]]] = defaultdict(list)
    for message in messages:
        if checksum := message.checksum:
            words = [f"{capitalized(formula_text(checksum))}.", *doubts_of(checksum)]
            families[" ".join(words)].append((message, checksum))
    ordered = sorted(families.items(), key=lambda each: -len(each[1]))
    numbers = {name_of(each): n + 1 for n, (_, own) in enumerate(ordered) for each, _ in own}

    rows = [("Identifier", "Frames", "Period ", "Checksum", "Counters", "Changing bits")]
    rows += [_row(each, numbers.get(name_of(each), 0)) for each in messages]
    paragraphs = [
        f"Checksum #{n + 1}: {words} {' '.join(_evidence(own))}"
        for n, (words, own) in enumerate(ordered)
    ]
    paragraphs += _notes(learned)
    parts = [_wrapped(_summary(learned)), columns(rows, (1, 2)), *map(_wrapped, paragraphs)]
    return "\n\n".join(parts) + "\n"


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def _summary(learned: LearnedCan) -> str:
    messages = learned.messages
    span = f" over {format_duration(learned.duration)}" if learned.duration else ""
    return (
        f"{counted(len(messages), 'identifier')} in {counted(learned.frames, 'frame')}{span}: "
        f"{sum(bool(each.cycle) for each in messages):,} with a period, "
        f"{sum(bool(each.counters) for each in messages):,} with a counter and "
        f"{sum(bool(each.checksum) for each in messages):,} with a checksum."
    )


def _row(message: LearnedMessage, family: int) -> tuple[str, str, str, str, str, str]:
    cycle, checksum = message.cycle, message.checksum
    period = f"{format_duration(cycle.period)}{_KEEPING_SIGNS[cycle.keeping]}" if cycle else "- "
    sealed = "-"
    if checksum:
        sealed = f"#{family} in {place_text(checksum.layout.place)}"
        sealed += " (vouched)" * bool(checksum.vouched_by)
    counters = [f"{place_text(each.place)}: {counter_text(each)}" for each in message.counters]
    changing = _as_bytes(message.changing, message).hex(" ").upper().replace("00", "..")
    name = name_of(message) + " FD" * message.is_fd
    return name, f"{message.count:,}", period, sealed, "; ".join(counters) or "-", changing


def _as_bytes(mask: int, message: LearnedMessage) -> bytes:
    return mask.to_bytes(max(message.lengths), "little")


def _names(messages: Sequence[LearnedMessage]) -> str:
    return listed([name_of(each) for each in messages], _MOST_NAMED)


def _evidence(family: list[tuple[LearnedMessage, Checksum]]) -> Iterator[str]:
    if proved := [(message, each) for message, each in family if not each.vouched_by]:
        tested = sum(each.tested for _, each in proved)
        agreed = sum(each.agreed for _, each in proved)
        yield (
            f"In {_names([message for message, _ in proved])}, it holds for {agreed:,} of the "
            f"{tested:,} different frames that it was not learned from."
        )
    if vouched := [message for message, each in family if each.vouched_by]:
        yield (
            f"It fits every frame of {_names(vouched)}, whose data vary too little to prove it: "
            "other identifiers vouch for it there."
        )
    if movable := [message for message, each in family if each.other_places]:
        yield (
            f"In {_names(movable)}, its place is a guess: the same holds with another "
            f"{'byte' if family[0][1].formula.width == 8 else 'nibble'} as the checksum."
        )


def _notes(learned: LearnedCan) -> Iterator[str]:
    messages = learned.messages
    counters = [counter for each in messages for counter in each.counters]
    if counters or any(each.checksum for each in messages):
        yield (
            "Places count from 0: 7 is a byte, and 7.3-0 is its low nibble. A colon joins the "
            "parts of one number, the highest first."
        )
    if counters:
        tested, agreed = sum(n.tested for n in counters), sum(n.agreed for n in counters)
        yield (
            f"The counters take {share(agreed, tested)} of the {tested:,} steps that they were not "
            "learned from. Steps across a missed period are left out."
        )
    by_keeping = {
        keeping: [each for each in messages if each.cycle and each.cycle.keeping is keeping]
        for keeping in Keeping
    }
    if early := by_keeping[Keeping.EARLY]:
        yield f"+ Also sent between its turns, so an audit judges only lateness: {_names(early)}."
    if late := by_keeping[Keeping.LATE]:
        yield (
            "* Late or missing at times in this very capture, so an audit by the DBC leaves "
            f"{len(late):,} of the periods out: {_names(late)}."
        )
    if varying := [each for each in messages if len(each.lengths) > 1]:
        yield (
            f"The length varies in {_names(varying)}. Counters and checksums were looked for in "
            "the frames of the commonest length."
        )
    if learned.duration is None:
        yield "The capture has no times, so it shows no periods."
    if learned.sampled < learned.frames:
        yield (
            f"Periods, counters and checksums come from a sample of {learned.sampled:,} frames, "
            "taken from all over the capture. Changing bits and lateness come from all frames."
        )
    if learned.remote_or_error:
        yield f"Left out: {counted(learned.remote_or_error, 'remote or error frame')}."
    if learned.beyond_limit:
        frames = counted(learned.beyond_limit, "frame")
        yield f"Left out: {frames} of identifiers after the first {MOST_IDENTIFIERS:,}."
    if learned.losses:
        yield f"The capture has {counted(learned.losses, 'loss')}, which no period spans."


def as_data(learned: LearnedCan) -> dict[str, Any]:
    """Times are in seconds. Bits are numbered as in a DBC."""
    return {
        "frames": learned.frames,
        "sampled_frames": learned.sampled,
        "left_out_frames": learned.remote_or_error + learned.beyond_limit,
        "losses": learned.losses,
        "duration": None if learned.duration is None else learned.duration / SECOND,
        "messages": [_message_data(each) for each in learned.messages],
    }


def _message_data(message: LearnedMessage) -> dict[str, Any]:
    cycle, changing = message.cycle, message.changing
    return {
        "id": message.identifier,
        "extended": message.extended,
        "fd": message.is_fd,
        "frames": message.count,
        "length": message.lengths[0],
        "other_lengths": list(message.lengths[1:]),
        "period": cycle and cycle.period / SECOND,
        "period_kept": cycle and cycle.keeping.value,
        "changing_bits": [bit for bit in range(changing.bit_length()) if changing >> bit & 1],
        "changing_mask": _as_bytes(changing, message).hex(),
        "constant_data": _as_bytes(message.constant, message).hex(),
        "counters": [_counter_data(each) for each in message.counters],
        "checksum": message.checksum and _checksum_data(message.checksum),
    }


def _place_data(place: BitRange) -> dict[str, Any]:
    return {"byte": place.lowest // 8, "bit": place.lowest % 8, "width": place.width}


def _counter_data(counter: Counter) -> dict[str, Any]:
    return _place_data(counter.place) | {
        "byte_order": "big" if counter.place.big_endian else "little",
        "step": counter.step,
        "lowest": counter.lowest,
        "highest": counter.highest,
        "modulo": counter.modulo,
        "tested": counter.tested,
        "agreed": counter.agreed,
    }


def _checksum_data(checksum: Checksum) -> dict[str, Any]:
    formula, constant = checksum.formula, checksum.constant
    parameters: dict[str, Any] = {"subtracted": formula.sign < 0, "constant": constant.value}
    if formula.crc:
        parameters = {
            "polynomial": formula.crc.polynomial,
            "reflected": formula.crc.reflected,
            "initial": constant.initial,
            "final_xor": constant.value,
            "bytes_after_data": formula.trailing,
        }
    return _place_data(checksum.layout.place) | {
        "algorithm": formula.name,
        **parameters,
        "covers": checksum.layout.cover,
        "includes_identifier": constant.has_identifier,
        "includes_length": constant.has_length,
        "formula": formula_text(checksum),
        "tested": checksum.tested,
        "agreed": checksum.agreed,
        "vouched_by": checksum.vouched_by,
        "other_places": [_place_data(each) for each in checksum.other_places],
    }
