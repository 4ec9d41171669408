"""Messages: a packet's layout, declared once for decoding, display and encoding.

Every packet has exactly one message. Where the layout varies (a list of registers, a number of
cameras), the decoder builds and caches a message for each shape that it meets. So every field has
a fixed place in its message, and can be read for a million packets at once.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Codec, Constant, Draft
from dissectors.kit.fields import Field, Placed

# What a check can be a sign of.
ALARM, DISOBEYS, REFUSES = "device.alarm", "device.disobeys", "device.refuses"
RESTART, BUS_OFF, NEW_BAUD = "device.restart", "can.bus_off", "line.baud"
DUPLICATE, BROKEN = "device.duplicate", "transfer.broken"
# The warning for a restart of a device that the decoder knows to have been running.
RESTARTED = "it was running, and started again with no order to"


class Role(IntEnum):
    NONE = 0
    REQUEST = 1
    REPLY = 2


@dataclass(frozen=True)
class Check:
    """A warning, for packets where `failed` reads as anything but zero."""

    warning: str
    failed: Codec
    # The diagnosis that it is a sign of, if any.
    finding: str = ""

    def earned(self, bodies: Bodies) -> NDArray[np.bool_]:
        earned: NDArray[np.bool_] = bodies.length >= self.failed.needs
        earned &= self.failed.read(bodies) != 0
        return earned


_ZERO, _UNKNOWN = Constant(0), Constant(-1)


class Step(IntEnum):
    FIRST = 0
    NEXT = 1
    # It steers the transfer, and holds none of its bytes.
    CONTROL = 2
    ABORT = 3


@dataclass(frozen=True)
class Piece:
    """The part that a message plays in a transfer of several packets."""

    step: Step
    _: KW_ONLY
    # Its share of the payload is from here to the last `trailer` bytes, less any padding.
    data_at: int | None = None
    trailer: int = 0
    padding: Codec = _ZERO
    # It rises by one from the first piece to each next, and starts again at `modulo`.
    sequence: Codec = _ZERO
    modulo: int = 1
    # A transfer ends with the piece where `is_last` is set or, without that, at its `size`.
    is_last: Codec | None = None
    # Of a first piece: the payload's length, or -1; and a number that the others should know.
    size: Codec = _UNKNOWN
    tag: Codec = _ZERO


class Layer(NamedTuple):
    """A protocol under a packet's own."""

    name: str
    title: str


# A part of a one-line summary; it is left out where a field that it needs is absent.
# - Text, in which `{voltage}` is that field's label or value.
# - A field: an unlabelled flag's title if it is set, or any other field's title and value.
# - A function of the body, for what those cannot say.
SummaryPart = str | Field | Callable[[bytes], str]


@dataclass(frozen=True, eq=False)
class Message:
    name: str
    fields: Sequence[Placed] = ()
    _: KW_ONLY
    # None lists the fields that are readings.
    summary: Sequence[SummaryPart] | None = None
    checks: Sequence[Check] = ()

    # What tells it from the protocol's other messages: body bytes by offset, and identifier.
    fixed: Mapping[int, int] = field(default_factory=dict)
    can_id: int | None = None
    # A shorter body is truncated. Encoding pads to this.
    length: int = 0

    role: Role = Role.NONE
    # A request: how many replies it must get.
    replies: int = 1
    # A reply: which of those it is, from 0. None if it is optional, and may come many times.
    reply_index: int | None = 0
    # Where only earlier packets tell this layout from others: what they told, for `lone_message`.
    shape: str = ""
    # The name of the message that ends its alarms, where another of its own name does not.
    cleared_by: str = ""
    # No field says what its bytes mean, so each is a reading, under this title.
    raw_title: str = ""

    piece: Piece | None = None
    # Of one that stacking has made: the protocols under it, lowest first, and the declared message.
    carriers: Sequence[Layer] = ()
    on_top: "Message | None" = None

    def matches(
        self, bodies: Bodies, byte: Callable[[int], NDArray[np.uint8]] | None = None
    ) -> NDArray[np.bool_]:
        """`byte` stands in for that of `bodies`, so that several messages can share its work."""
        byte = byte or bodies.byte
        found = np.ones(len(bodies), bool) if self.can_id is None else bodies.can_id == self.can_id
        for offset, value in self.fixed.items():
            found &= byte(offset) == value
        if self.fixed and found.any():
            found &= bodies.length > max(self.fixed)
        return found

    def warnings(self, bodies: Bodies) -> Iterator[tuple[str, NDArray[np.bool_]]]:
        """Each warning that the message can carry, and which bodies earn it."""
        for check in self.checks:
            yield check.warning, check.earned(bodies)
        for placed in self.fields:
            declared = placed.field
            if declared.valid:
                earned, values = placed.read(bodies)
                earned[earned] = (values < declared.valid[0]) | (values > declared.valid[1])
                yield f"{declared.name} out of range", earned
            if declared.alarm:
                earned, values = placed.read(bodies)
                earned[earned] = values != 0
                yield declared.name, earned

    def encode(self, **values: Any) -> Draft:
        """A body, from values by their short field names. What is not given is zero.

        A repeated field takes a list. Checksums and escapes are the framing's business.
        """
        draft = Draft(bytearray(self.length), self.can_id or 0)
        for offset, byte in self.fixed.items():
            draft.reserve(offset + 1)
            draft.body[offset] = byte
        for name, value in values.items():
            places = [placed for placed in self.fields if placed.field.short_name == name]
            if not places:
                raise ValueError(f"message {self.name} has no field {name}")
            items = value if places[0].field.repeated else [value]
            for placed, item in zip(places, items, strict=True):
                placed.codec.write(draft, item)
        return draft


def fields_of(*messages: Message) -> tuple[Field, ...]:
    """The fields of these messages, each once."""
    by_name = {placed.field.name: placed.field for each in messages for placed in each.fields}
    return tuple(by_name.values())


def literal(text: str) -> SummaryPart:
    """A summary part that may contain braces, such as a label from the user."""
    return lambda _body: text
