"""A period for each subject: its times are rescaled so that all share a period of 1.

This is Remark 4 of the paper on robust clustering.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.reading.containers.names import Names, per_subject
from tppx.data.reading.numbers import Numbers, floats
from tppx.data.reading.table import BadRows, Table, absent
from tppx.data.reading.times.periods import REFERENCE, Period


def read_periods(
    table: Table, column: str, ids: Names, bad_rows: BadRows, clock: Clock, decimal: str | None
) -> NDArray[np.float64]:
    """``[N]`` each subject's period: a number in the unit of the times, or a duration for dates."""
    cells, given = table.cells[column], ~absent(table.cells[column]) & ~bad_rows.dropped
    if clock.origin is None:
        lengths = floats(Numbers.of(table, [column], decimal).read(cells))
        advice = "Give a positive number in the unit of the times"
    else:
        texts = Names.of(cells)
        lengths = np.array([*map(_hours, texts.names), np.nan])[texts.codes]
        advice = "The times are dates, so give a duration of one length, such as 28d or 90m"
    bad_rows.check(given & ~(lengths > 0), column, "is not a period", advice, fatal=True)
    first, differs = per_subject(lengths, given, ids)
    advice = "Give each subject one period"
    bad_rows.check(differs, column, "differs from the subject's earlier rows", advice, fatal=True)
    lacking = np.append(first < 0, False)[ids.codes]
    bad_rows.check(lacking, column, "leaves the subject without a value", advice, fatal=True)
    table.notes.append(
        f"Period: each subject's own, from column {column!r}; times in the results count periods"
    )
    return lengths[first]


def in_own_periods(data: EventData, periods: NDArray[np.float64], from_start: bool) -> EventData:
    """Times in each subject's periods: since 0, or for dates since its start or a fixed Monday."""
    clock = data.clock
    times, start, end = (clock.on_wall(values) for values in (data.times, data.start, data.end))
    if clock.origin is None:
        zero = -np.fmod(float(clock.zero), periods)
    else:
        zero = start if from_start else (REFERENCE - clock.second) / 3600 % periods - periods
    owners = np.arange(len(data)).repeat(data.event_counts)
    moved = data._in_order({"times": times, "start": start, "end": end})
    moved["times"] = (moved["times"] - zero[owners]) / periods[owners]
    moved |= {edge: (moved[edge] - zero) / periods for edge in ("start", "end")}
    return replace(data, **moved, period=1.0, clock=Clock(anchored=True))


def _hours(text: str) -> float:
    try:
        period = Period.of(text)
    except DataError:
        return np.nan
    return period.length if period.written and not period.months else np.nan
