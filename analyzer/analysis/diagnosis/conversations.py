"""How each device of one protocol on one bus takes its turn, and what it says of itself."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.diagnosis.speakers import Speakers
from analyzer.analysis.sightings import Sightings
from dissectors.kit.codecs import Bodies
from dissectors.kit.decoding import ANY_REPLY, NO_DEVICE
from dissectors.kit.fields import Placed
from dissectors.kit.messages import ALARM, RESTARTED, Message, Role
from dissectors.kit.protocol import Protocol
from dissectors.kit.repeats import Turn
from dissectors.kit.table import groups
from dissectors.kit.timing.batches import DecodedBatch
from dissectors.kit.wire import SECOND, UNBOUNDED

_MOST_DEVICES, _MOST_SIGNS = 512, 32
# An odd reply this soon after an unanswered request to its device is taken for the late answer.
_LATEST_REPLY = 5 * SECOND
_NONE = np.zeros(0, np.int64)

Rows = NDArray[np.intp]
Test = Callable[[Bodies], NDArray[np.bool_]]


@dataclass
class Sign:
    """A warning on a device's packets that its protocol declares to be a sign of some finding."""

    message: str  # the name of those that can clear it
    request: str  # the name of its request before the first
    was_heard: bool  # the device had spoken before the first
    packets: Sightings = field(default_factory=Sightings)
    cleared_at: int | None = None


@dataclass
class Conduct:
    """One device's."""

    asked: Sightings = field(default_factory=Sightings)
    last_request: str = ""  # its message's name
    replies: Sightings = field(default_factory=Sightings)
    # The number of the last packet that it sent unasked, where that shows it to be alive.
    last_heard: int = 0
    # Requests that surely got no reply: all, those since its last reply, and the longest such run
    # that has ended.
    unanswered: int = 0
    silence: Sightings = field(default_factory=Sightings)
    outage: Sightings = field(default_factory=Sightings)
    # Requests after which came only damage or noise.
    garbled: Sightings = field(default_factory=Sightings)
    # Packets since its last reply that may be requests or replies, and how many came too quickly
    # for a time-out.
    doubtful: Sightings = field(default_factory=Sightings)
    hasty: int = 0
    # Replies that came after the master gave up, as a second one, and from another address.
    late: Sightings = field(default_factory=Sightings)
    second: Sightings = field(default_factory=Sightings)
    astray: Sightings = field(default_factory=Sightings)
    impostors: Counter[int] = field(default_factory=Counter)
    # By finding and warning.
    signs: dict[tuple[str, str], Sign] = field(default_factory=dict)
    # When the master last gave up waiting for it, and how many such requests have had a late reply.
    given_up_at: int = -UNBOUNDED
    made_good: int = 0


class _Request(NamedTuple):
    number: int = 0
    device: int = NO_DEVICE
    hidden: int = 0


class Conversations:
    def __init__(self, protocol: Protocol) -> None:
        self.protocol = protocol
        self.devices: defaultdict[int, Conduct] = defaultdict(Conduct)
        self.requests = Sightings()
        self.speakers = Speakers()
        self.longest_pause = 0  # between two requests of one segment
        # Replies that follow their requests, and those of them that only times tell from one.
        self.paired = self.alike = 0
        self._segment = 0
        self._request = _Request()
        self._last_paired = 0
        self._tests = WeakKeyDictionary[Message, list[tuple[str, str, Test]]]()

    def add(self, segment: int, batch: DecodedBatch) -> None:
        if segment != self._segment:
            self._segment, self._request, self.speakers = segment, _Request(), Speakers()
        decoded, number = batch.decoded, batch.number
        is_request = (decoded.role == Role.REQUEST) & (decoded.turn != Turn.ECHO.value)
        requests = np.flatnonzero(is_request)
        device = np.where(is_request, self.protocol.answerer(decoded.device), decoded.device)

        self._add_signs(batch, requests, device)
        if len(requests) or (decoded.role == Role.REPLY).any():
            paired = number[batch.exchanges.reply_rows]
            given_up = self._add_turns(batch, is_request, device)
            self._add_odd_replies(batch, requests, device, paired, given_up)
            for each, (_, times) in given_up.items():
                self.devices[each].given_up_at = int(times[-1])
            self.paired += len(paired)
            self.alike += int(np.count_nonzero(decoded.turn == Turn.REPLY.value))
            self._last_paired = int(paired.max(initial=self._last_paired))
        if self.protocol.speaks_unasked:
            self.speakers.add(batch, *self.protocol.senders(decoded))
        if self.requests.count + len(requests) and self.protocol.speaks_unasked:
            unasked = np.flatnonzero(decoded.role == Role.NONE)
            for each, among in groups(device[unasked]):
                if each in self.devices:
                    self.devices[each].last_heard = int(number[unasked[among[-1]]])
        if len(requests):
            times = batch.time[requests]
            before = self.requests.last_time if self._request.number else times[0]
            self.longest_pause = max(self.longest_pause, int(np.diff(times, prepend=before).max()))
            self.requests.add(number[requests], times)
            last = requests[-1]
            self._request = _Request(int(number[last]), int(device[last]), int(batch.hidden[last]))

    @property
    def is_one_sided(self) -> bool:
        """Whether hardly a reply follows its request."""
        packets = self.requests.count + sum(each.replies.count for each in self.devices.values())
        return 50 * (self.paired - self.alike) <= packets and 5 * self.alike <= packets

    def mirrors(self, other: "Conversations") -> bool:
        """Whether these may be the requests, and those the replies, of one link.

        An adapter that stalls can make some repeated requests look like replies.
        """
        replies = sum(each.replies.count for each in other.devices.values())
        hardly_answered = 50 * (self.paired - self.alike) <= self.requests.count
        return other.is_one_sided and replies > other.requests.count and hardly_answered

    def _conduct(self, device: int) -> Conduct:
        known = device in self.devices or len(self.devices) < _MOST_DEVICES
        return self.devices[device] if known and device != NO_DEVICE else Conduct()

    def _add_turns(
        self, batch: DecodedBatch, is_request: NDArray[np.bool_], device: NDArray[np.int64]
    ) -> dict[int, tuple[Rows, NDArray[np.int64]]]:
        """Gives, by device, the rows and times at which the master gave up waiting for it."""
        decoded, number, time = batch.decoded, batch.number, batch.time
        superseded, revealing = batch.exchanges.superseded, batch.exchanges.next_request_rows
        missed = np.flatnonzero(~superseded.answered)
        missed = missed[np.argsort(revealing[missed])]
        missed_of = dict(groups(self.protocol.answerer(superseded.device[missed])))
        spoken = np.flatnonzero(is_request | (decoded.role == Role.REPLY))
        rows_of, given_up = dict(groups(device[spoken])), {}
        for each in sorted({*rows_of, *missed_of}):
            conduct, rows = self._conduct(each), spoken[rows_of.get(each, _NONE)]
            asking = is_request[rows]
            asks, replies = rows.compress(asking), rows.compress(~asking)
            conduct.asked.add(number[asks], time[asks])
            if len(asks):
                conduct.last_request = _name_at(batch, asks[-1])
            if len(replies):
                conduct.doubtful, conduct.hasty = Sightings(), 0
            if decoded.turn.any():
                recent = asks[asks > replies[-1]] if len(replies) else asks
                doubtful = recent[decoded.in_doubt[recent]]
                conduct.doubtful.add(number[doubtful], time[doubtful])
                conduct.hasty += int(np.count_nonzero(decoded.turn[recent] == Turn.HASTY_DOUBT))

            own = missed[missed_of.get(each, _NONE)]
            garbled = superseded.damage_after[own] | superseded.noise_after[own]
            conduct.garbled.add(superseded.number[own[garbled]], time[revealing[own[garbled]]])
            own = own[~garbled & ~superseded.in_doubt[own]]
            if len(own) and each in self.devices:
                given_up[each] = revealing[own], time[revealing[own]]
            ends = np.minimum(superseded.end.high[own], time[revealing[own]])
            _add_silences(
                conduct, superseded.number[own], ends, number[revealing[own]], number[replies]
            )
            conduct.replies.add(number[replies], time[replies])
        return given_up

    def _add_odd_replies(
        self,
        batch: DecodedBatch,
        requests: Rows,
        device: NDArray[np.int64],
        paired: NDArray[np.int64],
        given_up: dict[int, tuple[Rows, NDArray[np.int64]]],
    ) -> None:
        """Those that no waiting request accounts for."""
        exchanges = batch.exchanges
        odd = np.sort(np.r_[exchanges.orphan_rows, exchanges.second_rows, exchanges.extra_rows])
        odd = odd[(batch.decoded.reply_index[odd] != ANY_REPLY) & (batch.decoded.damage[odd] == 0)]
        if not len(odd):
            return
        asked_at, asked, hidden = (
            np.append(earlier, column[requests])[requests.searchsorted(odd)]
            for earlier, column in zip(
                self._request, (batch.number, device, batch.hidden), strict=True
            )
        )
        clear = (asked_at > 0) & (batch.hidden[odd] <= hidden)
        odd, asked_at, asked = odd[clear], asked_at[clear], asked[clear]
        number, time, sender = batch.number[odd], batch.time[odd], device[odd]
        extra, second = np.isin(odd, exchanges.extra_rows), np.isin(odd, exchanges.second_rows)
        paired = np.sort(paired)
        answered = np.append(self._last_paired, paired)[paired.searchsorted(number)] > asked_at

        astray = (sender != asked) & ~answered
        again = ~astray & ((sender == asked) | second)
        for each, own in groups(sender):
            conduct = self._conduct(each)
            rows, times = given_up.get(each, (_NONE, _NONE))
            count = rows.searchsorted(odd[own])
            waited = time[own] - np.append(conduct.given_up_at, times)[count]
            unanswered = conduct.unanswered - (len(rows) - count)
            owed = unanswered * ((waited <= _LATEST_REPLY) & ~second[own])
            late = own[_made_good(conduct, np.where(extra[own], UNBOUNDED, owed))]
            conduct.late.add(number[late], time[late])
            astray[late] = again[late] = False
            own = own[again[own]]
            conduct.second.add(number[own], time[own])
        strays = np.flatnonzero(astray)
        for each, among in groups(asked[strays]):
            conduct, own = self._conduct(each), strays[among]
            conduct.astray.add(number[own], time[own])
            conduct.impostors.update(sender[own].tolist())

    def _add_signs(self, batch: DecodedBatch, requests: Rows, asked: NDArray[np.int64]) -> None:
        decoded, found = batch.decoded, defaultdict(list)
        for index, message in enumerate(decoded.messages):
            if message not in self._tests:
                self._tests[message] = list(_tests(message))
            if self._tests[message]:
                rows = np.flatnonzero((decoded.kind == index) & (decoded.damage == 0))
                bodies = decoded.bodies.take(rows)
                for finding, warning, test in self._tests[message] if len(rows) else ():
                    found[finding, warning].append(rows[test(bodies)])
        for key, parts in sorted(found.items()):
            earned = np.unique(np.concatenate(parts)) if len(parts) > 1 else parts[0]
            for device, among in groups(decoded.device[earned]):
                # A protocol without addresses has signs too.
                conduct = self.devices[device] if device == NO_DEVICE else self._conduct(device)
                rows = earned[among]
                if key not in conduct.signs and len(conduct.signs) < _MOST_SIGNS:
                    first = int(rows[0])
                    spoke = (decoded.device[:first] == device) & (
                        decoded.role[:first] == Role.REPLY
                    )
                    message = decoded.messages[decoded.kind[first]]
                    own = requests[(requests < first) & (asked[requests] == device)]
                    conduct.signs[key] = Sign(
                        message.cleared_by or message.name,
                        _name_at(batch, own[-1]) if len(own) else conduct.last_request,
                        bool(conduct.replies or spoke.any() or RESTARTED in key),
                    )
                if sign := conduct.signs.get(key):
                    sign.packets.add(batch.number[rows], batch.time[rows])
                    sign.cleared_at = None

        for device, conduct in self.devices.items():
            for (finding, _), sign in conduct.signs.items():
                if finding == ALARM and sign.cleared_at is None:
                    rows = batch.rows_of([sign.message])
                    rows = rows[(decoded.device[rows] == device) & (decoded.damage[rows] == 0)]
                    if len(later := rows[batch.number[rows] > sign.packets.last_number]):
                        sign.cleared_at = int(batch.time[later[0]])


def _name_at(batch: DecodedBatch, row: int) -> str:
    return batch.decoded.messages[int(batch.decoded.kind[row])].name


def _made_good(conduct: Conduct, owed: NDArray[np.int64]) -> list[int]:
    """Which of a device's odd replies are late ones. Each may answer one of `owed` requests."""
    late, possible = [], np.flatnonzero(owed > conduct.made_good)
    for index, count in zip(possible.tolist(), owed[possible].tolist(), strict=True):
        if count > conduct.made_good:
            late.append(index)
            conduct.made_good += 1
    return late


def _add_silences(
    conduct: Conduct,
    numbers: NDArray[np.int64],
    times: NDArray[np.int64],
    given_up: NDArray[np.int64],
    replies: NDArray[np.int64],
) -> None:
    """Unanswered requests, the packets at which each was given up, and the device's replies."""
    conduct.unanswered += len(numbers)
    replies_before = replies.searchsorted(given_up)
    # A device that gave part of its answer, or a late one, is not silent.
    silent = np.r_[conduct.replies.last_number, replies][replies_before] < numbers
    numbers, times, run = numbers[silent], times[silent], replies_before[silent]
    # Of the silences that both begin and end among these replies, only the longest counts.
    longest = int(np.bincount(run[(run > 0) & (run < len(replies))], minlength=1).argmax())
    for count in sorted({0, longest, len(replies)}):
        if count:
            conduct.outage = max(conduct.outage, conduct.silence, key=lambda each: each.count)
            conduct.silence = Sightings()
        conduct.silence.add(numbers[run == count], times[run == count])


def _tests(message: Message) -> Iterator[tuple[str, str, Test]]:
    for check in message.checks:
        if check.finding:
            yield check.finding, check.warning, check.earned
    for placed in message.fields:
        if placed.field.alarm:
            yield ALARM, placed.field.name, partial(_is_set, placed)


def _is_set(placed: Placed, bodies: Bodies) -> NDArray[np.bool_]:
    earned, values = placed.read(bodies)
    earned[earned] = values != 0
    return earned
