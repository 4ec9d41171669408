"""Turns the terms that have values into operands: fields, slices, functions and arithmetic."""

from dataclasses import replace
from typing import Any

import numpy as np

from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.texts import Texts
from analyzer.query.filter import literals
from analyzer.query.filter.arithmetic import calculated, constant_beside, numeric
from analyzer.query.filter.byte_strings import ByteStrings
from analyzer.query.filter.constants import Constants, unknown_name
from analyzer.query.filter.errors import FilterError
from analyzer.query.filter.operands import (
    FRAME,
    Occurrences,
    Operand,
    Scope,
    Type,
    field_operand,
    protocol_operand,
)
from analyzer.query.filter.syntax import ARITHMETIC, CALL, NEGATIVE, Term
from analyzer.query.filter.tokens import CHARACTER, SLICE, STRING, WORD

FUNCTIONS = ("abs", "count", "len", "lower", "upper")
MOST_PIECES = 16


def is_protocol(term: Term, catalog: Catalog) -> bool:
    return term.kind == WORD and (term.place.text == FRAME or term.place.text in catalog.protocols)


def is_constant(term: Term, catalog: Catalog) -> bool:
    if term.kind == WORD:
        return term.place.text not in catalog and not is_protocol(term, catalog)
    if term.kind in (*ARITHMETIC, NEGATIVE):
        return all(is_constant(each, catalog) for each in term.parts)
    return term.kind in (STRING, CHARACTER)


def no_field_in(term: Term, catalog: Catalog) -> FilterError:
    """For a term of constants alone. Most likely one of them is a field, misspelled."""
    terms = [term]
    while terms:
        each = terms.pop()
        terms += reversed(each.parts)
        if each.kind == WORD and (each.place.text[0].isalpha() or each.place.text[0] == "_"):
            return unknown_name(each.place, catalog)
    return term.place.error(f"expected a field, but {term.place} has none")


def operand_of(term: Term, catalog: Catalog) -> Operand:
    if is_constant(term, catalog):
        raise no_field_in(term, catalog)
    if term.kind == WORD:
        if term.place.text in catalog:
            return field_operand(term.place.text, term.place, catalog)
        return protocol_operand(term.place, catalog)
    if term.kind == SLICE:
        return _slice(term, catalog)
    if term.kind == CALL:
        return _call(term, catalog)
    if term.kind == NEGATIVE:
        return numeric(operand_of(term.parts[0], catalog), "-").then(np.negative, place=term.place)
    if term.kind in ARITHMETIC:
        return _arithmetic(term, catalog)
    raise term.place.error(f"expected a value, but {term.place} is a condition")


def _arithmetic(term: Term, catalog: Catalog) -> Operand:
    operator, (first, second) = term.kind, term.parts
    if swapped := is_constant(first, catalog):
        first, second = second, first
    known = operand_of(first, catalog)
    if is_constant(second, catalog):
        constants = Constants(known if operator == "&" else numeric(known, operator), catalog)
        other = constant_beside(known, operator, second, constants)
        if operator in "/%" and not swapped and not constants.number(second):
            raise second.place.error("this divides by zero")
    else:
        other = operand_of(second, catalog)
    left, right = (other, known) if swapped else (known, other)
    result = calculated(operator, left, right, term.place)
    return replace(result, labels=known.labels) if operator == "&" else result


def _as_bytes(operand: Operand, what: str) -> Operand:
    def encoded(texts: Texts) -> ByteStrings:
        return ByteStrings.of([literals.utf8(each) for each in texts.table])[texts.places]

    if operand.type is Type.TEXT:
        return operand.then(encoded, type=Type.BYTES)
    if operand.type is not Type.BYTES:
        raise operand.place.error(
            f"{what} takes bytes or text, and {operand.place} is {operand.type.value}"
        )
    return operand


def _slice(term: Term, catalog: Catalog) -> Operand:
    whole = _as_bytes(operand_of(term.parts[0], catalog), "a slice")
    ranges = literals.ranges(term.parts[1].place)
    pieces = whole.pieces * len(ranges)
    if pieces > MOST_PIECES:
        raise term.parts[1].place.error(f"a slice can join {MOST_PIECES} ranges")
    first, size, last = ranges[0]
    return whole.then(
        lambda strings: strings.sliced(ranges),
        place=term.place,
        pieces=pieces,
        one_byte=len(ranges) == 1 and (size == 1 if size else first == last),
    )


def _call(term: Term, catalog: Catalog) -> Operand:
    function, *arguments = term.parts
    name = function.place.text
    if name not in FUNCTIONS:
        raise function.place.error(
            f"there is no function {function.place}; there are {', '.join(FUNCTIONS)}"
        )
    if len(arguments) != 1:
        raise term.place.error(f"{name}() takes one argument")
    argument = operand_of(arguments[0], catalog)
    counted: dict[str, Any] = {"type": Type.INTEGER, "unit": "", "one_byte": False}
    if name == "abs":
        return numeric(argument, "abs()").then(np.abs, place=term.place)
    if name == "len":
        return _as_bytes(argument, "len()").then(lambda s: s.length, place=term.place, **counted)
    if name == "count":

        def count(scope: Scope) -> Occurrences:
            counts = np.bincount(argument.read(scope).rows)
            return Occurrences(np.flatnonzero(counts), counts[counts > 0])

        return replace(argument, read=count, place=term.place, labels={}, repeats=0, **counted)
    if argument.type is not Type.TEXT:
        raise argument.place.error(
            f"{name}() takes text, and {argument.place} is {argument.type.value}"
        )
    change = str.upper if name == "upper" else str.lower
    return argument.then(lambda texts: texts.map(change), place=term.place)
