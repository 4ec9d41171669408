"""Joins the pieces of transfers, a column at a time.

Messages declare their `piece`, and the decoder says which pieces belong together. Those of each key
are sorted behind what is held from earlier batches, so that every first piece heads its transfer.
A transfer with a missing, repeated or damaged piece gets a warning, and is never joined.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Bytes
from dissectors.kit.decoding import Decoded, Payloads, Transfers, WirePackets
from dissectors.kit.fields import Field
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import BROKEN, Check, Message, Step
from dissectors.kit.stacking import Window, through
from dissectors.kit.table import Table, gather, groups, stable_order

REASSEMBLED = Field("frame.reassembled", "Reassembled payload", bytes)
# A transfer must end within this many pieces of its first, its own and others'. That bounds the
# number and the size of open ones, in a way that the cuts between batches do not change.
MOST_PIECES = 1 << 16

OUT_OF_ORDER = "a piece is missing or repeated, so the transfer is not joined"
DAMAGED = "this piece is damaged, so the transfer is not joined"
WRONG_SIZE = "the transfer has not the size that it announced, so it is not joined"
CUT = "the transfer before this one was never finished"
NO_START = "it belongs to no transfer whose start was seen"
FILTERED = "a filter may have removed pieces, so a transfer is not joined"
_BY_SIZE = -1


@frozen
class _Pieces(Table):
    count: NDArray[np.int64]  # of the segment's pieces before it
    row: NDArray[np.int64]
    number: NDArray[np.int64]
    key: NDArray[np.int64]
    start_low: NDArray[np.int64]
    start_high: NDArray[np.int64]
    damaged: NDArray[np.bool_]
    # Its share of the payload. The padding may reach back into the piece before.
    offset: NDArray[np.int64]
    length: NDArray[np.int64]
    # As its message declares.
    step: NDArray[np.int64]
    sequence: NDArray[np.int64]
    modulo: NDArray[np.int64]
    is_last: NDArray[np.int64]
    size: NDArray[np.int64]
    tag: NDArray[np.int64]


class Reassembly:
    """It lives as long as its decoder, so nothing is joined across a loss."""

    def __init__(self) -> None:
        self._count = 0
        self._held: _Pieces | None = None
        self._held_data = b""
        self._waiting: list[int] = []

    def join(self, frames: WirePackets, decoded: Decoded, keys: NDArray[Any]) -> Transfers:
        """`keys` has a number for each packet, which the pieces of one transfer share.

        A packet that completes a transfer gets the payload in its body, and `frame.reassembled`.
        """
        pieces, data = self._pieces(frames, decoded, keys), decoded.bodies.data
        first_new = self._count
        self._count += len(pieces)
        if not len(pieces):
            none, rows = pieces.damaged, pieces.row
            empty = Payloads.within(frames, rows)
            decoded.transfers = Transfers(
                rows, rows, rows, none, rows, none, none, rows, empty, self._waiting
            )
            return decoded.transfers
        if self._held:
            held = self._held.with_values(offset=self._held.offset + len(data))
            pieces, data = _Pieces.stack([held, pieces]), data + self._held_data
        pieces = pieces.take(stable_order(pieces.key))
        run = _Runs(pieces)
        self._hold(pieces, run, data)

        is_new = pieces.count >= first_new
        faults = (run.damaged, DAMAGED), (run.astray, OUT_OF_ORDER), (run.wrong_size, WRONG_SIZE)
        for shows, warning in (*faults, (run.cuts, CUT)):
            decoded.warn(pieces.row[shows & is_new], warning, BROKEN)
        decoded.warn(pieces.row[(pieces.step == Step.NEXT) & ~run.inside & is_new], NO_START)

        # Each piece's place among the sorted ones, in the order in which they came.
        at = np.empty(self._count - first_new, np.intp)
        at[pieces.count[is_new] - first_new] = np.flatnonzero(is_new)
        breaks = run.damaged | run.astray | run.wrong_size | run.cuts
        decoded.transfers = Transfers(
            pieces.row[at],
            pieces.key[at],
            pieces.step[at],
            run.inside[at],
            pieces.tag[run.head[at]],
            run.awaited[at],
            breaks[at],
            (pieces.number[run.previous] * run.has_bytes)[at],
            _append_payloads(decoded, pieces, run, at[run.completes[at]], data),
            self._waiting,
        )
        return decoded.transfers

    def _pieces(self, frames: WirePackets, decoded: Decoded, keys: NDArray[Any]) -> _Pieces:
        is_piece = np.array([each.piece is not None for each in decoded.messages])
        rows = np.flatnonzero(is_piece.take(decoded.kind))
        declared = np.zeros((8, len(rows)), np.int64)
        for kind, among in groups(decoded.kind[rows]):
            piece, bodies = decoded.messages[kind].piece, decoded.bodies.take(rows[among])
            assert piece
            data_at = bodies.length if piece.data_at is None else piece.data_at
            length = np.maximum(bodies.length - data_at - piece.trailer, 0)
            values = (
                bodies.offset + data_at,
                length - piece.padding.read(bodies),
                piece.step,
                piece.sequence.read(bodies),
                piece.modulo,
                _BY_SIZE if piece.is_last is None else piece.is_last.read(bodies) != 0,
                piece.size.read(bodies),
                piece.tag.read(bodies),
            )
            for column, value in zip(declared, values, strict=True):
                column[among] = value
        start, damaged = frames.start[rows], frames.damage[rows] | decoded.damage[rows] != 0
        count, key = self._count + np.arange(len(rows)), keys[rows].astype(np.int64)
        number = count + 1 if frames.number is None else frames.number[rows]
        return _Pieces(count, rows, number, key, start.low, start.high, damaged, *declared)

    def _hold(self, pieces: _Pieces, run: "_Runs", data: bytes) -> None:
        """Keep the last transfer of each key, unless it has ended or is too old."""
        is_young = self._count - pieces.count[run.head] < MOST_PIECES
        goes_on = np.r_[pieces.key[1:] != pieces.key[:-1], True] & run.inside & is_young
        goes_on &= ~run.closes
        self._waiting = pieces.key[goes_on & ~run.spoilt].tolist()
        is_kept = np.zeros(len(pieces), bool)
        is_kept[run.head[goes_on]] = True
        held = pieces.take(is_kept[run.head])
        length = np.maximum(held.length, 0)
        self._held_data = gather(data, held.offset, length)
        self._held = held.with_values(offset=np.cumsum(length) - length)


class _Runs:
    """What becomes of pieces that are sorted by key. A run is a first piece, and those after it."""

    def __init__(self, pieces: _Pieces) -> None:
        is_first, is_next = pieces.step == Step.FIRST, pieces.step == Step.NEXT
        same_key = np.r_[False, pieces.key[1:] == pieces.key[:-1]]
        self.head = head = np.maximum.accumulate(np.arange(len(pieces)) * (is_first | ~same_key))
        self.total, size = self._so_far(pieces.length), pieces.size[head]

        skipped = pieces.sequence - pieces.sequence[head] - self._so_far(is_next)
        astray = is_next & (skipped % pieces.modulo != 0)
        by_size = (pieces.is_last == _BY_SIZE) & (size >= 0) & (self.total >= size)
        wrong_size = (pieces.is_last == 1) & (size >= 0) & (self.total != size)
        wrong = pieces.damaged | astray | wrong_size
        faults = self._so_far(wrong)
        self.spoilt = faults > 0
        ends = (by_size | (pieces.is_last == 1)) & (is_first | is_next) & ~self.spoilt
        self.closes = ends | (pieces.step == Step.ABORT)

        is_young = pieces.count - pieces.count[head] < MOST_PIECES
        self.inside = is_first[head] & is_young & (self._so_far(self.closes) == self.closes)
        self.completes = self.inside & ends
        self.has_bytes = self.inside & (is_first | is_next)
        latest = np.maximum.accumulate(np.arange(len(pieces)) * self.has_bytes)
        self.previous = np.where(is_first, head, np.r_[0, latest[:-1]])
        self.total = np.where(by_size, size, self.total)
        # Only a transfer's first fault is told, since all after it follow from that.
        first_fault = self.inside & wrong & (faults == 1)
        self.damaged = first_fault & pieces.damaged
        self.astray = first_fault & astray & ~pieces.damaged
        self.wrong_size = first_fault & ~astray & ~pieces.damaged

        waits = self.inside & ~self.closes & ~self.spoilt
        self.awaited = same_key & np.r_[False, waits[:-1]]
        self.awaited[1:] &= pieces.count[1:] - pieces.count[head[:-1]] < MOST_PIECES
        self.cuts = is_first & self.awaited

    def _so_far(self, values: NDArray[Any]) -> NDArray[np.int64]:
        """The sum from the head of each piece's run up to that piece."""
        sums: NDArray[np.int64] = np.cumsum(values)
        sums -= (sums - values)[self.head]
        return sums


def excuse_missing_pieces(decoded: Decoded) -> None:
    """In a filtered capture, a piece that is not there may well have been on the bus."""
    blames = np.array([any(map(_blames, each.checks)) for each in decoded.messages])
    decoded.vary(np.flatnonzero(blames.take(decoded.kind)), _excused)


def _blames(check: Check) -> bool:
    return check.warning in (OUT_OF_ORDER, WRONG_SIZE, CUT, NO_START)


@lru_cache(maxsize=1024)
def _excused(message: Message) -> Message:
    checks = [Check(FILTERED, n.failed) if _blames(n) else n for n in message.checks]
    return replace(message, checks=checks, on_top=message.on_top or message)


def _append_payloads(
    decoded: Decoded, pieces: _Pieces, run: _Runs, lasts: NDArray[np.intp], data: bytes
) -> Payloads:
    """Give each packet that completes a transfer a body of its own bytes and then the payload."""
    bodies, rows, heads = decoded.bodies, pieces.row[lasts], run.head[lasts]
    own, size = bodies.length[rows], np.maximum(run.total[lasts], 0)
    if len(lasts):
        # The slices to gather: for each transfer, the last packet's bytes and then every piece's.
        counts = lasts - heads + 2
        starts = np.cumsum(counts) - counts
        at = np.arange(counts.sum()) + np.repeat(heads - 1 - starts, counts)
        offset, length = pieces.offset[at], np.maximum(pieces.length[at], 0)
        offset[starts], length[starts] = bodies.offset[rows], own
        whole = np.add.reduceat(length, starts)

        body_offset, body_length = bodies.offset.copy(), bodies.length.copy()
        body_offset[rows] = len(bodies.data) + np.cumsum(whole) - whole
        body_length[rows] = own + size
        longer = bodies.data + gather(data, offset, length)
        decoded.bodies = Bodies(longer, body_offset, body_length, bodies.can_id, bodies.flags)
        # A first piece that holds all of its payload was not reassembled.
        several = lasts > heads
        decoded.vary(rows, _completing, own, several)
    began = pieces.start_low[heads], pieces.start_high[heads]
    return Payloads(rows, own, own + size, bodies.can_id[rows], *began)


@lru_cache(maxsize=1024)
def _completing(message: Message, length: int, is_reassembled: bool) -> Message:
    own = through(Window(0, length), message)
    payload = (REASSEMBLED.at(Bytes(length)),) * is_reassembled
    return replace(own, fields=(*own.fields, *payload), on_top=message.on_top or message)
