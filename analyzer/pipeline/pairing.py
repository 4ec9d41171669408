"""Pairs replies with requests, a column at a time.

A reply belongs to the latest request of its conversation. The rows are sorted by conversation, with
each one's latest request from earlier batches in front, so every request heads a group that holds
its replies.
"""

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import ANY_REPLY, Decoded, Span
from dissectors.kit.exchanges import Exchanges, Requests
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Role
from dissectors.kit.repeats import Turn
from dissectors.kit.table import Table, running_total, stable_order, starts_a_run


@frozen
class _Heads(Table):
    """Requests. A conversation in which none was seen yet has one with the number 0."""

    conversation: NDArray[np.int64]
    number: NDArray[np.int64]
    device: NDArray[np.int64]
    end_low: NDArray[np.int64]
    end_high: NDArray[np.int64]
    replies: NDArray[np.int64]
    damaged_before: NDArray[np.int64]
    noise_before: NDArray[np.int64]
    # A bit for each reply index that has come.
    answered: NDArray[np.uint64]
    # The request before it was not answered, so a second answer may be that one's.
    owed: NDArray[np.bool_]
    in_doubt: NDArray[np.bool_]

    @classmethod
    def unseen(cls, conversation: NDArray[np.int64]) -> "_Heads":
        zeros = np.zeros(len(conversation), np.int64)
        marks = (zeros.astype(each) for each in (np.uint64, bool, bool))
        return cls(conversation, *[zeros] * 7, *marks)  # type: ignore[arg-type]

    @property
    def complete(self) -> NDArray[np.bool_]:
        return np.bitwise_count(self.answered) >= self.replies

    def as_requests(
        self, damaged: NDArray[np.int64] | int, noise: NDArray[np.int64] | int
    ) -> Requests:
        return Requests(
            number=self.number,
            device=self.device,
            end=Span(self.end_low, self.end_high),
            answered=self.complete,
            damage_after=self.damaged_before < damaged,
            noise_after=self.noise_before < noise,
            in_doubt=self.in_doubt,
        )


_NONE = np.zeros(0, np.int64)
_NO_EXCHANGES = Exchanges(
    reply_rows=_NONE,
    request_numbers=_NONE,
    request_ends=Span(_NONE, _NONE),
    second_rows=_NONE,
    extra_rows=_NONE,
    orphan_rows=_NONE,
    orphan_is_first=np.zeros(0, bool),
    next_request_rows=_NONE,
    superseded=_Heads.unseen(_NONE).as_requests(0, 0),
)


class Pairing:
    def __init__(self) -> None:
        self._latest = _Heads.unseen(_NONE)
        self._damaged = self._noise = 0

    def latest_requests(self, *, then_noise: bool) -> Requests:
        """The last of each conversation. `then_noise`: that came after the last packet."""
        latest = self._latest.take(self._latest.replies > 0)
        return latest.as_requests(self._damaged, self._noise + then_noise)

    def pair(
        self,
        decoded: Decoded,
        number: NDArray[np.int64],
        end: Span,
        damaged: NDArray[np.bool_],
        after_noise: NDArray[np.bool_],
    ) -> Exchanges:
        damaged_so_far = running_total(damaged, self._damaged)
        noise_so_far = running_total(after_noise, self._noise)
        self._damaged, self._noise = int(damaged_so_far[-1]), int(noise_so_far[-1])

        rows = np.flatnonzero(decoded.role != Role.NONE)
        if not len(rows):
            return _NO_EXCHANGES
        rows = rows[stable_order(decoded.conversation[rows])]
        conversation = decoded.conversation[rows]
        is_request = (decoded.role == Role.REQUEST)[rows]
        # Picking by number is several times quicker than by a mask that keeps changing.
        ask_at, reply_at = np.flatnonzero(is_request), np.flatnonzero(~is_request)
        asks, replies = rows[ask_at], rows[reply_at]

        firsts = np.flatnonzero(starts_a_run(conversation))
        distinct, earlier = conversation[firsts], self._latest
        if len(fresh := np.setdiff1d(distinct, earlier.conversation, assume_unique=True)):
            earlier = _Heads.stack([earlier, _Heads.unseen(fresh)])
            earlier = earlier.take(np.argsort(earlier.conversation))
        # Before a head lie the earlier ones of its own and all lower conversations, and the new
        # requests that were sorted before it.
        earlier_head = np.arange(len(earlier)) + ask_at.searchsorted(
            conversation.searchsorted(earlier.conversation)
        )
        lower = earlier.conversation.searchsorted(distinct)
        ask_head, reply_head = (
            lower.repeat(np.diff(at.searchsorted(firsts), append=len(at))) + requests_so_far
            for at, requests_so_far in (
                (ask_at, np.arange(1, len(asks) + 1)),
                (reply_at, reply_at - np.arange(len(replies))),
            )
        )
        source = np.zeros(len(earlier) + len(asks), np.intp)
        source[ask_head] = asks
        heads = _Heads(
            earlier.conversation.repeat(np.diff(earlier_head, append=len(source))),
            number[source],
            decoded.device[source],
            end.low[source],
            end.high[source],
            decoded.replies[source],
            damaged_so_far[source],
            noise_so_far[source],
            np.zeros(len(source), np.uint64),
            np.zeros(len(source), bool),
            decoded.in_doubt[source],
        )
        for name, column in earlier.columns().items():
            getattr(heads, name)[earlier_head] = column

        repeated = _mark_answers(heads.answered, reply_head, decoded.reply_index[replies])
        heads.owed[ask_head] = ~heads.complete[ask_head - 1]
        goes_on = (heads.replies > 0)[ask_head - 1]
        if decoded.turn.any():
            # An echo stands for its request, which may have ended as late as the echo did.
            is_echo = decoded.turn[asks] == Turn.ECHO
            echoes = ask_head[is_echo]
            for column in (heads.number, heads.end_low, heads.owed, heads.in_doubt):
                column[echoes] = column[echoes - 1]
            goes_on &= ~is_echo
        self._latest = heads.take(np.append(earlier_head, len(heads))[1:] - 1)

        asked = (heads.number > 0)[reply_head]
        second = repeated & ~heads.owed[reply_head]
        paired = asked & ~second
        paired_rows = slice(None) if paired.all() else paired
        paired_head = reply_head[paired_rows]
        superseding = np.flatnonzero(goes_on)
        next_requests = asks[superseding]
        next_head = ask_head[superseding]
        superseded = heads.take(next_head - 1)
        superseded.in_doubt[:] |= heads.in_doubt[next_head]
        return Exchanges(
            reply_rows=replies[paired_rows],
            request_numbers=heads.number[paired_head],
            request_ends=Span(heads.end_low, heads.end_high)[paired_head],
            second_rows=replies[asked & second],
            extra_rows=replies[paired & repeated],
            orphan_rows=replies[~asked],
            orphan_is_first=~repeated[~asked],
            next_request_rows=next_requests,
            superseded=superseded.as_requests(
                damaged_so_far[next_requests], noise_so_far[next_requests]
            ),
        )


def _mark_answers(
    answered: NDArray[np.uint64], head: NDArray[np.int64], index: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Set each reply's bit in its head, and say which replies found it set already."""
    repeated = np.zeros(len(head), bool)
    for value in range(int(index.max(initial=ANY_REPLY)) + 1):
        rows = np.flatnonzero(index == value)
        heads, bit = head[rows], np.uint64(1 << value)
        so_far = answered[heads]
        repeated[rows] = ~starts_a_run(heads) | (so_far & bit != 0)
        answered[heads] = so_far | bit
    return repeated
