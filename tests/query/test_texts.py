"""Text that is made for a whole column equals what Python makes of each value."""

import json
import random

import numpy as np
import pytest

from analyzer.query.fields.texts import Texts, numbers, only, printed, side_by_side
from analyzer.writers.text import json_lines, times

S = 10**9


def joined(pieces, count):
    return side_by_side(pieces, count).tolist()


def some_floats(kind, chance):
    edges = [0.0, -0.0, 1e-4, 9.9e-5, 1.0, 0.1 + 0.2, 2.0**23, 2.0**33, 1e16, np.nan, -np.inf]
    make = {
        "edges": lambda: chance.choice(edges),
        "scaled": lambda: chance.randrange(-4096, 65536) * chance.choice((0.01, 0.5, 1e-7, 1000)),
        "microseconds": lambda: 1_735_689_600 + chance.randrange(10**8) / 1e6,
        "nanoseconds": lambda: chance.randrange(10 ** chance.randrange(1, 18)) / 1e9,
        "short nanoseconds": lambda: chance.randrange(2**23 * S) / 1e9,
    }[kind]
    return [float(make()) for _ in range(3000)]


@pytest.mark.parametrize(
    "kind", ["edges", "scaled", "microseconds", "nanoseconds", "short nanoseconds"]
)
def test_times_in_json_are_as_python_writes_them(kind):
    values = some_floats(kind, random.Random(1))
    expected = [json.dumps(each if np.isfinite(each) else None) for each in values]
    assert joined(json_lines._times(np.array(values)), len(values)) == expected


def test_times_are_rounded_as_python_rounds_them():
    chance = random.Random(2)
    values = [chance.randrange(-(10**n), 10**n) for n in range(1, 19) for _ in range(100)]
    values += [500 * n for n in range(-50, 4000)] + [S - 1, -S, -1]
    column = np.array(values)
    assert joined(times._rounded(column), len(values)) == [
        f"{each:11.6f}" for each in (column / S).tolist()
    ]
    assert joined(times.exact_seconds(column), len(values)) == [
        f"{'-' * (each < 0)}{abs(each) // S}.{abs(each) % S:09}" for each in values
    ]


@pytest.mark.parametrize("first", [1, 990, 1000, 9_999_990])
def test_numbers_are_padded(first):
    values = range(first, first + 40)
    assert joined(numbers(np.array(values), 7), 40) == [f"{each:7}" for each in values]


@pytest.mark.parametrize("count", [0, 1, 5, 2000])
def test_pieces_join_alike_however_many_rows_share_a_text(count):
    chance = np.random.default_rng(3)
    few, many, wanted = (chance.integers(0, most, count) for most in (3, 10**6, 2))
    pieces = ["<", Texts.of(few, str), only("!", wanted == 1), Texts.of(many, hex), ">"]
    expected = [f"<{a}{'!' * c}{b:#x}>" for a, b, c in zip(few, many, wanted, strict=True)]
    assert joined(pieces, count) == expected
    assert "".join(printed(pieces, count)) == "".join(expected)
