"""Tells RRG requests from replies, which have the same shape.

Order decides: a packet that echoes the waiting request is its reply. But one wrong guess would swap
the roles of every packet after it, so time and content are used to check the order:
- After the reply limit, the same bytes again are a retry, and only an answer is a late reply.
- A master that repeats a request sends the same bytes, so what differs from them is the answer.
- Within the limit, the same bytes again are judged by their rhythm: `dissectors.kit.repeats`.
- The first packets are studied together, to see whether the capture began with a reply,
  or holds nothing else.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from dissectors.kit.framing import Sample
from dissectors.kit.repeats import Repeat, Rhythm, Turn
from dissectors.kit.wire import SECOND
from dissectors.rrg import messages
from dissectors.rrg.messages import ADDRESS_AT, DISCOVER, EXCHANGES, READ_FLOW, SET_ADDRESS, ZERO

_READS = (messages.STATUS, DISCOVER, READ_FLOW, messages.LINK_CHECK)
# By command: the bits that a device fills in, of a packet that is read as one number.
_ANSWER_BITS = {
    command: int.from_bytes(
        bytes(0xFF * (at in each.answer_bytes) for at in range(messages.LENGTH))
    )
    for command, each in EXCHANGES.items()
}


def echoes(request: bytes, packet: bytes) -> bool:
    """Whether a packet has the command and the address of a reply to this request."""
    command, address = packet[0], packet[ADDRESS_AT]
    return command == request[0] and (
        address == request[ADDRESS_AT]
        or command == DISCOVER
        or (command == SET_ADDRESS and address == request[2])
    )


def holds_answer(packet: bytes) -> bool:
    """Whether the bytes that a device fills in hold something, and something possible."""
    command = packet[0]
    if not int.from_bytes(packet) & _ANSWER_BITS.get(command, 0):
        return False
    if command == READ_FLOW:
        flow, setpoint = int.from_bytes(packet[2:4]), int.from_bytes(packet[4:6])
        return max(flow & 0x7FFF, setpoint) <= 100 * messages.HIGHEST_FLOW
    return not (command == ZERO and packet[3])


def _is_blank(packet: bytes) -> bool:
    return not any(packet[messages.DATA])


def _asks_likewise(request: bytes | None, packet: bytes) -> bool:
    return request is not None and _is_blank(request) and request[0] == packet[0]


def _reply_limit(request: bytes) -> int:
    return messages.ZERO_REPLY_LIMIT if request[0] == ZERO else messages.REPLY_LIMIT


def _later_replies(samples: Sequence[Sample]) -> Iterator[bytes]:
    """The packets that answer a request in time, where that request is not the first packet."""
    for request, reply in pairwise(samples[1:]):
        if echoes(request.wire, reply.wire) and reply.silence <= _reply_limit(request.wire):
            yield reply.wire


def _is_lone_acknowledgement(samples: Sequence[Sample]) -> bool:
    """Whether the first packet is more likely an empty reply than a request that got none.

    It is if the master did not wait for a reply, and the device answers its other requests.
    """
    first = samples[0].wire
    if EXCHANGES.get(first[0], messages.OTHER).answer_bytes or len(samples) < 2:
        return False
    return samples[1].silence <= _reply_limit(first) and any(
        reply[ADDRESS_AT] == first[ADDRESS_AT] for reply in _later_replies(samples)
    )


def may_begin_with_reply(samples: Sequence[Sample]) -> bool:
    """Whether the device later gives replies that cannot be told from the first packet."""
    first = samples[0].wire
    echoed = not EXCHANGES.get(first[0], messages.OTHER).answer_bytes
    return any(
        reply == first or (echoed and reply[ADDRESS_AT] == first[ADDRESS_AT])
        for reply in _later_replies(samples)
    )


def without_echoes(samples: Sequence[Sample]) -> list[Sample]:
    """Without each request's copy that came at once, and before its answer."""
    copies = {
        at + 1
        for at, (request, copy, reply) in enumerate(
            zip(samples, samples[1:], samples[2:], strict=False)
        )
        if request.wire == copy.wire != reply.wire
        and -SECOND < copy.silence <= 0
        and echoes(copy.wire, reply.wire)
        and holds_answer(reply.wire)
    }
    return [each for at, each in enumerate(samples) if at not in copies]


def are_all_replies(samples: Sequence[Sample]) -> bool:
    """Whether each read holds an answer, and none follows another as a reply does a request."""
    packets = [each.wire for each in samples if each.wire[0] in _READS]
    if len(set(packets)) < 2 or not all(map(holds_answer, packets)):
        return False
    silences = [
        b.silence for a, b in pairwise(samples) if echoes(a.wire, b.wire) and a.wire[0] in _READS
    ]
    if not silences or min(silences) > messages.REPLY_LIMIT:
        return len(samples) > 2 or bool(silences)
    repeats_itself = len(set(packets[0::2])) == 1 or len(set(packets[1::2])) == 1
    return min(silences) > 0.6 * max(silences) > 0 and not repeats_itself


def _are_exchanges(recent: Sequence[tuple[bytes, int]]) -> bool:
    """Whether the same request has twice had another answer, much sooner than it came again."""
    if len(recent) < 4:
        return False
    (request, _), (first, delay), (again, pause), (second, next_delay) = recent
    answered = all(echoes(request, n) and holds_answer(n) and n != request for n in (first, second))
    return (
        request == again and answered and (_is_blank(request) or 3 * max(delay, next_delay) < pause)
    )


def begins_with_reply(samples: Sequence[Sample]) -> bool:
    """Whether the first of a capture's first packets is a reply."""
    # A packet that could not be read would throw the count of turns off.
    samples = list(takewhile(lambda each: each.adjoins, samples))
    packets = [samples[0].wire]
    late = False
    for each in samples[1:]:
        late = each.silence > _reply_limit(packets[0]) and not (
            holds_answer(each.wire) and _is_blank(packets[-1])
        )
        if late or not echoes(packets[-1], each.wire):
            break
        packets.append(each.wire)
    even, odd = packets[0::2], packets[1::2]
    if not odd:
        return holds_answer(packets[0]) or _is_lone_acknowledgement(samples)
    # A series ends with a reply, unless a long silence shows that the master may have been waiting.
    ended = len(packets) < len(samples) and not (late and len(packets) > 2)
    if len(set(packets)) == 1:
        return ended and len(packets) % 2 == 1
    # What follows a long silence is a request, so the side that it repeats is the master.
    if late and ((request := samples[len(packets)].wire) in even) != (request in odd):
        return request in odd

    # Each clue votes for the side that looks like the device.
    votes = sum(map(holds_answer, even)) / len(even) - sum(map(holds_answer, odd)) / len(odd)
    if len(odd) > 1:
        votes += ((len(set(even)) > 1) - (len(set(odd)) > 1)) / 4
    if ended:
        votes += 1.125 if len(packets) % 2 else -1.125
    return votes > 0


class Verdict(NamedTuple):
    is_reply: bool
    # A reply's request, if it was seen.
    request: bytes | None = None
    # False for a request that might as well be the reply to a damaged or unseen one.
    certain: bool = True
    turn: Turn = Turn.PLAIN


_REQUEST = Verdict(False)


class Roles:
    def __init__(self, first_is_reply: bool, first_is_doubtful: bool, only_replies: bool) -> None:
        # While only replies are heard: the last packets, and the silence before each.
        self._recent: deque[tuple[bytes, int]] = deque(maxlen=4)
        self._only_replies, self._rhythm = only_replies, Rhythm(instant_replies=False)
        self._first_is_reply, self._first_is_doubtful = first_is_reply, first_is_doubtful
        self._waiting: bytes | None = None
        self._previous: bytes | None = None
        self._request_may_be_lost = False
        # By command and address: the request as last sent when its role was beyond doubt.
        self._usual: dict[tuple[int, int], bytes] = {}
        # Those whose latest reply had no request.
        self._unasked: set[tuple[int, int]] = set()

    def damaged(self, silence: int) -> None:
        """A packet came that cannot be read."""
        waiting = self._waiting
        self._request_may_be_lost = waiting is None or silence > _reply_limit(waiting)
        self._first_is_reply = self._first_is_doubtful = False
        self._waiting = self._previous = None

    def judge(self, packet: bytes, silence: int, stamped: int, repeat: Repeat | None) -> Verdict:
        """`silence` is the least that can have passed since the packet before."""
        waiting, command, address = self._waiting, packet[0], packet[ADDRESS_AT]
        key, late = (command, address), silence > _reply_limit(packet)
        if self._only_replies:
            self._recent.append((packet, stamped))
            self._only_replies = not _are_exchanges(self._recent)
        if self._only_replies:
            is_reply = holds_answer(packet) or command not in _READS
            verdict = Verdict(
                is_reply, certain=is_reply, turn=Turn.PLAIN if is_reply else Turn.HASTY_DOUBT
            )
        elif repeat and waiting == packet and not late:
            following = repeat.following
            answer_follows = (
                following != packet
                and len(following) == messages.LENGTH
                and echoes(packet, following)
                and holds_answer(following)
                # An answer that comes twice was taken for a request, or is the master's own.
                and (not holds_answer(packet) or packet == self._usual.get(key))
            )
            turn = self._rhythm.turn(repeat, address, command, answer_follows=answer_follows)
            is_reply = turn is Turn.REPLY
            verdict = Verdict(is_reply, packet if is_reply else None, turn=turn)
        else:
            verdict = self._verdict(packet, key, late)
            if verdict.request:
                self._rhythm.answered(address, command, stamped, unmistakably=packet != waiting)
        if self._first_is_doubtful:
            verdict, self._first_is_doubtful = verdict._replace(certain=False), False
        if not verdict.is_reply:
            self._waiting = packet
        elif verdict.request:
            self._waiting = None
            self._unasked.discard(key)
        elif not self._first_is_reply:
            self._unasked.add(key)
        self._previous = packet
        self._first_is_reply = self._request_may_be_lost = False
        return verdict

    def _verdict(self, packet: bytes, key: tuple[int, int], late: bool) -> Verdict:
        if self._first_is_reply:
            return Verdict(True)
        usual, waiting, previous = self._usual.get(key), self._waiting, self._previous
        answers = packet != usual and holds_answer(packet)

        if waiting and echoes(waiting, packet):
            if late:
                is_reply = answers and packet != waiting
            else:
                # The usual request after an answer: the answer was taken for a request.
                is_reply = not (packet == usual != waiting and holds_answer(waiting))
            if is_reply:
                return Verdict(True, waiting)
        elif not late:
            if self._request_may_be_lost:
                if answers and (usual is None or _is_blank(usual)):
                    return Verdict(True)
                return Verdict(False, certain=False)
            if previous and echoes(previous, packet):
                # An answer after the usual request: that was a quick retry, taken for the reply.
                if answers and previous == usual:
                    return Verdict(True, previous)
                return Verdict(True) if answers and self._asks_blankly(key) else _REQUEST
            # Its request was missed, or it comes from another address than was asked.
            if answers and (self._asks_blankly(key) or _asks_likewise(waiting, packet)):
                return Verdict(True)
        self._usual[key] = packet
        return _REQUEST

    def _asks_blankly(self, key: tuple[int, int]) -> bool:
        """Whether the master leaves this request blank, so that one with an answer is not its own.

        Twice in a row, it is more likely that a blank reply was taken for the usual request.
        """
        return key in self._usual and _is_blank(self._usual[key]) and key not in self._unasked
