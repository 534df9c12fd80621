"""When each sequence was watched."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.limits import GRID_CELLS
from tppx.data.reading.table import Table, counted

# Of a period: a time this close to a period's edge is on it.
_ROUNDING = 1e-9
# A time is a stray if it lies this many spans of the bulk away from the bulk, and is worth a
# warning if the strays make the window this many times longer. A zero among a year of Unix times
# stretches it about 55-fold.
_STRAY_SPANS = 10
_STRETCH = 50
_SAMPLE = 10_000


@dataclass(frozen=True)
class Edge:
    """What the user or the file said of one edge.

    Attributes:
        values: ``[N]``, NaN where nothing was said.
        source: Where the values are from, for the summary.
    """

    values: NDArray[np.float64]
    source: str | None = None


def settle_windows(
    table: Table,
    times: NDArray[np.float64],
    offsets: NDArray[np.int64],
    start: Edge,
    end: Edge,
    *,
    own: bool,
    period: float | None,
    clock: Clock,
    whole_days: bool,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Fill in the edges that were not given, from the span of the sorted ``times``."""
    (busy,) = np.diff(offsets).nonzero()
    first, last = np.full((2, len(offsets) - 1), np.nan)
    first[busy], last[busy] = times[offsets[busy]], times[offsets[busy + 1] - 1]
    if whole_days:
        last += 24
    known = np.concatenate([first, last, start.values, end.values])
    if np.isnan(known).all():
        raise table.error("there is no time in it at all. Give `start` and `end`.")
    lower = np.where(own & ~np.isnan(first), first, np.nanmin(known))
    upper = np.where(own & ~np.isnan(last), last, np.nanmax(known))
    if period is not None:
        what = f"{table.source}: the window, as a grid with a cell for each period,"
        spanned = (np.nanmax(known) - np.nanmin(known)) / period
        GRID_CELLS.check(spanned, what, "Is the period in the unit of the times?")
        lower, upper = _whole_periods(lower, upper, period)
    starts = np.where(np.isnan(start.values), lower, start.values)
    ends = np.where(np.isnan(end.values), upper, end.values)

    rule = "each sequence's own span" if own else "the span of all the data"
    rule += ", widened to whole periods" if period else ", in whole days" if whole_days else ""
    sources = [_source(edge, rule) for edge in (start, end)]
    why = sources[0] if len(set(sources)) == 1 else "start: {}; end: {}".format(*sources)
    within = "" if np.ptp(starts) == np.ptp(ends) == 0 else "one for each sequence, within "
    span = f"{clock.describe(starts.min())} to {clock.describe(ends.max())}"
    table.notes.append(f"Window: {within}{span} ({why})")
    if n_instants := int((starts == ends).sum()):
        table.notes.append(f"Watched for no time at all: {counted(n_instants, 'sequence')}")
    return starts, ends


def check_order(start: float, end: float, clock: Clock) -> None:
    """Raise `DataError` unless a fixed window has some length."""
    if start >= end:
        raise DataError(
            f"`start` ({clock.describe(start)}) must be before `end` ({clock.describe(end)})."
        )


def doubt_strays(table: Table, column: str, times: NDArray[np.float64], clock: Clock) -> None:
    """Warn if a few of a column's times, NaN where unused, stretch its span out of all measure."""
    sample = times[:: len(times) // _SAMPLE + 1]
    sample = np.sort(sample[~np.isnan(sample)])
    if len(sample) < 4:
        return
    trimmed = math.ceil(len(sample) / 100)
    low, high = sample[trimmed], sample[-1 - trimmed]
    reach = _STRAY_SPANS * (high - low)
    strays = (times < low - reach) | (times > high + reach)
    if not strays.any():
        return
    rest = times[~strays]
    span, bulk = np.nanmax(times) - np.nanmin(times), np.nanmax(rest) - np.nanmin(rest)
    if span >= _STRETCH * bulk > 0:
        row = int(strays.argmax())
        table.doubts.append(
            f"{table.place(row)}: the stray time {table.shown(column, row)} "
            f"({counted(int(strays.sum()), 'row')} in all) stretches the window "
            f"{span / bulk:,.0f}-fold; the other times run from {clock.describe(np.nanmin(rest))} "
            f"to {clock.describe(np.nanmax(rest))}. Mend it, or give `start`, `end` and "
            'bad_rows="drop".'
        )


def _whole_periods(
    lower: NDArray[np.float64], upper: NDArray[np.float64], period: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    before = np.floor(lower / period + _ROUNDING)
    after = np.maximum(np.ceil(upper / period - _ROUNDING), before + 1)
    return np.minimum(before * period, lower), np.maximum(after * period, upper)


def _source(edge: Edge, rule: str) -> str:
    n_open = int(np.isnan(edge.values).sum())
    if edge.source is None or not n_open:
        return edge.source or rule
    return f"{edge.source}, or for {counted(n_open, 'sequence')} with no value there {rule}"
