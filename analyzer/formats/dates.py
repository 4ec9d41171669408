"""Dates and numbers of seconds as logs write them, whatever the locale there or here."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache

from analyzer.formats.absurd_times import TIME_LIMIT
from dissectors.kit.frozen import frozen
from dissectors.kit.wire import SECOND

# How the names of each month start, without accents, in English, German, French, Spanish,
# Portuguese, Italian, Dutch, the Nordic languages, Polish, Czech, Turkish, Russian and Ukrainian.
_MONTHS = [
    re.compile(starts)
    for starts in (
        "jan|ene|gen|sty|led|oca|tammi|янв|січ",
        "feb|fev|lut|uno|sub|helmi|фев|лют",
        "mar(?!ras)|mrz|mrt|maa|mae|bre|мар|бер",  # noqa: RUF001
        "apr|avr|abr|kwi|dub|nis|huhti|апр|кві",
        "ma[yijg]|mei|kve|touko|ма[ия]|тра",
        "jun|juin|giu|cze|cvn|haz|kesa|июн|чер",
        "jul|juil|lug|lip|cvc|tem|heina|июл|лип",
        "aug|aou|ago|sie|srp|agu|elo|авг|сер",  # noqa: RUF001
        "sep|set|wrz|zar|eyl|syys|сен|вер",
        "o[ck]t|out|ott|paz|rij|eki|loka|окт|жов",
        "nov|lis|kas|marras|ноя|лис",
        "de[czs]|dic|gru|pro|ara|joulu|дек|гру",  # noqa: RUF001
    )
]
CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d):(?P<second>[0-5]\d)(?:[.,:](?P<fraction>\d{1,9}))?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?(?P<zone>Z\b| UTC\b| ?[+-]\d\d:?\d\d\b)?"
)
# ISO 8601 without separators, as in 20240314T091510.
BASIC_MOMENT = r"20\d\d[01]\d[0-3]\d[T_ -][0-2]\d[0-5]\d[0-5]\d(?:\.\d{1,9})?Z?\b"
_BASIC_MOMENT = re.compile(BASIC_MOMENT, re.IGNORECASE | re.ASCII)
_CLOCK = re.compile(CLOCK, re.IGNORECASE | re.ASCII)
_NUMBER = re.compile(r"[+-]?(?:\d{1,20}[.,]?\d{0,30}|[.,]\d{1,30})(?:[eE][+-]?\d\d?)?", re.ASCII)


@frozen
class Moment:
    day: date | None  # None: not given in full, or ambiguous like 01/02/2024
    seconds: int  # since midnight
    fraction: str
    zone: tzinfo | None

    def time(self, zone: tzinfo | None = None) -> int:
        """Since the epoch, in its own zone, or `zone`, or local time. Without a day, since 0:00."""
        seconds = self.seconds
        if self.day:
            midnight = datetime(
                self.day.year, self.day.month, self.day.day, tzinfo=self.zone or zone
            )
            seconds = int((midnight + timedelta(seconds=seconds)).timestamp())
        return seconds * SECOND + int(self.fraction.ljust(9, "0"))


def parse_moment(text: str) -> Moment | None:
    """A time of day with the date that stands around it, or None if there is no such time."""
    if _BASIC_MOMENT.fullmatch(text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:8]} {text[9:11]}:{text[11:13]}:{text[13:]}"
    clock = _CLOCK.search(text[:100])
    if not clock or (hour := int(clock["hour"])) > 23:
        return None
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    zone: tzinfo | None = UTC if clock["zone"] else None
    if digits := re.sub(r"\D", "", clock["zone"] or ""):
        offset = timedelta(hours=int(digits[:2]) % 24, minutes=int(digits[2:]) % 60)
        zone = timezone(-offset if "-" in clock["zone"] else offset)
    day = _parse_day(f"{text[: clock.start()]} {text[clock.end() : 100]}")
    seconds = (hour * 60 + int(clock["minute"])) * 60 + int(clock["second"])
    return Moment(day, seconds, clock["fraction"] or "", zone)


@lru_cache(maxsize=16)
def _parse_day(text: str) -> date | None:
    plain = "".join(
        each
        for each in unicodedata.normalize("NFD", text.lower())
        if not unicodedata.combining(each)
    )
    numbers = re.findall(r"[0-9]+", plain)
    # The last name wins, since a weekday comes first and can look like a month (mardi, martes).
    named = [
        number
        for word in re.findall(r"[^\W\d]+", plain)
        for number, month in enumerate(_MONTHS, 1)
        if month.match(word)
    ]
    if len(numbers) == 3 and (numbered := re.search(r"([0-9]+)[月월]", text)):
        month = int(numbered[1])
        numbers.remove(numbered[1])
        day, year = sorted(map(int, numbers))
    elif len(numbers) == 3 and len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    elif len(numbers) == 3 and re.search(r"\d\.\d+\.\d{4}", plain):
        day, month, year = map(int, numbers)
    elif len(numbers) == 3 and len(numbers[2]) == 4:
        first, second, year = map(int, numbers)
        if first != second and max(first, second) <= 12:
            return None
        month, day = sorted((first, second))
    elif len(numbers) == 2 and named:
        day, year = sorted(map(int, numbers))
        month = named[-1]
    else:
        return None
    try:
        found = date(year, month, day)
    except (ValueError, OverflowError):
        return None
    # Windows cannot give a local time at or before the epoch.
    return found if date(1970, 1, 2) < found < date(2110, 1, 1) else None


def scaled(number: str, places: int) -> int | None:
    """A number with a decimal point or comma, times 10**places. None if it is no possible time."""
    whole, _, fraction = number.partition(".")
    digits = whole + fraction.ljust(places, "0")
    if digits.isdecimal() and whole and len(fraction) <= places and len(digits) < 30:
        value = int(digits)
    elif _NUMBER.fullmatch(number):
        value = round(Decimal(number.replace(",", ".")).scaleb(places))
    else:
        return None
    return value if abs(value) < TIME_LIMIT else None
