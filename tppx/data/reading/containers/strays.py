"""A few times far from all the others, which stretch the window."""

import math

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.reading.table import Table, counted

# Strays are at most this share of the rows at either end.
_FEW = 0.01
# They lie beyond a silence this many times the longest among the other times. In a log that fades
# out exponentially, the last gap is that long less than once in a hundred.
_SILENCES = 10
# With fewer times than this, the other times' whole span stands in for their longest silence.
_ENOUGH = 20
# They are worth a warning if they make the window this many times longer.
_STRETCH = 1.1
_SAMPLE = 10_000


def doubt_strays(
    table: Table,
    column: str,
    times: NDArray[np.float64],
    clock: Clock,
    *,
    edges: tuple[bool, bool] = (True, True),
    advice: str | None = None,
) -> None:
    """Warn of strays among a column's times, NaN where unused, at the open ``edges``."""
    sample = times[:: len(times) // _SAMPLE + 1]
    sample = np.sort(sample[~np.isnan(sample)])
    if len(sample) < 4:
        return
    trimmed = math.ceil(_FEW * len(sample))
    bulk = sample[trimmed:-trimmed]
    first, last, span = np.nanmin(times), np.nanmax(times), bulk[-1] - bulk[0]
    usual = np.diff(bulk).max() if len(sample) >= _ENOUGH else span
    usual = max(usual, (_STRETCH - 1) * span / 2 / _SILENCES)
    low, high = float(first), float(last)
    if edges[0] and first < bulk[0] - _SILENCES * usual:
        low = -_last_before_silence(-times[times <= bulk[0]], usual)
    if edges[1] and last > bulk[-1] + _SILENCES * usual:
        high = _last_before_silence(times[times >= bulk[-1]], usual)
    if not span or last - first < _STRETCH * (high - low):
        return
    strays = (times < low) | (times > high)
    row, stretch = int(strays.argmax()), (last - first) / (high - low)
    if advice is None:
        bounds = {"start": (low, low > first), "end": (high, high < last)}
        given = [f"{name}={_typed(clock, at, name)}" for name, (at, cut) in bounds.items() if cut]
        advice = f'give {", ".join(given)} and bad_rows="drop"'
    table.doubts.append(
        f"{table.place(row)}: the stray time {table.shown(column, row)} "
        f"({counted(int(strays.sum()), 'row')} in all) stretches the window "
        f"{stretch:,.{0 if stretch >= 10 else 1}f}-fold, and so lowers the rates; the other times "
        f"run from {clock.describe(low)} to {clock.describe(high)}. Mend it, or {advice}."
    )


def _last_before_silence(tail: NDArray[np.float64], usual: float) -> float:
    gaps = np.diff(tail := np.sort(tail))
    longest = np.maximum.accumulate(np.append(usual, gaps))[:-1]
    return float(tail[np.append(gaps > _SILENCES * longest, True).argmax()])


def _typed(clock: Clock, time: float, edge: str) -> str:
    """An edge as a user would give it."""
    if clock.origin is None:
        return repr(time) if not clock.zero else str(clock.zero + round(time))
    minute = (math.floor if edge == "start" else math.ceil)(round(time * 60, 6))
    return f'"{clock.describe(minute / 60)}"'
