"""Clocks round, and so make ties. Spreading the events within a tick undoes that."""

import zlib
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from tppx.data.events import EventData
from tppx.data.panel import PanelData
from tppx.data.reading.ordering import sort_rows
from tppx.data.resolution import TICK_TOLERANCE, jitter_of, tick_of
from tppx.data.scanning.scanned import ScannedEvents, in_memory, sample_of
from tppx.data.subjects import Subjects

S = TypeVar("S", bound=Subjects[Any])

_DAY = 24.0
_SAMPLE = 100_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Spread(EventData):
    recorded: NDArray[np.float64]

    _per_row = (*EventData._per_row, "recorded")


def clock_resolution(data: EventData) -> float:
    """The tick of the clock that tied events within a sequence; 0 if none are tied.

    Events count as tied if only jitter far below the tick sets them apart.
    """
    data = sample_of(data)
    times, same = data.times, data._same_subject()
    stride = len(times) // _SAMPLE + 1
    gaps = (times[1::stride] - times[:-1:stride])[same[::stride]]
    jitter = jitter_of(gaps)
    if not jitter and not ((times[1:] == times[:-1]) & same).any():
        return 0.0
    if tick := tick_of(gaps, jitter):
        return tick
    distinct = np.unique(np.concatenate([data.times, data.start, data.end]))
    return float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0


def day_resolution(data: Subjects[Any]) -> float:
    """A day if the events have dates alone and the period, if any, is longer; else 0."""
    if not isinstance(data, EventData) or (data.period and data.period <= _DAY):
        return 0.0
    return _DAY if data.clock.whole_days(sample_of(data).times) else 0.0


def day_grain(data: Subjects[Any]) -> float:
    """As `day_resolution`, and a day too for counts that each cover whole days."""
    if isinstance(data, PanelData) and not (data.period and data.period <= _DAY):
        return _DAY * (data.clock.whole_days(data.start) and data.clock.whole_days(data.end))
    return day_resolution(data)


def chosen_resolution(data: Subjects[Any], asked: float | str = "auto") -> float:
    """The tick that an estimator's ``resolution`` argument means for this data."""
    if asked != "auto":
        return float(asked)
    return day_resolution(data) or (clock_resolution(data) if isinstance(data, EventData) else 0.0)


def carried_resolution(data: Subjects[Any], fitted: float, asked: float | str = "auto") -> float:
    """The tick of a fit, for other data. One to dates alone must not scatter times of day."""
    if asked == "auto" and fitted == _DAY:
        dated = isinstance(data, EventData) and data.clock.origin is not None
        return chosen_resolution(data) if dated else fitted
    return fitted


def spread(data: S, resolution: float, seed: int) -> S:
    """Move every event to a uniform place in the tick that it starts, inside its window.

    Where the rate is level within a tick, this gives back a Poisson process. The offsets depend on
    the seed and the subject alone: not on the other subjects, the unit or the origin.
    """
    if resolution == 0 or not isinstance(data, EventData):
        return data
    if isinstance(data, ScannedEvents):
        return cast(S, data.then(partial(spread, resolution=resolution, seed=seed)))
    owner = np.arange(len(data), dtype=np.int32).repeat(data.event_counts)
    # Sparse logs have many identical sequences, which only their ids can scatter.
    names = np.array([zlib.crc32(str(name).encode()) for name in data.ids], np.uint64)
    place = (np.arange(len(owner)) - data.offsets[owner]).astype(np.uint64)
    offsets = _uniform(names[owner] << 32 | place, seed)
    # The last tick may be cut short by the window; an event on the very end belongs before it.
    start, end = data.start[owner], data.end[owner]
    on_end = end - data.times <= TICK_TOLERANCE * resolution
    low = np.where(on_end, np.maximum(end - resolution, start), data.times)
    moved = np.minimum(low + offsets * np.minimum(resolution, end - low), end)
    order = sort_rows(owner, moved)
    marks = None if data.marks is None else data.marks[order]
    changes: dict[str, Any] = {"times": moved[order], "marks": marks, "recorded": data.times}
    return cast(S, _Spread(**vars(data) | changes))


def as_recorded(data: EventData) -> EventData:
    """The data with the times that it had before any `spread`."""
    data = in_memory(data)
    return replace(data, times=data.recorded) if isinstance(data, _Spread) else data


def _uniform(keys: NDArray[Any], seed: int) -> NDArray[np.float64]:
    """A number in [0, 1) for each 64-bit key, by the SplitMix64 hash."""
    bits = keys * 0x9E3779B97F4A7C15 + np.random.SeedSequence(seed).generate_state(1, np.uint64)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = (bits ^ bits >> shift) * factor
    return ((bits ^ bits >> 31) >> 11) / 2.0**53
