"""`bustap export`: write packets in a format that other tools open."""

import click

from analyzer.cli import options
from analyzer.core.errors import BustapError

_READING = [each for each in options.READING if each is not options.RECORDING]


@click.command("export", short_help="Write packets as pcapng, CSV, Parquet and other formats.")
@click.option(
    "-w",
    "output",
    metavar="FILE",
    required=True,
    help="The file to write, or - for standard output. Its extension picks the format: .pcapng, "
    ".pcap, .csv, .jsonl, .parquet, .log (candump), .asc or .blf, with .gz after it to compress.",
)
@click.option(
    "-T",
    "form",
    metavar="FORMAT",
    help="The format, whatever the extension: pcapng, pcap, csv, json, parquet, candump, asc "
    "or blf.",
)
@click.option(
    "-e",
    "names",
    metavar="FIELD",
    multiple=True,
    help="A field for CSV, JSON or Parquet; repeatable.",
)
@options.FILTER
@options.takes_job(*_READING, counts_shown=True)
def command(
    job: options.Job,
    output: str,
    form: str | None,
    names: tuple[str, ...],
    display_filter: str | None,
) -> None:
    """Write the packets of files, standard input (-) or live taps.

    \b
    bustap export rack.blf -w for-wireshark.pcapng
    bustap export rack.pcapng -Y bps.voltage -e frame.time -e bps.voltage -w volts.csv
    bustap export -i can:socketcan:can0 --duration 60 -w minute.asc
    """
    from analyzer.analysis.analyzer import Analyzer
    from analyzer.cli.commentary import warn
    from analyzer.cli.running import decoded, display_of, opened
    from analyzer.query.fields.catalog import Catalog
    from analyzer.query.fields.frame import asks_for_violations
    from analyzer.writers.export.opening import open_export
    from dissectors.kit.wire import Medium

    catalog = Catalog(job.settings.registry)
    display = display_of(job, display_filter, catalog)
    failure = None
    with (
        open_export(
            output,
            catalog,
            overwrite=job.source.overwrite,
            inputs=job.source.files,
            filtered=bool(display_filter),
            fields=names,
            warn=warn,
            format=form,
        ) as export,
        opened(job) as source,
    ):
        media = {each.medium for each in source.live.channels} if source.live else {Medium.CAN}
        if export.format.can_only and Medium.CAN not in media:
            raise BustapError(
                f"{export.format.title} holds only CAN frames, and no tap is on a CAN bus; "
                "export to .pcapng, .csv or .jsonl"
            )
        # They are in a pcapng file's comments, and among a table's usual fields.
        violations = export.format.name == "pcapng" or (export.format.takes_fields and not names)
        violations = violations or asks_for_violations(display_filter, *names)
        pipeline = Analyzer(
            job.settings, most_packets=job.count, audit=False, violations=violations
        )
        export.follow(pipeline.history)
        tables = decoded(job, source, pipeline)
        while not failure and not display.full:
            try:
                packets = next(tables, None)
            except BustapError as error:
                # A file can be read again, but what a tap has heard so far cannot.
                if not source.live:
                    raise
                failure, packets = error, pipeline.finish().packets
            if packets is None:
                break
            export.write(display.shown(packets))
            if output == "-":
                export.flush()
    if failure:
        raise failure
