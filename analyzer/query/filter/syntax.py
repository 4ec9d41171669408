"""Parses a filter into a tree.

From the loosest binding to the tightest: or, xor, and, not, comparisons, &, + -, * / %, signs,
slices. The parser is written out because a parser library's start-up would be paid by every run.
"""

from analyzer.core.durations import UNITS
from analyzer.query.filter.errors import FilterError, Place
from analyzer.query.filter.tokens import (
    CHARACTER,
    COMPARISONS,
    END,
    KEYWORDS,
    SEARCHES,
    SLICE,
    SPELLINGS,
    STRAY,
    STRING,
    UNCLOSED,
    WORD,
    Token,
    tokens,
)
from dissectors.kit.frozen import frozen

LONGEST = 16_384
DEEPEST = 50

CALL, NEGATIVE = "call", "negative"
CONNECTIVES = ("or", "xor", "and")
ARITHMETIC = ("&", "+", "-", "*", "/", "%")
RELATIONS = (*COMPARISONS, *SEARCHES, "in", "not in")

_NOT, _RELATION, _SIGN = 4, 5, 9
_BINDING = {"or": 1, "xor": 2, "and": 3, "&": 6, "+": 7, "-": 7, "*": 8, "/": 8, "%": 8}
_BINDING |= dict.fromkeys((*COMPARISONS, *SEARCHES, "in", "not"), _RELATION)
_CLOSERS = {"(": ")", "{": "}"}
_STRAY_HINTS = {
    "=": "to compare, write ==",
    "|": "for either of two conditions, write || or `or`",
    "^": "for just one of two conditions, write ^^ or `xor`",
    "#": "packets have no layers to choose from",
    "$": "there are no macros or field references",
    **dict.fromkeys("\u201c\u201d\u201e\u2018\u2019", 'text goes in straight quotes: "'),
}


@frozen
class Term:
    """A node of the tree.

    `kind` is an operator or a kind of token. A call's first part is the function's name, a
    slice's second is its brackets, and a set's members follow what is looked for in it.
    """

    kind: str
    place: Place
    parts: tuple["Term", ...] = ()
    depth: int = 0


def parse(text: str) -> Term | None:
    """The tree, or None for a blank filter."""
    if len(text) > LONGEST:
        raise Place(text, LONGEST, len(text)).error(
            f"a filter can have {LONGEST:,} characters, and this has {len(text):,}"
        )
    return _Parser(text).whole()


def _too_deep(place: Place) -> FilterError:
    return place.error(f"a filter can be nested {DEEPEST} levels deep, and this goes deeper")


def _term(kind: str, place: Place, *parts: Term) -> Term:
    depth = 1 + max(each.depth for each in parts)
    if depth > DEEPEST:
        raise _too_deep(place)
    return Term(kind, place, parts, depth)


def _joined(kind: str, *parts: Term) -> Term:
    return _term(kind, parts[0].place.through(parts[-1].place), *parts)


class _Parser:
    def __init__(self, text: str) -> None:
        self._tokens = [*tokens(text), Token(END, Place(text, len(text), len(text)))]
        self._at = 0
        self._depth = 0

    def whole(self) -> Term | None:
        if self._next.kind == END:
            return None
        term = self._expression(0)
        if self._next.kind != END:
            raise self._unexpected("an operator")
        return term

    @property
    def _next(self) -> Token:
        return self._tokens[self._at]

    def _take(self) -> Token:
        self._at += 1
        return self._tokens[self._at - 1]

    def _accept(self, kind: str) -> bool:
        found = self._next.kind == kind
        self._at += found
        return found

    def _expect(self, kind: str, wanted: str) -> Token:
        if self._next.kind != kind:
            raise self._unexpected(wanted)
        return self._take()

    def _unexpected(self, wanted: str) -> FilterError:
        kind, place = self._next
        if kind == END:
            return place.error(f"the filter ends too soon; expected {wanted}")
        if kind == UNCLOSED:
            closer = {"[": "]", "'": "'"}.get(place.text[0], '"')
            return place.error(f"the closing {closer} is missing")
        hint = f"expected {wanted}"
        if kind == STRAY:
            hint = _STRAY_HINTS.get(place.text, hint)
        elif kind == WORD and place.text.lower() in (*KEYWORDS, *SPELLINGS):
            hint = f"operators are in lower case: {place.text.lower()}"
        return place.error(f"`{place}` is unexpected here; {hint}")

    def _expression(self, looser: int) -> Term:
        """As much as binds more tightly than `looser`."""
        left = self._prefixed()
        while (binding := _BINDING.get(self._next.kind, 0)) > looser:
            kind = self._next.kind
            if binding == _RELATION:
                left = self._relation(left)
            elif kind in CONNECTIVES:
                parts = [left]
                while self._accept(kind):
                    parts.append(self._expression(binding))
                left = _joined(kind, *parts)
            else:
                self._take()
                left = _joined(kind, left, self._expression(binding))
        return left

    def _nested(self, looser: int = 0) -> Term:
        if self._depth == DEEPEST:
            raise _too_deep(self._tokens[self._at - 1].place)
        self._depth += 1
        term = self._expression(looser)
        self._depth -= 1
        return term

    def _relation(self, left: Term) -> Term:
        if self._accept("not"):
            self._expect("in", "`in` after `not`")
            return self._set("not in", left)
        if self._accept("in"):
            return self._set("in", left)
        # 1 < x < 5 means 1 < x and x < 5.
        links: list[Term] = []
        while not links or self._next.kind in COMPARISONS:
            kind = self._take().kind
            right = self._expression(_RELATION)
            links.append(_joined(kind, left, right))
            left = right
        return links[0] if len(links) == 1 else _joined("and", *links)

    def _set(self, kind: str, left: Term) -> Term:
        self._expect("{", "a set, such as {1, 5..9}")
        members: list[Term] = []
        while not members or self._accept(","):
            member = self._expression(_RELATION)
            if self._accept(".."):
                member = _joined("..", member, self._expression(_RELATION))
            members.append(member)
        closer = self._expect("}", "a comma or }")
        return _term(kind, left.place.through(closer.place), left, *members)

    def _prefixed(self) -> Term:
        kind, place = self._next
        if kind not in ("not", "any", "all", "-", "+"):
            term = self._atom()
            while self._next.kind == SLICE:
                term = _joined(SLICE, term, Term(*self._take()))
            return term
        self._take()
        inner = self._nested(_SIGN if kind in "+-" else _NOT)
        if kind == "+":
            return inner
        return _term(NEGATIVE if kind == "-" else kind, place.through(inner.place), inner)

    def _atom(self) -> Term:
        kind, place = self._next
        if kind not in (WORD, STRING, CHARACTER, *_CLOSERS):
            raise self._unexpected("a field or a value")
        self._take()
        if kind in _CLOSERS:
            inner = self._nested()
            closer = self._expect(_CLOSERS[kind], f"an operator or {_CLOSERS[kind]}")
            # A word's place is its text, so only larger terms take in their brackets.
            whole = place.through(closer.place) if inner.parts else inner.place
            return Term(inner.kind, whole, inner.parts, inner.depth)
        if kind == WORD and self._accept("("):
            arguments = [self._nested()]
            while self._accept(","):
                arguments.append(self._nested())
            closer = self._expect(")", "a comma or )")
            return _term(CALL, place.through(closer.place), Term(WORD, place), *arguments)
        if kind == WORD and place.text[0] in "0123456789." and self._next.place.text in UNITS:
            place = place.through(self._take().place)  # 80 us
        return Term(kind, place)
