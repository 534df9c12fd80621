"""The public estimator."""

from collections.abc import Mapping
from typing import Any, ClassVar

import polars as pl
import torch
from torch import Tensor, nn

from tppx.data import DataError, EventData
from tppx.intensity.frailty import Frailty
from tppx.intensity.rescaling import rescale
from tppx.losses.catoni import CatoniMean
from tppx.losses.influence import INFLUENCES
from tppx.metrics.rescaling import rescaling_tables
from tppx.robust.distance import time_axis
from tppx.robust.gradient import CatoniDescent
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.modules import ClusterCopies
from tppx.robust.search import Plan
from tppx.robust.step import CatoniStep
from tppx.robust.variants import Published, Variant
from tppx.robust.verdict import Verdict, judge
from tppx.training import Shard, Step
from tppx.training.families import FAMILY_RULES, FamilyClusterer
from tppx.training.randomness import Draws
from tppx.training.rules import (
    BOOLEAN,
    NONE,
    POSITIVE,
    Rule,
    check_cluster_count,
    integer,
    one_of,
    warn_of_empty_clusters,
)
from tppx.training.tables import assignments_table, intensity_table, to_numpy

# Enough gaps to see a misfit of a few thousandths; fewer where each costs more.
_RESCALED_GAPS, _RESCALED_WITH_MEMORY = 200_000, 50_000


class RobustClustering(FamilyClusterer[RobustMixture]):
    """Groups of subjects with the same rhythm, and the subjects that fit none.

    A mixture of point processes fitted by EM with Catoni's robust mean in
    the M-step (Zhang, Fang and Yu, On Robust Clustering of Event Stream Data). Clusters are
    numbered by decreasing size.

    Args:
        n_clusters: The number of clusters, or ``"auto"`` to choose it, up to ``max_clusters``.
        family: ``"frailty"`` clusters by the shape of the rhythm alone; ``"poisson"`` by shape and
            volume; ``"hawkes"`` also lets events excite later ones; ``"self_correcting"`` has
            regular events and no rhythm. Any ``nn.Module`` that meets the contract will do.
        shifts: How many equal shifts around the period a subject may have: 24 for time zones.
        influence: ``"catoni"``, the wider ``"dull"``, the narrower ``"sharp"``, or ``"none"``.
        init: ``"kmeans++"`` screens outliers and seeds by spline distance; or ``"random"``.
        n_basis: The number of cubic B-splines in a period, or in the window if there is none.
            ``"auto"`` is 24, or 12 a day for a period of up to two weeks of dates.
        n_init: The number of restarts.
        max_clusters: The most clusters that ``"auto"`` considers.
        rho: The scale of the influence function, in standard deviations. Smaller is more robust.
        outlier_threshold: Subjects with a higher ``outlier_score`` are flagged.
        published: Follow the paper where the default departs from it.

    ``resolution``, ``solver``, ``learning_rate`` and ``minibatch_size`` are described in
    `FamilyClusterer`, and the other arguments in `tppx.training.Estimator`.

    Attributes:
        labels_: The cluster of each subject. Outliers have their nearest one.
        n_clusters_: The number of clusters.
        families_: The fitted working model of each cluster.
        n_basis_: The number of splines.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_clusters": integer(1) | one_of("auto"),
        **FAMILY_RULES,
        "shifts": integer(0),
        "influence": one_of(*INFLUENCES) | NONE,
        "init": one_of("kmeans++", "random"),
        "n_basis": integer(4) | one_of("auto"),
        "n_init": integer(1),
        "max_clusters": integer(1),
        "rho": POSITIVE,
        "outlier_threshold": POSITIVE,
        "published": BOOLEAN,
    }

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        family: str | nn.Module = "frailty",
        shifts: int = 0,
        influence: str | None = "catoni",
        init: str = "kmeans++",
        n_basis: int | str = "auto",
        n_init: int = 8,
        max_clusters: int = 10,
        rho: float = 0.6,
        outlier_threshold: float = 2.5,
        published: bool = False,
        resolution: float | str = "auto",
        solver: str = "auto",
        learning_rate: float | str = "auto",
        minibatch_size: int | str = "auto",
        max_iter: int = 500,
        tol: float = 1e-3,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.n_clusters = n_clusters
        self.family = family
        self.shifts = shifts
        self.influence = influence
        self.init = init
        self.n_basis = n_basis
        self.n_init = n_init
        self.max_clusters = max_clusters
        self.rho = rho
        self.outlier_threshold = outlier_threshold
        self.published = published
        self.resolution = resolution
        self.solver = solver
        self.learning_rate = learning_rate
        self.minibatch_size = minibatch_size

    @torch.no_grad()
    def score(self, data: EventData, y: None = None) -> float:
        """The total log-likelihood of ``data`` under the mixture, outliers included.

        It is exact for the curves averaged over cells of a quarter of the knot spacing. With
        ``"frailty"``, each subject's scale is integrated out under a fitted gamma.
        """

        def total(batch: Summary) -> Tensor:
            stats: Any = batch.stats
            constant = self.model_.family.log_constant(stats)
            return (self.model_(batch, tempered=False).evidence[:, 0].double() + constant).sum()

        return float(self._shard(data).sum(total))

    def _prepare(self, data: EventData) -> None:
        days = data.period / 24 if data.period and data.clock.origin else 1
        # A week must still show its days and nights, if its clock tells them apart.
        usual = round(12 * days) if 2 < days <= 14 and self.resolution_ < 24 else 24
        family = self._fast_family()
        if family is not None and self.resolution_ < 24:
            usual = max(usual, family.usual_basis)
        self.n_basis_ = self._given_basis(self.n_basis) or usual

    def _build(self) -> RobustMixture:
        n_shifts = max(1, self.shifts)
        family = self._fast_family()
        axis = time_axis(self.schema_, self.n_basis_, n_shifts, (family or Frailty).usual_basis)
        layout = *axis, self.schema_.n_marks, n_shifts, self._dtype
        if family is not None:
            return RobustMixture(family.on(*layout), Published() if self.published else Variant())
        if self.published:
            raise DataError("published=True needs a spline family, fitted by its own updates.")
        module, rhythm = self._module(self.n_basis_), Frailty().on(*layout)
        return RobustMixture(ClusterCopies(module, self.schema_, self.seed_, rhythm), Variant())

    def _step(self, model: RobustMixture, data: EventData) -> Step:
        n_busy = int((data.event_counts > 0).sum())
        if isinstance(self.n_clusters, str):
            sizes = range(1, max(1, min(self.max_clusters, n_busy // 2)) + 1)
        else:
            sizes = range(self.n_clusters, self.n_clusters + 1)
        check_cluster_count(sizes[0], n_busy)
        plan = Plan(sizes, self.n_init, self.init == "random", self.rho, self.seed_)
        if self._fast_family() is None:
            descent = self._descent(model.family.members()[0], data)
            return CatoniDescent(model, self._catoni(), plan, descent)
        if model.family.has_memory:
            model.family.initialize(data)
        return CatoniStep(model, self._catoni(), plan)

    @torch.no_grad()
    def _conclude(self, shard: Shard[Summary]) -> dict[str, float]:
        model, verdict = self.model_, self._judge(shard)
        self.n_clusters_ = model.log_prior.shape[1]
        model.trend.fit(verdict.deviance, verdict.volume)
        inlier = model.trend(verdict.deviance, verdict.volume) <= self.outlier_threshold
        model.family.calibrate(
            verdict.n_events, verdict.n_spans, verdict.clusters * inlier[:, None]
        )
        sizes = verdict.clusters.argmax(dim=1).bincount(minlength=self.n_clusters_)
        model.select(sizes.argsort(descending=True, stable=True)[None])
        warn_of_empty_clusters(verdict.clusters)
        return {"n_clusters": self.n_clusters_, "outlier_share": 1 - float(inlier.double().mean())}

    @torch.no_grad()
    def _probabilities(self, shard: Shard[Summary]) -> Tensor:
        return shard.collect(lambda batch: self.model_(batch).clusters[:, 0])

    @torch.no_grad()
    def _tabulate(self, shard: Shard[Summary]) -> dict[str, pl.DataFrame]:
        model, verdict = self.model_, self._judge(shard)
        grid = model.family.rhythm.grid
        score = model.trend(verdict.deviance, verdict.volume)
        times = grid.table_times(2 * grid.n_cells + 1, score)
        tables = {
            "assignments": assignments_table(
                shard.data,
                verdict.clusters,
                outlier_score=score,
                is_outlier=score > self.outlier_threshold,
                shift=verdict.shift.double() * grid.length / model.family.n_shifts,
                catoni_weight=verdict.weight,
                log_likelihood=verdict.log_likelihood,
                l1_error=verdict.l1_error,
            ),
            "intensity": intensity_table(self.schema_, times, model.family.mean_rates(times)),
        }
        tables |= self._goodness_of_fit(shard.data, verdict, score <= self.outlier_threshold)
        tables |= model.family.tables(self.schema_)
        if self.n_clusters == "auto":
            tables["selection"] = pl.DataFrame(
                {
                    "n_clusters": range(1, len(model.criteria) + 1),
                    "criterion": to_numpy(model.criteria),
                }
            ).with_columns(chosen=pl.col("n_clusters") == self.n_clusters_)
        return tables

    def _goodness_of_fit(
        self, data: Any, verdict: Verdict, inlier: Tensor
    ) -> dict[str, pl.DataFrame]:
        """Time rescaling, on as many randomly chosen sequences as it takes to see any misfit."""
        rows = Draws(self.seed_, 2).permutation(len(data))
        lengths = data.event_counts[rows.numpy()] + 1
        most = _RESCALED_WITH_MEMORY if self.model_.family.has_memory else _RESCALED_GAPS
        rows = rows[: int(((lengths.cumsum() - lengths) < most).sum())]
        cluster, shift = verdict.clusters[rows].argmax(dim=1), verdict.shift[rows]
        sample = data.subset(rows.numpy())
        gaps = rescale(self.model_.family, sample, cluster, shift, self.seed_)
        kept = to_numpy(inlier[rows]).repeat(sample.event_counts + 1)
        return rescaling_tables({"all": gaps.sample(), "without outliers": gaps.sample(kept)})

    def _unseen_resolution(self, data: EventData) -> float:
        # To a model of times of day, a subject who acts only at midnight does just that.
        if self.resolution != "auto" or self.resolution_ != 24:
            return self.resolution_
        return self._resolution(data)

    def _catoni(self) -> CatoniMean:
        return CatoniMean(self.influence or "none")

    def _judge(self, shard: Shard[Summary]) -> Verdict:
        return shard.collect(lambda batch: judge(self.model_, self._catoni(), batch))
