"""k-means on binned counts: the first thing an analyst would try."""

from collections.abc import Mapping
from typing import Any, ClassVar

import polars as pl
import torch
from sklearn.cluster import KMeans
from torch import Tensor
from torch.nn.functional import one_hot

from tppx.data import EventBatch, EventData
from tppx.intensity.grid import Grid
from tppx.training import Clusterer, Model, Progress, Shard, Step
from tppx.training.rules import Rule, check_cluster_count, integer, one_of
from tppx.training.tables import assignments_table, intensity_table, to_numpy

_FEATURES = ("counts", "shares", "roots", "gaps", "volume")
# Gaps fall in bins of half a decade, from a second to two weeks if the span is a day. No edge is a
# round share of the span, where a timetable's gaps would lie.
_LOG10_GAP_EDGES = (-4.85, 1.15, 13)
# A tenfold volume then counts as much as a third of the distance between disjoint rhythms.
_VOLUME_WEIGHT = 0.2


class Centroids(Model):
    """Cluster centres among the features of sequences.

    Attributes:
        centres: ``[K, F]`` the centres.
        rates: ``[K, R * G]`` the members' mean events per bin and span.
    """

    centres: Tensor
    rates: Tensor

    def __init__(self, grid: Grid, n_marks: int, features: str) -> None:
        super().__init__()
        self.grid, self.n_marks, self.features = grid, n_marks, features
        for name in ("centres", "rates"):
            self.register_buffer(name, torch.empty(0, dtype=torch.float64))

    def summarize(self, batch: EventBatch) -> tuple[Tensor, Tensor]:
        """``[B, F]`` features, and ``[B, R * G]`` events per bin and span."""
        visits = self.grid.exposure(batch.start, batch.end)[:, None] * self.grid.n_cells
        rates = (self.grid.counts(batch, self.n_marks) / visits.clamp(min=1)).flatten(1)
        if self.features in ("counts", "shares"):
            return (rates if self.features == "counts" else _shares(rates)), rates
        parts = [_shares(rates).sqrt()]
        if self.features in ("gaps", "volume"):
            parts.append(_shares(self._gap_counts(batch)).sqrt())
        if self.features == "volume":
            volume = rates.sum(dim=1, keepdim=True) + 1 / visits.mean(dim=2).clamp(min=1)
            parts.append(_VOLUME_WEIGHT * volume.log())
        return torch.cat(parts, dim=1), rates

    def forward(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        """``[B, K]`` squared distances to the centres."""
        return torch.cdist(batch[0], self.centres).square()

    def _gap_counts(self, batch: EventBatch) -> Tensor:
        gaps = batch.times.diff() / self.grid.length
        edges = torch.logspace(*_LOG10_GAP_EDGES, dtype=gaps.dtype, device=gaps.device)
        counts = gaps.new_zeros(len(gaps), len(edges) + 1)
        return counts.scatter_add_(1, torch.bucketize(gaps, edges), batch.mask[:, 1:].to(gaps))

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        state.setdefault(f"{prefix}rates", state[f"{prefix}centres"].clone())


def _shares(values: Tensor) -> Tensor:
    return values / values.sum(dim=1, keepdim=True).clamp(min=torch.finfo(values.dtype).tiny)


class KMeansStep(Step):
    """Hands the whole problem to scikit-learn, so one iteration is the fit."""

    model: Centroids

    def __init__(self, model: Centroids, kmeans: KMeans) -> None:
        super().__init__(model)
        self.kmeans = kmeans

    def iterate(self, shard: Shard[tuple[Tensor, Tensor]]) -> Progress:
        features, rates = shard.collect(lambda batch: batch)
        labels = rates.new_tensor(self.kmeans.fit_predict(to_numpy(features)), dtype=torch.int64)
        self.model.centres = rates.new_tensor(self.kmeans.cluster_centers_)
        self.model.rates = _shares(one_hot(labels, self.kmeans.n_clusters).to(rates).T) @ rates
        return Progress(rates.new_tensor(-self.kmeans.inertia_), rates.new_zeros(()))


class BinnedKMeans(Clusterer[Centroids]):
    """scikit-learn's k-means on each sequence's counts per mark and bin of the period.

    Args:
        n_clusters: The number of clusters.
        features: ``"counts"`` per span; their ``"shares"`` of the sequence's total; the ``"roots"``
            of those; ``"gaps"``, which adds the roots of the shares of gaps of each length; or
            ``"volume"``, which adds the log of the rate as well.
        n_bins: The number of equal bins in the period, or in the window if there is none.
        n_init: The number of restarts.

    The other arguments are those of `tppx.training.Estimator`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        **dict.fromkeys(("n_clusters", "n_bins", "n_init"), integer(1)),
        "features": one_of(*_FEATURES),
    }
    _former: ClassVar[Mapping[str, Any]] = {"features": "counts"}

    def __init__(
        self,
        n_clusters: int = 4,
        *,
        features: str = "counts",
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
        self.features = features
        self.n_bins = n_bins
        self.n_init = n_init

    def score(self, data: EventData, y: None = None) -> float:
        """Minus the sum of squared distances to the nearest centre: k-means has no likelihood."""
        return -float(self._shard(data).sum(lambda batch: self.model_(batch).amin(1).sum()))

    def _build(self) -> Centroids:
        return Centroids(Grid.over(self.schema_, self.n_bins), self.schema_.n_marks, self.features)

    def _step(self, model: Centroids, data: EventData) -> Step:
        check_cluster_count(self.n_clusters, len(data))
        options = {"n_init": self.n_init, "max_iter": self.max_iter, "tol": self.tol}
        return KMeansStep(model, KMeans(self.n_clusters, random_state=self.seed_, **options))

    def _probabilities(self, shard: Shard[Any]) -> Tensor:
        nearest = shard.collect(lambda batch: self.model_(batch).argmin(1))
        return one_hot(nearest, self.n_clusters).double()

    def _tabulate(self, shard: Shard[Any]) -> dict[str, pl.DataFrame]:
        grid, rates = self.model_.grid, self.model_.rates
        times = grid.table_times(4 * grid.n_cells + 1, rates)
        rates = rates.unflatten(1, (-1, grid.n_cells)) * grid.n_cells / grid.length
        return {
            "assignments": assignments_table(shard.data, self._probabilities(shard)),
            "intensity": intensity_table(self.schema_, times, rates[..., grid.cell(times)]),
        }
