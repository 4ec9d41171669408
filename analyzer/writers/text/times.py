"""Times as text, in the forms that tshark has."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from analyzer.core.packets import Packets
from analyzer.query.fields.shown import delta_displayed
from analyzer.query.fields.texts import Piece, Texts, decimals
from analyzer.query.fields.wall_times import DATE, moment_of, wall_times
from dissectors.kit.wire import MICROSECOND, SECOND

TIME_WIDTH = 11
_DAY_OF_YEAR = "%Y/%j "
# Below this, a float of seconds is good to a quarter of a nanosecond.
_EXACT_AS_FLOAT = 10**15


def _with_decimals(nanoseconds: NDArray[np.int64], places: int, width: int = 0) -> list[Piece]:
    """Later digits are cut off."""
    whole, part = np.divmod(np.abs(nanoseconds), SECOND)
    # The complement keeps the sign of what lies between -1 and 0.
    signed = np.where(nanoseconds < 0, ~whole, whole)
    wholes = Texts.of(signed, lambda n: (f"-{~n}." if n < 0 else f"{n}.").rjust(width - places))
    return [wholes, *decimals(part // 10 ** (9 - places), places)]


def _rounded(nanoseconds: NDArray[np.int64]) -> list[Piece]:
    size = np.abs(nanoseconds)
    rounded = size + MICROSECOND // 2
    # A tie goes the way of the float that stands for it.
    for row in np.flatnonzero((rounded % MICROSECOND == 0) | (size >= _EXACT_AS_FLOAT)).tolist():
        rounded[row] = int(f"{size[row] / SECOND:.6f}".replace(".", "")) * MICROSECOND + 1
    return _with_decimals(np.where(nanoseconds < 0, -rounded, rounded), 6, TIME_WIDTH)


def exact_seconds(nanoseconds: NDArray[np.int64]) -> list[Piece]:
    """With all nine decimals, which a float cannot hold."""
    return _with_decimals(nanoseconds, 9)


def dates(nanoseconds: NDArray[np.int64]) -> list[Piece]:
    """As tshark prints `frame.time`."""
    whole = nanoseconds // SECOND
    days = Texts.of(whole, lambda each: "{0:%b} {0.day:2}, ".format(moment_of(each)))
    zones = Texts.of(whole, lambda each: f"{moment_of(each): %Z}")
    return [days, *wall_times(nanoseconds, "%Y ", 9), zones]


# By what -t takes.
TIME_FORMS: dict[str, Callable[[Packets], list[Piece]]] = {
    "r": lambda p: _rounded(p.time - p.origin),
    "d": lambda p: _rounded(p.delta),
    "dd": lambda p: _rounded(delta_displayed(p)),
    "e": lambda p: _with_decimals(p.time, 6, TIME_WIDTH),
    "a": lambda p: wall_times(p.time, "", 6),
    "ad": lambda p: wall_times(p.time, DATE, 6),
    "adoy": lambda p: wall_times(p.time, _DAY_OF_YEAR, 6),
    "u": lambda p: wall_times(p.time, "", 6, local=False),
    "ud": lambda p: wall_times(p.time, DATE, 6, local=False),
    "udoy": lambda p: wall_times(p.time, _DAY_OF_YEAR, 6, local=False),
}
