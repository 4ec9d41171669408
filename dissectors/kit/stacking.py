"""Stacking: one packet, read by a carrier and by the protocol that it carries.

Such a packet still has one message, which is made of the two. The carried one's fields are read
through a window on the body. A packet that completes a transfer has the whole payload in its body,
after its own bytes, so the window reaches that too.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dissectors.kit.codecs import Bodies, Codec, Values
from dissectors.kit.fields import Placed
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Layer, Message, SummaryPart

# For a packet that the carried protocol calls its own, and has nothing to add to.
AS_CARRIED = Message("")
_NEVER = 1 << 30


@frozen
class Window:
    """Part of a body, which may stand for a CAN frame with another identifier."""

    start: int = 0
    stop: int | None = None
    can_id: int | None = None

    def on(self, bodies: Bodies) -> Bodies:
        stop = bodies.length if self.stop is None else np.minimum(bodies.length, self.stop)
        can_id = bodies.can_id
        if self.can_id is not None:
            can_id = np.full(len(bodies), self.can_id, np.uint32)
        length = np.maximum(stop - self.start, 0)
        return Bodies(bodies.data, bodies.offset + self.start, length, can_id, bodies.flags)

    def needs(self, length: int) -> int:
        """The shortest body that shows so many bytes in it."""
        fits = self.stop is None or self.start + length <= self.stop
        return self.start + length if fits else _NEVER


@frozen
class _WindowCodec(Codec):
    window: Window
    codec: Codec

    @property
    def needs(self) -> int:
        return self.window.needs(self.codec.needs)

    def positions(self, body_length: int) -> list[int]:
        shown = range(body_length)[self.window.start : self.window.stop]
        return [shown[each] for each in self.codec.positions(len(shown))]

    def read(self, bodies: Bodies) -> Values:
        return self.codec.read(self.window.on(bodies))


@dataclass(frozen=True, kw_only=True)
class _WindowPlace(Placed):
    codec: _WindowCodec
    placed: Placed

    def read(self, bodies: Bodies) -> tuple[NDArray[np.bool_], Values]:
        return self.placed.read(self.codec.window.on(bodies))


@lru_cache(maxsize=4096)
def through(window: Window, message: Message) -> Message:
    """The message, for bodies in which it lies within a window."""
    if window == Window():
        return message

    def place(placed: Placed) -> Placed:
        codec = _WindowCodec(window, placed.codec)
        return _WindowPlace(placed.field, codec=codec, group=placed.group, placed=placed)

    def part(each: SummaryPart) -> SummaryPart:
        return (lambda body: each(body[window.start : window.stop])) if callable(each) else each

    return replace(
        message,
        fields=tuple(map(place, message.fields)),
        checks=[replace(each, failed=_WindowCodec(window, each.failed)) for each in message.checks],
        summary=message.summary and tuple(map(part, message.summary)),
        length=window.needs(message.length),
    )


@lru_cache(maxsize=4096)
def stacked(carrier: Message, layer: Layer | None, carried: Message, window: Window) -> Message:
    """The carried message with its carrier's fields. `layer`: the carrier is another protocol's."""
    carriers = (*carrier.carriers, layer) if layer else carrier.carriers
    if carried is AS_CARRIED:
        return replace(carrier, carriers=carriers)
    inner, own = through(window, carried), {each.field.name for each in carrier.fields}
    return replace(
        inner,
        fields=(*carrier.fields, *(each for each in inner.fields if each.field.name not in own)),
        checks=(*carrier.checks, *inner.checks),
        carriers=carriers,
        on_top=carried.on_top or carried,
    )
