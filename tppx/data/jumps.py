"""Axes of time that run evenly but for jumps: a zone's wall clock, and the calendar's cycles.

A wall clock skips an hour in spring and repeats one in autumn. A cycle of calendar months is as
long as the longest of them, and skips the days that the others lack.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import polars as pl
from numpy.typing import NDArray

YEAR = 8766.0
# Of an hour: a time this close before a jump is at it, whatever rounding did.
ON_THE_JUMP = 1e-9
_DAY = 86_400
_BLOCK = 4096 * _DAY
# From 1880 to 2104, which holds every change that the zone database knows.
_BLOCKS = (-8, 11)
_REFERENCE = np.datetime64("2001-01", "M")
# Where 1 March lies in a year of 365.25 days, which keeps six hours for 29 February.
_MARCH = 59.25 * 24
_HOUR = np.timedelta64(1, "h")


@dataclass(frozen=True)
class Jumps:
    """A map from hours to hours that adds a shift, which changes now and then.

    Attributes:
        at: ``[J]`` when it changes, in order.
        shifts: ``[J + 1]`` the shift before the first change, and after each.
    """

    at: NDArray[np.float64]
    shifts: NDArray[np.float64]

    @property
    def before(self) -> NDArray[np.float64]:
        """``[J]`` where each jump leaves from."""
        return self.at + self.shifts[:-1]

    @property
    def after(self) -> NDArray[np.float64]:
        """``[J]`` where it lands."""
        return self.at + self.shifts[1:]

    def shift(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The shift in force at each time."""
        return self.shifts[np.searchsorted(self.at - ON_THE_JUMP, times)]

    def undo(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """The first time at which the map reaches each value, or passes it."""
        passed = np.searchsorted(self.before - ON_THE_JUMP, values)
        return np.maximum(values - self.shifts[passed], np.append(-np.inf, self.at)[passed])

    def then(self, other: "Jumps") -> "Jumps":
        """This map, followed by another."""
        at = np.union1d(self.at, self.undo(other.at))
        probes = np.append(-np.inf, at)
        first = self.shift(probes)
        return Jumps(at, first + other.shift(probes + first))

    def within(self, low: float, high: float) -> "Jumps":
        """The same map between two times, with only the jumps that it makes there."""
        first, last = np.searchsorted(self.at - ON_THE_JUMP, [low, high])
        at, shifts = self.at[first:last], self.shifts[first : last + 1]
        real = np.diff(shifts) != 0
        return Jumps(at[real], shifts[np.append(True, real)])


NO_JUMPS = Jumps(np.zeros(0), np.zeros(1))


def utc_offsets(zone: str, instants: NDArray[np.int64]) -> NDArray[np.int64]:
    """A zone's seconds east of UTC at some Unix times."""
    moments = pl.Series(instants * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(zone)
    return moments.dt.replace_time_zone(None).to_physical().to_numpy() // 1000 - instants


@lru_cache(maxsize=256)
def offset_at(zone: str, wall: int) -> int:
    """A zone's offset when its clock shows a second since 1970."""
    earlier = utc_offsets(zone, np.array([wall - _DAY]))
    return int(utc_offsets(zone, wall - earlier)[0])


def zone_jumps(zone: str, origin: int, low: float, high: float) -> Jumps:
    """From hours that have passed since the wall clock's second ``origin``, to hours on it."""
    offset = offset_at(zone, origin)
    first, last = np.clip((origin + np.array([low - 48, high + 48]) * 3600) // _BLOCK, *_BLOCKS)
    blocks = [_changes(zone, block) for block in range(int(first), int(last) + 1)]
    instants = np.concatenate([at for at, _ in blocks])
    offsets = np.concatenate([blocks[0][1][:1], *(offsets[1:] for _, offsets in blocks)])
    return Jumps((instants - origin + offset) / 3600, (offsets - offset) / 3600)


@cache
def cycle_length(months: int) -> float:
    """The hours in a cycle of calendar months."""
    if months % 12 == 0:
        return YEAR * months / 12
    starts = (_REFERENCE + months * np.arange(49)).astype("datetime64[h]")
    return float(np.diff(starts).max() / _HOUR)


def calendar_jumps(months: int, origin: int, low: float, high: float) -> Jumps:
    """From wall-clock hours since the start of a cycle, to hours in cycles of one length."""
    zero = np.datetime64(origin, "s")
    step, lead = (12, 2) if months % 12 == 0 else (months, 0)
    first, last = np.clip([low, high], -9000 * YEAR, 9000 * YEAR) // (step * YEAR / 12)
    cycles = np.arange(int(first) - 2, int(last) + 3)
    at = (zero.astype("datetime64[M]") + step * cycles + lead - zero) / _HOUR
    return Jumps(at[1:], cycles * cycle_length(step) + (_MARCH if lead else 0) - at)


@cache
def _changes(zone: str, block: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """When a zone's offset changes in a block of days, to the second; and the offsets."""
    days = np.arange(block * _BLOCK, (block + 1) * _BLOCK + 1, _DAY)
    offsets = utc_offsets(zone, days)
    (changed,) = np.diff(offsets).nonzero()
    low, high = days[changed], days[changed + 1]
    while (high - low > 1).any():
        middle = (low + high) // 2
        early = utc_offsets(zone, middle) == offsets[changed]
        low, high = np.where(early, middle, low), np.where(early, high, middle)
    return high, offsets[np.append(0, changed + 1)]
