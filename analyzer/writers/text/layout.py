"""How `-T fields` lays out a line: tshark's -E options."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from analyzer.core.errors import BustapError
from dissectors.kit.frozen import frozen

_NAMED_CHARACTERS = {"/t": "\t", "/s": " "}
_YES_OR_NO = {"y": True, "n": False}


def _character(text: str) -> str | None:
    return text if len(text) == 1 else _NAMED_CHARACTERS.get(text)


def _by_initial(choices: Mapping[str, Any]) -> Callable[[str], Any]:
    """As in tshark, `header=yes` is `header=y`."""
    return lambda text: choices.get(text[:1])


# What each option takes, and what reads it. None stands for a bad value.
_OPTIONS: dict[str, tuple[str, Callable[[str], Any]]] = {
    "header": ("y or n", _by_initial(_YES_OR_NO)),
    "bom": ("y or n", _by_initial(_YES_OR_NO)),
    "separator": ("one character, /t for a tab or /s for a space", _character),
    "aggregator": ("one character, /t for a tab or /s for a space", _character),
    "quote": ("d, s or n", _by_initial({"d": '"', "s": "'", "n": ""})),
    "occurrence": (
        "f, l or a",
        _by_initial({"f": slice(1), "l": slice(-1, None), "a": slice(None)}),
    ),
}


@frozen
class Layout:
    header: bool = False
    bom: bool = False
    separator: str = "\t"
    quote: str = ""
    # Which values of a repeated field are printed, and what stands between them.
    occurrence: slice | None = None
    aggregator: str = ","
    # Whether `frame.time` is a date, as in tshark. No option of -E sets it.
    dates: bool = False

    @classmethod
    def parse(cls, options: Iterable[str], *, dates: bool) -> "Layout":
        values = {}
        for option in options:
            name, _, text = option.partition("=")
            if name not in _OPTIONS:
                raise BustapError(f"-E has no option {name!r}; it has {', '.join(_OPTIONS)}")
            takes, read = _OPTIONS[name]
            values[name] = read(text)
            if values[name] is None:
                raise BustapError(f"-E {name} takes {takes}, and {text!r} is none of them")
        return cls(**values, dates=dates)
