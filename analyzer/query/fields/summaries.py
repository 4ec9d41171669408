"""One-line summaries of packets, made from their messages' declarations."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Kind, Packets
from analyzer.query.fields.column import Column
from analyzer.query.fields.texts import Piece, Texts, only, side_by_side
from dissectors.kit.codecs import Bodies
from dissectors.kit.fields import Field
from dissectors.kit.messages import Message, SummaryPart
from dissectors.kit.text import printable
from dissectors.kit.wire import Flag
from dissectors.unclaimed import ERROR_FRAME, RAW_CAN, error_classes, format_identifier

_PLACEHOLDER = re.compile(r"\{([\w.]+)\}")
# The pieces of a summary's part, and the packets that have it.
Phrase = tuple[list[Piece], NDArray[np.bool_]]


def summaries(packets: Packets) -> Texts:
    parts = (
        (rows, side_by_side(_pieces(kind, packets.bodies.take(rows)), len(rows)))
        for kind, rows in packets.by_kind()
    )
    return Texts.merge(parts, len(packets))


def _pieces(kind: Kind, bodies: Bodies) -> Iterator[Piece]:
    protocol, message = kind
    parts = message.summary
    if parts is None:
        parts = list(dict.fromkeys(p.field for p in message.fields if p.field.reading))
    phrases = [_phrase(part, message, bodies) for part in parts]
    if protocol is RAW_CAN:
        phrases.insert(0, _identifiers(message, bodies))
    has_begun = np.zeros(len(bodies), bool)
    for pieces, present in phrases:
        yield only(", ", present & has_begun)
        yield from (only(each, present) for each in pieces)
        has_begun = has_begun | present


def _identifiers(message: Message, bodies: Bodies) -> Phrase:
    def spell(key: int) -> str:
        can_id, flags = divmod(key, 1 << 16)
        name = format_identifier(can_id, bool(flags & Flag.EXTENDED))
        return f"id {name} FD" if flags & Flag.FD else f"id {name}"

    if message is ERROR_FRAME:
        texts = Texts.of(bodies.can_id, error_classes)
    else:
        texts = Texts.of(bodies.can_id.astype(np.int64) << 16 | bodies.flags, spell)
    return [texts], texts.filled


def _phrase(part: SummaryPart, message: Message, bodies: Bodies) -> Phrase:
    count = len(bodies)
    if isinstance(part, Field):
        # A title in the middle of a line keeps the capitals of an abbreviation.
        title = part.title if part.title[1:2].isupper() else part.title[:1].lower() + part.title[1:]
        if part.type is bool and not part.labels:
            column, is_set = _column(part.short_name, message, bodies)[1], np.zeros(count, bool)
            is_set[column.rows] = column.values.astype(bool) | part.repeated
            return [title], is_set & bool(title)
        texts = _texts(part.short_name, message, bodies)[0]
        return [f"{title} ", texts], texts.filled
    if not isinstance(part, str):
        texts = Texts([printable(part(body)) for body in bodies])
        return [texts], texts.filled

    pieces: list[Piece] = []
    present, filled = np.ones(count, bool), np.full(count, bool(_PLACEHOLDER.sub("", part)))
    for place, words in enumerate(_PLACEHOLDER.split(part)):
        if place % 2:
            texts, has_field = _texts(words, message, bodies)
            present, filled = present & has_field, filled | texts.filled
        pieces.append(texts if place % 2 else words)
    return pieces, present & filled


def _column(name: str, message: Message, bodies: Bodies) -> tuple[Field | None, Column]:
    places = [each for each in message.fields if each.field.short_name == name]
    if not places:
        return None, Column.merge([], np.dtype(object))
    # A carrier's field may have the same short name, and comes first.
    field = places[-1].field
    places = [each for each in places if each.field.name == field.name]
    parts = [
        Column(present.nonzero()[0], values) for present, values in (p.read(bodies) for p in places)
    ]
    return field, Column.merge(parts, field.dtype)


def _texts(name: str, message: Message, bodies: Bodies) -> tuple[Texts, NDArray[np.bool_]]:
    """A field's labels or values, and which packets have it."""
    field, column = _column(name, message, bodies)
    present = np.zeros(len(bodies), bool)
    present[column.rows] = True
    if field is None:
        return Texts.repeating("", len(bodies)), present
    if not field.repeated:
        column = column.lasts
    texts = Texts.of_field(field, column.values, field.brief)
    return texts.spread(column.rows, len(bodies), " ".join if field.repeated else None), present
