"""Periods: numbers in the data's own unit, or durations."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from fractions import Fraction
from numbers import Real
from typing import Any, Self

import numpy as np

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.jumps import cycle_length
from tppx.data.reading.table import counted
from tppx.data.reading.times.dates import DAY

_SECONDS = {
    "s|secs?|seconds?": 1,
    "m|mins?|minutes?": 60,
    "h|hrs?|hours?|hourly": 3600,
    "d|days?|daily": DAY,
    "w|weeks?|weekly": 7 * DAY,
    "y|years?|yearly": 1461 * DAY // 4,
}
_MONTHS = {"mo|mos|months?|monthly": 1, "q|quarters?|quarterly": 3, "y|years?|yearly": 12}
_NUMBER = r"\s*\d+\.?\d*([eE][+-]?\d+)?\s*"
_TERM = r"(\d+\.?\d*|\.\d+|^)\s*([a-z]+)\s*"
# Monday 1 January 2001: weeks and years both start there.
REFERENCE = 11_323 * DAY
_MAX_DAYS_BACK = 1500
_MAX_PERIODS_BACK = 8


@dataclass(frozen=True)
class Period:
    """The length of a cycle.

    Attributes:
        length: In hours for a duration, else as given.
        written: The duration as text; ``None`` for a bare number.
        months: Its number of calendar months, if it is made of them.
    """

    length: float
    written: str | None = None
    months: int = 0

    @classmethod
    def of(cls, period: Any, keyword: str = "period") -> Self:
        """Read a number, a ``timedelta``, or text such as ``"1d"``, ``"1h30m"`` or ``"1mo"``."""
        if isinstance(period, timedelta):
            period = f"{period.total_seconds():f}".rstrip("0").rstrip(".") + "s"
        length, written = math.nan, None
        if isinstance(period, Real | str) and re.fullmatch(_NUMBER, str(period)):
            length = float(period)
        elif isinstance(period, str):
            # A capital M alone is a month, as in pandas and ISO 8601.
            text = re.sub(r"^(\d*\.?\d*\s*)M[SE]?$", r"\1mo", period.strip()).lower()
            if months := _months(text):
                return cls(cycle_length(months), period, months)
            length, written = _hours(text), period
        if not 0 < length < math.inf:
            raise DataError(
                f'{keyword} must be a positive number, or a duration such as "1d", "1w" or "90m", '
                f"not {period!r}. The units are s, m, h, d, w, mo and y."
            )
        return cls(length, written)


def describe_period(period: Period | None, clock: Clock) -> str:
    """A line for the summary."""
    if period is None:
        return "Period: none"
    if period.months:
        whole, unit = (
            (period.months, "month") if period.months % 12 else (period.months // 12, "year")
        )
        return f"Period: {period.written} ({counted(whole, f'calendar {unit}')})"
    length = f"{period.length:.10g}{' hours' if clock.origin else ''}"
    return f"Period: {period.written} ({length})" if period.written else f"Period: {length}"


def first_midnight(second: int, period: Period | None) -> int:
    """The origin for times that begin at ``second``: the last midnight at which a period starts.

    Periods are counted from one fixed Monday, so every file has the same phase.
    """
    if period and period.months:
        # Years start from one that has no leap day.
        step = period.months if period.months % 12 else math.lcm(period.months, 48)
        month = np.datetime64(second, "s").astype("datetime64[M]")
        month -= (month - np.datetime64(REFERENCE, "s").astype(month.dtype)).astype(int) % step
        return int(month.astype("datetime64[s]").astype(np.int64))
    hours = Fraction(period.length if period else 24).limit_denominator(10**6)
    days = (hours / 24).numerator
    step = DAY * (days if 0 < days <= _MAX_DAYS_BACK else 1)
    return second - (second - REFERENCE) % step


def clock_from(second: int, period: Period | None, zone: str | None, rules: str | None) -> Clock:
    """The clock for times that begin at ``second``.

    Curves are tabulated over the first period, so the origin goes back to one that has no jump:
    a month of 31 days, or a day on which the clocks do not change.
    """
    months, clocks = period.months if period else 0, []
    for _ in range(_MAX_PERIODS_BACK):
        second = first_midnight(second, period)
        origin = datetime(1970, 1, 1) + timedelta(seconds=second)
        clocks.append(Clock(origin, zone, rules=rules, months=months))
        if period is None or (months and not months % 12):
            break
        if not len(clocks[-1].jumps(0, period.length).at):
            return clocks[-1]
        second -= 1
    length = period.length if period else 0
    return min(clocks, key=lambda clock: abs(float(clock.on_cycle(length)) - length))


def _months(text: str) -> int:
    """The calendar months in a duration that is a whole number of them; else 0."""
    if found := re.fullmatch(r"(\d{0,4})(?:\.0*)?\s*([a-z]+)", text):
        size = next((n for name, n in _MONTHS.items() if re.fullmatch(name, found[2])), 0)
        return int(found[1] or 1) * size
    return 0


def _hours(text: str) -> float:
    if not re.fullmatch(rf"(?:{_TERM}){{1,6}}+", text):
        return math.nan
    seconds = 0.0
    for count, unit in re.findall(_TERM, text):
        size = next((size for name, size in _SECONDS.items() if re.fullmatch(name, unit)), math.nan)
        seconds += float(count or 1) * size
    return seconds / 3600
