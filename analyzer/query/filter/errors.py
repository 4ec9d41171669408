"""What is wrong with a filter, and where."""

import unicodedata

from analyzer.core.errors import BustapError
from dissectors.kit.frozen import frozen
from dissectors.kit.text import printable

# Characters shown before and from the place, so that the caret's line fits a terminal.
_BEFORE, _AFTER = 44, 28
_LONGEST_QUOTE = 60


class FilterError(BustapError):
    """`position` and `length` count characters of `text`. `reason` is one line of plain text."""

    def __init__(self, reason: str, text: str, position: int, length: int) -> None:
        super().__init__(reason, text, position, length)
        self.reason, self.text = printable(reason), text
        self.position, self.length = position, length

    def __str__(self) -> str:
        first = max(0, self.position - _BEFORE)
        last = first + _BEFORE + _AFTER
        before = "…" * (first > 0) + printable(self.text[first : self.position])
        place = printable(self.text[self.position : min(last, self.position + self.length)])
        rest = printable(self.text[self.position : last]) + "…" * (last < len(self.text))
        caret = " " * _width(before) + "^".ljust(_width(place), "~")
        return f"bad filter: {self.reason}\n    {before}{rest}\n    {caret}"


@frozen
class Place:
    """A stretch of a filter's text."""

    source: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def __str__(self) -> str:
        text = self.text
        return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"

    def through(self, last: "Place") -> "Place":
        return Place(self.source, self.start, last.end)

    def part(self, start: int, end: int) -> "Place":
        return Place(self.source, self.start + start, self.start + end)

    def error(self, reason: str) -> FilterError:
        return FilterError(reason, self.source, self.start, self.end - self.start)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(each) in "WF" for each in text)
    return len(text) + wide - sum(bool(unicodedata.combining(each)) for each in text)
