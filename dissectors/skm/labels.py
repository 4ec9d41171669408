"""Names for an installation's doors and cameras."""

import tomllib
from pathlib import Path

from dissectors.kit.frozen import frozen
from dissectors.kit.text import printable

DOOR_COUNT = 18


@frozen
class Labels:
    doors: dict[int, str]
    cameras: dict[int, str]


def parse_labels(text: str) -> Labels:
    """Read TOML with the tables `doors` and `cameras`, or raise ValueError saying what is wrong."""
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f'{error}; write [doors] or [cameras], and under each, lines such as 1 = "Galley"'
        ) from error
    numbers = {"doors": range(1, DOOR_COUNT + 1), "cameras": range(256)}
    labels: dict[str, dict[int, str]] = {name: {} for name in numbers}
    for heading, table in tables.items():
        name = heading.lower()
        if name not in numbers or not isinstance(table, dict):
            raise ValueError(f"{name!r} is not a table of labels; use [doors] and [cameras]")
        allowed = numbers[name]
        for key, label in table.items():
            if not key.isdecimal() or int(key) not in allowed or not isinstance(label, str):
                raise ValueError(
                    f'{name}.{key}: write NUMBER = "label", '
                    f"with a number from {allowed[0]} to {allowed[-1]}"
                )
            if int(key) in labels[name]:
                raise ValueError(f"{name}.{int(key)} has two labels; remove one")
            labels[name][int(key)] = printable(label)
    if not tables:
        raise ValueError("it holds no labels; use [doors] and [cameras]")
    return Labels(**labels)


def default_labels() -> Labels:
    return parse_labels(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
