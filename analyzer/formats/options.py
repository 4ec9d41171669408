"""What the user says about a file, in place of what the file says or implies."""

from dataclasses import field, replace

from analyzer.core.errors import BustapError
from analyzer.core.records import Channel
from dissectors.kit.frozen import frozen
from dissectors.kit.wire import Line, Medium

RADIXES = {"hex": 16, "dec": 10}
# Each is 10 to this power nanoseconds.
TIME_UNITS = {"s": 9, "ms": 6, "us": 3, "ns": 0}


@frozen
class ReadOptions:
    line: Line | None = None
    time_error: int | None = None
    # Channels of a logic-analyzer capture. Without `rx`, they are worked out.
    rx: tuple[str, ...] = ()
    sync: str | None = None
    # Its polarity. None: it is worked out.
    invert: bool | None = None
    # For text: a regular expression in place of a known layout; and what a layout leaves in doubt.
    pattern: str | None = None
    radix: str | None = None  # of identifiers and data: hex or dec
    time_unit: str | None = None  # of a stamp that is a bare number: one of TIME_UNITS
    # Say what each part of a line was taken for, where that was worked out.
    show_layout: bool = False
    # The -o, --dbc and --plugin in use, for an export to name those that it misses.
    given: tuple[str, ...] = ()
    # Gets the SHA-256 of each pipe that was read to its end, by its name.
    piped_digests: dict[str, str] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        for name, value, known in (
            ("radix", self.radix, RADIXES),
            ("time_unit", self.time_unit, TIME_UNITS),
        ):
            if value is not None and value not in known:
                raise BustapError(f"{name} is one of {', '.join(known)}, and not {value!r}")

    def apply(self, channel: Channel) -> Channel:
        if self.line is not None and channel.medium is Medium.SERIAL:
            channel = replace(channel, line=self.line)
        # No option can give times to a file that has none.
        if self.time_error is not None and channel.time_error is not None:
            channel = replace(channel, time_error=self.time_error)
        return channel
