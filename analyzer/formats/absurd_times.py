"""Keeps times that no capture can have out of the pipeline, where their differences overflow."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from analyzer.core.errors import Warn
from analyzer.core.records import Records

# Times lie within this of the epoch, so that their differences fit 64 bits.
TIME_LIMIT = 1 << 62
# A logic analyzer counts back from its trigger, so a time may well be negative.
_EARLIEST = -(1 << 59)


def _is_sound(time: Any) -> Any:
    return (time > _EARLIEST) & (time < TIME_LIMIT)


def with_sound_times(batches: Iterable[Records], warn: Warn) -> Iterator[Records]:
    """A row with an absurd time keeps its bytes, and takes the time of the row before it."""
    previous, warned = None, False
    for batch in batches:
        if batch.now is not None and not _is_sound(batch.now):
            batch = replace(batch, now=None)
        sound = _is_sound(batch.time) & _is_sound(batch.since)
        if not sound.all():
            if not warned:
                warn(
                    "has times before 1951 or after 2116; each is replaced by the time before it, "
                    "so do not trust the timing there"
                )
                warned = True
            if previous is None:
                previous = int(batch.time[sound.argmax()]) if sound.any() else 0
            last_sound = np.maximum.accumulate(np.where(sound, np.arange(len(batch)), -1))
            time = np.where(last_sound < 0, previous, batch.time[last_sound])
            batch = replace(batch, time=time, since=np.where(sound, batch.since, time))
        if len(batch):
            previous = int(batch.time[-1])
        yield batch
