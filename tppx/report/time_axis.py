"""Times in the user's terms: the clock for a day, weekdays for a week, dates for a window."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from tppx.data import Schema
from tppx.report.words import number

_DAY, _WEEK, _YEAR = 24, 168, 8766
_DURATIONS = {"years": _YEAR, "days": _DAY, "hours": 1, "minutes": 1 / 60, "seconds": 1 / 3600}
_TICK_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
_FIRST_TICK_FORMATS = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]


class TimeAxis:
    """A plain number line over one period, or over the window if there is no period.

    Attributes:
        start: The first time on the axis.
        end: The last.
        name: What the axis shows.
        span: A noun for its whole length.
        unit: The unit of time in which rates are shown.
        per_unit: The length of that unit in the data's own.
        grain: A day if the data has dates alone; else 0.
    """

    name, span, unit, per_unit = "Time", "window", "time unit", 1.0
    grain = 0.0

    def __init__(self, schema: Schema) -> None:
        self.period, self.clock = schema.period, schema.clock
        self.start, self.end = (0.0, self.period) if self.period else (schema.start, schema.end)
        if self.period:
            self.name, self.span = "Time within the period", "period"

    def position(self, times: ArrayLike) -> NDArray[np.float64]:
        """Where times lie on the axis. A column of dates is taken as well as one of numbers."""
        return np.asarray(times, dtype=np.float64)

    def fold(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Times within the period, if there is one."""
        return self.clock.on_cycle(times) % self.period if self.period else times

    def moment(self, time: float) -> str:
        """A time on this axis, to follow "at" or "around"."""
        return f"time {self.tick(time)}"

    def tick(self, time: float) -> str:
        """A time on this axis, as briefly as can be."""
        places = max(0, 2 - math.floor(math.log10(self.end - self.start or 1)))
        # Four digits may be a year.
        return f"{time:{',' * bool(abs(time) >= 10_000)}.{places}f}"

    def duration(self, length: float) -> str:
        """A length of time."""
        return f"{number(length)} time units"

    def apply(self, axes: Axes, n_ticks: int) -> None:
        """Make this the x axis, with about ``n_ticks`` ticks."""
        axes.set_xlim(*self.position([self.start, self.end]))
        self._mark(axes, n_ticks)

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        steps = [1, 2, 3, 6, 10] if self.period == _DAY else [1, 2, 5, 10]
        axes.xaxis.set_major_locator(MaxNLocator(n_ticks, steps=steps))


class Hours(TimeAxis):
    """A period of dated data that is no day or week."""

    unit = "hour"

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        assert schema.clock.origin is not None
        self.origin = schema.clock.origin
        self._step_name, self._step = _fitting_unit(self.end - self.start)
        self.name = f"{self._step_name.capitalize()} into the period"
        if self.end - self.start > 2 * _WEEK:
            self.unit, self.per_unit = "day", _DAY

    def date(self, time: float) -> datetime:
        """A time as a date, to the second."""
        return self.origin + timedelta(seconds=round(time * 3600))

    def moment(self, time: float) -> str:
        return f"{self.tick(time)} {self._step_name} into the period"

    def tick(self, time: float) -> str:
        return number(time / self._step)

    def duration(self, length: float) -> str:
        name, size = _fitting_unit(length)
        return f"{number(length / size, 2)} {name}"

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        ticks = self._step * np.array(MaxNLocator(n_ticks).tick_values(0, self.end / self._step))
        self._set_ticks(axes, ticks[ticks <= self.end])

    def _set_ticks(self, axes: Axes, ticks: NDArray[np.float64]) -> None:
        axes.set_xticks(ticks, [self.tick(time) for time in ticks])


class Day(Hours):
    """The clock."""

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self.name, self.span = "Time of day", "day"

    def moment(self, time: float) -> str:
        return self.tick(round(time * 4) / 4 % _DAY)

    def tick(self, time: float) -> str:
        return "24:00" if time == _DAY else f"{self.date(time):%H:%M}"

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        self._set_ticks(axes, np.linspace(0, _DAY, 9 if n_ticks >= 8 else 5))


class Week(Hours):
    """Weekdays, each named under its noon."""

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self.name, self.span = "Day of the week", "week"

    def moment(self, time: float) -> str:
        if self.grain:
            return f"{self.date(time):%A}"
        return f"{self.date(round(time)):%H:%M on %A}"

    def tick(self, time: float) -> str:
        return f"{self.date(time):%a}"

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        midnights = np.arange(0, _WEEK + 1, _DAY)
        noons = midnights[:-1] + _DAY / 2
        axes.set_xticks(midnights, [])
        axes.set_xticks(noons, [self.tick(time) for time in noons], minor=True)
        axes.tick_params(axis="x", which="minor", length=0, pad=6)


class Month(Hours):
    """The days of a calendar month, each named under its noon."""

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self.name, self.span = "Day of the month", "month"

    def moment(self, time: float) -> str:
        return f"day {self.tick(time)} of the month"

    def tick(self, time: float) -> str:
        return str(min(int(time // _DAY) + 1, 31))

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        days = [1, 5, 10, 15, 20, 25, 31] if n_ticks >= 7 else [1, 10, 20, 31]
        self._set_ticks(axes, _DAY * (np.array(days) - 0.5))


class Year(Hours):
    """The months of a calendar year."""

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self.name, self.span = "Time of year", "year"

    def moment(self, time: float) -> str:
        return f"{self.date(time).day} {self.date(time):%B}"

    def tick(self, time: float) -> str:
        return f"{self.date(time):%b}"

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        months = range(1, 13, 1 if n_ticks >= 8 else 3)
        firsts = [self.origin.replace(month=month) - self.origin for month in months]
        self._set_ticks(axes, np.array([first / timedelta(hours=1) for first in firsts]))


class Calendar(Hours):
    """Dates."""

    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self.name = f"{self.moment(self.start)} to {self.moment(self.end)}"

    def date(self, time: float) -> datetime:
        return super().date(float(self.clock.on_wall(time)))

    def position(self, times: ArrayLike) -> NDArray[np.float64]:
        if isinstance(times, pl.Series) and times.dtype.is_temporal():
            return np.asarray(dates.date2num(times.to_numpy()))
        return dates.date2num(self.origin) + self.clock.on_wall(super().position(times)) / _DAY

    def moment(self, time: float) -> str:
        date, length = self.date(time), self.end - self.start
        if length > 3 * _YEAR:
            return f"{date:%b %Y}"
        by_day = self.grain or length > 2 * _WEEK
        clock = "" if by_day else f" {date:%H:%M}" if length > 1 else f" {date:%T}"
        return f"{date.day} {date:%b %Y}{clock}"

    def tick(self, time: float) -> str:
        length = self.end - self.start
        style = "%H:%M" if length <= 2 * _DAY else "%d %b" if length <= _YEAR else "%Y-%m"
        return self.date(time).strftime(style)

    def _mark(self, axes: Axes, n_ticks: int) -> None:
        locator = dates.AutoDateLocator(UTC, minticks=2, maxticks=max(6, n_ticks))
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(
            dates.ConciseDateFormatter(
                locator, UTC, _TICK_FORMATS, zero_formats=_FIRST_TICK_FORMATS, show_offset=False
            )
        )


def time_axis(schema: Schema, grain: float = 0.0) -> TimeAxis:
    """The axis that suits a data set."""
    axis = _kind(schema)(schema)
    axis.grain = grain
    return axis


def _kind(schema: Schema) -> type[TimeAxis]:
    if schema.clock.origin is None:
        return TimeAxis
    if schema.period and schema.clock.months in (1, 12):
        return Month if schema.clock.months == 1 else Year
    kinds: dict[float | None, type[Hours]] = {None: Calendar, _DAY: Day, _WEEK: Week}
    return kinds.get(schema.period, Hours)


def _fitting_unit(hours: float) -> tuple[str, float]:
    """The largest unit of which there are at least two, and its length in hours."""
    units = list(_DURATIONS.items())
    return next((unit for unit in units if hours >= 2 * unit[1]), units[-1])
