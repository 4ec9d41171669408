"""The stamps before lines of hex text, and how far they can be believed."""

import re
from itertools import pairwise

from analyzer.formats.absurd_times import TIME_LIMIT
from analyzer.formats.dates import parse_moment, scaled
from analyzer.formats.lines import Unreadable
from analyzer.formats.options import TIME_UNITS
from dissectors.kit.wire import MILLISECOND, SECOND, Line

_MINUTE, _DAY = 60 * SECOND, 86_400 * SECOND
# A USB adapter's latency timer, and one tick of the Windows clock.
HOST_DELAY = 32 * MILLISECOND
_ASSUMED_LINE = Line(9600)
_WRAP_WIDTHS = (8, 16, 32)
_FRACTION = re.compile(r"(.*:\d\d:\d\d)(?:[.,](\d{1,9}))?")
_PLACES = TIME_UNITS | {"µs": TIME_UNITS["us"]}
_WITH_UNIT = re.compile(r"(.*?) ?([mµun]?s)?", re.IGNORECASE)
_MINUTES = re.compile(r"(\d+):(\d\d(?:[.,]\d+)?)")
_UNIT_IN_HEADER = re.compile(
    r"(?:\bt|time\w{0,5}?|stamp|zeit)[ _]?[\[(_ ]([mµun]?s)\b|^\W*(milli|micro)s", re.I | re.M
)
# Between 2001 and 2033.
_EPOCH_UNITS = {10: "s", 13: "ms", 16: "us", 19: "ns"}


def shown_unit(stamp: str, header: str) -> str | None:
    """The unit of a stamp that is a bare number, where the file shows it."""
    whole = re.split(r"\D", stamp)[0]
    if own := re.search(r"[mµun]?s$", stamp.lower()):
        return own[0]
    if named := _UNIT_IN_HEADER.search(header):
        return (named[1] or {"milli": "ms", "micro": "us"}[named[2].lower()]).lower()
    if whole.startswith("1") and len(whole) in _EPOCH_UNITS:
        return _EPOCH_UNITS[len(whole)]
    return "s" if "." in stamp or "," in stamp or parse_moment(stamp) else None


class Clock:
    def __init__(self, unit: str = "s", is_padded: bool = False) -> None:
        """`is_padded`: the fraction is microseconds in nine digits, as socat 1.7.4 prints it."""
        self._unit, self._is_padded = unit, is_padded
        # Whether the stamps have dates that can be used. The first one decides.
        self.is_dated: bool | None = None
        self._last = 0
        # Dates are slow to read, and many lines share a second.
        self._second, self._second_time = "", 0

    def time(self, stamp: str) -> int:
        if self._is_padded:
            stamp = stamp.replace(".000", ".", 1)
        split = _FRACTION.fullmatch(stamp)
        second, fraction = split.groups("") if split else (stamp, "")
        if second != self._second:
            self._second, self._second_time = second, self._parse(second)
        return self._second_time + int(fraction.ljust(9, "0"))

    def _parse(self, stamp: str) -> int:
        time: int | None
        if not stamp.isdecimal() and (moment := parse_moment(stamp)):
            if self.is_dated is None:
                self.is_dated = bool(moment.day)
            if moment.day and self.is_dated:
                time = moment.time()
            else:
                # Without a date, a step back of over half a day is a step past midnight.
                since_midnight = moment.seconds * SECOND + int(moment.fraction.ljust(9, "0"))
                midnight = self._midnight(since_midnight)
                time = midnight + since_midnight
        elif minutes := _MINUTES.fullmatch(stamp):
            time = int(minutes[1]) * _MINUTE + (scaled(minutes[2], 9) or 0)
        else:
            number = _WITH_UNIT.fullmatch(stamp)
            assert number
            time = scaled(number[1], _PLACES.get((number[2] or self._unit).lower(), 3))
        if time is None or time >= TIME_LIMIT:
            raise Unreadable(f"{stamp!r} is not a time")
        self._last = time
        return time

    def _midnight(self, since_midnight: int) -> int:
        midnight = self._last - self._last % _DAY
        return midnight + _DAY * (midnight + since_midnight < self._last - _DAY // 2)


def time_error(clock: Clock, stamps: tuple[tuple[str, int], ...], line: Line | None) -> int:
    """A terminal may stamp a line's first byte or its last, so the line's own duration counts."""
    times = []
    for stamp, _ in stamps:
        try:
            times.append(clock.time(stamp))
        except Unreadable:
            continue
    # A spreadsheet rounds 1710407711 to 1.71041E+09, and 9:15:10 to 9:15.
    step = SECOND * 10**6 if "e+" in stamps[0][0].lower() else SECOND
    while any(time % step for time in times):
        step //= 10
    if step == SECOND and not any(time % _MINUTE for time in times) and ":" in stamps[0][0]:
        step = _MINUTE
    sizes = [size for _, size in stamps]
    duration = round(max(sizes) * (line or _ASSUMED_LINE).character_time)
    # Lines that were wrapped at a fixed width can hold silences of any length.
    if max(sizes) in _WRAP_WIDTHS and len(sizes) > 2 and len(set(sizes[:-1])) == 1:
        duration = max([duration, *(b - a for a, b in pairwise(times))])
    return -(-(HOST_DELAY + step + duration) // MILLISECOND) * MILLISECOND
