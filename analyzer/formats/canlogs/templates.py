"""Many lines read at once, as columns of a table of characters.

Most lines of a log differ from some other line only in the digits of their time, identifier and
data. The format's reader reads one such line and says where its digits are. Any line that differs
in another way is left to that reader, so this decides only how fast a log is read.
"""

import string
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.columns import Ints, values_at
from analyzer.formats.pcapng.layout import CAN_ID_MASK
from dissectors.kit.table import groups

LONGEST_ROW = 2048
# With fewer lines than this, a template costs more than it saves.
_FEWEST_LINES = 6
_MOST_MISSES = 12
_NO_DIGIT = 255

Span = tuple[int, int]


def _digit_values(*alphabets: str) -> NDArray[np.uint8]:
    values = np.full(256, _NO_DIGIT, np.uint8)
    for alphabet in alphabets:
        values[list(alphabet.encode())] = range(len(alphabet))
    return values


_HEX = _digit_values("0123456789abcdef", "0123456789ABCDEF")
_BASE64 = _digit_values(string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/")


class Frame(NamedTuple):
    bus: int | None
    time: int
    can_id: int
    flags: int
    data: bytes = b""


@dataclass(frozen=True)
class Template:
    """A line's frame, and where in the line its parts are."""

    frame: Frame
    time: Span  # a number
    places: int  # its unit is 10**places nanoseconds
    can_id: Span
    data: Sequence[Span]
    ignored: Sequence[Span] = ()  # whose digits mean nothing
    id_radix: int = 16
    data_radix: int = 16  # or 10, or 64
    time_radix: int = 10


class Alike(NamedTuple):
    """Lines that fit one template."""

    frame: Frame
    lines: Ints
    time: Ints
    can_id: Ints
    data: NDArray[np.uint8]


def read_alike(
    block: bytes, starts: Ints, sizes: Ints, template_of: Callable[[str], Template | None]
) -> Iterator[Alike]:
    for size, lines in groups(sizes):
        if not 0 < size <= LONGEST_ROW or len(lines) < _FEWEST_LINES:
            continue
        # One row for each place in the line, which makes every step run along adjoining bytes.
        text = values_at(block, starts[lines], f"S{size}").view(np.uint8).reshape(-1, size).T.copy()
        left, is_left = np.arange(len(lines)), np.ones(len(lines), bool)
        misses = 0
        while len(left) >= _FEWEST_LINES and misses < _MOST_MISSES:
            model = text[:, left[0]].tobytes()
            template = template_of(model.decode()) if model.isascii() else None
            found = _read(template, model.decode(), text, left) if template else None
            if found:
                yield found._replace(lines=lines[found.lines])
                is_left[found.lines] = False
                left = left[is_left[left]]
            else:
                left = left[1:]
            misses += not found or len(found.lines) < _FEWEST_LINES


def _read(template: Template, model: str, text: NDArray[np.uint8], left: Ints) -> Alike | None:
    """Those of the lines `left` that are like the first of them, which is the model."""
    frame = template.frame
    values = _BASE64 if template.data_radix == 64 else _HEX

    def digits_in(span: Span, values: NDArray[np.uint8] = _HEX) -> list[int]:
        return [at for at in range(*span) if values[ord(model[at])] != _NO_DIGIT]

    time_at, id_at = digits_in(template.time), digits_in(template.can_id)
    data_at = [digits_in(span, values) for span in template.data]
    ignored_at = [at for span in template.ignored for at in digits_in(span)]
    varying = {*time_at, *id_at, *ignored_at, *(at for word in data_at for at in word)}
    fixed = text[[at for at in range(len(model)) if at not in varying]]
    lines = left[(fixed == fixed[:, left[:1]]).all(axis=0)[left]]
    text = text.take(lines, axis=1) if len(lines) < text.shape[1] else text
    fits = (_HEX.take(text[ignored_at]) != _NO_DIGIT).all(axis=0)

    def digits(places: list[int], radix: int) -> NDArray[np.uint8]:
        found = (_BASE64 if radix == 64 else _HEX).take(text[places])
        fits[:] &= (found < radix).all(axis=0)
        return found

    def number(places: list[int], radix: int) -> Ints:
        value = np.zeros(len(lines), np.int64)
        for digit in digits(places, radix):
            value *= radix
            value += digit
        return value

    stamp = model[slice(*template.time)].replace(",", ".")
    power = template.places - len(stamp.partition(".")[2])
    if power < 0 or len(time_at) + power > 19 or stamp.count(".") > 1:
        return None
    ticks = number(time_at, template.time_radix)
    fits &= (ticks >= 0) & (ticks < TIME_LIMIT // 10**power)
    time = frame.time + (ticks - ticks[0]) * (-1 if stamp[:1] == "-" else 1) * 10**power
    can_id = number(id_at, template.id_radix)
    fits &= (abs(time) < TIME_LIMIT) & (can_id <= CAN_ID_MASK)
    # Whether an identifier is extended can depend on whether it needs over 11 bits.
    fits &= (can_id >> 11 > 0) == (frame.can_id >> 11 > 0)

    if template.data_radix == 64:
        sextets = digits(data_at[0], 64)
        data = np.empty((len(lines), len(sextets) * 6 // 8), np.uint8)
        for index in range(data.shape[1]):
            at, used = divmod(index * 8, 6)
            data[:, index] = sextets[at] << used + 2 | sextets[at + 1] >> 4 - used
    else:
        data = np.empty((len(lines), len(data_at)), np.uint8)
        for index, word in enumerate(data_at):
            data[:, index] = byte = number(word, template.data_radix)
            fits &= byte < 256
    if not fits[0] or (can_id[0], data[0].tobytes()) != (frame.can_id, frame.data):
        return None
    return Alike(frame, lines[fits], time[fits], can_id[fits], data[fits])
