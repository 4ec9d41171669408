"""`bustap decode`: print packets."""

import os
import stat
import sys
from typing import TYPE_CHECKING

import click

from analyzer.cli import options
from analyzer.core.errors import BustapError
from analyzer.writers.text.layout import Layout

if TYPE_CHECKING:
    from analyzer.query.fields.catalog import Catalog
    from analyzer.writers.text.json_lines import JsonFormat
    from analyzer.writers.text.lines import TextFormat
    from analyzer.writers.text.tables import CsvFormat, FieldsFormat

# More rows share more of their texts, and take more memory.
_ROWS_AT_ONCE = 1 << 16


@click.command("decode", short_help="Print packets as text, JSON, CSV or bare fields.")
@click.option(
    "-T",
    "form",
    type=click.Choice(["text", "json", "csv", "fields"], case_sensitive=False),
    default="text",
    help="The form of the output; text unless given.",
)
@click.option(
    "-e", "names", metavar="FIELD", multiple=True, help="A field or a slice to print; repeatable."
)
@click.option(
    "-E",
    "layout",
    metavar="NAME=VALUE",
    multiple=True,
    help="With -T fields: header=y, separator=CHAR, quote=d|s, occurrence=f|l, aggregator=CHAR.",
)
@click.option(
    "-t",
    "time_form",
    type=click.Choice(["r", "d", "dd", "e", "a", "ad", "adoy", "u", "ud", "udoy"]),
    default="r",
    help="The time on a line of text: since the first packet (r), the previous (d), the previous "
    "shown (dd) or the epoch (e); local (a) or UTC (u), with the date (ad, ud).",
)
@click.option("-V", "tree", is_flag=True, help="Print each packet's tree of fields.")
@click.option("-x", "hexdump", is_flag=True, help="Print each packet's bytes.")
@options.FILTER
@options.takes_job(*options.READING, counts_shown=True)
def command(
    job: options.Job,
    form: str,
    names: tuple[str, ...],
    layout: tuple[str, ...],
    time_form: str,
    tree: bool,
    hexdump: bool,
    display_filter: str | None,
) -> None:
    """Print the packets of files, standard input (-) or live taps.

    \b
    bustap decode -i serial:/dev/ttyUSB0@115200,8N2
    bustap decode rack.pcapng -T fields -e frame.time -e bps.voltage
    bustap decode rack.pcapng -Y 'frame.errors or frame.reply_delay > 80us'
    bustap decode -r rack.pcapng -T fields -E header=y -E separator=, -e can.id -e 'data.data[1]'
    """
    from analyzer.analysis.analyzer import Analyzer
    from analyzer.cli.running import decoded, display_of, opened
    from analyzer.query.fields.catalog import Catalog
    from analyzer.query.fields.frame import asks_for_violations
    from analyzer.query.fields.tshark_catalog import TsharkCatalog

    if job.source.recording == "-":
        raise BustapError("the packets go to standard output; give -w the name of a file")
    if layout and form != "fields":
        raise BustapError("-E goes with -T fields")
    as_tshark = job.as_tshark and form == "fields"
    catalog = (TsharkCatalog if as_tshark else Catalog)(job.settings.registry)
    printer = _format(
        catalog, form, names, Layout.parse(layout, dates=as_tshark), time_form, tree, hexdump
    )
    display = display_of(job, display_filter, catalog)
    # As in tshark, -q leaves out the summary lines, and nothing that was asked for.
    silent = job.quiet and form == "text" and not tree and not hexdump
    # Every form shows them, unless its fields are chosen.
    violations = not (names or silent) or asks_for_violations(display_filter, *names)
    pipeline = Analyzer(job.settings, most_packets=job.count, audit=False, violations=violations)
    with opened(job) as source:
        sys.stdout.write(printer.header)
        for packets in decoded(job, source, pipeline, progress=_prints_to_a_file()):
            packets = display.shown(packets)
            for part in () if silent else packets.in_parts(_ROWS_AT_ONCE):
                sys.stdout.writelines(printer.format(part))
            sys.stdout.flush()
            if display.full:
                break


def _prints_to_a_file() -> bool:
    """What goes into a pipe most likely comes out on the terminal."""
    return stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)


def _format(
    catalog: "Catalog",
    form: str,
    names: tuple[str, ...],
    layout: Layout,
    time_form: str,
    tree: bool,
    hexdump: bool,
) -> "TextFormat | JsonFormat | CsvFormat | FieldsFormat":
    from analyzer.cli.commentary import colour_wanted
    from analyzer.writers.text.lines import TextFormat

    if form == "text":
        if names:
            raise BustapError("-e goes with -T fields, -T csv or -T json")
        return TextFormat(tree=tree, hexdump=hexdump, colour=colour_wanted(), time_form=time_form)
    from analyzer.writers.text.json_lines import JsonFormat
    from analyzer.writers.text.tables import CsvFormat, FieldsFormat

    if tree or hexdump:
        raise BustapError(f"-V and -x go with -T text; with -T {form}, the bytes are frame.raw")
    if form == "fields":
        if not names:
            raise BustapError("-T fields needs at least one -e FIELD; `bustap fields` lists them")
        return FieldsFormat(catalog, names, layout)
    return JsonFormat(catalog, names) if form == "json" else CsvFormat(catalog, names)
