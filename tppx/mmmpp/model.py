"""The multi-level log-Gaussian Cox mixture, on a grid over the day."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tppx.data import EventBatch
from tppx.intensity.grid import Grid
from tppx.intensity.spline_family import Binned
from tppx.mmmpp.mixture import Mixture
from tppx.mmmpp.scales import at_common_rate
from tppx.training import Model


@dataclass(frozen=True)
class Rows(Binned):
    """Rows with their days pooled, and the ``[B]`` ``index`` of each in its data set."""

    index: Tensor


class MultilevelModel(Model):
    """``log intensity = row + day + residual``, where the row's process depends on its cluster.

    Attributes:
        weights: See `Mixture`; the mean is that of a row's events pooled over days (eq. 15).
        mean: See `Mixture`.
        loadings: See `Mixture`.
        levels: ``[2, R * G, R * G]`` the day-level and residual covariances; none for one day.
        bandwidth: The kernel's standard deviation, as a share of the day.
        selection: ``[K, 2]`` the numbers of clusters that were compared, with their BIC.
        common_rate: If rows have scales of their own, the events per time unit of an average one.
    """

    weights: Tensor
    mean: Tensor
    loadings: Tensor
    levels: Tensor
    bandwidth: Tensor
    selection: Tensor

    def __init__(
        self, grid: Grid, n_marks: int, dtype: torch.dtype, common_rate: float | None = None
    ) -> None:
        super().__init__()
        self.common_rate = common_rate
        self.grid, self.n_marks, self.dtype = grid, n_marks, dtype
        for name in MultilevelModel.__annotations__:
            self.register_buffer(name, torch.empty(0, dtype=torch.float64))

    @property
    def mixture(self) -> Mixture:
        """The clusters' processes."""
        return Mixture(self.weights, self.mean, self.loadings)

    def adopt(self, mixture: Mixture) -> None:
        """Replace the clusters."""
        self.weights, self.mean, self.loadings = mixture.weights, mixture.mean, mixture.loadings

    def summarize(self, batch: EventBatch) -> Rows:
        counts = self.grid.counts(batch, self.n_marks)
        exposure = self.grid.exposure(batch.start, batch.end)
        if self.common_rate is not None:
            per_day = self.common_rate * self.grid.length
            exposure = at_common_rate(exposure, batch.mask.sum(dim=1).double(), per_day)
        return Rows(counts.to(self.dtype), exposure.to(self.dtype), batch.index)

    def row_mean(self) -> Tensor:
        """``[C, R, G]`` the mean of the row level alone, without what the other levels add."""
        if not len(self.levels):
            return self.mean
        return self.mean - self.levels.sum(dim=0).diagonal().view_as(self.mean[0]) / 2
