"""Times of day as text."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from analyzer.query.fields.texts import Piece, Texts, decimals
from dissectors.kit.wire import SECOND

DATE = "%Y-%m-%d "
_DAY = 86_400


def moment_of(seconds: int, *, local: bool = True) -> datetime:
    moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
    # Windows knows no local time before 1970, where logs that count from their own start can be.
    return moment.astimezone() if local and seconds > _DAY else moment


def format_wall_time(nanoseconds: int, digits: int = 9, *, date: bool = True) -> str:
    """In the local time zone."""
    seconds, part = divmod(nanoseconds, SECOND)
    return f"{moment_of(seconds):{DATE * date}%H:%M:%S}.{f'{part:09}'[:digits]}"


def wall_times(
    nanoseconds: NDArray[np.int64], date: str, digits: int, *, local: bool = True
) -> list[Piece]:
    """`date` is the layout of what comes before the time of day."""
    whole, part = np.divmod(nanoseconds, SECOND)
    clock = Texts.of(whole, lambda each: f"{moment_of(each, local=local):{date}%H:%M:%S}.")
    return [clock, *decimals(part // 10 ** (9 - digits), digits)]
