"""Marks where a file's clock steps back, so that no time is measured across the step."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analyzer.core.durations import format_duration
from analyzer.core.records import Records, RecordsBuilder, rows_by_bus
from dissectors.kit.table import as_run
from dissectors.kit.wire import MILLISECOND, UNBOUNDED, Flag

# Loggers write frames a little out of order, and that is no step.
_SMALLEST_STEP = 100 * MILLISECOND


def with_steps_marked(batches: Iterator[Records]) -> Iterator[Records]:
    # By bus, the time of its last row, unless that was a loss already.
    latest: dict[str, int] = {}
    for batch in batches:
        marks, places = RecordsBuilder(), []
        # A bus goes on in another channel when a setting changes, on the same clock.
        timed = np.array([each.time_error is not None for each in batch.channels], bool)
        buses = [replace(each, joined=()) for each in batch.channels]
        for _, rows in rows_by_bus(buses, batch.channel):
            if not timed.all() and not len(rows := rows[timed[batch.channel[rows]]]):
                continue
            channel, time = batch.channels[batch.channel[rows[0]]], batch.time[as_run(rows)]
            known = time.copy()
            known[batch.flags[as_run(rows)] & Flag.LOSS != 0] = -UNBOUNDED
            before = np.r_[latest.get(channel.bus, -UNBOUNDED), known[:-1]]
            latest[channel.bus] = int(known[-1])
            if channel.time_error is None or channel.annotated:
                continue
            stepped = before - time > _SMALLEST_STEP + channel.time_error
            for at in np.flatnonzero(stepped & (known == time)).tolist():
                step = format_duration(int(before[at] - time[at]))
                channel = batch.channels[batch.channel[rows[at]]]
                marks.add_loss(channel, int(before[at]), f"the clock stepped back by {step}")
                places.append(int(rows[at]))
        if places:
            order = np.argsort(np.r_[places, np.arange(len(batch))], kind="stable")
            batch = replace(Records.concatenate([marks.build(), batch]).take(order), now=batch.now)
        yield batch
