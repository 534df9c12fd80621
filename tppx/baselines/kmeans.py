"""k-means on binned counts: the first thing an analyst would try."""

from collections.abc import Mapping
from typing import Any, ClassVar

import polars as pl
import torch
from sklearn.cluster import KMeans
from torch import Tensor

from tppx.data import EventBatch, EventData
from tppx.intensity.grid import Grid
from tppx.training import Clusterer, Model, Progress, Shard, Step
from tppx.training.rules import Rule, check_cluster_count, integer
from tppx.training.tables import assignments_table, intensity_table, to_numpy


class Centroids(Model):
    """Cluster centres ``[K, R * G]``, in events per bin and span."""

    centres: Tensor

    def __init__(self, grid: Grid, n_marks: int) -> None:
        super().__init__()
        self.grid, self.n_marks = grid, n_marks
        self.register_buffer("centres", torch.empty(0, dtype=torch.float64))

    def summarize(self, batch: EventBatch) -> Tensor:
        visits = self.grid.exposure(batch.start, batch.end)[:, None] * self.grid.n_cells
        return (self.grid.counts(batch, self.n_marks) / visits.clamp(min=1)).flatten(1)

    def forward(self, counts: Tensor) -> Tensor:
        """``[B, K]`` squared distances to the centres."""
        return torch.cdist(counts, self.centres).square()


class KMeansStep(Step):
    """Hands the whole problem to scikit-learn, so one iteration is the fit."""

    model: Centroids

    def __init__(self, model: Centroids, kmeans: KMeans) -> None:
        super().__init__(model)
        self.kmeans = kmeans

    def iterate(self, shard: Shard[Tensor]) -> Progress:
        counts = shard.collect(lambda batch: batch)
        self.kmeans.fit(to_numpy(counts))
        self.model.centres = counts.new_tensor(self.kmeans.cluster_centers_)
        return Progress(counts.new_tensor(-self.kmeans.inertia_), counts.new_zeros(()))


class BinnedKMeans(Clusterer[Centroids]):
    """scikit-learn's k-means on each sequence's counts per mark and bin of the period.

    Args:
        n_clusters: The number of clusters.
        n_bins: The number of equal bins in the period, or in the window if there is none.
        n_init: The number of restarts.

    The other arguments are those of `tppx.training.Estimator`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = dict.fromkeys(
        ("n_clusters", "n_bins", "n_init"), integer(1)
    )

    def __init__(
        self,
        n_clusters: int = 4,
        *,
        n_bins: int = 24,
        n_init: int = 10,
        max_iter: int = 300,
        tol: float = 1e-4,
        batch_size: int | None = None,
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, "float64", random_state, trainer)
        self.n_clusters = n_clusters
        self.n_bins = n_bins
        self.n_init = n_init

    def score(self, data: EventData, y: None = None) -> float:
        """Minus the sum of squared distances to the nearest centre: k-means has no likelihood."""
        return -float(self._shard(data).sum(lambda counts: self.model_(counts).amin(1).sum()))

    def _build(self) -> Centroids:
        return Centroids(Grid.over(self.schema_, self.n_bins), self.schema_.n_marks)

    def _step(self, model: Centroids, data: EventData) -> Step:
        check_cluster_count(self.n_clusters, len(data))
        options = {"n_init": self.n_init, "max_iter": self.max_iter, "tol": self.tol}
        return KMeansStep(model, KMeans(self.n_clusters, random_state=self.seed_, **options))

    def _probabilities(self, shard: Shard[Tensor]) -> Tensor:
        nearest = shard.collect(lambda counts: self.model_(counts).argmin(1))
        return torch.nn.functional.one_hot(nearest, self.n_clusters).double()

    def _tabulate(self, shard: Shard[Tensor]) -> dict[str, pl.DataFrame]:
        grid, centres = self.model_.grid, self.model_.centres
        times = grid.table_times(4 * grid.n_cells + 1, centres)
        rates = centres.unflatten(1, (-1, grid.n_cells)) * grid.n_cells / grid.length
        return {
            "assignments": assignments_table(shard.data, self._probabilities(shard)),
            "intensity": intensity_table(self.schema_, times, rates[..., grid.cell(times)]),
        }
