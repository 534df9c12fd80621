"""Poisson processes with piecewise-constant rates."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tppx.data import DataError, EventData


def sample_poisson(
    rates: ArrayLike,
    *,
    end: float,
    period: float | None = None,
    component: ArrayLike | None = None,
    scale: ArrayLike = 1.0,
    random_state: int | np.random.Generator | None = None,
) -> EventData:
    """Draw sequences on ``[0, end]`` by inverting their cumulative rates.

    Args:
        rates: ``[C, G]`` or, with marks, ``[C, R, G]``: events per time unit on ``G`` equal cells
            of the period, or of the window if there is no period.
        end: The end of the window.
        period: The length of the cycle.
        component: ``[N]`` which of the ``C`` curves each sequence follows; by default one each.
        scale: A factor on each sequence's rate: one value, or ``[N]``.
        random_state: A seed or a NumPy generator.
    """
    rng = np.random.default_rng(random_state)
    table = np.asarray(rates, dtype=np.float64)
    if table.ndim not in (2, 3) or not (np.isfinite(table) & (table >= 0)).all():
        raise DataError("`rates` must be [C, G] or [C, R, G] finite values of 0 or more.")
    curves = np.arange(len(table)) if component is None else np.asarray(component)
    span = period or end
    cycles = int(np.ceil(end / span))
    masses = table.reshape(len(table), -1) * (span / table.shape[-1])
    lengths = rng.poisson(masses.sum(axis=1)[curves] * np.asarray(scale) * cycles)

    owner = np.repeat(np.arange(len(curves)), lengths)
    marks, cells = np.divmod(_choose_cells(masses, curves[owner], rng), table.shape[-1])
    phase = (cells + rng.random(len(owner))) / table.shape[-1]
    times = (rng.integers(cycles, size=len(owner)) + phase) * span

    order = np.lexsort((times, owner))
    order = order[times[order] <= end]
    marked = table.ndim == 3
    return EventData(
        ids=np.arange(len(curves)),
        offsets=np.searchsorted(owner[order], np.arange(len(curves) + 1)),
        times=times[order],
        marks=marks[order] if marked else None,
        mark_names=tuple(map(str, range(table.shape[1]))) if marked else (),
        start=np.zeros(len(curves)),
        end=np.full(len(curves), float(end)),
        period=period,
    )


def _choose_cells(
    masses: NDArray[np.float64], rows: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.int64]:
    """For each entry of ``rows``, a column of that row, drawn in proportion to its mass."""
    cumulative = masses.cumsum()
    limits = np.concatenate([[0.0], cumulative.reshape(masses.shape)[:, -1]])
    targets = limits[rows] + rng.random(len(rows)) * np.diff(limits)[rows]
    columns = np.searchsorted(cumulative, targets, side="right") - rows * masses.shape[1]
    return columns.clip(max=masses.shape[1] - 1)
