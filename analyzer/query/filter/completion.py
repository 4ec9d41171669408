"""What could be typed next in a filter."""

from collections.abc import Iterable, Sequence

from analyzer.core.packets import Packets
from analyzer.query.fields.catalog import Catalog
from analyzer.query.filter.expressions import quoted
from analyzer.query.filter.operands import FRAME
from analyzer.query.filter.syntax import LONGEST
from analyzer.query.filter.tokens import (
    CHARACTER,
    COMPARISONS,
    SEARCHES,
    SLICE,
    STRAY,
    STRING,
    UNCLOSED,
    WORD,
    Token,
    tokens,
)
from analyzer.query.filter.values import FUNCTIONS
from dissectors.kit.frozen import frozen

_CONNECTIVES = ("and", "or", "xor")
_EQUALITY = ("==", "!=")
_ORDER = (">", ">=", "<", "<=")
_SETS = ("in", "not in")
_VALUE_ENDS = (WORD, STRING, CHARACTER, SLICE, ")", "}")
_CONDITION_STARTS = (*_CONNECTIVES, "not", "any", "all")


@frozen
class Completions:
    """Any of `choices`, the likeliest first, can replace the text from `start` to the cursor."""

    start: int
    choices: Sequence[str]


def complete(
    text: str, cursor: int, catalog: Catalog, packets: Packets | None = None
) -> Completions:
    """With `packets`, their buses, messages and broken rules are offered as values too."""
    text = text[: max(cursor, 0)]
    if len(text) > LONGEST:
        return Completions(len(text), [])
    before = list(tokens(text))
    typed = before.pop().place.text if before and _unfinished(before[-1], len(text)) else ""
    choices = _narrowed(_candidates(before, typed, catalog, packets), typed)
    if before and before[-1].place.end == len(text) and before[-1].kind in _VALUE_ENDS:
        choices = [" " + each for each in choices]
    return Completions(len(text) - len(typed), choices)


def _unfinished(token: Token, cursor: int) -> bool:
    could_grow = token.kind in (WORD, UNCLOSED, STRAY) or token.place.text[-1].isalpha()
    return token.place.end == cursor and could_grow


def _candidates(
    before: list[Token], typed: str, catalog: Catalog, packets: Packets | None
) -> list[str]:
    kinds = ["", "", *(each.kind for each in before)]
    if kinds[-1] == "in":
        return ["{"]
    if kinds[-1] == "not" and kinds[-2] in _VALUE_ENDS:
        return ["in"]
    subject = _subject(before, catalog)
    if kinds[-1] in _VALUE_ENDS:
        if _in_set(kinds):
            return [",", "..", "}"]
        return list(_CONNECTIVES) if subject is not None else _operators(before[-1], catalog)
    fields = [each.name for each in catalog]
    if subject is not None:
        known = _values(subject, catalog, packets)
        # Another field is seldom what is wanted here, so it is offered once it is begun.
        return [*known, *(each for each in fields if typed and each.startswith(typed))]
    functions = [f"{each}(" for each in FUNCTIONS]
    return [*catalog.protocols, FRAME, *fields, *functions, "not", "any", "all"]


def _in_set(kinds: list[str]) -> bool:
    braces = [at for at, kind in enumerate(kinds) if kind in ("{", "}")]
    return bool(braces) and kinds[braces[-1] - 1 : braces[-1] + 1] == ["in", "{"]


def _subject(before: list[Token], catalog: Catalog) -> str | None:
    """The field that is being compared, "" if it is no plain field, or None outside comparisons."""
    for at in reversed(range(len(before))):
        if before[at].kind in _CONDITION_STARTS:
            return None
        if before[at].kind in (*COMPARISONS, *SEARCHES, "in"):
            left = [each.place.text for each in before[:at] if each.kind != "not"]
            return left[-1] if left and left[-1] in catalog else ""
    return None


def _operators(last: Token, catalog: Catalog) -> list[str]:
    name = last.place.text
    if name == FRAME or name in catalog.protocols:
        return [*_CONNECTIVES, *SEARCHES]
    if name not in catalog:
        return [*_EQUALITY, *_ORDER, *_SETS, *SEARCHES, "&", *_CONNECTIVES]
    field = catalog[name]
    return [
        *_EQUALITY,
        *(SEARCHES if field.type in (str, bytes) or field.labels else ()),
        *(_ORDER if field.type in (int, float) else ()),
        *(_SETS if field.type is not bool else ()),
        *(("&",) if field.type in (int, bytes) else ()),
        *(("===", "!==") if field.repeated else ()),
        *_CONNECTIVES,
    ]


def _values(name: str, catalog: Catalog, packets: Packets | None) -> list[str]:
    if not name:
        return []
    truths = ["true", "false"] if catalog[name].type is bool else []
    return [*map(quoted, catalog.known_texts(name, packets)), *truths]


def _narrowed(candidates: Iterable[str], typed: str) -> list[str]:
    """Those that start as typed, then fields and labels that have it further in."""
    in_quotes, stem = typed.startswith('"'), typed.removeprefix('"').casefold()
    starting, holding = [], []
    for each in dict.fromkeys(candidates):
        plain = each.removeprefix('"').casefold()
        if in_quotes and each[0] != '"':
            continue
        if plain.startswith(stem):
            starting.append(each)
        elif stem in plain and not stem[0].isdigit() and (each[0] == '"' or "." in each):
            holding.append(each)
    return starting + holding
