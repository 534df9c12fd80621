"""Events at the time of another, and rows that repeat another."""

import numpy as np
from numpy.typing import NDArray

from tppx.data.reading.ordering import follows
from tppx.data.reading.table import Table, counted
from tppx.data.resolution import jitter_of, tick_of

# Repeats are many if this share of the rows are repeats beyond what the clock's rounding makes.
# Groups that rent bikes within a minute make a sixth; two lines for each order make a half.
_MANY = 0.25
# In a small file, a few repeats are a large share by chance.
_FEWEST = 20
_SAMPLE = 200_000


def settle_ties(
    table: Table,
    times: NDArray[np.float64],
    marks: NDArray[np.int64] | None,
    offsets: NDArray[np.int64],
    repeats: str | None,
) -> NDArray[np.bool_]:
    """Count the ties, sort tied events by mark in place, and return which are repeats."""
    tied = follows(offsets)
    later = tied[:_SAMPLE].copy()
    jitter = jitter_of(np.diff(times[:_SAMPLE])[later[1:]])
    tied[1:] &= times[1:] <= (times[:-1] + jitter if jitter else times[:-1])
    repeated, n_ties = tied, int(np.count_nonzero(tied))
    if n_ties and marks is not None:
        (rows,) = (tied | np.roll(tied, -1)).nonzero()
        runs = (~tied[rows]).cumsum()
        marks[rows] = marks[rows][np.lexsort((marks[rows], runs))]
        repeated = tied & (marks == np.roll(marks, 1))
    ties = f"{counted(n_ties, 'event')} at the time of another in the same sequence"
    ties += ", but for jitter far below the clock's tick" if jitter else ""
    table.notes.append(f"Ties: {ties if n_ties else 'none'}")
    if n_repeats := int(np.count_nonzero(repeated)):
        same = "id and time" if marks is None else "id, time and mark"
        what = f"{counted(n_repeats, 'row')} with another's {same}"
        table.notes.append(f"Repeats: {what}, {'dropped' if repeats == 'drop' else 'kept'}")
        many = repeats is None and n_repeats >= max(_FEWEST, _MANY * len(times))
        if many and _excess(times[:_SAMPLE], later, repeated[:_SAMPLE], jitter) >= _MANY:
            table.doubts.append(
                f"{table.source} has {what}, {n_repeats / len(times):.0%} of all, and they look "
                "like bursts. If they are one event, as the lines of an order are, give "
                'repeats="drop". If each is an event, give repeats="keep".'
            )
    return repeated


def _excess(
    times: NDArray[np.float64], later: NDArray[np.bool_], repeated: NDArray[np.bool_], jitter: float
) -> float:
    """The share of rows that are repeats, less what rounding explains.

    Where the rate is level over two ticks, there are half as many pairs of events within a tick as
    between neighbouring ticks.
    """
    gaps = np.where(later, np.diff(times, prepend=times[0]), np.inf)
    (first,) = (gaps > jitter).nonzero()
    sizes, steps = np.diff(first, append=len(times)).astype(np.float64), gaps[first[1:]]
    tick = tick_of(steps[np.isfinite(steps)], jitter)
    within = (sizes * (sizes - 1)).sum()
    between = (sizes[1:] * sizes[:-1])[steps < 1.5 * tick].sum()
    return float(repeated.mean() * (1 - between / max(within, 1)))
