"""Gives SSP packets their messages. A reply has meaning only through its request."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dissectors.kit import slip
from dissectors.kit.codecs import Bodies
from dissectors.kit.decoding import NO_CONVERSATION, NO_DEVICE, Decoded, Decoder, WirePackets
from dissectors.kit.late_replies import EITHER_REQUEST, Owed
from dissectors.kit.messages import RESTART, Message, Role
from dissectors.kit.protocol import Notes
from dissectors.kit.repeats import Turn
from dissectors.kit.table import Latest
from dissectors.kit.wire import SECOND, Damage
from dissectors.ssp import messages
from dissectors.ssp.messages import (
    ACK,
    BROADCAST,
    GET,
    HEADER,
    ID,
    INIT,
    NAK,
    PING,
    PUT,
    SHORTEST,
    TRAILER,
    TYPE_MASK,
    WRITE,
)

# The gyro's stream cannot be read well without these.
_NOTED = (messages.LAYOUT_REGISTER, messages.RATE_REGISTER, messages.BAUD_REGISTER)
_STREAM_BAUD = "ssp.stream_baud"
_UPTIME = messages.REGISTERS[messages.UPTIME_REGISTER].field
# In seconds. An uptime that falls from within ten minutes of this has wrapped.
_WRAP = (1 << 32) / 115_200
_FEWEST_COMPARED, _LONGEST_COMPARED = 64, 32
_UPSET_TURNS = 3


def data_fits(packet_type: int, length: int) -> bool:
    """Whether a request or a NAK of this type can have this much data."""
    if packet_type == GET:
        return length > 0 and length % 2 == 0
    if packet_type == WRITE:
        return length >= 8 and length % 4 == 0
    return length == {PING: 0, INIT: 0, NAK: 0, ID: 0, PUT: 6}.get(packet_type)


class Request(NamedTuple):
    message: Message
    device: int
    master: int
    # The addresses that may answer; none means any.
    answerers: tuple[int, ...]
    must_be_answered: bool
    # The ACK that it expects, and how long that is; None for any length.
    reply: Message
    reply_length: int | None
    registers: tuple[int, ...] = ()
    # Settings that hold once it is acknowledged, and where its reply will show others.
    sets: tuple[tuple[int, int], ...] = ()
    reveals: tuple[tuple[int, int], ...] = ()


@lru_cache(maxsize=1024)  # a master repeats a few requests without end
def _request(body: bytes) -> Request:
    dst, src, packet_type, data = body[0], body[1], body[2] & TYPE_MASK, body[HEADER:-TRAILER]
    request = Request(
        messages.plain(packet_type),
        device=NO_DEVICE if dst == BROADCAST else dst,
        master=src,
        answerers=() if dst == BROADCAST else (dst,),
        # The gyro ignores source 0. The only broadcast known to be answered is WRITE.
        must_be_answered=src != 0 and (dst != BROADCAST or packet_type == WRITE),
        reply=messages.plain(ACK),
        reply_length=SHORTEST,
    )
    if not data_fits(packet_type, len(data)):
        return request._replace(message=messages.malformed(packet_type))
    if packet_type == GET:
        numbers = struct.unpack(f"<{len(data) // 2}H", data)
        return request._replace(
            message=messages.get(len(numbers)),
            reply=messages.get_reply(numbers),
            reply_length=SHORTEST + 4 * len(numbers),
            registers=numbers,
            reveals=tuple((n, HEADER + 4 * at) for at, n in enumerate(numbers) if n in _NOTED),
        )
    if packet_type == PUT:
        number, word = struct.unpack("<HI", data)
        sets = ((number, word),) if number in _NOTED else ()
        return request._replace(
            message=messages.put(number),
            reply=messages.plain(ACK, (number,)),
            registers=(number,),
            sets=sets,
        )
    if packet_type == WRITE:
        # The ACK comes from the new address, a NAK from the old one.
        answerers = request.answerers and (dst, data[4])
        return request._replace(message=messages.write(len(data) // 4 - 1), answerers=answerers)
    if packet_type == ID:
        return request._replace(reply=messages.ID_REPLY, reply_length=None)
    return request


def _answers(request: Request, body: bytes) -> bool:
    return body[0] == request.master and (not request.answerers or body[1] in request.answerers)


def _models(frames: WirePackets, bodies: Bodies, *, is_settled: bool) -> NDArray[np.intp]:
    """For each row, the first that must decode just as it does; often its own.

    A master repeats a few requests without end. Where the same request gets an answer of the same
    shape again, neither need be looked at. `is_settled`: no earlier request went unanswered.
    """
    models = np.arange(len(frames))
    is_reply = np.isin(bodies.byte(2) & TYPE_MASK, (ACK, NAK))
    dst, src, intact = bodies.byte(0), bodies.byte(1), frames.damage == 0
    answers = is_reply[1:] & (dst[1:] == src[:-1]) & (src[1:] == dst[:-1])
    unanswered = np.r_[~(answers | ~intact[1:] | (is_reply | ~intact)[:-1]), False]
    # After an unanswered request the reply may be a late one, which tells on the next few.
    turn = np.cumsum(~is_reply)
    upset = np.maximum.accumulate(np.where(unanswered, turn, -_UPSET_TURNS * is_settled))
    clean = intact & (frames.noise < SHORTEST)
    asks = ~is_reply & clean & (bodies.length <= _LONGEST_COMPARED) & (turn - upset > _UPSET_TURNS)
    asks &= np.r_[False, is_reply[:-1]]
    rows = np.flatnonzero(asks[:-1] & (is_reply & clean)[1:])
    if len(rows) < _FEWEST_COMPARED:
        return models
    requests, replies = bodies.take(rows), bodies.take(rows + 1)
    shape = np.column_stack(
        [
            *(requests.byte(at) * (at < requests.length) for at in range(requests.length.max())),
            *(replies.byte(at) for at in range(HEADER)),
            *(
                each.astype(np.uint8)
                for each in (requests.length, replies.length, replies.length >> 8)
            ),
        ]
    )
    _, first, alike = np.unique(
        shape.view(f"V{shape.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    pairs = zip(map(_request, requests.take(first)), replies.take(first), strict=True)
    plain = np.array(
        [_answers(each, reply) and not each.reveals and not each.sets for each, reply in pairs]
    )
    rows, alike = rows[plain[alike]], rows[first[alike[plain[alike]]]]
    models[rows], models[rows + 1] = alike, alike + 1
    return models


class SspDecoder(Decoder):
    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._waiting: Request | None = None
        self._asked, self._owed, self._uptimes = b"", Owed[Request](), Latest()
        self._latest_end = 0

    def decode(self, frames: WirePackets) -> Decoded:
        bodies = slip.bodies_of(frames.wire)
        models = _models(frames, bodies, is_settled=self._is_settled(bodies.body(0)))
        is_model = models == np.arange(len(models))
        # Damage may have been another request, whose reply must not be read as this one's.
        forget = (frames.damage != 0) | (frames.noise >= SHORTEST) | np.r_[False, ~is_model[:-1]]
        rows: list[tuple[Message, int, int]] = []
        optional = np.zeros(len(models), bool)
        either, bad_periods = [], []
        done = 0
        ends = np.r_[self._latest_end, frames.end.high[:-1]]
        self._latest_end = int(frames.end.high[-1])
        for row, body, damage, forgets in zip(
            np.flatnonzero(is_model).tolist(),
            bodies.take(is_model),
            frames.damage[is_model].tolist(),
            forget[is_model].tolist(),
            strict=True,
        ):
            if forgets:
                self._pass_over(bodies, models[done:row])
            done = row + 1
            if damage:
                name = messages.NAMES.get(body[2] & TYPE_MASK) if len(body) >= HEADER else None
                message = messages.damaged(name or "other", bad_crc=damage == Damage.CHECKSUM)
                rows.append((message, NO_DEVICE, 0))
            elif self._may_be_late(body):
                self._owed.may_have_come()
                either.append(row)
                rows.append((messages.bare_reply(len(body) - SHORTEST, misfit=False), body[1], 0))
            elif body[2] & TYPE_MASK in (ACK, NAK):
                rows.append(self._reply(body))
            else:
                waited = int(frames.start.low[row] - ends[row])
                if body != self._asked or not self._waiting:
                    self._owed.next_request(self._asked, self._waiting, waited)
                self._waiting, self._asked = (request := _request(body)), body
                if self._sets_bad_period(request):
                    bad_periods.append(row)
                if not request.must_be_answered:
                    optional[len(rows)] = True
                rows.append((request.message, request.device, 0))
        if not is_model[-1]:
            self._pass_over(bodies, models[done:])
        index = (np.cumsum(is_model) - 1).take(models)
        few = Decoded.from_rows(rows, bodies.take(is_model))
        decoded = Decoded(
            few.messages, few.kind[index], bodies, few.device[index], few.conversation[index]
        )
        decoded.replies[optional[index]] = 0
        decoded.turn[either] = Turn.EITHER_REPLY
        decoded.warn(np.array(either, np.intp), EITHER_REQUEST)
        decoded.warn(np.array(bad_periods, np.intp), "ssp.stream_rate is beyond the gyro's limits")
        decoded.warn(self._restarts(decoded), "ssp.uptime fell: the gyro restarted", RESTART)
        return decoded

    def _pass_over(self, bodies: Bodies, models: NDArray[np.intp]) -> None:
        """Nothing waits after damage, or after the exchanges that went just as these rows did."""
        self._waiting = None
        self._owed.forget()
        for row in () if self._owed.is_empty else set(models[::2].tolist()):
            self._owed.answered(bodies.body(row))

    def _is_settled(self, body: bytes) -> bool:
        """Whether all requests so far are answered, once this packet has come."""
        is_reply = len(body) >= SHORTEST and body[2] & TYPE_MASK in (ACK, NAK)
        waits = self._waiting and not (is_reply and _answers(self._waiting, body))
        return not waits and self._owed.is_empty

    def _may_be_late(self, body: bytes) -> bool:
        """Whether this ACK fits the unanswered request before the latest, which means otherwise."""
        owed, waiting = self._owed.request, self._waiting
        if not owed or not waiting or body[2] & TYPE_MASK != ACK or len(body) == SHORTEST:
            return False
        fits = all(_answers(n, body) and n.reply_length == len(body) for n in (owed, waiting))
        return fits and owed.reply is not waiting.reply

    def _sets_bad_period(self, request: Request) -> bool:
        code = dict(request.sets).get(messages.RATE_REGISTER)
        if code is None:
            return False
        periods = messages.SHORTEST_PERIODS
        shortest = periods.get(self._notes.get(_STREAM_BAUD, 0), min(periods.values()))
        # The clock cannot make each limit exactly, so the nearest code to one keeps it.
        tick = SECOND / messages.CLOCK
        return not shortest - tick < code * tick < messages.LONGEST_PERIOD + tick

    def _restarts(self, decoded: Decoded) -> NDArray[np.intp]:
        milliseconds = np.full(len(decoded.kind), Latest.NONE)
        for index, message in enumerate(decoded.messages):
            for placed in (
                each
                for each in message.fields
                if each.field is _UPTIME and message.role == Role.REPLY
            ):
                rows = np.flatnonzero(decoded.kind == index)
                present, seconds = placed.read(decoded.bodies.take(rows))
                milliseconds[rows[present]] = seconds * 1000
        rows = np.flatnonzero(milliseconds != Latest.NONE)
        now = milliseconds[rows]
        before = self._uptimes.before(decoded.device[rows], now, np.ones(len(rows), bool))
        return rows.compress((now < before) & (now + _WRAP * 1000 - before > 600_000))

    def _reply(self, body: bytes) -> tuple[Message, int, int]:
        request, src = self._waiting, body[1]
        owed = self._owed.request
        misfit = request and request.reply_length not in (None, len(body))
        is_ack = body[2] & TYPE_MASK == ACK
        if misfit and is_ack and owed and owed.reply_length == len(body) and _answers(owed, body):
            self._owed.forget()
            return owed.reply, src, NO_CONVERSATION
        if request and _answers(request, body):
            self._waiting = None
            self._owed.answered(self._asked)
        else:
            request = None

        if body[2] & TYPE_MASK == NAK:
            refusal = messages.plain(NAK, request.registers if request else ())
            message = refusal if len(body) == SHORTEST else messages.malformed(NAK)
        elif request and request.reply_length in (None, len(body)):
            message = request.reply
            for number, word in request.sets:
                self._note(number, word)
            for number, at in request.reveals:
                self._note(number, int.from_bytes(body[at : at + 4], "little"))
        else:
            message = messages.bare_reply(len(body) - SHORTEST, misfit=request is not None)
        return message, src, 0 if request else NO_CONVERSATION

    def _note(self, number: int, word: int) -> None:
        if number == messages.LAYOUT_REGISTER:
            self._notes[messages.STREAM_LAYOUT.name] = word
        elif number == messages.BAUD_REGISTER:
            self._notes[_STREAM_BAUD] = messages.CLOCK // word if word else 0
        else:
            self._notes[messages.STREAM_RATE.name] = messages.CLOCK / word if word else None
