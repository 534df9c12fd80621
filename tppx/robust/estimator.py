"""The public estimator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from tppx.data import DataError, EventData, PanelData
from tppx.data.subjects import Subjects
from tppx.data.ties import carried_resolution
from tppx.intensity.frailty import Frailty
from tppx.intensity.futures import Futures
from tppx.losses.catoni import CatoniMean
from tppx.losses.influence import INFLUENCES
from tppx.robust.counts import check_shows_shape
from tppx.robust.distance import suited_basis, time_axis
from tppx.robust.gradient import CatoniDescent
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.modules import ClusterCopies
from tppx.robust.search import Plan, sample_rows
from tppx.robust.stability import stability
from tppx.robust.step import SAMPLE_EVENTS, CatoniStep, StochasticStep
from tppx.robust.structure import clusters_table, groups, map_axes, map_table
from tppx.robust.tables import goodness_of_fit, reasons
from tppx.robust.variants import Published, Variant
from tppx.robust.verdict import Verdict, calibrated_inliers, judge
from tppx.training import Shard, Step
from tppx.training.families import FAMILY_RULES, FamilyClusterer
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

# Resamples for a stability with a standard error of about 0.05; fewer where each costs more.
_RESAMPLES, _COSTLY_RESAMPLES = 16, 6


class RobustClustering(FamilyClusterer[RobustMixture]):
    """Groups of subjects with the same rhythm, and the subjects that fit none.

    A mixture of point processes fitted by EM with Catoni's robust mean in
    the M-step (Zhang, Fang and Yu, On Robust Clustering of Event Stream Data). Clusters are
    numbered by decreasing size.

    Args:
        n_clusters: The number of clusters, or ``"auto"`` to choose it, up to ``max_clusters``.
        family: ``"frailty"`` clusters by the shape of the rhythm alone; ``"poisson"`` by shape and
            volume; ``"renewal"`` by the gaps between events as well; ``"hawkes"`` lets events
            excite later ones; ``"self_correcting"`` has regular
            events and no rhythm. Any ``nn.Module`` that meets the contract will do.
        shifts: How many equal shifts around the period a subject may have: 24 for time zones.
        influence: ``"catoni"``, the wider ``"dull"``, the narrower ``"sharp"``, or ``"none"``.
        init: ``"kmeans++"`` screens outliers and seeds by spline distance; or ``"random"``.
        n_basis: The number of cubic B-splines in a period, or in the window if there is none.
            ``"auto"`` is 24, or 48 for ``"renewal"``, or 12 a day for up to two weeks of dates.
        n_init: The number of restarts.
        max_clusters: The most clusters that ``"auto"`` considers.
        rho: The scale of the influence function, in standard deviations. Smaller is more robust.
        outlier_threshold: Subjects with a higher ``outlier_score`` are flagged.
        published: Follow the paper where the default departs from it.
        em: ``"plain"``; ``"variational"`` gives the clusters' shares a Dirichlet posterior;
            ``"stochastic"`` draws each subject into one cluster at each iteration.
        n_resamples: Bootstrap resamples for each cluster's ``stability``; 0 leaves it out.
            ``"auto"`` is 16, or 6 for a family that costs by the event.

    ``resolution``, ``solver``, ``learning_rate`` and ``minibatch_size`` are described in
    `FamilyClusterer`, and the other arguments in `tppx.training.Estimator`.

    Attributes:
        labels_: The cluster of each subject. Outliers have their nearest one.
        n_clusters_: The number of clusters.
        families_: The fitted working model of each cluster.
        n_basis_: The number of splines.
    """

    # A model of format 1 has none of these.
    _groups_: NDArray[np.int64] | None = None
    _stability_: NDArray[np.float64] | None = None
    _map_: NDArray[np.float64] | None = None

    _tabulates_by_sums = True
    _accepts = (EventData, PanelData)
    _former: ClassVar[Mapping[str, Any]] = {"em": "plain", "n_resamples": "auto"}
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
        "em": one_of("plain", "variational", "stochastic"),
        "n_resamples": integer(0) | one_of("auto"),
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
        em: str = "plain",
        n_resamples: int | str = "auto",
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
        self.em = em
        self.n_resamples = n_resamples
        self.resolution = resolution
        self.solver = solver
        self.learning_rate = learning_rate
        self.minibatch_size = minibatch_size

    @torch.no_grad()
    def score(self, data: EventData | PanelData, y: None = None) -> float:
        """The total log-likelihood of ``data`` under the mixture, outliers included.

        It is exact for the curves averaged over cells, 96 in a day. With ``"frailty"`` and
        ``"renewal"``, each subject's scale is integrated out under a fitted gamma. For counts it is
        a lower bound, which is tight where the curves change little within an interval.
        """

        def total(batch: Summary) -> Tensor:
            stats: Any = batch.stats
            constant = self.model_.family.log_constant(stats) + batch.log_ways
            return (self.model_(batch, tempered=False).evidence[:, 0].double() + constant).sum()

        return float(self._shard(data).sum(total))

    def _prepare(self, data: EventData | PanelData) -> None:
        usual = (self._fast_family() or Frailty).usual_basis
        self.n_basis_ = self._given_basis(self.n_basis) or suited_basis(
            data, self.resolution_, usual
        )

    def _build(self) -> RobustMixture:
        n_shifts, family = max(1, self.shifts), self._fast_family()
        axis = time_axis(self.schema_, self.n_basis_, n_shifts, (family or Frailty).usual_basis)
        layout = *axis, self.schema_.n_marks, n_shifts, self._dtype
        variant, variational = (
            Published() if self.published else Variant(),
            self.em == "variational",
        )
        if family is not None:
            return RobustMixture(family.on(*layout), variant, variational)
        if self.published or self.em == "stochastic":
            option = "published=True" if self.published else 'em="stochastic"'
            raise DataError(f"{option} needs a spline family, fitted by its own updates.")
        module, rhythm = self._module(self.n_basis_), Frailty().on(*layout)
        copies = ClusterCopies(module, self.schema_, self.seed_, rhythm)
        return RobustMixture(copies, variant, variational)

    def _step(self, model: RobustMixture, data: EventData | PanelData) -> Step:
        plan = self._plan(data)
        if isinstance(data, PanelData):
            model.check_takes_counts()
            check_shows_shape(data, model.family.rhythm)
        if isinstance(model.family, ClusterCopies):
            descent = self._descent(model.family.members()[0], data)
            return CatoniDescent(model, self._catoni(), plan, descent)
        if model.family.has_memory and isinstance(data, EventData):
            rows = sample_rows(data.event_counts, model, plan, SAMPLE_EVENTS)
            model.family.initialize(data.subset(rows))
        return (StochasticStep if self.em == "stochastic" else CatoniStep)(
            model, self._catoni(), plan
        )

    def _plan(self, data: Subjects[Any]) -> Plan:
        n_busy = int((data.event_counts > 0).sum())
        if isinstance(self.n_clusters, str):
            sizes = range(1, max(1, min(self.max_clusters, n_busy // 2)) + 1)
        else:
            sizes = range(self.n_clusters, self.n_clusters + 1)
        check_cluster_count(sizes[0], n_busy)
        return Plan(sizes, self.n_init, self.init == "random", self.rho, self.seed_)

    @torch.no_grad()
    def _conclude(self, shard: Shard[Summary]) -> dict[str, float]:
        model, verdict = self.model_, self._judge(shard)
        self.n_clusters_ = model.log_prior.shape[1]
        inlier = calibrated_inliers(model.trend, verdict, self.outlier_threshold)
        model.family.calibrate(
            verdict.n_events, verdict.n_spans, verdict.clusters * inlier[:, None]
        )
        sizes = verdict.clusters.argmax(dim=1).bincount(minlength=self.n_clusters_)
        order = sizes.argsort(descending=True, stable=True)
        model.select(order[None])
        warn_of_empty_clusters(verdict.clusters)
        verdict = replace(verdict, clusters=verdict.clusters[:, order], fits=verdict.fits[:, order])
        self._groups_, self._stability_ = groups(verdict, inlier), self._stability(shard)
        self._map_ = map_axes(verdict, inlier) if self.n_clusters_ > 1 else None
        metrics = {
            "n_clusters": self.n_clusters_,
            "n_distinct": int(self._groups_.max()) + 1,
            "outlier_share": 1 - float(inlier.double().mean()),
        }
        if self._stability_ is not None:
            metrics["stability"] = float(
                np.average(self._stability_, weights=to_numpy(sizes[order]))
            )
        return metrics

    def _stability(self, shard: Shard[Summary]) -> NDArray[np.float64] | None:
        usual = _COSTLY_RESAMPLES if self.model_.family.costs_by_event else _RESAMPLES
        if not (size := usual if isinstance(self.n_resamples, str) else self.n_resamples):
            return None
        search = self.model_, self._catoni(), shard, self._plan(shard.data)
        return to_numpy(stability(*search, size, self.outlier_threshold))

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
        odd = score > self.outlier_threshold
        subjects = tables["assignments"].hstack(reasons(model, self.schema_, shard, verdict, odd))
        tables["assignments"] = subjects
        if self._groups_ is not None:
            tables["clusters"] = clusters_table(subjects, self._stability_, self._groups_)
        if self._map_ is not None:
            tables["map"] = map_table(subjects, verdict, self._map_)
        if isinstance(shard.data, EventData):
            tables |= goodness_of_fit(model, shard.data, verdict, ~odd, self.seed_)
        tables |= model.family.tables(self.schema_)
        if self.n_clusters == "auto":
            tables["selection"] = pl.DataFrame(
                {
                    "n_clusters": range(1, len(model.criteria) + 1),
                    "criterion": to_numpy(model.criteria),
                }
            ).with_columns(chosen=pl.col("n_clusters") == self.n_clusters_)
        return tables

    @torch.no_grad()
    def _futures(self, shard: Shard[Summary]) -> Futures:
        futures, family = super()._futures(shard), self.model_.family
        delays = self._judge(shard).shift.double() * family.rhythm.grid.length / family.n_shifts
        return replace(futures, delays=delays[:, None].expand_as(futures.chances))

    def _unseen_resolution(self, data: EventData) -> float:
        # To a model of times of day, a subject who acts only at midnight does just that.
        return carried_resolution(data, self.resolution_, self.resolution)

    def _catoni(self) -> CatoniMean:
        return CatoniMean(self.influence or "none")

    def _judge(self, shard: Shard[Summary]) -> Verdict:
        return shard.collect(lambda batch: judge(self.model_, self._catoni(), batch))
