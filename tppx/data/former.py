"""Data as the first release read it, which is what its checkpoints were made from."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import product
from typing import Any

import numpy as np

from tppx.data.clock import Clock
from tppx.data.events import EventData
from tppx.data.reading.containers.windows import whole_periods
from tppx.data.reading.times.periods import Period, first_midnight
from tppx.data.subjects import Subjects

# Of a second: rounding that a change of clock leaves on a whole second.
_ROUNDING = 1e-5


def former_readings(data: Subjects[Any]) -> Iterator[Subjects[Any]]:
    """The forms that the same file may have had: on the wall clock, and in whole periods."""
    yield (data := _on_the_wall(data))
    if not isinstance(data, EventData) or not data.n_events:
        return
    lower = np.array([min(data.times.min(), data.start.min())])
    last = np.array([data.times.max() + 24 * data.clock.whole_days(data.times)])
    lower, upper = whole_periods(lower, last, data.period) if data.period else (lower, last)
    starts, ends = (data.start, lower.repeat(len(data))), (data.end, upper.repeat(len(data)))
    for start, end in product(starts, ends):
        if (start <= end).all():
            yield replace(data, start=start, end=end)


def _on_the_wall(data: Subjects[Any]) -> Subjects[Any]:
    clock = data.clock
    if clock.origin is None or not clock.uneven:
        return replace(data, clock=replace(clock, anchored=False))
    first = clock.second + int(np.floor(3600 * clock.on_wall(data.start.min())))
    later = first_midnight(first, Period(data.period) if data.period else None) - clock.second
    wall = Clock(clock.origin + timedelta(seconds=later), clock.timezone)
    data, exact = data._on_clock(wall, data.period), {}
    for name in data._temporal:
        seconds = 3600 * (hours := getattr(data, name))
        whole = np.abs(seconds - seconds.round()) < _ROUNDING
        exact[name] = np.where(whole, seconds.round() / 3600, hours)
    return replace(data, **exact)
