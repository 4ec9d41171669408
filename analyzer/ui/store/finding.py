"""What find and next-problem look for."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from analyzer.query.fields import frame
from analyzer.query.fields.catalog import Catalog
from analyzer.query.fields.summaries import summaries
from analyzer.query.filter import FilterError, compile_filter
from analyzer.ui.store.sifting import Test

_HEX_BYTES = re.compile(r"[0-9a-f]{2}([ :][0-9a-f]{2})+", re.IGNORECASE)
_NAME = re.compile(r"[A-Za-z_][\w.]*")


@dataclass(frozen=True)
class Wanted:
    """What the text of a search was taken for, and what to point out in a packet that it finds."""

    test: Test
    taken_for: str
    data: bytes = b""
    fields: frozenset[str] = frozenset()
    words: str = ""

    def positions(self, wire: bytes) -> frozenset[int]:
        starts = [at for at in range(len(wire)) if self.data and wire.startswith(self.data, at)]
        return frozenset(at for start in starts for at in range(start, start + len(self.data)))


def has_problem(packets: Packets) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = (packets.damage != 0) | (packets.violations != 0)
    found[frame.warnings(packets).rows] = True
    return found


def finder(text: str, catalog: Catalog) -> Wanted:
    """From bytes in hex, a display filter or else words."""
    if _HEX_BYTES.fullmatch(text):
        expression = f"frame.raw contains {text.replace(' ', ':')}"
        data = bytes.fromhex(text.replace(":", " "))
        return Wanted(compile_filter(expression, catalog).matches, "the bytes", data=data)
    with suppress(FilterError):
        names = frozenset(_NAME.findall(text))
        return Wanted(compile_filter(text, catalog).matches, "the filter", fields=names)
    words = text.casefold()

    def mentions(packets: Packets) -> NDArray[np.bool_]:
        found = np.array([words in each.casefold() for each in summaries(packets).tolist()], bool)
        for kind, rows in packets.by_kind():
            found[rows] |= words in kind.message.name.casefold()
        for read in (frame.errors, frame.violations, frame.warnings):
            column = read(packets)
            named = [each for each in set(column.values.tolist()) if words in each.casefold()]
            found[column.rows[np.isin(column.values, named)]] = True
        return found

    return Wanted(mentions, "the text", words=text)
