"""What the kernel smoothers share: a Gaussian kernel on the grid, and bandwidths to choose from."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from tppx.baselines.constant import PointCurves
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.training import Shard
from tppx.training.cohort import Cohort
from tppx.training.curves import CurveEstimator
from tppx.training.rules import POSITIVE, Rule, integer, one_of
from tppx.training.tables import to_numpy

# Candidates run from the whole span down to one cell, about 1.45 apart on the default grid.
_N_BANDWIDTHS = 16
# Each candidate has a matrix of cells by cells: 0.5 GB in all at this size.
_MOST_CELLS = 2048
# Every cell is credited with this share of a typical exposure, at the mean rate. That defines the
# curve where nobody is watched, and keeps it above zero.
_SLIVER = 1e-6


class SmoothCurves(PointCurves):
    """Curves, each with the bandwidth that made it.

    Attributes:
        candidates: ``[H]`` bandwidths in spans, widest first.
        bandwidth: ``[K]`` the chosen ones.
    """

    candidates: Tensor
    bandwidth: Tensor

    def __init__(self, grid: Grid, groups: list[str], bandwidth: float | str) -> None:
        super().__init__(grid, groups)
        if isinstance(bandwidth, str):
            candidates = np.geomspace(1, 1 / grid.n_cells, _N_BANDWIDTHS)
        else:
            candidates = np.array([bandwidth / grid.length])
        self.register_buffer("candidates", torch.from_numpy(candidates))
        self.register_buffer("bandwidth", self.candidates[:1].repeat(self.n_groups))

    def lags(self, bandwidths: Tensor) -> Tensor:
        """``[H, G, G]`` from each cell to each other, in bandwidths, the short way round."""
        centres = self.grid.centres(bandwidths)
        lags = centres - centres[:, None]
        # The nudge sends a lag of exactly half the span the same way from every cell.
        lags = lags - (lags + 1e-9).round() if self.grid.periodic else lags
        return lags / bandwidths[:, None, None]

    def kernel(self, bandwidths: Tensor) -> Tensor:
        """``[H, G, G]`` Gaussian weights, 1 at no lag."""
        # The floor keeps clear of denormal numbers, which slow a CPU many times over.
        return (-self.lags(bandwidths).square() / 2).clamp(min=-200).exp()


def padded(events: Tensor, exposure: Tensor, cohort: Cohort) -> tuple[Tensor, Tensor]:
    """``[..., K, G]`` events and exposure, each with its sliver."""
    sliver = _SLIVER * cohort.exposure.mean(1, keepdim=True)
    return events + sliver * cohort.mean_rate, exposure + sliver


def widest_best(scores: Tensor) -> Tensor:
    """``[K]`` the first of ``[H, K]`` candidates whose log-likelihood is the best but for noise."""
    return (scores >= scores.amax(0) - 1e-3).int().argmax(0)


class Smoother(CurveEstimator[SmoothCurves]):
    """A curve estimator with a ``bandwidth`` and ``n_cells``.

    Attributes:
        bandwidth_: The kernel's standard deviation for each group, in the data's time unit.
    """

    bandwidth: float | str
    n_cells: int

    _rules: ClassVar[Mapping[str, Rule]] = {
        "bandwidth": POSITIVE | one_of("auto"),
        "n_cells": Rule(
            lambda value: integer(2).allows(value) and value <= _MOST_CELLS,
            f"a whole number from 2 to {_MOST_CELLS}",
        ),
    }

    def _build(self) -> SmoothCurves:
        return SmoothCurves(Grid.over(self.schema_, self.n_cells), self.groups_, self.bandwidth)

    def _conclude(self, shard: Shard[Observations]) -> dict[str, float]:
        self.bandwidth_ = to_numpy(self.model_.bandwidth) * self.model_.grid.length
        return {"bandwidth": float(np.median(self.bandwidth_))}
