"""What the hours of a log say of its settings: a cycle that goes unused, a change of the clocks."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import fdtrc

from tppx.data.clock import Clock
from tppx.data.panel import PanelData
from tppx.data.reading.table import Table
from tppx.data.reading.times.changes import COMMON_ZONES
from tppx.data.reading.times.dates import EPOCHS
from tppx.data.reading.times.time_kinds import epoch_unit
from tppx.data.subjects import Subjects

# A cycle is clear if its busiest part has this many times the events of its quietest, and the
# days or weeks agree on that beyond this level of significance.
_CONTRAST = 1.3
_SIGNIFICANCE = 1e-4
# Parts of four hours tell day from night, and each still has events in a thin log.
_PARTS_OF_A_DAY = 6
# Chance leaves an hour empty between two that have this many events once in 20,000.
_BUSY_HOUR = 10
_SAMPLE = 200_000
_MOST_HOURS = 2 * 10**6
_THURSDAY = 3


def doubt_settings(table: Table, data: Subjects[Any]) -> None:
    """Note a clear cycle that the period leaves out; warn of a change that the clock ignores."""
    if (tally := _hourly(data)) is None:
        return
    counts, first = tally
    timed = not isinstance(data, PanelData) or (data.end - data.start).max() <= 24 / _PARTS_OF_A_DAY
    timed = timed and np.count_nonzero(_folded(counts, first, 24, 24).sum(0)) > 1
    daily = timed and _clear(_folded(counts, first, 24, _PARTS_OF_A_DAY))
    weekly = _clear(_folded(counts, first + 24 * _THURSDAY, 168, 7))
    if data.period is None and (daily or weekly):
        cycle, period = ("weekly", "1w") if weekly else ("daily", "1d")
        table.notes.append(f'Rhythm: a clear {cycle} cycle, which period="{period}" would model')
    elif weekly and data.period == (24 if data.clock.origin else None):
        table.notes.append(
            "Rhythm: the days of the week clearly differ, and a daily period takes that for "
            'anomalies or noise; period="1w" would model it'
        )
    if timed and data.clock.origin and data.clock.timezone is None:
        _doubt_changes(table, counts, first, data.clock)


def _hourly(data: Subjects[Any]) -> tuple[NDArray[np.float64], int] | None:
    """Events in each wall-clock hour, and the first of those hours since 1970."""
    panel = isinstance(data, PanelData)
    times = data.start if panel else vars(data)["times"]
    times = times if panel else times[:: len(times) // _SAMPLE + 1]
    clock = data.clock
    if not len(times) or (panel and (clock.origin is None or (data.end - times).max() > 25)):
        return None
    if clock.origin is not None:
        hours = clock.on_wall(times) + clock.second // 3600
    elif unit := epoch_unit(pl.Series(times + clock.zero)):
        hours = (times + clock.zero) / EPOCHS[unit] / 3600
    else:
        return None
    if np.ptp(hours) > _MOST_HOURS:
        return None
    whole = np.floor(hours + 1e-7).astype(np.int64)
    weights = vars(data)["count"] if panel else None
    return np.bincount(whole - whole.min(), weights).astype(np.float64), int(whole.min())


def _folded(counts: NDArray[np.float64], first: int, length: int, n_parts: int) -> NDArray[Any]:
    """``[cycles, parts]`` counts in whole cycles, which start where the first whole part does."""
    counts = counts[-first % (length // n_parts) :]
    # Dates alone leave the rest of the last day out.
    counts = np.append(counts, np.zeros(-len(counts) % 24 if n_parts == 7 else 0))
    n_cycles = len(counts) // length
    return counts[: n_cycles * length].reshape(n_cycles, n_parts, length // n_parts).sum(2)


def _clear(counts: NDArray[np.float64]) -> bool:
    """An analysis of variance with the cycles as replicates, so that bursts are no rhythm."""
    counts = counts[counts.any(1)]
    n_cycles, n_parts = counts.shape
    if n_cycles < 2 or counts.sum(0).max() < _CONTRAST * counts.sum(0).min():
        return False
    roots = np.sqrt(counts)
    roots -= roots.mean(1, keepdims=True)
    profile = roots.mean(0)
    freedom = n_parts - 1, (n_parts - 1) * (n_cycles - 1)
    noise = max(((roots - profile) ** 2).sum() / freedom[1], 1e-12)
    return bool(fdtrc(*freedom, n_cycles * (profile**2).sum() / freedom[0] / noise) < _SIGNIFICANCE)


def _doubt_changes(table: Table, counts: NDArray[np.float64], first: int, clock: Clock) -> None:
    """Warn of an hour that is empty or doubled just where a common zone changes its clocks."""
    if counts.max() < _BUSY_HOUR:
        return
    start = first - clock.second // 3600
    for zone in COMMON_ZONES:
        jumps = replace(clock, rules=zone).wall_jumps(start, start + len(counts))
        for before, after in zip(jumps.before, jumps.after, strict=True):
            at = round(min(before, after)) - start
            if not 0 < at < len(counts) - 1:
                continue
            fewer, more = sorted(counts[[at - 1, at + 1]])
            doubled = 1.5 * more + 2 * np.sqrt(more) < counts[at] < 3 * more
            if fewer >= _BUSY_HOUR and (not counts[at] if after > before else doubled):
                table.doubts.append(
                    f"The hour from {clock.describe(start + at)} has "
                    f"{'no' if after > before else 'twice the usual'} events, just when the clocks "
                    f'changed in {zone}. Name the times\' zone, as in timezone="{zone}".'
                )
                return
