"""What a rule gets to see of a segment: its packets, a batch at a time, and how it ended."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.decoding import Decoded, Span, Timed, WirePackets
from dissectors.kit.exchanges import Exchanges, Requests
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Message
from dissectors.kit.repeats import Turn
from dissectors.kit.table import Table, as_run, look_up, stable_order
from dissectors.kit.wire import Line


@frozen
class Edges(Table):
    """Changes of a sync line. Each happened between `earliest` and `time`."""

    earliest: NDArray[np.int64]
    time: NDArray[np.int64]
    rising: NDArray[np.bool_]

    @classmethod
    def none(cls) -> "Edges":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool))

    @property
    def span(self) -> Span:
        return Span(self.earliest, self.time)


@frozen
class Events(Timed):
    """Packets that a rule compares with the one before, of the same key."""

    key: NDArray[np.int64]
    number: NDArray[np.int64]
    hidden: NDArray[np.int64]
    extra: NDArray[np.int64]  # whatever else the rule must remember

    @classmethod
    def none(cls) -> "Events":
        return cls(*np.zeros((8, 0), np.int64))


class Predecessors:
    """Finds each event's predecessor, which may have come in an earlier batch."""

    def __init__(self) -> None:
        # The last event of each key, by key.
        self.latest = Events.none()

    def step(self, events: Events) -> tuple[NDArray[np.intp], Events]:
        """The rows of `events` that have a predecessor, and those predecessors."""
        if not len(events):
            return np.zeros(0, np.intp), events
        carried, both = len(self.latest), Events.stack([self.latest, events])
        if (both.key == both.key[0]).all():
            self.latest = both.take(np.array([-1]))
            return np.arange(1 - carried, len(events)), both.take(slice(-1))
        order = stable_order(both.key)
        keys = both.key[order]
        follows = keys[1:] == keys[:-1]
        self.latest = both.take(order[np.r_[~follows, True]])
        return order[1:][follows] - carried, both.take(order[:-1][follows])


@frozen
class DecodedBatch:
    """A batch of a segment, decoded and paired."""

    frames: WirePackets
    decoded: Decoded
    exchanges: Exchanges
    number: NDArray[np.int64]
    time: NDArray[np.int64]
    channel: NDArray[np.uint16]  # index into `lines`
    lines: Sequence[Line | None]
    pause: Span  # the longest silence inside each packet
    # How many packets can have gone unread so far in the segment, as damaged ones or as noise.
    hidden: NDArray[np.int64]
    # The sync line's edges since the batch before, up to the start of the last packet.
    sync: Edges

    def rows_of(self, names: Collection[str | Message] = ()) -> NDArray[np.intp]:
        """The readable packets that are one of these messages, or any if none is named."""
        named = [not names or each.name in names or each in names for each in self.decoded.messages]
        on_the_bus = (self.frames.damage == 0) & (self.decoded.turn != Turn.ECHO.value)
        return np.flatnonzero(look_up(named, self.decoded.kind) & on_the_bus)

    def read(self, field_name: str) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """The readable packets that hold an integer field, and its values."""
        values, holds = np.zeros(len(self.number), np.int64), np.zeros(len(self.number), bool)
        for index, message in enumerate(self.decoded.messages):
            for placed in (each for each in message.fields if each.field.name == field_name):
                rows = np.flatnonzero((self.decoded.kind == index) & (self.frames.damage == 0))
                present, found = placed.read(self.decoded.bodies.take(as_run(rows)))
                run = as_run(rows[present])
                values[run], holds[run] = found, True
        return np.flatnonzero(holds), values[holds]

    def events(
        self, rows: NDArray[np.intp], key: NDArray[np.int64], extra: NDArray[np.int64] | None = None
    ) -> Events:
        """`rows` rise, as `rows_of` gives them."""
        chosen = slice(None) if len(rows) == len(self.number) else rows
        start, end = self.frames.start[chosen], self.frames.end[chosen]
        return Events(
            start.low, start.high, end.low, end.high, key, self.number[chosen],
            self.hidden[chosen], key if extra is None else extra,
        )  # fmt: skip


@frozen
class Ending:
    """The end of a segment or, for one that goes on, the present."""

    # Any packet that had ended by then would have been seen. -UNBOUNDED without times.
    heard_until: int
    hidden: int
    # The last request of each conversation.
    requests: Requests
    # The edges after the start of the last packet.
    sync: Edges
