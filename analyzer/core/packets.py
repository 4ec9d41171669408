"""The packet table: a row for each packet, as NumPy columns over one buffer of bytes.

Fields are not stored. They are read from the buffer when asked for, a message at a time, so only
what is shown or printed ever becomes Python objects.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.core.history import History
from analyzer.core.records import Channel
from dissectors.kit.codecs import Bodies
from dissectors.kit.decoding import NO_DEVICE, Timed
from dissectors.kit.frozen import frozen
from dissectors.kit.messages import Message
from dissectors.kit.protocol import Protocol
from dissectors.kit.table import gather, groups, look_up
from dissectors.kit.wire import Flag, Medium

NO_REQUEST = 0


@frozen
class OnTheWire(Timed):
    """What is known of a packet without decoding it."""

    time: NDArray[np.int64]  # the stamp of the record that holds its last byte
    channel: NDArray[np.uint16]
    offset: NDArray[np.int64]
    length: NDArray[np.int64]
    can_id: NDArray[np.uint32]
    flags: NDArray[np.uint16]
    damage: NDArray[np.uint8]
    # The longest silence between two of its bytes, where its protocol limits that. If it begins
    # with a break, the silence after that.
    pause_low: NDArray[np.int64]
    pause_high: NDArray[np.int64]
    data: bytes

    @property
    def wire(self) -> Bodies:
        return Bodies(self.data, self.offset, self.length, self.can_id, self.flags)

    def raw(self, row: int) -> bytes:
        return self.wire.body(row)


class Kind(NamedTuple):
    """What a packet is."""

    protocol: Protocol
    message: Message


class Violation(NamedTuple):
    rule: str
    # What was measured, against the limit. Empty where the rule's title says it all.
    figure: str
    # The device at fault, where the packet that reveals it is another's.
    culprit: str = ""

    @property
    def label(self) -> str:
        return f"{self.rule} of {self.culprit}" if self.culprit else self.rule


@frozen
class Packets(OnTheWire):
    number: NDArray[np.int64]  # from 1
    delta: NDArray[np.int64]  # since the packet before
    kind: NDArray[np.int64]  # index into `kinds`
    # The packet without its delimiters and escapes, which is what fields are read from.
    body_offset: NDArray[np.int64]
    body_length: NDArray[np.int64]
    device: NDArray[np.int64]  # for its protocol's `device_name`
    # On a reply: its request's number, and the delay as stamped, at least and at most.
    request: NDArray[np.int64]
    delay: NDArray[np.int64]
    delay_low: NDArray[np.int64]
    delay_high: NDArray[np.int64]
    violations: NDArray[np.int64]  # index into `violation_sets`, whose first is empty
    # On a piece with bytes of a transfer: the number of the last before it, or its own if none is.
    previous_piece: NDArray[np.int64]

    kinds: Sequence[Kind]
    violation_sets: Sequence[tuple[Violation, ...]]
    channels: Sequence[Channel]
    origin: int  # the time of the capture's first packet
    history: History

    @property
    def bodies(self) -> Bodies:
        return Bodies(self.data, self.body_offset, self.body_length, self.can_id, self.flags)

    @property
    def as_recorded(self) -> "Packets":
        """For the writers of frames.

        A remote frame has no bytes on the wire. Its record and its body keep its length as
        SocketCAN does, with as many bytes of padding.
        """
        remote = self.is_can & (self.flags & Flag.REMOTE != 0)
        offset = np.where(remote, self.body_offset, self.offset)
        length = np.where(remote, self.body_length, self.length)
        return self.with_values(offset=offset, length=length)

    @cached_property
    def _rows_by_kind(self) -> list[tuple[int, NDArray[np.intp]]]:
        return list(groups(self.kind))

    def by_kind(self) -> Iterator[tuple[Kind, NDArray[np.intp]]]:
        """Each kind of packet that occurs, with its rows."""
        return ((self.kinds[index], rows) for index, rows in self._rows_by_kind)

    def kind_of(self, row: int) -> Kind:
        return self.kinds[int(self.kind[row])]

    def violations_of(self, row: int) -> tuple[Violation, ...]:
        return self.violation_sets[int(self.violations[row])]

    def channel_of(self, row: int) -> Channel:
        return self.channels[int(self.channel[row])]

    def device_name(self, row: int) -> str:
        device = int(self.device[row])
        return "" if device == NO_DEVICE else self.kind_of(row).protocol.device_name(device)

    @property
    def is_can(self) -> NDArray[np.bool_]:
        media = [each.medium == Medium.CAN for each in self.channels]
        return look_up(media or [False], self.channel)

    @property
    def is_timed(self) -> NDArray[np.bool_]:
        timed = [each.time_error is not None for each in self.channels]
        return look_up(timed or [False], self.channel)

    @staticmethod
    def join(parts: Sequence["Packets"]) -> "Packets":
        """One or more tables from the same pipeline, over a buffer of their own bytes alone."""
        kinds: dict[Kind, int] = {}
        sets: dict[tuple[Violation, ...], int] = {(): 0}
        packed, size = [], 0
        for part in parts:
            kind = [kinds.setdefault(each, len(kinds)) for each in part.kinds]
            violations = [sets.setdefault(each, len(sets)) for each in part.violation_sets]
            part = part._packed(size).with_values(
                kind=np.array(kind, np.int64).take(part.kind),
                violations=np.array(violations, np.int64).take(part.violations),
            )
            packed.append(part)
            size += len(part.data)
        return Packets.stack(packed).with_values(
            data=b"".join(each.data for each in packed),
            kinds=list(kinds),
            violation_sets=list(sets),
            channels=max((each.channels for each in parts), key=len),
        )

    def _packed(self, base: int) -> "Packets":
        """With only its own bytes, and offsets as if `base` others came before them."""
        inset = self.body_offset - self.offset
        apart = (inset < 0) | (inset + self.body_length > self.length)
        offset = base + np.cumsum(self.length) - self.length
        wire = gather(self.data, self.offset, self.length)
        sizes = self.body_length[apart]
        body_offset = offset + inset
        body_offset[apart] = base + len(wire) + np.cumsum(sizes) - sizes
        data = wire + gather(self.data, self.body_offset[apart], sizes)
        return self.with_values(data=data, offset=offset, body_offset=body_offset)
