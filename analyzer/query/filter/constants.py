"""What a constant means, which depends on the operand that it meets."""

import math
import operator
import sys
from collections.abc import Callable
from fractions import Fraction

from analyzer.core.durations import UNITS
from analyzer.query.fields.catalog import Catalog
from analyzer.query.filter import literals
from analyzer.query.filter.errors import FilterError, Place
from analyzer.query.filter.operands import FRAME, Operand, Type
from analyzer.query.filter.syntax import ARITHMETIC, NEGATIVE, Term
from analyzer.query.filter.tokens import CHARACTER, STRING, WORD

# Exact, but for infinities and NaN.
Number = Fraction | float

_TRUTHS = {"true": 1, "false": 0, "yes": 1, "no": 0}
_NOT_FINITE = {"inf": math.inf, "infinity": math.inf, "nan": math.nan}
_FOLDS: dict[str, Callable[[Fraction, Fraction], Fraction]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": lambda a, b: a - b * math.trunc(a / b),
    "&": lambda a, b: Fraction(int(a) & int(b)),
}
_LABELS_LISTED = 8


def unknown_name(place: Place, catalog: Catalog, otherwise: str = "") -> FilterError:
    nearest = catalog.nearest(place.text)
    hint = f"did you mean {nearest}?" if nearest else "`bustap fields` lists them"
    return place.error(f"there is no field or protocol {place}; {hint}{otherwise}")


class Constants:
    """Reads constants as values of one operand."""

    def __init__(self, operand: Operand, catalog: Catalog) -> None:
        self._operand, self._catalog = operand, catalog

    def text(self, term: Term) -> str:
        if term.kind in (STRING, CHARACTER):
            return literals.string(term.place).text
        if term.kind != WORD or self._looks_like_field(term):
            raise self._mismatch(term, 'text goes in "double quotes"')
        return term.place.text

    def data(self, term: Term) -> bytes:
        if term.kind == STRING:
            return literals.string(term.place).data
        if term.kind == CHARACTER:
            return bytes([literals.character(term.place)])
        if term.kind == WORD and (data := literals.byte_string(term.place)):
            return data
        raise self._mismatch(term, 'write bytes in hex, such as c0:ff or 0x7f, or as "text"')

    def numbers(self, term: Term) -> list[Number]:
        """In the operand's unit. Only a label can stand for several."""
        if term.kind in ARITHMETIC:
            return [self._folded(term)]
        if term.kind == NEGATIVE:
            return [-self.number(term.parts[0])]
        if term.kind == CHARACTER:
            return [Fraction(literals.character(term.place))]
        if term.kind == WORD and (value := self._written_number(term.place)) is not None:
            return [value]
        if term.kind not in (WORD, STRING):
            raise self._mismatch(term, "expected a number")
        return self._named_numbers(term)

    def number(self, term: Term) -> Number:
        first, *others = self.numbers(term)
        if others:
            raise term.place.error(f"{term.place} stands for several numbers; use ==, != or in")
        return first

    def _written_number(self, place: Place) -> Number | None:
        operand = self._operand
        if (nanoseconds := literals.duration(place)) is not None:
            if operand.unit not in UNITS:
                raise place.error(f"{place} is a duration, but {operand.place} is not a time")
            return _in_range(nanoseconds / UNITS[operand.unit], place)
        if operand.type is Type.FLOAT and place.text.lower() in _NOT_FINITE:
            return _NOT_FINITE[place.text.lower()]
        return literals.number(place)

    def _named_numbers(self, term: Term) -> list[Number]:
        operand = self._operand
        name = literals.string(term.place).text if term.kind == STRING else term.place.text
        labels = operand.labels.items()
        found = [number for number, label in labels if label == name] or [
            number for number, label in labels if label.casefold() == name.casefold()
        ]
        if found:
            return [Fraction(each) for each in found]
        if operand.type is Type.FLAG and name.lower() in _TRUTHS:
            return [Fraction(_TRUTHS[name.lower()])]
        if operand.type is Type.TIME and (moment := literals.date(name)) is not None:
            return [moment]
        if labels and not self._looks_like_field(term):
            raise term.place.error(
                f'{operand.place} has no label "{name[:60]}"; {self._hint(name)}'
            )
        if term.kind == WORD and "-" in name:
            raise self._mismatch(term, "to subtract, put spaces around the -")
        hints = {
            Type.FLAG: "expected true or false",
            Type.TIME: 'expected seconds, a duration such as 80us, or "2025-01-31 14:30:00"',
        }
        unit = f" (in {operand.unit}, without the unit)" if operand.unit else ""
        raise self._mismatch(term, hints.get(operand.type, f"{term.place} is not a number{unit}"))

    def _hint(self, name: str) -> str:
        import difflib

        labels = {each.casefold(): each for each in self._operand.labels.values()}
        close = difflib.get_close_matches(name.casefold(), labels, 1)
        close += [each for each in labels if name and name.casefold() in each]
        if close:
            return f'did you mean "{labels[close[0]]}"?'
        listed = ", ".join(f'"{each}"' for each in list(labels.values())[:_LABELS_LISTED])
        return f"it has {listed}" + ", …" * (len(labels) > _LABELS_LISTED)

    def _folded(self, term: Term) -> Number:
        left, right = map(self.number, term.parts)
        if isinstance(left, float) or isinstance(right, float):
            raise term.place.error("arithmetic takes finite numbers")
        whole = left.denominator == right.denominator == 1
        if term.kind == "&" and not whole:
            raise term.place.error("& takes whole numbers")
        if term.kind in "/%" and not right:
            raise term.parts[1].place.error("this divides by zero")
        value = _FOLDS[term.kind](left, right)
        if whole and self._operand.type is Type.INTEGER:
            value = Fraction(math.trunc(value))
        return _in_range(value, term.place)

    def _looks_like_field(self, term: Term) -> bool:
        first, dot, _ = term.place.text.lower().partition(".")
        known = first == FRAME or first in map(str.lower, self._catalog.protocols)
        return term.kind == WORD and bool(dot) and known

    def _mismatch(self, term: Term, hint: str) -> FilterError:
        operand = self._operand
        if self._looks_like_field(term):
            quoting = ' (Text goes in "double quotes".)' * (operand.type is Type.TEXT)
            return unknown_name(term.place, self._catalog, quoting)
        return term.place.error(f"{operand.place} is {operand.type.value}; {hint}")


def _in_range(value: Fraction, place: Place) -> Fraction:
    if abs(value) > sys.float_info.max or value.denominator.bit_length() > 4096:
        raise place.error(f"{place} is out of the range of numbers")
    return value
