"""Counts by whole days, in which an outlier is explained if its data has no times of day."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from torch import Tensor

from tppx.data import Clock, EventBatch, EventData, PanelBatch
from tppx.data.scanning.scanned import sample_of
from tppx.data.ties import as_recorded, day_grain
from tppx.intensity.grid import Grid
from tppx.intensity.spline_family import Binned
from tppx.robust.counts import binned

_DAY = 24.0
# A curve's mean over a cell is taken at so many points.
_POINTS = 16


def has_dates_alone(data: Any) -> bool:
    """Whether no event, or edge of a count, has a time of day."""
    data = sample_of(data)
    return bool(day_grain(as_recorded(data) if isinstance(data, EventData) else data))


def day_grid(grid: Grid, clock: Clock) -> Grid | None:
    """Cells of whole days over the grid's span, if it is made of them, as a year is not."""
    n_days = grid.length / _DAY
    if not clock.whole_days(np.array([grid.origin])):
        return None
    if grid.periodic:
        return None if n_days % 1 else replace(grid, n_cells=int(n_days))
    width = ceil(n_days / grid.n_cells)
    size = ceil(n_days / width)
    return replace(grid, n_cells=size, length=size * width * _DAY)


def by_days(
    batch: EventBatch | PanelBatch, curves: Tensor, grid: Grid, days: Grid
) -> tuple[Tensor, Tensor]:
    """``[B, R, D]`` events in the cells of ``days``, and those due by curves on ``grid``."""
    if isinstance(batch, EventBatch):
        stats = Binned(days.counts(batch, curves.shape[1]), days.exposure(batch.start, batch.end))
    else:
        stats = binned(batch, days)
    stretch = days.length / grid.length
    points = replace(days, n_cells=_POINTS * days.n_cells).centres(stats.counts) * stretch
    cells = (points * grid.n_cells).long().clamp(max=grid.n_cells - 1)
    rates = curves[..., cells].unflatten(2, (-1, _POINTS)).mean(dim=3)
    return stats.counts, rates * stats.exposure[:, None] * stretch
