"""What was learned of a serial bus, in words and as JSON."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import groupby
from typing import Any

from analyzer.analysis.learning.fields import Layout, MessageType
from analyzer.analysis.learning.grammar import Grammar
from analyzer.analysis.learning.serial import LearnedSerial
from analyzer.core.wording import capitalized, counted, listed, share
from dissectors.kit.checksums import SUMS
from dissectors.kit.codecs import Integer
from dissectors.kit.crc import Crc, catalogued
from dissectors.kit.framings import AnyOf, FixedLength, Framing, LengthPrefix
from dissectors.kit.integrity import Checksum
from dissectors.kit.stuffing import Cobs, Delimited

_MOST_TYPES_SHOWN, _MOST_CONSTANTS_SHOWN, _MOST_CHANGING_SHOWN = 12, 3, 40
_HEADING = 11


def _hex(data: bytes) -> str:
    return data.hex(" ").upper()


def render(learned: LearnedSerial, width: int = 80) -> str:
    lines = []
    for heading, paragraphs in sections(learned).items():
        for index, text in enumerate(paragraphs):
            first = f"{heading * (not index):<{_HEADING}}"
            lines += textwrap.wrap(
                text, width, initial_indent=first, subsequent_indent=" " * _HEADING
            )
    return "\n".join(lines) + "\n"


def sections(learned: LearnedSerial) -> dict[str, list[str]]:
    """It holds numbers and our own words, and nothing that the capture could spell."""
    grammar, layout = learned.reading.grammar, learned.layout
    types = [type_words(each) for each in layout.types[:_MOST_TYPES_SHOWN]]
    if more := len(layout.types[_MOST_TYPES_SHOWN:]):
        types.append(f"There are {counted(more, 'rarer type')} more.")
    return {
        "Framing": list(_framing(grammar, layout)),
        "Checksum": [_checksum(grammar.checksum)],
        "Fields": list(_fields(layout)) or ["Nothing shows what the other bytes are for."],
        "Messages": types,
        "Evidence": list(_evidence(learned)),
    }


def _place(place: Integer) -> str:
    at, order = place.offset, "high" if place.order == "big" else "low"
    rest = f"{'and' if place.size == 2 else 'to'} {at + place.size - 1}"
    words = f"byte {at}" if place.size == 1 else f"bytes {at} {rest} ({order} byte first)"
    last = place.low_bit + place.width - 1
    return f"bits {place.low_bit} to {last} of {words}" if place.bit_count else words


def _form(form: FixedLength | LengthPrefix) -> str:
    start = f"start with {_hex(form.start)}, and " * bool(form.start)
    if isinstance(form, FixedLength):
        return f"{start}have {form.length} bytes"
    times = f"{form.unit} times " * (form.unit > 1)
    plus = f", {'plus' if form.plus > 0 else 'less'} {abs(form.plus)}" * bool(form.plus)
    return f"{start}are as long as {times}the number in {_place(form.at)}{plus}"


def _framing(grammar: Grammar, layout: Layout) -> Iterator[str]:
    framing = grammar.framing
    if isinstance(framing, Cobs):
        yield "Frames end with 00, which COBS keeps out of the data. Offsets are after decoding."
        return
    if isinstance(framing, Delimited):
        start = f"start with {_hex(framing.start)}, and " * bool(framing.start)
        after = f" and {counted(framing.after, 'byte')} more" * bool(framing.after)
        yield f"Frames {start}end with {_hex(framing.end)}{after}."
        escapes = [f"{_hex(meant)} is sent as {_hex(n)}" for n, meant in framing.escapes.items()]
        yield f"Inside, {listed(escapes, 8)}." if escapes else "No stuffing was seen."
        return
    if isinstance(framing, AnyOf):
        yield "Frames have several forms, and the checksum tells them apart."
        yield from (f"Some {_form(each)}." for each in framing.forms)
    elif isinstance(framing, FixedLength | LengthPrefix):
        yield f"Frames {_form(framing)}." + " They have no start marker." * (not framing.start)
    if grammar.trailer:
        yield f"They end with {_hex(grammar.trailer)}."
    if isinstance(framing, LengthPrefix) and framing.at.size == 1:
        zeros = [
            n
            for n in (framing.at.offset - 1, framing.at.offset + 1)
            if layout.constants.get(n) == 0
        ]
        if zeros:
            yield f"Byte {zeros[0]} is always 00, and may be the length's high byte."
    if len(framing.start) > 2 or (framing.start and not grammar.checksum):
        yield "Part of the start may be a field that never changed."


def _algorithm(checksum: Checksum) -> str:
    algorithm, digits = checksum.algorithm, checksum.width // 4
    if isinstance(algorithm, str) and algorithm in SUMS:
        steps = ["negated"] * checksum.negated
        steps += [f"plus 0x{checksum.plus:0{digits}X}"] * bool(checksum.plus)
        inverted = checksum.xor == (1 << checksum.width) - 1
        steps += ["inverted" if inverted else f"XOR 0x{checksum.xor:0{digits}X}"] * bool(
            checksum.xor
        )
        return ", ".join([SUMS[algorithm].words, *steps, f"in {checksum.width} bits"])
    crc = catalogued(algorithm) if isinstance(algorithm, str) else algorithm
    assert isinstance(crc, Crc)
    name = f"the CRC called {algorithm}" if isinstance(algorithm, str) else f"a CRC-{crc.width}"
    return (
        f"{name} (polynomial 0x{crc.polynomial:0{digits}X}, "
        f"start value 0x{crc.initial:0{digits}X}, "
        f"{'' if crc.reflected else 'not '}reflected, final XOR 0x{crc.final_xor:0{digits}X})"
    )


def _checksum(checksum: Checksum | None) -> str:
    if not checksum:
        return "None was found. The frames have none, or one of a kind that bustap does not search."
    at, stop = checksum.at, checksum.stop
    after = -at.offset - at.size
    where = "the last byte" if at.size == 1 else f"the last {at.size} bytes"
    where += f" before the final {'byte' if after == 1 else f'{after} bytes'}" * bool(after)
    where += ", as hexadecimal digits" * checksum.in_hex
    where += f", {'high' if at.order == 'big' else 'low'} byte first" * (checksum.width > 8)
    until = "to the byte before it"
    if at.offset >= 0:
        where, until = _place(at), "to the end"
    if stop is not None:
        until = f"up to the last {-stop} bytes" if stop < 0 else f"to byte {stop - 1}"
    text = f"It is {_algorithm(checksum)}. It is in {where}, "
    text += f"and covers from byte {checksum.start} {until}."
    if checksum.unsent:
        text += (
            f" It also covers a byte that is not sent, and goes with {_place(checksum.unsent[0])}."
        )
    if (
        isinstance(checksum.algorithm, Crc)
        or checksum.plus
        or 0 < checksum.xor < (1 << checksum.width) - 1
    ):
        text += " Its constants may take in bytes that never changed, so a manual can give others."
    return text


def _runs(offsets: Iterable[int]) -> list[list[int]]:
    return [
        [at for _, at in run]
        for _, run in groupby(enumerate(sorted(offsets)), key=lambda each: each[1] - each[0])
    ]


def constant_words(constants: Mapping[int, int]) -> str:
    parts = []
    for run in _runs(constants)[:_MOST_CONSTANTS_SHOWN]:
        values = bytes(constants[at] for at in run)
        text = _hex(values) if len(run) <= 6 else "zero" if not any(values) else "the same"
        last = f"{'and' if len(run) == 2 else 'to'} {run[-1]}"
        where = f"byte {run[0]} is" if len(run) == 1 else f"bytes {run[0]} {last} are"
        parts.append(f"{where} always {text}")
    return f"{capitalized('; '.join(parts))}."


def _fields(layout: Layout) -> Iterator[str]:
    if layout.type_at is not None:
        yield (
            f"Byte {layout.type_at} is likely the message type: it takes "
            f"{counted(len(layout.types), 'value')}, and {layout.type_evidence}."
        )
    if len(layout.addresses) == 2:
        yield (
            f"Bytes {listed(layout.addresses)} are likely the sender's and the receiver's address, "
            "in either order: they change places from one frame to the next."
        )
    elif layout.addresses:
        yield f"Byte {layout.addresses[0]} is likely an address: replies repeat it."
    if layout.counter:
        yield f"The number in {_place(layout.counter)} counts the frames."
    if layout.constants:
        yield constant_words(layout.constants)


def type_words(kind: MessageType) -> str:
    sizes = " to ".join(map(str, dict.fromkeys((kind.shortest, kind.longest))))
    name = "" if kind.value is None else f"Type {kind.value:02X}: "
    parts = [f"{name}{counted(kind.count, 'frame')} of {sizes} bytes."]
    if kind.answers is not None:
        parts.append(f"It likely answers type {kind.answers:02X}: it follows that, and {kind.why}.")
    parts += [f"The number in {_place(each)} counts." for each in kind.counters[:3]]
    if kind.constants:
        parts.append(constant_words(kind.constants))
    if kind.changing:
        runs = ["-".join(map(str, dict.fromkeys((n[0], n[-1])))) for n in _runs(kind.changing)]
        parts.append(f"Changing bytes: {listed(runs, _MOST_CHANGING_SHOWN)}.")
    return " ".join(parts)


def _evidence(learned: LearnedSerial) -> Iterator[str]:
    reading, held_out = learned.reading, learned.held_out
    size = len(reading.data)
    yield (
        f"{counted(len(reading.spans), 'frame')}, {len(set(reading.bodies)):,} of them different, "
        f"explain {share(reading.explained, size)} of {counted(size, 'byte')}."
    )
    yield (
        f"Of {len(held_out.data):,} bytes that were held back, the first guess explained "
        f"{share(held_out.explained, len(held_out.data))}, "
        f"as {counted(len(held_out.spans), 'frame')}."
    )
    if learned.seen > size:
        yield f"Those bytes are a sample, from all over {learned.seen:,}."
    if learned.known:
        names = listed(learned.known)
        left_out = f"The bytes that bustap decodes as {names} were left out."
        yield left_out if learned.is_beside_known else f"bustap decodes this already, as {names}."


def _place_data(place: Integer) -> dict[str, Any]:
    return {
        "offset": place.offset,
        "size": place.size,
        "order": place.order,
        "low_bit": place.low_bit,
        "bits": place.width,
    }


def _framing_data(framing: Framing) -> dict[str, Any]:
    data: dict[str, Any] = {"kind": "cobs", "start": framing.start.hex()}
    if isinstance(framing, FixedLength):
        data |= {"kind": "fixed_length", "length": framing.length}
    elif isinstance(framing, LengthPrefix):
        length = {**_place_data(framing.at), "unit": framing.unit, "plus": framing.plus}
        data |= {"kind": "length_field", "length_field": length}
    elif isinstance(framing, Delimited):
        escapes = {sent.hex(): meant.hex() for sent, meant in framing.escapes.items()}
        data |= {
            "kind": "end_marker",
            "end": framing.end.hex(),
            "after": framing.after,
            "escapes": escapes,
        }
    elif isinstance(framing, AnyOf):
        data |= {"kind": "several", "forms": [_framing_data(each) for each in framing.forms]}
    return data


def _checksum_data(checksum: Checksum) -> dict[str, Any]:
    algorithm = checksum.algorithm
    crc = (
        catalogued(algorithm) if isinstance(algorithm, str) and algorithm not in SUMS else algorithm
    )
    options = ("start", "stop", "negated", "plus", "xor", "in_hex")
    return {
        "algorithm": algorithm if isinstance(algorithm, str) else "crc",
        "crc": asdict(crc) if isinstance(crc, Crc) else None,
        **_place_data(checksum.at),
        **{name: getattr(checksum, name) for name in options},
        "unsent_by": checksum.unsent[0].offset if checksum.unsent else None,
    }


def as_data(learned: LearnedSerial) -> dict[str, Any]:
    reading, held_out, layout = learned.reading, learned.held_out, learned.layout
    grammar = reading.grammar
    return {
        "framing": {**_framing_data(grammar.framing), "trailer": grammar.trailer.hex()},
        "checksum": _checksum_data(grammar.checksum) if grammar.checksum else None,
        "fields": {
            "type": layout.type_at,
            "addresses": list(layout.addresses),
            "counter": _place_data(layout.counter) if layout.counter else None,
            "constants": layout.constants,
        },
        "messages": [
            {
                "type": each.value,
                "frames": each.count,
                "shortest": each.shortest,
                "longest": each.longest,
                "answers": each.answers,
                "counters": [_place_data(counter) for counter in each.counters],
                "constants": each.constants,
                "changing": each.changing,
            }
            for each in layout.types
        ],
        "frames": len(reading.spans),
        "bytes": len(reading.data),
        "explained": round(reading.share, 4),
        "held_out": {"bytes": len(held_out.data), "explained": round(held_out.share, 4)},
        "sampled_from": learned.seen if learned.seen > len(reading.data) else None,
    }
