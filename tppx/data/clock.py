"""How the numbers in a data set relate to the user's dates."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from tppx.data.errors import DataError
from tppx.data.jumps import NO_JUMPS, Jumps, calendar_jumps, offset_at, zone_jumps

_MICROSECONDS_PER_HOUR = 3_600_000_000
_EPOCH = datetime(1970, 1, 1)
_HOUR = np.timedelta64(1, "h")
# Hours; more than any one jump.
_MARGIN = 120
# Cycles of 31 days run ahead of the months by less than this share.
_CYCLE_SLACK = 0.05


@dataclass(frozen=True)
class Clock:
    """The unit and origin of a data set's times.

    Numeric times keep their own unit and have no origin. Dates are hours since ``origin``, a local
    midnight: hours that really passed if the zone's ``rules`` are known, else on the wall clock.

    Attributes:
        origin: The date of time 0, without a zone; ``None`` for numeric times.
        timezone: The zone whose wall clock the times follow, if one is known: a name, an offset,
            or ``"local"`` where each stamp kept its own.
        zero: What was taken off numeric times that have more digits than a float, such as
            nanoseconds since 1970.
        rules: The zone whose changes of the clocks the times allow for.
        months: The number of calendar months in the period, if it is made of them.
        anchored: Whether cycles start at whole periods, and not where the window starts.
    """

    origin: datetime | None = None
    timezone: str | None = None
    zero: int = 0
    rules: str | None = None
    months: int = 0
    anchored: bool = field(default=False, compare=False)

    @property
    def unit(self) -> str:
        """The name of one unit of time."""
        return "time unit" if self.origin is None else "hour"

    def in_user_terms(self, times: ArrayLike) -> pl.Series:
        """Times as a table column: wall-clock dates if the input had dates, else numbers."""
        values = np.asarray(times, dtype=np.float64)
        if self.origin is None:
            return pl.Series(values + self.zero)
        elapsed = np.rint(self.on_wall(values) * _MICROSECONDS_PER_HOUR).astype("timedelta64[us]")
        return pl.Series(np.datetime64(self.origin, "us") + elapsed)

    def times_of(self, dates: ArrayLike) -> NDArray[np.float64]:
        """Wall-clock dates as times. One that the clock shows twice is taken for the first."""
        hours = (np.asarray(dates, "datetime64[us]") - np.datetime64(self.origin, "us")) / _HOUR
        return self.from_wall(hours)

    def on_wall(self, times: ArrayLike) -> NDArray[np.float64]:
        """Times as hours on the wall clock since the origin."""
        values = np.asarray(times, dtype=np.float64)
        return values + self.wall_jumps(*_reach(values)).shift(values) if self.rules else values

    def from_wall(self, hours: ArrayLike) -> NDArray[np.float64]:
        """The first times at which the wall clock reaches these hours."""
        values = np.asarray(hours, dtype=np.float64)
        return self.wall_jumps(*_reach(values)).undo(values) if self.rules else values

    def on_cycle(self, times: ArrayLike) -> NDArray[np.float64]:
        """Times on the axis that rhythms follow. The remainder by the period is their phase."""
        values = np.asarray(times, dtype=np.float64)
        return values + self.jumps(*_reach(values)).shift(values) if self.uneven else values

    def from_cycle(self, values: ArrayLike) -> NDArray[np.float64]:
        """The first times at which `on_cycle` reaches these values."""
        values = np.asarray(values, dtype=np.float64)
        return self.jumps(*_reach(values, _CYCLE_SLACK)).undo(values) if self.uneven else values

    @property
    def uneven(self) -> bool:
        """Whether the axis that rhythms follow has jumps."""
        return bool(self.rules or self.months)

    def wall_jumps(self, low: float, high: float) -> Jumps:
        """How the wall clock jumps between two times."""
        if self.rules is None:
            return NO_JUMPS
        return zone_jumps(self.rules, self.second, low, high).within(low, high)

    def jumps(self, low: float, high: float) -> Jumps:
        """How the axis that rhythms follow jumps between two times."""
        jumps = self.wall_jumps(low - _MARGIN, high + _MARGIN)
        if self.months:
            jumps = jumps.then(calendar_jumps(self.months, self.second, low, high))
        return jumps.within(low, high)

    def utc_offsets(self, times: ArrayLike) -> NDArray[np.float64]:
        """The hours east of UTC at each time, on a clock that has ``rules``."""
        assert self.rules is not None
        values = np.asarray(times, dtype=np.float64)
        shifts = self.wall_jumps(*_reach(values)).shift(values)
        return shifts + offset_at(self.rules, self.second) / 3600

    def read_on(self, other: "Clock", times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The times at which ``other`` shows what this clock does."""
        offset = self.offset_to(other)
        moved = other.from_wall(self.on_wall(times) + offset)
        if self.rules and other.rules:
            # Clocks that agree tell the two passes of a repeated hour apart.
            exact = times + (offset + other.utc_offsets(0) - self.utc_offsets(0))
            return np.where(other.utc_offsets(exact) == self.utc_offsets(times), exact, moved)
        return moved

    @property
    def second(self) -> int:
        """The origin in seconds since 1970, on the wall clock."""
        assert self.origin is not None
        return (self.origin - _EPOCH) // timedelta(seconds=1)

    def whole_days(self, times: NDArray[np.float64]) -> bool:
        """Whether these are dates alone, with no time of day."""
        if self.origin is None or not len(times):
            return False
        return not any((self.on_wall(part) % 24).any() for part in (times[:100], times))

    def describe(self, time: float) -> str:
        """One time, for a message."""
        if self.origin is None:
            return f"{time:.15g}" if not self.zero else f"{self.zero} + {time:.15g}"
        moment = str(self.in_user_terms([time]).to_numpy()[0]).replace("T", " ")
        return moment.removesuffix(".000000").removesuffix(":00")

    def offset_to(self, other: "Clock") -> float:
        """What to add to a wall-clock time on this clock to read it on ``other``."""
        if self.origin is not None and other.origin is not None:
            gap = self.origin - other.origin
            here, there = fixed_offset(self.timezone), fixed_offset(other.timezone)
            if here is not None and there is not None:
                gap += there - here
            return gap / timedelta(hours=1)
        if self.origin is None and other.origin is None:
            return float(self.zero - other.zero)
        ours, theirs = ("numbers", "dates") if self.origin is None else ("dates", "numbers")
        raise DataError(
            f"The times in this data are {ours}, but the model was fitted on {theirs}. "
            f"Give the times as {theirs}."
        )


def _reach(values: NDArray[np.float64], slack: float = 0.0) -> tuple[float, float]:
    """A stretch of time that holds some values, or the times that they stand for."""
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
    return low - slack * abs(low) - _MARGIN, high + slack * abs(high) + _MARGIN


def fixed_offset(timezone: str | None) -> timedelta | None:
    """The UTC offset of a zone that is given as one, such as ``"UTC"`` or ``"+05:30"``."""
    if timezone == "UTC":
        return timedelta(0)
    if found := re.fullmatch(r"([+-])(0\d|1[0-4]):?([0-5]\d)", timezone or ""):
        return timedelta(hours=int(found[1] + found[2]), minutes=int(found[1] + found[3]))
    return None
