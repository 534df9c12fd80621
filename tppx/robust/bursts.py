"""How many of a sequence's events count as one: its dispersion between periods."""

import torch
from torch import Tensor

from tppx.data import EventBatch, PanelBatch
from tppx.intensity.grid import Grid
from tppx.robust.counts import binned

# The estimate is lowered by this many of its standard errors, so that Poisson data keeps 1.
_CAUTION = 3.0


def burstiness(batch: EventBatch | PanelBatch, grid: Grid) -> Tensor:
    """``[B]`` variance over mean of the count in a cell, from one period to the next; at least 1.

    It is about the size of a typical burst. A spike that comes every day is rhythm, and does not
    raise it. With one period, the two cannot be told apart, and it is 1.
    """
    if not grid.periodic:
        return batch.start.new_ones(len(batch.start))
    if isinstance(batch, PanelBatch):
        # A total counts at the middle of its interval.
        times, exposure = (batch.start + batch.end) / 2, binned(batch, grid).exposure
        sizes, before = batch.count, batch.count.cumsum(dim=1) - batch.count
        pooled = torch.zeros_like(exposure).scatter_add_(1, grid.cell(times), sizes)
        alone = sizes.square().sum(dim=1)
    else:
        times, exposure = batch.times, grid.exposure(batch.start, batch.end)
        sizes, before = batch.mask, torch.arange(times.shape[1], device=times.device)
        pooled = grid.counts(batch)[:, 0]
        alone = pooled.sum(dim=1)
    visit = grid.unwrapped_cell(times)
    opens = visit.diff(dim=1, prepend=visit[:, :1]) != 0
    # The square of a visit's count is its rows' squares, and twice each times those before it.
    earlier = (before - (before * opens).cummax(dim=1).values).mul_(sizes)
    squares = alone + 2 * earlier.sum(dim=1)

    share = 1 / (exposure * grid.n_cells).clamp(min=1)
    explained = pooled.square() * share
    noise = (2 * explained * (1 - share)).sum(dim=1).sqrt()
    expected = (pooled * (1 - share)).sum(dim=1)
    excess = squares - explained.sum(dim=1) - _CAUTION * noise
    return (excess / expected.clamp(min=1)).clamp(min=1)
