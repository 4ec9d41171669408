"""Compiles a filter's tree to one condition."""

from dataclasses import replace

import numpy as np

from analyzer.core.packets import Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.filter.byte_strings import ByteStrings, Mask
from analyzer.query.filter.comparisons import (
    Check,
    between_operands,
    in_set,
    negated,
    with_constant,
)
from analyzer.query.filter.conditions import Condition, connected, opposite, quantified
from analyzer.query.filter.constants import Constants
from analyzer.query.filter.errors import Place
from analyzer.query.filter.operands import FRAME, NUMBERS, Operand, Scope, Type, alike, paired
from analyzer.query.filter.syntax import CALL, CONNECTIVES, RELATIONS, Term, parse
from analyzer.query.filter.tokens import SEARCHES, SLICE
from analyzer.query.filter.values import is_constant, is_protocol, no_field_in, operand_of
from dissectors.kit.frozen import frozen

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_EQUALITIES = ("==", "!=", "===", "!==")
_EVERYTHING = Condition(lambda scope: np.ones(len(scope), bool))


@frozen
class Filter:
    text: str
    _condition: Condition

    def matches(self, packets: Packets) -> Mask:
        """For each row, whether the filter holds. No row's answer depends on the others."""
        with np.errstate(all="ignore"):
            return self._condition.holds(Scope(packets))


def compile_filter(text: str, catalog: Catalog) -> Filter:
    """Raises FilterError. A blank filter matches every packet."""
    tree = parse(text)
    return Filter(text, _condition(tree, catalog) if tree else _EVERYTHING)


def _condition(term: Term, catalog: Catalog) -> Condition:
    if term.kind in CONNECTIVES:
        return connected(term.kind, [_condition(each, catalog) for each in term.parts])
    if term.kind == "not":
        return opposite(_condition(term.parts[0], catalog))
    quantifier = ""
    if term.kind in ("any", "all"):
        if term.parts[0].kind not in RELATIONS:
            raise term.place.error(f"`{term.kind}` goes before a single comparison")
        quantifier, term = term.kind, term.parts[0]
    if term.kind in ("in", "not in"):
        return _membership(term, quantifier, catalog)
    if term.kind in RELATIONS:
        return _comparison(term, quantifier, catalog)
    return _presence(term, catalog)


def _presence(term: Term, catalog: Catalog) -> Condition:
    if is_protocol(term, catalog):
        name = term.place.text
        if name == FRAME:
            return _EVERYTHING
        return Condition(lambda scope: catalog.of_protocol(scope.packets, name))
    operand = operand_of(term, catalog)
    if term.kind == CALL:
        raise term.place.error(f"{term.place} is a value; compare it with something")
    if term.kind == SLICE:
        return quantified(operand, lambda strings: strings.length > 0)
    if not term.parts:
        return quantified(operand, None)
    if operand.type is Type.BYTES:
        return quantified(operand, ByteStrings.any_bit_set)
    return quantified(operand, lambda values: values != 0)


def _comparison(term: Term, quantifier: str, catalog: Catalog) -> Condition:
    relation, (first, second) = term.kind, term.parts
    if is_constant(first, catalog) and (is_constant(second, catalog) or relation in SEARCHES):
        raise no_field_in(first if relation in SEARCHES else term, catalog)
    if relation not in SEARCHES and _rank(first, catalog) < _rank(second, catalog):
        relation, first, second = _MIRRORED.get(relation, relation), second, first
    every = quantifier == "all" if quantifier else relation in ("!=", "===")
    test = "==" if relation in _EQUALITIES else relation
    operand, check = _compared(test, operand_of(first, catalog), second, term.place, catalog)
    return quantified(operand, negated(check) if relation in ("!=", "!==") else check, every=every)


def _rank(term: Term, catalog: Catalog) -> int:
    """The side of the higher rank decides what the other means."""
    return 0 if is_constant(term, catalog) else 1 if is_protocol(term, catalog) else 2


def _is_constant_for(operand: Operand, term: Term, catalog: Catalog) -> bool:
    # In `frame.protocol == bps`, the protocol's name is only a word.
    return _rank(term, catalog) < (1 if operand.type is Type.BYTES else 2)


def _compared(
    relation: str, left: Operand, term: Term, place: Place, catalog: Catalog
) -> tuple[Operand, Check]:
    if relation == "matches" or _is_constant_for(left, term, catalog):
        check = with_constant(relation, left, term, Constants(left, catalog))
        row_by_row = relation == "matches" and left.type is Type.BYTES
        return replace(left, costly=left.costly or row_by_row), check
    left, right = alike(left, operand_of(term, catalog), place)
    if relation == "contains" and left.type in NUMBERS:
        raise place.error("between two fields, contains takes text or bytes")
    pairs = paired(left, right, place)
    pairs = replace(pairs, costly=pairs.costly or relation == "contains")
    return pairs, between_operands(relation, left.type)


def _membership(term: Term, quantifier: str, catalog: Catalog) -> Condition:
    first, *members = term.parts
    operand = operand_of(first, catalog)
    constants, fields = [], []
    for member in members:
        ends = member.parts if member.kind == ".." else (member,)
        if all(_is_constant_for(operand, each, catalog) for each in ends):
            constants.append(member)
        elif member.kind == ".." or operand.repeats:
            raise member.place.error("a range, or a set for a repeated field, takes constants")
        else:
            fields.append(quantified(*_compared("==", operand, member, member.place, catalog)))
    check = in_set(operand, constants, Constants(operand, catalog))
    if term.kind == "not in" and quantifier == "any" and not fields:
        return quantified(operand, negated(check))
    every = term.kind == "in" and quantifier == "all"
    found = connected("or", [quantified(operand, check, every=every), *fields])
    if term.kind == "in":
        return found
    if quantifier == "any":
        return connected("and", [quantified(operand, None), opposite(found)])
    return opposite(found)
