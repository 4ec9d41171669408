"""What is known of a device: its values, and when it spoke."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from analyzer.analysis.devices.identity import DeviceId, RawByte
from dissectors.kit.fields import Field
from dissectors.kit.wire import SECOND

FRESH_FOR = 2 * SECOND
# The rate, period and jitter are those of the last seconds, within these counts of packets.
_RECENT = 10 * SECOND
_FEWEST_TIMES, _MOST_TIMES = 17, 2048
# A device is overdue after this many of its longest recent silences, and a second at least.
_SILENCES = 3
# One request may simply be waiting for its reply, and one more may have been unlucky.
_UNANSWERED = 3


class ReadingKey(NamedTuple):
    name: str
    # Where one field stands for many registers, each has a title of its own.
    title: str
    # The device sent the value, as against being sent it.
    reported: bool


class Reading(NamedTuple):
    field: Field
    reported: bool
    # Of a list: a tuple of its items, each with its heading in the detail tree.
    value: Any
    # The packet that last held it.
    number: int
    time: int
    changes: int = 0
    changed_number: int = 0
    changed_time: int = 0
    least: Any = None
    most: Any = None
    # For a list: its packet has a warning that names the field.
    warned: bool = False

    @property
    def is_list(self) -> bool:
        return isinstance(self.value, tuple)

    @property
    def alarming(self) -> bool:
        if self.is_list:
            return self.warned and bool(self.value)
        valid = self.field.valid
        beyond = valid is not None and (self.value < valid[0] or self.value > valid[1])
        return beyond or bool(self.field.alarm and self.value)

    def is_fresh(self, now: int | None) -> bool:
        """Whether it has just changed: without times, in the last packet that held it."""
        if now is None:
            return self.changed_number == self.number
        return self.changes > 0 and now - self.changed_time < FRESH_FOR


@dataclass
class Device:
    id: DeviceId
    timed: bool
    readings: dict[ReadingKey, Reading] = field(default_factory=dict)
    # It has more values than are kept.
    overflowed: bool = False
    # Intact packets from it, and to it; and its damaged ones.
    sent: int = 0
    received: int = 0
    damaged: int = 0
    # Requests that call for a reply, since it was last heard.
    unanswered: int = 0
    # Some of those may have been its replies, which look alike.
    in_doubt: bool = False
    # Its bus has had damage or stray bytes that name no device, and may have been its answers.
    bus_is_garbled: bool = False
    times: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    def copy(self) -> "Device":
        return replace(self, readings=dict(self.readings))

    def heard_at(self, times: NDArray[np.int64]) -> None:
        times = np.concatenate((self.times, times[-_MOST_TIMES:]))
        recent = int(np.count_nonzero(times >= times[-1] - _RECENT))
        self.times = times[-min(max(recent, _FEWEST_TIMES), _MOST_TIMES) :]

    @property
    def is_raw(self) -> bool:
        """Its readings are its bytes."""
        return bool(self.readings) and all(
            type(each.field) is RawByte for each in self.readings.values()
        )

    @property
    def fails_to_answer(self) -> bool:
        return self.unanswered >= _UNANSWERED

    @property
    def period(self) -> float | None:
        """The mean, in nanoseconds."""
        if len(self.times) < 2 or self.times[-1] <= self.times[0]:
            return None
        return int(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    @property
    def jitter(self) -> float | None:
        """The standard deviation of the period, as stamped."""
        return float(np.diff(self.times).std()) if len(self.times) > 2 else None

    def silence(self, now: int | None) -> int | None:
        return max(now - int(self.times[-1]), 0) if now is not None and len(self.times) else None

    def has_stopped(self, now: int | None) -> bool:
        """Whether its rate is a thing of the past, even if it sent too little to be overdue."""
        longest = max(_RECENT, _SILENCES * (self.period or 0))
        return self.is_overdue(now) or (self.silence(now) or 0) > longest

    def is_overdue(self, now: int | None) -> bool:
        silence = self.silence(now)
        if silence is None or silence < SECOND or len(self.times) <= _SILENCES:
            return False
        return silence > _SILENCES * int(np.diff(self.times).max())
