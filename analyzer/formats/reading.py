"""Files in, records out: the way into every reader."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from analyzer.core.errors import BustapError, Warn
from analyzer.core.records import Records
from analyzer.formats.absurd_times import with_sound_times
from analyzer.formats.catalog import identify
from analyzer.formats.clock_steps import with_steps_marked
from analyzer.formats.options import ReadOptions
from analyzer.formats.overflows import OverflowMarker
from analyzer.formats.pcapng.ring_reader import Part, grouped, joined
from analyzer.formats.signatures import Format, Head
from analyzer.formats.stream import Stream, open_stream, regular_size
from dissectors.kit.table import look_up
from dissectors.kit.wire import Medium

__all__ = ["ReadOptions", "read_files"]

_ENOUGH_ROWS, _MOST_ROWS = 40 * 1024, 96 * 1024
_MOST_SERIAL_BYTES = 256 * 1024
_NOT_TEXT = ("pcapng.reader", "pcap", "canlogs.blf", "canlogs.mf4", "logic.sigrok")


def read_files(paths: Sequence[str], options: ReadOptions, warn: Warn) -> Iterator[Records]:
    """The records of one file in its own order, or of several merged by time.

    The files of one ring count as one file.

    `-` is standard input. A file that is missing, empty or in no readable format raises
    BustapError from this call; a pipe can do so only once it is read.
    """
    if not paths:
        raise BustapError("there is nothing to read; name a file, or - for standard input")
    if list(paths).count("-") > 1:
        raise BustapError("standard input can be read only once; give - once")
    sizes = {path: regular_size(path) for path in paths}
    inputs = grouped(
        paths, [None if sizes[path] is None else _look_at(path, options) for path in paths]
    )
    read = partial(_read_file, options=options, warn=warn)
    files = [joined(each, read) if len(each) > 1 else read(each[0][1]) for each in inputs]
    files = [map(OverflowMarker().mark, each) for each in files]
    if len(files) == 1:
        return files[0]
    from analyzer.formats.merging import merge_files

    totals = [sum(sizes[path] or 0 for _, path in each) for each in inputs]
    return merge_files([each[-1][1] for each in inputs], totals, files)


def _look_at(path: str, options: ReadOptions) -> Part | None:
    """Refuse a file that cannot be read. Its warnings come again when it is."""
    with open_stream(path, lambda _: None) as stream:
        _format_of(stream, options)
        return Part.of(stream.head)


def _format_of(stream: Stream, options: ReadOptions) -> Format:
    """A pattern is for text, so that such a log can be merged with a recording."""
    if options.pattern is None:
        return identify(stream)
    from analyzer.formats.pattern import compiled

    compiled(options.pattern)
    stream.extend_head()
    if Head(stream.head).is_binary and (found := identify(stream)).module in _NOT_TEXT:
        return found
    return Format("text log", lambda _: True, "pattern")


def _read_file(path: str, options: ReadOptions, warn: Warn) -> Iterator[Records]:
    with open_stream(path, warn) as stream:
        found = _format_of(stream, options)
        is_logic = str(found.module).startswith("logic.")
        if (options.rx or options.sync) and not is_logic:
            stream.warn(f"--rx and --sync have no effect on a {found.name}")
        if options.invert is not None and not is_logic:
            stream.warn(f"--invert and --no-invert have no effect on a {found.name}")
        batches = with_steps_marked(with_sound_times(found.read(stream, options), stream.warn))
        for batch in batches if regular_size(path) is None else _gathered(batches):
            yield from _limited(replace(_with_options(batch, options), progress=stream.progress))
        if stream.piped_digest:
            options.piped_digests[path] = stream.piped_digest


def _gathered(batches: Iterator[Records]) -> Iterator[Records]:
    """Join small CAN batches, since each costs time for every message in it.

    The first come at once. A serial bus has few messages, and its batches are bounded in bytes.
    """
    waiting: list[Records] = []
    given = 0
    try:
        for batch in batches:
            if any(channel.medium is Medium.SERIAL for channel in batch.channels):
                yield from (*waiting, batch)
                waiting = []
                continue
            waiting.append(batch)
            if (rows := sum(map(len, waiting))) >= min(given, _ENOUGH_ROWS):
                yield Records.concatenate(waiting) if waiting[1:] else batch
                waiting, given = [], given + rows
    except BustapError:
        # What was read before the fault is not lost with it.
        yield from waiting
        raise
    yield from waiting


def _limited(batch: Records) -> Iterator[Records]:
    """Split a batch of many rows or serial bytes, since later steps need memory for each."""
    is_serial = [channel.medium is Medium.SERIAL for channel in batch.channels]
    cuts = set(range(_MOST_ROWS, len(batch), _MOST_ROWS))
    if any(is_serial) and len(batch.data) > _MOST_SERIAL_BYTES:
        so_far = np.cumsum(batch.length * look_up(is_serial, batch.channel))
        shares = range(_MOST_SERIAL_BYTES, int(so_far.max(initial=0)), _MOST_SERIAL_BYTES)
        cuts.update(filter(None, so_far.searchsorted(shares, "right").tolist()))
    start = 0
    for cut in sorted(cuts):
        yield batch.take(slice(start, cut))
        start = cut
    yield replace(batch.take(slice(start, None)), now=batch.now)


def _with_options(batch: Records, options: ReadOptions) -> Records:
    changed = [options.apply(channel) for channel in batch.channels]
    # Channels that differed only in what was overridden are now one.
    channels = tuple(dict.fromkeys(changed))
    if len(channels) == len(changed):
        return replace(batch, channels=channels)
    index = np.array([channels.index(channel) for channel in changed], np.uint16)
    return replace(batch, channels=channels, channel=index[batch.channel])
