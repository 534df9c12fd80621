"""Events or panel counts, reduced to what the bound needs of each subject."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tppx.data import EventBatch, PanelBatch, Tensors
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations

# Exposures that differ by less than this share are equal but for the rounding of times.
_ROUNDING = 1e-9
# A difference of cumulative sums cannot resolve an integral that is smaller.
_SMALLEST_INTEGRAL = 1e-14


@dataclass(frozen=True)
class Tally(Tensors):
    """Events counted in the cells of a grid. Rates are per span, ``[..., B, G]``.

    Attributes:
        index: ``[B]`` position of each subject in its data set.
        totals: ``[B, 1]`` the number of events.
        exposure: ``[B, G]`` spans watched in each cell, over the profile; ``[B, 1]`` if that is the
            same in all.
        profile: ``[G]`` with mean 1: see `profile_of`.
        counts: ``[B, G]`` events in each cell.
    """

    index: Tensor
    totals: Tensor
    exposure: Tensor
    profile: Tensor
    counts: Tensor

    @staticmethod
    def of(
        batch: EventBatch | PanelBatch,
        grid: Grid,
        dtype: torch.dtype,
        profile: Tensor | None = None,
    ) -> "Tally":
        """Place a batch on a grid. Marks are pooled."""
        profile = batch.start.new_ones(grid.n_cells) if profile is None else profile
        if isinstance(batch, EventBatch):
            counts = grid.counts(batch)[:, 0]
            exposure = _narrow(grid.exposure(batch.start, batch.end) / profile)
            return Tally(
                batch.index, counts.sum(1, keepdim=True), exposure, profile, counts.to(dtype)
            )
        visits = Observations.on(grid, batch)
        rows = torch.arange(len(batch.index), device=batch.index.device)
        exposure = _narrow(visits.exposure(rows, len(rows), grid.n_cells) / profile)
        totals = batch.count.sum(1, keepdim=True)
        return PanelTally(batch.index, totals, exposure, profile, batch.count, visits, rows)

    @property
    def even(self) -> bool:
        """Whether each subject is watched in proportion to the profile."""
        return self.exposure.shape[1] == 1

    def integrate(self, curves: Tensor) -> Tensor:
        """Integrals over the time watched: from ``[..., L, G]`` to ``[..., B, L]``."""
        curves = curves * self.profile
        return self.exposure @ (curves.sum(-1, keepdim=True) if self.even else curves).mT

    def log_rates(self, rates: Tensor) -> Tensor:
        """``[..., B]`` the log-likelihood, but for the expected number of events."""
        return (self.counts * rates.log()).sum(-1, dtype=torch.float64)

    def slope(self, rates: Tensor) -> Tensor:
        """``[..., B, G]`` the gradient of `log_rates`; times the rates, the events in each cell."""
        return self.counts / rates


@dataclass(frozen=True)
class PanelTally(Tally):
    """Counts between visits: here ``counts`` is ``[B, J]``.

    Attributes:
        visits: The intervals.
        rows: ``[B]`` the numbers from 0, which give each subject its own row of the rates.
    """

    visits: Observations
    rows: Tensor

    def log_rates(self, rates: Tensor) -> Tensor:
        return self.visits.log_terms(self._expected(rates)).sum(-1)

    def slope(self, rates: Tensor) -> Tensor:
        ratios = self.counts / self._expected(rates)
        return self.visits.intervals.spread(ratios, self.rows, *rates.shape[-2:])

    def _expected(self, rates: Tensor) -> Tensor:
        return self.visits.intervals.integrate(rates, self.rows).clamp(min=_SMALLEST_INTEGRAL)


def profile_of(grid: Grid, start: float, end: float) -> Tensor:
    """``[G]`` how often a window passes each cell, over the mean; even if it misses any.

    A window seldom holds whole periods. With volumes measured over this profile, subjects who are
    watched throughout still see as much of one curve as of another, which keeps their step exact.
    """
    exposure = grid.exposure(*torch.tensor([start, end], dtype=torch.float64))
    if not grid.periodic or exposure.min() <= 0:
        return torch.ones_like(exposure)
    return exposure / exposure.mean()


def _narrow(exposure: Tensor) -> Tensor:
    level = exposure.mean(1, keepdim=True)
    return level if ((exposure - level).abs() <= _ROUNDING * level).all() else exposure
