"""Finds what the bytes of a frame are for, where the run of frames shows that."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.learning.grammar import Grammar
from dissectors.kit.codecs import Integer, u8, u16
from dissectors.kit.framings import AnyOf, LengthPrefix

Column = NDArray[np.int64]
_LONGEST_HEADER, _COLUMNS_READ, _MOST_FRAMES = 10, 64, 20_000
_FEWEST, _MOST_VALUES = 8, 128
_ABSENT = -1


@dataclass
class MessageType:
    # Of the type's byte. None where no such byte was found.
    value: int | None
    count: int
    shortest: int
    longest: int
    # By offset, beyond the header's own.
    constants: dict[int, int]
    counters: list[Integer]
    # The offsets of the data bytes that take several values.
    changing: list[int]
    # The type that it answers, and what shows that.
    answers: int | None = None
    why: str = ""


@dataclass
class Layout:
    # The data lie between so many first and last bytes.
    header: int
    trailer: int
    constants: dict[int, int] = field(default_factory=dict)
    counter: Integer | None = None
    # Two that change places between a frame and the next, or one that a reply repeats.
    addresses: tuple[int, ...] = ()
    type_at: int | None = None
    type_evidence: str = ""
    types: list[MessageType] = field(default_factory=list)


def find_layout(grammar: Grammar, bodies: Sequence[bytes]) -> Layout:
    framing, checksum = grammar.framing, grammar.checksum
    in_header = checksum.at.positions(_COLUMNS_READ) if checksum and checksum.at.offset >= 0 else []
    trailer = checksum.at.needs if checksum and not in_header else len(grammar.trailer)
    bodies = bodies[:_MOST_FRAMES]
    lengths = np.array([len(each) for each in bodies])
    table = np.full((len(bodies), _COLUMNS_READ + 1), _ABSENT)
    for row, body in enumerate(bodies):
        data = body[: min(len(body) - trailer, _COLUMNS_READ)]
        table[row, : len(data)] = list(data)

    taken = {*range(len(framing.start)), *in_header}
    for form in () if isinstance(framing, AnyOf) else [framing]:
        taken.update(form.at.positions(form.at.needs) if isinstance(form, LengthPrefix) else ())
    header = [
        at
        for at in range(len(framing.start) + _LONGEST_HEADER)
        if at not in taken and np.mean(table[:, at] != _ABSENT) > 0.95
    ]
    layout = Layout(0, trailer, _constants(table, header))
    layout.counter = next(_counters(table, [n for n in header if n not in layout.constants]), None)
    taken.update(
        layout.constants, layout.counter.positions(_COLUMNS_READ) if layout.counter else ()
    )
    few = [
        at
        for at in header
        if at not in taken
        and len(set(table[:, at].tolist())) <= min(_MOST_VALUES, len(bodies) // 3)
        # A length can be sent twice.
        and np.ptp(lengths - table[:, at]) > 0
    ]
    layout.addresses = _swapping(table, few)
    _find_type(layout, table, lengths, [at for at in few if at not in layout.addresses])
    if layout.type_at is None and isinstance(framing, AnyOf):
        firsts = [form.start[:1] for form in framing.forms]
        if all(firsts) and len(set(firsts)) == len(firsts):
            layout.type_at, layout.type_evidence = 0, "it goes with the frame's form"
    kinds = np.zeros(len(bodies), int) if layout.type_at is None else table[:, layout.type_at]
    taken.update(layout.addresses, [layout.type_at] if layout.type_at is not None else [])

    for value, count in Counter(kinds[kinds != _ABSENT].tolist()).most_common():
        own, sizes = table[kinds == value], lengths[kinds == value]
        rest = [at for at in range(_COLUMNS_READ) if at not in taken and own[:, at].min() >= 0]
        constants = _constants(own, rest)
        counters = list(_counters(own, [at for at in rest if at not in constants]))
        named = None if layout.type_at is None else value
        shortest, longest = int(sizes.min()), int(sizes.max())
        alike = [bodies[row] for row in np.flatnonzero(kinds == value).tolist()]
        changing = [at for at in _changing(alike, shortest - trailer) if at not in taken]
        layout.types.append(
            MessageType(named, count, shortest, longest, constants, counters, changing)
        )
    if layout.type_at is not None:
        _find_answers(layout, table, kinds, [at for at in few if at <= layout.type_at + 1])
    # Constants may as well be data that has not changed.
    layout.header = max({*(taken - layout.constants.keys()), *layout.addresses}, default=-1) + 1
    return layout


def _changing(bodies: Sequence[bytes], size: int) -> list[int]:
    """Of the first `size` bytes."""
    data = np.frombuffer(b"".join(each[: max(size, 0)] for each in bodies), np.uint8)
    return np.flatnonzero(np.ptp(data.reshape(len(bodies), -1), axis=0)).tolist()


def _constants(table: Column, offsets: Sequence[int]) -> dict[int, int]:
    """Frames that only repeat show nothing."""
    if len({row.tobytes() for row in table[:1000]}) < _FEWEST:
        return {}
    return {at: int(table[0, at]) for at in offsets if not np.ptp(table[:, at])}


def _counters(table: Column, offsets: Sequence[int]) -> Iterator[Integer]:
    def rises(values: Column, modulo: int) -> float:
        """A reply may repeat its request's number."""
        steps = np.diff(values) % modulo
        ones, stays = np.mean(steps == 1), np.mean(steps == 0)
        return float(ones) if ones >= 0.4 and ones + min(stays, ones) >= 0.8 else 0

    for at in offsets if len(table) > 2 * _FEWEST else ():
        if share := rises(table[:, at], 256):
            wider = ((at + 1, u16(at)), (at - 1, u16(at - 1, "big")))
            yield next(
                (
                    place
                    for high, place in wider
                    if high in offsets
                    and rises(table[:, high] << 8 | table[:, at], 1 << 16) >= share - 0.002
                ),
                u8(at),
            )


def _swapping(table: Column, offsets: Sequence[int]) -> tuple[int, ...]:
    def swaps(pair: tuple[int, int]) -> float:
        one, other = table[:, pair[0]], table[:, pair[1]]
        return float(
            np.mean((one[1:] == other[:-1]) & (other[1:] == one[:-1]) & (one != other)[1:])
        )

    best = max(combinations(offsets, 2), key=swaps, default=None)
    return best if best and swaps(best) >= 0.35 and len(table) > 2 * _FEWEST else ()


def _foreseen(causes: Column, effects: Column) -> float:
    """How often an effect is what it was the last time that its cause came."""
    order = np.argsort(causes, kind="stable")
    again = np.diff(causes[order]) == 0
    return float(np.sum(again & (np.diff(effects[order]) == 0)) / max(len(causes) - 1, 1))


def _find_type(layout: Layout, table: Column, lengths: Column, offsets: Sequence[int]) -> None:
    by_chance = max(np.bincount(lengths).max() / len(lengths), _foreseen(lengths * 0, lengths))
    gains = {at: _foreseen(table[:, at], lengths) - by_chance for at in offsets}
    best = max(gains.values(), default=0)
    if best >= max(0.05, (1 - by_chance) / 2):
        # Data can tell the length a little better than the type does, and comes later.
        layout.type_at = next(at for at in offsets if gains[at] >= 0.8 * best)
        layout.type_evidence = "it goes with the frame's length"
        return
    for at in offsets[:3]:
        column = table[:, at]
        changes = np.flatnonzero(np.diff(column))
        if (
            len(changes) >= len(column) / 4
            and _foreseen(column[changes], column[changes + 1]) >= 0.8
        ):
            layout.type_at, layout.type_evidence = at, "its values come round in a fixed order"
            return


def _find_answers(layout: Layout, table: Column, kinds: Column, few: Sequence[int]) -> None:
    """One type after another proves nothing, since a talker's messages also come in turn."""
    following: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, pair in enumerate(pairwise(kinds.tolist())):
        following[pair].append(row)
    types = {each.value: each for each in layout.types}
    counter = layout.counter.positions(_COLUMNS_READ) if layout.counter else []
    for (first, second), rows in sorted(following.items()):
        if first == second or first not in types or second not in types:
            continue
        request, reply = types[first], types[second]
        is_taken = request.answers is not None or any(n.answers == second for n in layout.types)
        if is_taken or len(rows) < max(_FEWEST / 2, 0.8 * reply.count, 0.5 * request.count):
            continue
        asked, answered = table[rows], table[np.array(rows) + 1]
        repeated = [
            at
            for at in (*counter, *few)
            if np.mean(np.diff(asked[:, at]) != 0) > 0.3
            and np.mean(asked[:, at] == answered[:, at]) >= 0.95
        ]
        one, other = layout.addresses if len(layout.addresses) == 2 else (0, 0)
        is_swapped = one != other and np.mean(asked[:, one] == answered[:, other]) >= 0.95
        if second ^ first in (0x40, 0x80) and second > first:
            reply.why = "its type is that one's with a high bit set"
        elif repeated and request.longest <= reply.longest:
            reply.why = f"it repeats that one's byte {repeated[0]}"
        elif is_swapped and request.longest < reply.longest:
            reply.why = "their addresses change places"
        else:
            continue
        reply.answers = first
        layout.addresses = layout.addresses or tuple(at for at in repeated if at in few)[:1]
