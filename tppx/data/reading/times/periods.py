"""Periods: numbers in the data's own unit, or durations."""

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from fractions import Fraction
from numbers import Real
from typing import Any, Self

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.reading.times.dates import DAY

_SECONDS = {
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?|hourly": 3600,
    "d|days?|daily": DAY,
    "w|weeks?|weekly": 7 * DAY,
    "y|years?|yearly": 1461 * DAY // 4,
}
_NUMBER = r"\s*\d+\.?\d*([eE][+-]?\d+)?\s*"
_TERM = r"(\d+\.?\d*|\.\d+|^)\s*([a-z]+)\s*"
# Monday 1 January 2001: weeks and years both start there.
_REFERENCE = 11_323 * DAY
_MAX_DAYS_BACK = 1500


@dataclass(frozen=True)
class Period:
    """The length of a cycle.

    Attributes:
        length: In hours for a duration, else as given.
        written: The duration as text; ``None`` for a bare number.
    """

    length: float
    written: str | None = None
    months: int = 0

    @classmethod
    def of(cls, period: Any, keyword: str = "period") -> Self:
        """Read a number, a ``timedelta``, or text such as ``"1d"`` or ``"1h30m"``."""
        if isinstance(period, timedelta):
            period = f"{period.total_seconds():f}".rstrip("0").rstrip(".") + "s"
        length, written = math.nan, None
        if isinstance(period, Real | str) and re.fullmatch(_NUMBER, str(period)):
            length = float(period)
        elif isinstance(period, str):
            length, written = _hours(period.strip().lower()), period
        if not 0 < length < math.inf:
            raise DataError(
                f'{keyword} must be a positive number, or a duration such as "1d", "1w" or "90m", '
                f"not {period!r}. The units are s, m, h, d, w and y; months have no one length."
            )
        return cls(length, written)


def describe_period(period: Period | None, clock: Clock) -> str:
    """A line for the summary."""
    if period is None:
        return "Period: none"
    length = f"{period.length:.10g}{' hours' if clock.origin else ''}"
    return f"Period: {period.written} ({length})" if period.written else f"Period: {length}"


def first_midnight(second: int, period: Period | None) -> int:
    """The origin for times that begin at ``second``: the last midnight at which a period starts.

    Periods are counted from one fixed Monday, so every file has the same phase.
    """
    hours = Fraction(period.length if period else 24).limit_denominator(10**6)
    days = (hours / 24).numerator
    step = DAY * (days if 0 < days <= _MAX_DAYS_BACK else 1)
    return second - (second - _REFERENCE) % step


def _hours(text: str) -> float:
    if not re.fullmatch(rf"(?:{_TERM}){{1,6}}+", text):
        return math.nan
    seconds = 0.0
    for count, unit in re.findall(_TERM, text):
        size = next((size for name, size in _SECONDS.items() if re.fullmatch(name, unit)), math.nan)
        seconds += float(count or 1) * size
    return seconds / 3600
