"""`bustap capture`: record live taps."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import click

from analyzer.cli import options
from analyzer.core.durations import parse_duration
from analyzer.core.errors import BustapError
from analyzer.writers.overnight.limits import RingLimits
from dissectors.kit.wire import SECOND, Medium

if TYPE_CHECKING:
    from analyzer.sources.opening import Source

_USUAL_WINDOW = 10 * SECOND
_SECONDS = options.parsed(partial(parse_duration, bare_seconds=True))


@click.command("capture", short_help="Record live taps: to one file, a ring, or on a trigger.")
@click.option(
    "-b",
    "ring",
    metavar="LIMIT",
    multiple=True,
    help="Go on in a new file at filesize:100MB or duration:1h; keep the last files:24.",
)
@click.option("--trigger", metavar="FILTER", help="Save only the time around packets that match.")
@click.option(
    "--before", metavar="SECONDS", callback=_SECONDS, help="Before a match; 10 unless given."
)
@click.option(
    "--after", metavar="SECONDS", callback=_SECONDS, help="After a match; 10 unless given."
)
@options.takes_job(
    *(options.TAPS, options.RECORDING, options.FORCE, *options.LIVE_DETAILS),
    *(options.JOIN, options.DECODE_AS, *options.PROTOCOL_DETAILS, options.PROFILE),
)
def command(
    job: options.Job,
    ring: tuple[str, ...],
    trigger: str | None,
    before: int | None,
    after: int | None,
) -> None:
    """Record what arrives on live taps, until Ctrl-C.

    \b
    bustap capture -i serial:/dev/ttyUSB0@19200 -i can:socketcan:can0 -w rack.pcapng
    bustap capture -i can:socketcan:can0 -w rack.pcapng -b duration:1h -b files:24
    bustap capture -i can:socketcan:can0 -w fault.pcapng --trigger frame.violations
    """
    from analyzer.cli.commentary import warn

    path = job.source.recording
    if not job.source.taps or not path:
        raise BustapError("capture needs a tap and a file: bustap capture -i TAP -w FILE")
    try:
        limits = RingLimits.parse(ring)
    except ValueError as error:
        raise BustapError(f"-b: {error}") from error
    if trigger is not None:
        window = (_USUAL_WINDOW if each is None else each for each in (before, after))
        source = _record_matches(job, path, limits, trigger, *window)
    elif before is not None or after is not None:
        raise BustapError("--before and --after go with --trigger FILTER")
    else:
        source = _record_all(job, path, limits)

    assert source.live
    for channel in source.live.channels:
        counters = source.live.counters[channel.bus]
        serial = channel.medium == Medium.SERIAL
        amount = f"{counters.bytes} bytes" if serial else f"{counters.records} frames"
        if trigger is None:
            warn(f"{channel.bus}: {amount} recorded, {counters.lost} lost")
        else:
            warn(f"{channel.bus}: {amount} seen, {counters.lost + counters.dropped} lost")


def _record_all(job: options.Job, path: str, limits: RingLimits) -> "Source":
    from analyzer.analysis.analyzer import Analyzer
    from analyzer.cli.running import decoded, opened
    from analyzer.writers.overnight.ring import Ring
    from analyzer.writers.overnight.series import Series

    if limits != RingLimits():
        if not limits.filesize and not limits.duration:
            raise BustapError("-b files needs -b filesize or -b duration to say when a file ends")
        series = Series(path, limits.files, overwrite=job.source.overwrite)
        job = replace(job, source=replace(job.source, recorder=partial(Ring, series, limits)))
    with opened(job) as source:
        # Only counting packets needs the pipeline: a serial read is not a packet.
        pipeline = Analyzer(job.settings, most_packets=job.count, audit=False, violations=False)
        for _ in decoded(job, source, pipeline) if job.count else source:
            pass
    return source


def _record_matches(
    job: options.Job, path: str, limits: RingLimits, text: str, before: int, after: int
) -> "Source":
    from analyzer.analysis.analyzer import Analyzer
    from analyzer.cli.commentary import warn
    from analyzer.cli.running import opened
    from analyzer.core.packets import Packets
    from analyzer.core.wording import counted
    from analyzer.query.fields.catalog import Catalog
    from analyzer.query.filter import compile_filter
    from analyzer.writers.overnight.series import Series
    from analyzer.writers.overnight.trigger import Trigger

    if limits.filesize or limits.duration:
        raise BustapError("with --trigger, each match makes its own file; -b takes only files:N")
    if not text.strip():
        raise BustapError("--trigger needs a display filter, such as frame.violations")
    wanted = compile_filter(text, Catalog(job.settings.registry))
    series = Series(path, limits.files, overwrite=job.source.overwrite)
    pipeline = Analyzer(job.settings, most_packets=job.count, audit=False)

    def matching(packets: Packets | None) -> Packets | None:
        return packets and packets.take(wanted.matches(packets))

    unrecorded = replace(job, source=replace(job.source, recording=None))
    with opened(unrecorded) as source, Trigger(series, before, after, warn) as saver:
        for records in source:
            saver.add(records)
            batch = pipeline.feed(records)
            saver.matched(matching(batch.packets), holding=batch.holding)
            if pipeline.full:
                source.stop()
        saver.matched(matching(pipeline.finish().packets))
    warn(f"{counted(saver.matches, 'packet')} matched; {counted(len(series.kept), 'file')} kept")
    return source
