"""Options that several commands share. Nothing heavy is imported until one of them runs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import field
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import click

from analyzer.core.durations import parse_duration
from analyzer.core.errors import BustapError
from analyzer.core.notices import Notices
from dissectors.kit.frozen import frozen
from dissectors.kit.wire import Line

if TYPE_CHECKING:
    from analyzer.core.settings import Settings
    from analyzer.sources.opening import SourceSpec

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]


def parsed(parse: Callable[[Any], Any]) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """A click callback from a function that raises ValueError."""

    def callback(_context: click.Context, _parameter: click.Parameter, text: Any) -> Any:
        try:
            return None if text is None else parse(text)
        except ValueError as error:
            raise click.BadParameter(str(error)) from error

    return callback


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _list_interfaces(context: click.Context, _parameter: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        from analyzer.cli import interfaces

        context.invoke(interfaces.command)
        context.exit()


def _autostop(conditions: Sequence[str]) -> dict[str, int]:
    limits = {}
    for condition in conditions:
        name, _, text = condition.partition(":")
        if name == "duration":
            limits[name] = parse_duration(text, bare_seconds=True)
        elif name == "packets" and text.isdecimal() and int(text):
            limits[name] = int(text)
        elif name in ("filesize", "files"):
            raise ValueError(f"to limit files, use `bustap capture -b {name}:N`, which keeps going")
        else:
            raise ValueError(f"{condition!r} is not duration:SECONDS or packets:N, with N from 1")
    return limits


FILES = _together(
    click.argument("files", metavar="[FILE]...", nargs=-1),
    click.option(
        *("-r", "--read-file", "read_files"),
        metavar="FILE",
        multiple=True,
        help="Read this file, as in tshark.",
    ),
)
TAPS = _together(
    click.option(
        "-i",
        "taps",
        metavar="TAP",
        multiple=True,
        help="Live: serial:PORT@BAUD[,8N2] or @auto, can:BACKEND:CHANNEL[@BITRATE], sim:PROTOCOL.",
    ),
    click.option(
        *("-D", "--list-interfaces"),
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_list_interfaces,
        help="List the taps found, and exit.",
    ),
    # tshark's users type these by habit. No name is ever resolved, and no output is held back.
    click.option("-n", "-l", is_flag=True, hidden=True, expose_value=False),
    click.option("-q", "quiet", is_flag=True, hidden=True),
)
RECORDING = click.option("-w", "recording", metavar="FILE", help="Record the taps as pcapng.")
FORCE = click.option(
    "--force", "overwrite", is_flag=True, help="Overwrite the files to be written."
)
COUNT = click.option(
    "-c", "count", metavar="N", type=click.IntRange(1), help="Stop after reading N packets."
)
DURATION = click.option(
    "--duration",
    metavar="SECONDS",
    callback=parsed(partial(parse_duration, bare_seconds=True)),
    help="Stop after this long.",
)
AUTOSTOP = click.option(
    *("-a", "--autostop"),
    metavar="LIMIT",
    multiple=True,
    callback=parsed(_autostop),
    help="Stop at duration:SECONDS or packets:N, as in tshark.",
)
TIME_ERROR = click.option(
    "--time-error",
    metavar="DURATION",
    callback=parsed(parse_duration),
    help="How late a timestamp can be, such as 16ms or 0, in place of the source's default.",
)
ALLOW_ACTIVE_CAN = click.option(
    "--allow-active-can",
    is_flag=True,
    help="Open a CAN adapter that may acknowledge frames, where listen-only cannot be assured.",
)
FILE_DETAILS = (
    click.option(
        "--line",
        metavar="BAUD[,8N1]",
        callback=parsed(Line.parse),
        help="The line settings of a serial file, in place of any that it holds.",
    ),
    click.option(
        "--rx",
        metavar="CHANNEL",
        multiple=True,
        help="A logic analyzer's channel that carries the bus; repeatable. Else it is worked out.",
    ),
    click.option("--sync", metavar="CHANNEL", help="A logic analyzer's channel on the sync line."),
    click.option(
        "--invert/--no-invert",
        default=None,
        help="Whether a logic analyzer's line idles low. Else it is worked out.",
    ),
    click.option(
        "--pattern",
        metavar="REGEX",
        help="Read a text log of any layout, through groups named time, id, data and bus.",
    ),
    click.option(
        "--radix",
        type=click.Choice(["hex", "dec"]),
        help="How a text log writes identifiers and data, where it leaves that in doubt.",
    ),
    click.option(
        "--time-unit",
        type=click.Choice(["s", "ms", "us", "ns"]),
        help="The unit of a text log's stamps, where it leaves that in doubt.",
    ),
    click.option(
        "--show-layout",
        is_flag=True,
        help="Say what each part of a text log's lines was taken for.",
    ),
)
FORM = click.option(
    "-T",
    "form",
    type=click.Choice(["text", "json"], case_sensitive=False),
    default="text",
    help="The form of the output; text unless given.",
)
FILTER = click.option(
    "-Y", "display_filter", metavar="FILTER", help="A display filter, in Wireshark's syntax."
)
DECODE_AS = click.option(
    "-d",
    "decode_as",
    metavar="[BUS=]PROTOCOL",
    multiple=True,
    help="Skip detection and decode as this; data or can for raw.",
)
PROTOCOL_DETAILS = (
    click.option(
        "-o",
        "options",
        metavar="NAME=VALUE",
        multiple=True,
        help="A protocol's option, such as gyro.devices=3. `bustap fields --options` lists them.",
    ),
    click.option(
        "--dbc",
        metavar="[BUS=]FILE",
        multiple=True,
        help="Decode the CAN messages that a DBC file defines, on one bus or all; repeatable.",
    ),
    click.option(
        "--plugin",
        "plugins",
        metavar="FILE.py",
        multiple=True,
        help="Run a Python file that declares a protocol of your own; repeatable.",
    ),
)
JOIN = click.option(
    "--join",
    "joins",
    metavar="BUS,BUS",
    multiple=True,
    help="These serial buses are the two directions of one four-wire link; repeatable.",
)
PROFILE = click.option(
    "--profile", metavar="FILE", help="A TOML file that changes, waives or adds timing rules."
)
LIVE_DETAILS = (DURATION, COUNT, AUTOSTOP, TIME_ERROR, ALLOW_ACTIVE_CAN)
# All that a command takes which reads and decodes.
READING = (
    *(FILES, TAPS, JOIN, DECODE_AS, *PROTOCOL_DETAILS, PROFILE),
    *(RECORDING, FORCE, *LIVE_DETAILS, *FILE_DETAILS),
)


@frozen
class Job:
    """What to read, and how to decode it."""

    source: "SourceSpec"
    settings: "Settings"
    count: int | None
    notices: Notices = field(default_factory=Notices)
    # Stop when the filter has let this many packets through.
    most_shown: int | None = None
    quiet: bool = False
    # Whether a file was named as tshark names it, with -r.
    as_tshark: bool = False


def _least(*limits: int | None) -> int | None:
    return min((each for each in limits if each is not None), default=None)


def _from_tshark_flags(values: dict[str, Any], *, counts_shown: bool) -> dict[str, Any]:
    """Folds -r and -a into the options that mean the same. Gives what else a `Job` takes."""
    read_files, limits = values.pop("read_files", ()), values.pop("autostop", {})
    if read_files:
        for each in values["files"]:
            if each != "-" and not os.path.exists(each):
                raise BustapError(f"there is no file {each!r}; if it is a filter, put -Y before it")
        values["files"] = (*read_files, *values["files"])
    if "duration" in limits:
        values["duration"] = _least(values["duration"], limits["duration"])
    # In a file, tshark counts the packets that it shows. On a tap, it counts them all.
    counts_shown = counts_shown and values["display_filter"] and not values["taps"]
    return {
        "count": _least(values.pop("count", None), None if counts_shown else limits.get("packets")),
        "most_shown": limits.get("packets") if counts_shown else None,
        "quiet": values.pop("quiet", False),
        "as_tshark": bool(read_files),
    }


def takes_job(*options: Decorator, counts_shown: bool = False) -> Decorator:
    """Give a command these shared options, which it receives as one `Job`.

    `counts_shown`: the command has -Y, and heeds `Job.most_shown`.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**values: Any) -> Any:
            import inspect

            from analyzer.configure import make_settings
            from analyzer.sources.opening import SourceSpec

            def taken_by(function: Callable[..., Any]) -> dict[str, Any]:
                names = inspect.signature(function).parameters
                return {name: values.pop(name) for name in names if name in values}

            rest = _from_tshark_flags(values, counts_shown=counts_shown)
            with Notices() as notices:
                settings = make_settings(**taken_by(make_settings), warn=notices.warn)
                source = SourceSpec(
                    **taken_by(SourceSpec), registry=settings.registry, joins=settings.joins
                )
                return command(Job(source, settings, notices=notices, **rest), **values)

        return _together(*options)(run)

    return decorate
