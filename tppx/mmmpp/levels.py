"""Step I: the day-level and residual covariances (eq. 17-19), from factorised sums.

Pairs of events are of four kinds, by whether they share a row and whether they share a day. All
four follow from the squares of the totals per entry, per row and per day of the matrix.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from tppx.data import EventBatch, Tensors
from tppx.intensity.grid import Grid
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.fpca import principal_components
from tppx.mmmpp.kernel import Kernel, log_ratio, outer

# A kind of pair with less than this share of the exposure does not occur: the rest is rounding.
_ABSENT = 1e-9
# With fewer events per cell than this, a sparse product is faster than a dense one.
_SPARSE = 0.1


@dataclass(frozen=True)
class Totals(Tensors):
    """Sums of a ``[D]`` quantity of every entry of the matrix, additive over rows.

    Attributes:
        entries: ``[D, D]`` the sum of each entry's outer product.
        rows: ``[D, D]`` the sum of the outer product of each row's total.
        days: ``[m, D]`` each day's total.
    """

    entries: Tensor
    rows: Tensor
    days: Tensor

    def pairs(self) -> Tensor:
        """``[4, D, D]`` sums A to D of eq. 18: same entry, same row, same day, and neither."""
        same_row, same_day = self.rows - self.entries, self.days.T @ self.days - self.entries
        neither = outer(self.days.sum(dim=0)) - same_row - same_day - self.entries
        return torch.stack([self.entries, same_row, same_day, neither])


@dataclass(frozen=True)
class Calendar:
    """Cuts rows into days. The first day starts at the grid's origin."""

    grid: Grid
    n_marks: int
    n_days: int
    budget: Budget

    def totals(self, batch: EventBatch) -> tuple[Totals, Totals]:
        """The `Totals` of events per mark and cell, and of exposure per cell."""
        return self._events(batch), self._exposure(batch)

    def _events(self, batch: EventBatch) -> Totals:
        n_cells, size = self.grid.n_cells, self.n_marks * self.grid.n_cells
        row, column = batch.mask.nonzero(as_tuple=True)
        times = batch.times[row, column]
        day = (self.grid.unwrapped_cell(times).long() // n_cells).clamp_(max=self.n_days - 1)
        cell = self.grid.cell(times).add_(batch.marks[row, column], alpha=n_cells)
        entry = torch.unique_consecutive(row * self.n_days + day, return_inverse=True)[1]
        rows = _histogram(row, cell, len(batch.mask), size)

        # Only entries with events are laid out, a chunk at a time, so empty days cost nothing.
        height = self.budget.fits(size, times)
        lengths = torch.bincount(entry // height).tolist()
        entries = times.new_zeros(size, size)
        for index, cells in zip(entry.split(lengths), cell.split(lengths), strict=True):
            entries += _squares(index % height, cells, min(height, len(index)), size)
        return Totals(entries, rows.T @ rows, _histogram(day, cell, self.n_days, size))

    def _exposure(self, batch: EventBatch) -> Totals:
        """A window is a part of its first day, some whole days, and a part of its last."""
        grid, start, end = self.grid, batch.start, batch.end
        first, last = (grid.cycles(x).floor().clamp(0, self.n_days - 1) for x in (start, end))
        dusk = grid.time_at(first + 1).minimum(end)
        dawn = grid.time_at(last).maximum(dusk)
        parts = torch.cat([grid.exposure(start, dusk), grid.exposure(dawn, end)])
        n_whole = (last - first - 1).clamp(min=0)

        opened = start.new_zeros(self.n_days + 1)
        opened.index_add_(0, (first + 1).long(), torch.ones_like(start))
        opened.index_add_(0, (first + 1 + n_whole).long(), -torch.ones_like(start))
        days = (opened.cumsum(0)[:-1, None] / grid.n_cells).repeat(1, grid.n_cells)
        days.index_add_(0, torch.cat([first, last]).long(), parts)
        rows = grid.exposure(start, end)
        return Totals(parts.T @ parts + n_whole.sum() / grid.n_cells**2, rows.T @ rows, days)


def level_covariances(events: Totals, exposure: Totals, kernel: Kernel) -> Tensor:
    """``[2, D, D]`` the day-level and the residual covariance (eq. 19), before projection.

    Where the windows hold no pairs to compare, as with one row, a covariance is 0.
    """
    pairs = events.pairs()
    pairs[0].diagonal().sub_(events.days.sum(dim=0))  # No event pairs with itself.
    n_marks = events.days.shape[1] // exposure.days.shape[1]
    pairs, chances = kernel.pairs(pairs), kernel.pairs(exposure.pairs()).tile(n_marks, n_marks)
    occurs = chances > _ABSENT * chances.sum(dim=0)

    def excess(kind: int, reference: int) -> Tensor:
        expected = pairs[reference] * chances[kind] / chances[reference]
        return log_ratio(pairs[kind], expected).where(occurs[kind] & occurs[reference], 0)

    day = excess(2, 3)
    return torch.stack([day, (excess(0, 1) - day).where(occurs[1], 0)])


def projected_levels(events: Totals, exposure: Totals, kernel: Kernel) -> Tensor:
    """`level_covariances`, made positive semi-definite."""
    counts = events.days.sum(dim=0).view(-1, len(kernel.weights)) @ kernel.smoother.T
    loadings = principal_components(level_covariances(events, exposure, kernel), counts.flatten())
    return loadings @ loadings.mT


def _squares(row: Tensor, column: Tensor, height: int, width: int) -> Tensor:
    """``counts.T @ counts`` for the histogram of some events."""
    counts = _histogram(row, column, height, width)
    if len(row) > _SPARSE * counts.numel():
        return counts.T @ counts
    places, ones = torch.stack([column, row]), counts.new_ones(len(row))
    transposed = torch.sparse_coo_tensor(
        places, ones, (width, height), device=row.device, check_invariants=False
    )
    return torch.sparse.mm(transposed, counts)


def _histogram(row: Tensor, column: Tensor, height: int, width: int) -> Tensor:
    ones = row.new_ones((), dtype=torch.float64).expand(len(row))
    return (
        ones.new_zeros(height * width).scatter_add_(0, row * width + column, ones).view(-1, width)
    )
