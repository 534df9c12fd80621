"""When each sequence was watched."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.limits import GRID_CELLS
from tppx.data.reading.table import Table, counted
from tppx.data.resolution import jitter_of, tick_of

# Of a period: a time this close to a period's edge is on it.
_ROUNDING = 1e-9
# Each value of `window`: whether the span is each sequence's own, and whether it is widened.
RULES = {
    "span": (False, False),
    "own_span": (True, False),
    "shared": (False, True),
    "own": (True, True),
}
# This many events at the very last time show that it stands for a whole tick of the clock.
_CROWDED = 3
# Fewer distinct times can lie on a grid by chance.
_ENOUGH_TICKS = 8
_SAMPLE = 5000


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
    window: str | None,
    period: float | None,
    clock: Clock,
    whole_days: bool,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Fill in the edges that were not given, from the span of the sorted ``times``."""
    (busy,) = np.diff(offsets).nonzero()
    first, last = np.full((2, len(offsets) - 1), np.nan)
    first[busy], last[busy] = times[offsets[busy]], times[offsets[busy + 1] - 1]
    own, widened = RULES[window or "span"]
    tick = 24 if whole_days else 0 if widened else _last_tick(times, offsets, last)
    last += tick
    known = np.concatenate([first, last, start.values, end.values])
    if np.isnan(known).all():
        raise table.error("there is no time in it at all. Give `start` and `end`.")
    lower = np.where(own & ~np.isnan(first), first, np.nanmin(known))
    upper = np.where(own & ~np.isnan(last), last, np.nanmax(known))
    if period is not None:
        what = f"{table.source}: the window, as a grid with a cell for each period,"
        spanned = (np.nanmax(known) - np.nanmin(known)) / period
        GRID_CELLS.check(spanned, what, "Is the period in the unit of the times?")
        # Events at one instant say nothing of a span, and are given the period around them.
        widened = widened or np.nanmin(known) == np.nanmax(known)
        if widened:
            cycles = whole_periods(clock.on_cycle(lower), clock.on_cycle(upper), period)
            lower, upper = (
                np.minimum(clock.from_cycle(cycles[0]), lower),
                np.maximum(clock.from_cycle(cycles[1]), upper),
            )
    starts = np.where(np.isnan(start.values), lower, start.values)
    ends = np.where(np.isnan(end.values), upper, end.values)

    rule = "each sequence's own span" if own else "the span of all the data"
    if period and widened:
        rule += ", widened to whole periods"
    elif tick:
        rule += ", in whole days" if whole_days else ", in whole ticks of the clock"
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


def _last_tick(
    times: NDArray[np.float64], offsets: NDArray[np.int64], last: NDArray[np.float64]
) -> float:
    """The tick that the last time starts, if rounding has gathered events there; else 0."""
    if not len(times):
        return 0.0
    start, end = offsets[np.nanargmax(last) :][:2]
    others = np.sort(last[~np.isnan(last)])[-_SAMPLE:-1]
    gaps = np.diff(np.sort(np.append(times[max(start, end - _SAMPLE) : end], others)))
    jitter = jitter_of(gaps)
    if (gaps > jitter).sum() < _ENOUGH_TICKS or (gaps[1 - _CROWDED :] > jitter).any():
        return 0.0
    return tick_of(gaps, jitter)


def whole_periods(
    lower: NDArray[np.float64], upper: NDArray[np.float64], period: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Spans, widened to start and end where a period does."""
    before = np.floor(lower / period + _ROUNDING)
    after = np.maximum(np.ceil(upper / period - _ROUNDING), before + 1)
    return np.minimum(before * period, lower), np.maximum(after * period, upper)


def _source(edge: Edge, rule: str) -> str:
    n_open = int(np.isnan(edge.values).sum())
    if edge.source is None or not n_open:
        return edge.source or rule
    return f"{edge.source}, or for {counted(n_open, 'sequence')} with no value there {rule}"
