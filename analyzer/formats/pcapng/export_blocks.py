"""An export's rows as pcapng blocks, each with its annotation and a comment."""

from binascii import b2a_base64
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analyzer.formats.columns import Ints
from analyzer.formats.pcapng.export_reader import CHECKED_HEADER, word_sums
from analyzer.formats.pcapng.layout import LONG_FORM, SHORT_FORM, Block, Option
from analyzer.formats.pcapng.link_writer import Linked, Stated, Strings

_HEADER_WORDS = 7
# In characters, each of up to four bytes, of an option's 65,535.
_LONGEST_COMMENT = 16_000
_VALUES_MARK = b"bustap:"


def row_blocks(
    kind: Block,
    interface: NDArray[Any],
    time: Ints,
    packets: Linked,
    annotations: NDArray[Any],
    is_long: NDArray[np.bool_],
    comments: Sequence[str],
    stated: Stated,
) -> tuple[bytes, Ints]:
    """The blocks, joined, and where each starts, with the end of the last."""
    comment = _encoded(comments)
    annotation_size = np.where(is_long, LONG_FORM.itemsize, SHORT_FORM.itemsize)
    has_comment = comment.length > 0
    packet_words, annotation_words = (packets.size + 3) // 4, 1 + annotation_size // 4
    # A serial packet has its values among its tags. A frame has only what Wireshark shows of it.
    remark, has_layout = _as_text(stated.values, ~is_long), stated.layout != 0
    has_remark = remark.length > 0
    comment_words = has_comment + (comment.length + 3) // 4
    remark_words = has_remark + (remark.length + 3) // 4
    option_words = annotation_words + comment_words + remark_words + 2 * has_layout
    size = _HEADER_WORDS + packet_words + option_words + 2
    end = np.cumsum(size)
    start = end - size
    annotation_at = start + _HEADER_WORDS + packet_words
    comment_at = annotation_at + annotation_words

    words = np.zeros(end[-1], "<u4")
    header = (kind.value, size * 4, interface, time >> 32, time, packets.size, packets.size)
    for index, column in enumerate(header):
        words[start + index] = column
    words[end - 1] = size * 4
    packets.put(words, (start + _HEADER_WORDS) * 4)
    words[annotation_at] = annotation_size << 16 | Option.ANNOTATION.value
    values = annotations.view("<u4").reshape(len(annotations), -1)
    short = SHORT_FORM.itemsize // 4
    words[annotation_at[:, None] + np.arange(1, 1 + short)] = values[:, :short]
    if is_long.any():
        rest = np.arange(1 + short, 1 + values.shape[1])
        words[annotation_at[is_long, None] + rest] = values[is_long, short:]
    checked_from = (start + _HEADER_WORDS) * 4 - CHECKED_HEADER
    words[annotation_at + 1] = -word_sums(words, checked_from, comment_at * 4)
    words[comment_at[has_comment]] = comment.length[has_comment] << 16 | Option.COMMENT.value
    comment.put(words, (comment_at + has_comment) * 4)
    if has_remark.any():
        remark_at = comment_at + comment_words
        words[remark_at[has_remark]] = remark.length[has_remark] << 16 | Option.COMMENT.value
        remark.put(words, (remark_at + has_remark) * 4)
    words[end[has_layout] - 4] = 4 << 16 | Option.QUEUE.value
    words[end[has_layout] - 3] = stated.layout[has_layout]
    return words.tobytes(), np.r_[start, end[-1]] * 4


def _encoded(comments: Sequence[str]) -> Strings:
    encoded = list(map(str.encode, comments, repeat("utf-8"), repeat("replace")))
    length = np.fromiter(map(len, encoded), np.int64, len(encoded))
    for row in np.flatnonzero(length > _LONGEST_COMMENT).tolist():
        encoded[row] = comments[row][:_LONGEST_COMMENT].encode(errors="replace")
        length[row] = len(encoded[row])
    return Strings(b"".join(encoded), length)


def _as_text(values: Strings, wanted: NDArray[np.bool_]) -> Strings:
    rows, end = np.flatnonzero(wanted & (values.length > 0)), np.cumsum(values.length)
    spans = zip((end - values.length)[rows].tolist(), end[rows].tolist(), strict=True)
    texts = [_VALUES_MARK + b2a_base64(values.data[a:b], newline=False) for a, b in spans]
    length = np.zeros_like(values.length)
    length[rows] = list(map(len, texts))
    return Strings(b"".join(texts), length)
