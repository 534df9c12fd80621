"""A Dirichlet mixture of Hawkes processes (Xu and Zha, 2017)."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor, nn

from tppx.data import EventData
from tppx.data.ties import carried_resolution, chosen_resolution
from tppx.intensity.grid import Grid
from tppx.intensity.hawkes import Branching, Hawkes, HawkesStats
from tppx.intensity.spline_family import Binned
from tppx.intensity.splines import SplineBasis
from tppx.training import Clusterer, Model, Progress, Shard, Step
from tppx.training.rules import POSITIVE, Rule, check_cluster_count, integer
from tppx.training.tables import assignments_table, intensity_table, to_numpy


class DirichletHawkes(Hawkes, Model):
    """Hawkes processes with constant baselines, and a Dirichlet posterior over their weights.

    Attributes:
        dirichlet: ``[C]`` the posterior's parameters.
    """

    def __init__(self, grid: Grid, n_marks: int, dtype: torch.dtype) -> None:
        super().__init__()
        self.on(grid, SplineBasis(1, periodic=True), n_marks, dtype=dtype)
        self.dirichlet = nn.Parameter(torch.ones(1, dtype=torch.float64))

    @torch.no_grad()
    def log_joint(self, stats: HawkesStats) -> Tensor:
        """``[B, C]`` log-likelihoods plus the expected log of each cluster's weight."""
        log_weights = self.dirichlet.digamma() - self.dirichlet.sum().digamma()
        return self.log_likelihood(stats)[..., 0] + log_weights

    @torch.no_grad()
    def divergence(self, concentration: float) -> Tensor:
        """The posterior's Kullback-Leibler divergence from the symmetric prior."""
        prior = torch.full_like(self.dirichlet, concentration / len(self.dirichlet))
        laws = (torch.distributions.Dirichlet(x, False) for x in (self.dirichlet, prior))
        return torch.distributions.kl_divergence(*laws)


class VariationalEM(Step):
    """Updates the responsibilities, the Dirichlet posterior and the Hawkes processes in turn."""

    model: DirichletHawkes
    bound: Tensor

    def __init__(self, model: DirichletHawkes, kmeans: KMeans, concentration: float) -> None:
        super().__init__(model)
        self.kmeans, self.concentration = kmeans, concentration
        self.register_buffer("bound", torch.tensor(-math.inf, dtype=torch.float64))

    def start(self, shard: Shard[HawkesStats]) -> None:
        """Begin at a k-means partition of the log rates of the marks."""
        rows = shard.collect(lambda stats: Binned(stats.counts, stats.n_spans[:, None]))
        counts, spans = to_numpy(rows.counts[..., 0]), to_numpy(rows.exposure)
        rate = (counts.sum(axis=0) + 1) / spans.sum()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            labels = self.kmeans.fit_predict(np.log((counts + 1) / (spans * rate + 1)).round(6))
        members = rows.counts.new_tensor(np.eye(self.kmeans.n_clusters)[labels])[..., None]
        model = self.model
        model.start_from(Binned(*(model.pool(x, members) for x in (rows.counts, rows.exposure))))

    def iterate(self, shard: Shard[HawkesStats]) -> Progress:
        sums, sizes, total = shard.sum(self._expect)
        bound = total - self.model.divergence(self.concentration)
        self.model.update(sums)
        self.model.dirichlet.data = sizes + self.concentration / len(sizes)
        change, self.bound = (bound - self.bound).abs() / shard.data.n_events, bound
        return Progress(bound, change)

    def _expect(self, stats: HawkesStats) -> tuple[Branching, Tensor, Tensor]:
        log_joint = self.model.log_joint(stats)
        weights = log_joint.softmax(dim=1)
        sums = self.model.accumulate(stats, weights.to(stats.counts)[..., None])
        return sums, weights.sum(dim=0), log_joint.logsumexp(dim=1).sum()


class DirichletHawkesMixture(Clusterer[DirichletHawkes]):
    """A mixture of Hawkes processes whose weights have a Dirichlet prior, by variational EM.

    Each cluster has a constant baseline per mark and an excitation matrix, as point estimates.
    One exponential kernel, with a learned decay, serves them all. The period plays no part.

    Args:
        n_clusters: The number of clusters.
        concentration: The sum of the prior's parameters. Small values let spare clusters empty.
        tol: The fit has converged when the bound gains less than this per event.

    The other arguments are those of `tppx.training.Estimator`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {"n_clusters": integer(1), "concentration": POSITIVE}

    def __init__(
        self,
        n_clusters: int = 3,
        *,
        concentration: float = 1.0,
        max_iter: int = 200,
        tol: float = 1e-5,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.n_clusters = n_clusters
        self.concentration = concentration

    @torch.no_grad()
    def score(self, data: EventData, y: None = None) -> float:
        """The log-likelihood of ``data`` in its own time unit, at the weights' posterior mean."""
        model = self.model_
        shard = self._shard(data)
        log_likelihood = shard.collect(lambda x: model.log_likelihood(x)[..., 0])
        total = (log_likelihood + (model.dirichlet / model.dirichlet.sum()).log()).logsumexp(dim=1)
        return float(total.sum()) - data.n_events * math.log(model.grid.length)

    def _resolution(self, data: EventData) -> float:
        return chosen_resolution(data)

    def _unseen_resolution(self, data: EventData) -> float:
        return carried_resolution(data, self.resolution_)

    def _build(self) -> DirichletHawkes:
        return DirichletHawkes(Grid.over(self.schema_, 1), self.schema_.n_marks, self._dtype)

    def _step(self, model: DirichletHawkes, data: EventData) -> Step:
        check_cluster_count(self.n_clusters, int(np.count_nonzero(data.event_counts)))
        kmeans = KMeans(self.n_clusters, n_init=10, random_state=self.seed_)
        return VariationalEM(model, kmeans, self.concentration)

    def _probabilities(self, shard: Shard[HawkesStats]) -> Tensor:
        return shard.collect(self.model_.log_joint).softmax(dim=1)

    def _conclude(self, shard: Shard[HawkesStats]) -> dict[str, float]:
        sizes = self._probabilities(shard).argmax(dim=1).bincount(minlength=self.n_clusters)
        self.model_.select(sizes.argsort(descending=True, stable=True))
        return {"decay_time": self.model_.decay_time()}

    def _tabulate(self, shard: Shard[HawkesStats]) -> dict[str, pl.DataFrame]:
        model = self.model_
        times = model.grid.table_times(2, model.design)
        return {
            "assignments": assignments_table(shard.data, self._probabilities(shard)),
            "intensity": intensity_table(self.schema_, times, model.mean_rates(times)),
            **model.tables(self.schema_),
        }
