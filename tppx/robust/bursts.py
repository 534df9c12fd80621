"""How many of a sequence's events count as one: its dispersion between periods."""

import torch
from torch import Tensor

from tppx.data import EventBatch
from tppx.intensity.grid import Grid

# The estimate is lowered by this many of its standard errors, so that Poisson data keeps 1.
_CAUTION = 3.0


def burstiness(batch: EventBatch, grid: Grid) -> Tensor:
    """``[B]`` variance over mean of the count in a cell, from one period to the next; at least 1.

    It is about the size of a typical burst. A spike that comes every day is rhythm, and does not
    raise it. With one period, the two cannot be told apart, and it is 1.
    """
    if not grid.periodic:
        return torch.ones_like(batch.start)
    visit = grid.unwrapped_cell(batch.times)
    column = torch.arange(visit.shape[1], device=visit.device)
    opens = visit.diff(dim=1, prepend=visit[:, :1]) != 0
    # A run of c events has ranks 0 to c - 1, and c^2 = c + 2 * (the sum of the ranks).
    rank = (column - (column * opens).cummax(dim=1).values).mul_(batch.mask)
    pooled = grid.counts(batch)[:, 0]
    squares = pooled.sum(dim=1) + 2 * rank.sum(dim=1)

    share = 1 / (grid.exposure(batch.start, batch.end) * grid.n_cells).clamp(min=1)
    explained = pooled.square() * share
    noise = (2 * explained * (1 - share)).sum(dim=1).sqrt()
    expected = (pooled * (1 - share)).sum(dim=1)
    excess = squares - explained.sum(dim=1) - _CAUTION * noise
    return (excess / expected.clamp(min=1)).clamp(min=1)
