"""The age of a gap, which is the time since the last event, in bins."""

import math
from itertools import pairwise

import numpy as np
import polars as pl
import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch, EventData
from tppx.intensity.excitation import gap_edges
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Intervals
from tppx.training.tables import to_numpy

# Half of twelve bins are short. One more is for the wait before a window's first event, whose age
# is not known.
N_SHORT, N_AGES = 6, 13
# Bins are mostly even in the log of the age, between these quantiles of the gaps. With this weight
# they follow the gaps' density, so that they are narrow where a timetable puts many.
_TAIL, _CROWDING, _POINTS = 0.01, 0.3, 200
# Clocks round, so many gaps equal a quantile. This share keeps them on one side in any time unit.
_EDGE = 1e-4


def even_limits() -> Tensor:
    """``[N_AGES - 2]`` limits between bins, in spans, for data that has not been seen."""
    return torch.logspace(-4, 1, N_AGES - 2, dtype=torch.float64)


def fitted_limits(data: EventData, span: float) -> Tensor:
    """Limits between bins that suit the data's gaps. Each subject has the same say."""
    owner = np.arange(len(data)).repeat(data.event_counts)
    gaps = np.diff(data.times) / span
    real = (np.diff(owner) == 0) & (gaps > 0)
    if not real.any():
        return even_limits()
    order = gaps[real].argsort()
    logs, say = np.log(gaps[real][order]), 1 / data.event_counts[owner[1:][real][order]]
    below = say.cumsum() / say.sum()
    low, high = np.interp([_TAIL, 1 - _TAIL], below, logs)
    points = np.linspace(low - _EDGE, high + _EDGE, _POINTS)
    evenly = np.linspace(0, 1, _POINTS)
    levels = evenly + _CROWDING * (np.interp(points, logs, below) - evenly)
    limits = np.interp(np.arange(1, N_AGES - 1) / (N_AGES - 1), levels, points)
    return torch.from_numpy(np.exp(limits + _EDGE))


def age_bins(lengths: Tensor, limits: Tensor) -> Tensor:
    """The bin in which each of ``[B, M + 1]`` gaps ends."""
    bins = torch.bucketize(lengths, limits)
    bins[:, 0] = N_AGES - 1
    return bins


def age_bounds(edges: Tensor, limits: Tensor) -> Tensor:
    """``[B, M + 1, N_AGES + 1]`` when gaps with ``[B, M + 2]`` edges enter and leave each bin."""
    opens, closes = edges[:, :-1, None], edges[:, 1:, None]
    bounds = torch.cat([opens, (opens + limits).minimum(closes), closes, closes], dim=2)
    bounds[:, 0, :-1] = opens[:, 0]
    return bounds


def waits(batch: EventBatch, grid: Grid, limits: Tensor, merge: Tensor) -> Tensor:
    """``[B, N_AGES, J]`` spans spent at each age in each cell, times ``[G, J]`` ``merge``."""
    edges, size = gap_edges(batch), len(batch.times)
    rows = torch.arange(size, device=edges.device)[:, None].expand_as(batch.times).flatten()
    opens, lengths = edges[:, 1:-1].flatten(), edges[:, 1:].diff().flatten()
    found = merge.new_empty(size, N_AGES, merge.shape[1])
    found[:, -1] = grid.exposure(batch.start, edges[:, 1]).to(merge) @ merge
    ages = [0.0, *(limits * grid.length).tolist(), math.inf]
    for place, (youngest, oldest) in enumerate(pairwise(ages)):
        brief = oldest - youngest <= grid.length / grid.n_cells
        if not brief:
            # Wide bins cost more, but few gaps last until them.
            (lasting,) = (lengths > youngest).nonzero(as_tuple=True)
            rows, opens, lengths = rows[lasting], opens[lasting], lengths[lasting]
        start, stays = opens + youngest, (lengths - youngest).clamp_(0, oldest - youngest)
        if brief:
            # A stay no longer than a cell counts at its middle.
            cells = grid.cell(start.add_(stays, alpha=0.5)).add_(rows, alpha=grid.n_cells)
            spent = stays.new_zeros(size * grid.n_cells).scatter_add_(0, cells, stays)
            spent = spent.view(size, -1).div_(grid.length)
        else:
            placed = Intervals.on(grid, start[:, None], (start + stays)[:, None])
            spent = placed.spread(torch.ones_like(placed.head), rows, size, grid.n_cells)
        found[:, place] = spent.to(merge) @ merge
    return found


def gaps_table(limits: Tensor, hazard: Tensor, survival: Tensor) -> pl.DataFrame:
    """``component, shortest, longest, share, hazard``. The last bin has no ``longest``.

    Args:
        limits: ``[L]`` limits between the bins, in the user's unit.
        hazard: ``[C, L + 1]`` events per time unit in each.
        survival: ``[C, L]`` the share of gaps that outlast each limit.
    """
    shares = pad(survival, (1, 0), value=1.0) - pad(survival, (0, 1))
    component, place = np.indices(hazard.shape).reshape(2, -1)
    edges = to_numpy(limits).tolist()
    table = pl.DataFrame(
        {
            "component": component,
            "shortest": pl.Series([0.0, *edges])[place],
            "longest": pl.Series([*edges, None])[place],
            "share": to_numpy(shares.clamp(min=0)).ravel(),
            "hazard": to_numpy(hazard).ravel(),
        }
    )
    return table.filter(pl.col("shortest").ne_missing(pl.col("longest")))
