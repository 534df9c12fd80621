"""Totals per interval as counts on the grid, at a cost that follows the rows."""

import torch
from torch import Tensor

from tppx.data import DataError, PanelBatch, PanelData
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Intervals
from tppx.intensity.spline_family import Binned, SplineFamily

# An interval this long is a whole period, as February is a whole month.
_WHOLE = 0.9


def check_shows_shape(data: PanelData, rhythm: SplineFamily) -> None:
    """Raise `DataError` if the family compares only shapes, and every total hides them."""
    if rhythm.scale_free and (data.end - data.start > _WHOLE * rhythm.grid.length).all():
        raise DataError(
            "Every count covers a whole period, so no rhythm shows within it. Give a longer "
            '`period`, or none, or use family="poisson" to cluster by volume.'
        )


def binned(batch: PanelBatch, grid: Grid) -> Binned:
    """Each total spread evenly over its interval. Time between intervals is not watched."""
    spans = ((batch.end - batch.start) / grid.length).where(batch.mask, 1)
    weights = torch.stack([batch.count / spans, batch.mask.to(spans)])
    rows = torch.arange(len(spans), device=spans.device)
    placed = Intervals.on(grid, batch.start, batch.end)
    counts, exposure = placed.spread(weights, rows, len(rows), grid.n_cells)
    return Binned(counts[:, None], exposure)


def log_ways(batch: PanelBatch) -> Tensor:
    """``[B]`` what turns the log density of events so spread into a log probability of totals."""
    lengths = batch.end - batch.start
    return (torch.xlogy(batch.count, lengths) - (batch.count + 1).lgamma()).sum(dim=1)
