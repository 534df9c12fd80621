"""The time that each row of totals covers."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import Timeline

# Of a tick. Numbers are written with few decimals, and a logger's stamps come a moment late.
_SLACK = 0.05
_ROUNDING = 1e-6
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Ticks:
    """Equal steps, or calendar months.

    Attributes:
        clock: The unit and origin of the times.
        first: Where tick 0 starts.
        step: The length of a tick, or with ``monthly`` its number of months.
        monthly: Whether ticks are calendar months.
    """

    clock: Clock
    first: float
    step: float
    monthly: bool = False

    @classmethod
    def of(
        cls, clock: Clock, times: NDArray[np.float64], later: NDArray[np.bool_], tick: Period | None
    ) -> Self | None:
        """The given tick, or the usual step to the ``later`` rows of a series, if there is one."""
        first = float(times.min())
        if tick is not None:
            return cls(clock, first, tick.months or tick.length, bool(tick.months))
        if clock.origin is not None and (months := _whole_months(clock, times)) is not None:
            every = int(np.gcd.reduce(months - months.min()))
            return cls(clock, first, every, True) if every else None
        steps = np.diff(times)[later[1:]]
        if not len(steps := steps[steps > 0]):
            steps = np.diff(np.unique(times))
        if not len(steps):
            return None
        # In a sparse series most steps are several ticks, so the shortest is tried next.
        for step in (np.quantile(steps, 0.5, method="lower"), steps.min()):
            step = steps[np.abs(steps / step - 1) < 2 * _SLACK].mean()
            for rounded in (_plain(step, clock), step):
                if not np.isnan(cls(clock, first, rounded).numbers(times)).any():
                    return cls(clock, first, rounded)
        return cls(clock, first, _plain(np.quantile(steps, 0.5, method="lower"), clock))

    def misfit(self, times: NDArray[np.float64]) -> float:
        """How far the times are from starting ticks, on average and in ticks."""
        ticks = self._ticks(times)
        return float(np.abs(ticks - ticks.round()).mean())

    def numbers(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The tick that each time starts; NaN if it starts none."""
        ticks = self._ticks(times)
        return np.where(np.abs(ticks - ticks.round()) <= _SLACK, ticks.round(), np.nan)

    def _ticks(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        if not self.monthly:
            return (times - self.first) / self.step
        months = _dates(self.clock, np.append(times, self.first)).astype("datetime64[M]")
        return (months[:-1] - months[-1]).astype(np.float64) / self.step

    def starts(self, numbers: NDArray[np.int64]) -> NDArray[np.float64]:
        """Where ticks start."""
        if not self.monthly:
            return self.first + numbers * self.step
        first = _dates(self.clock, np.array([self.first])).astype("datetime64[M]")
        return (first + numbers * int(self.step) - np.datetime64(self.clock.origin, "us")) / _HOUR

    def describe(self) -> str:
        """The length of a tick, in words."""
        if self.clock.origin is None:
            return f"{self.step:.10g}"
        size, unit = self.step, "calendar month"
        if not self.monthly:
            units = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}
            seconds = round(self.step * 3600, 6)
            unit = next((name for name, n in units.items() if seconds % n == 0), "second")
            size = seconds / units[unit]
        return f"{size:g} {unit}{'' if size == 1 else 's'}"


def choose_ticks(
    timeline: Timeline, times: NDArray[np.float64], later: NDArray[np.bool_], tick: Period | None
) -> tuple[Ticks | None, NDArray[np.float64], bool]:
    """The ticks of some stamps, the stamps on their axis, and whether that axis is a wall clock.

    Across a change of the clocks, hours follow one another evenly in elapsed time and days do so
    on the wall clock.
    """
    clock, plain = timeline.clock, replace(timeline.clock, rules=None)
    ticks = Ticks.of(plain, times, later, tick)
    if clock.rules is None or not timeline.placed or ticks is None:
        return ticks, times, clock.rules is not None
    wall = clock.on_wall(times)
    if (other := Ticks.of(plain, wall, later, tick)) is not None:
        preference = _ROUNDING if other.monthly or other.step >= 24 else -_ROUNDING
        if other.misfit(wall) < ticks.misfit(times) + preference:
            return other, wall, True
    return ticks, times, False


def _plain(step: float, clock: Clock) -> float:
    """A step without the noise of its last digits."""
    if clock.origin is None or step < 1 / 3600:
        return float(f"{step:.6g}")
    return round(step * 3600) / 3600


def _dates(clock: Clock, times: NDArray[np.float64]) -> NDArray[np.datetime64]:
    return np.datetime64(clock.origin, "us") + np.rint(times * 3.6e9).astype("timedelta64[us]")


def _whole_months(clock: Clock, times: NDArray[np.float64]) -> NDArray[np.int64] | None:
    """The months of dates that are all a month's first day, or all its last, as pandas has it."""
    if not clock.whole_days(times):
        return None
    for days in (0, 1):
        dates = _dates(clock, times + 24 * days)
        if (dates.astype("datetime64[M]") == dates).all():
            return dates.astype("datetime64[M]").astype(np.int64)
    return None
