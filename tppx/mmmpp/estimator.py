"""The public estimator."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from tppx.data import DataError, EventData
from tppx.intensity.gamma_poisson import fit_gamma
from tppx.intensity.grid import Grid
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.expectation import SAMPLES, EStep, Posterior, antithetic_draws
from tppx.mmmpp.levels import Calendar
from tppx.mmmpp.mixture import Solver
from tppx.mmmpp.model import MultilevelModel, Rows
from tppx.mmmpp.scales import log_likelihood_of_scales
from tppx.mmmpp.step import ExpectationSolution, Search
from tppx.mmmpp.tables import Tabulator
from tppx.training import Clusterer, Shard, Step
from tppx.training.rules import (
    BOOLEAN,
    NONE,
    POSITIVE,
    Rule,
    check_cluster_count,
    integer,
    number,
    one_of,
    warn_of_empty_clusters,
)
from tppx.training.tables import assignments_table, to_numpy

# Half hours; with many marks, fewer cells, so that a covariance has about this many rows.
_CELLS, _MIN_CELLS, _USUAL_SIDE = 48, 4, 480
# Beyond these, one covariance and the table of days each take over 128 MB.
_MAX_SIDE, _MAX_DAY_CELLS = 4096, 2**26


class MultilevelClustering(Clusterer[MultilevelModel]):
    """Cluster subjects by the log-Gaussian Cox process that their marked events follow (MM-MPP).

    The period cuts each subject's row into days, and its log intensity is the sum of a row, a day
    and a residual effect. Clusters differ in the mean and the covariance of the row effect. One
    day, or no period, gives the single-level model (MS-MPP). Clusters are numbered by size.

    Args:
        n_clusters: The number of clusters, or ``"auto"`` to choose it by BIC.
        row_scale: Give each row a scale of its own, so that clusters differ in the shapes of their
            curves and their mix of marks, and not in volume.
        e_step: ``"importance"`` samples around a Laplace fit to each row; ``"laplace"`` stops at
            that fit; ``"prior"`` is the published sampler, which is inaccurate on busy rows.
        n_samples: Monte Carlo draws; by default 64, or 10,000 from the prior.
        bandwidth: The kernel's standard deviation as a share of the period, or ``"auto"``.
        n_cells: Cells in the period; by default 48, or fewer with more than ten marks.
        max_rank: The most principal components in a cluster's covariance.
        shrinkage: A factor on the noise level that eigenvalues are shrunk by. 0 keeps them as
            estimated, as the paper does.
        max_clusters: The most clusters that ``"auto"`` tries.
        n_init: The number of restarts.
        chunk_mb: Megabytes of temporary tensors in the E- and S-steps; by default 16 on a CPU
            and 1,024 on a GPU. The result is the same.
        tol: The fit has converged when an iteration moves less than this share of the rows.

    The other arguments are those of `tppx.training.Estimator`.

    Attributes:
        n_clusters_: The number of clusters fitted.
        volume_law_: With ``row_scale``, the shape and mean of the gamma law of rates.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_clusters": integer(1) | one_of("auto"),
        "row_scale": BOOLEAN,
        "e_step": one_of(*SAMPLES),
        "n_samples": integer(1) | NONE,
        "bandwidth": number(0.0001, 1) | one_of("auto"),
        "n_cells": integer(1) | NONE,
        "shrinkage": number(0),
        "chunk_mb": POSITIVE | NONE,
        **dict.fromkeys(("max_rank", "max_clusters", "n_init"), integer(1)),
    }

    def __init__(
        self,
        n_clusters: int | str = 3,
        *,
        row_scale: bool = False,
        e_step: str = "importance",
        n_samples: int | None = None,
        bandwidth: float | str = "auto",
        n_cells: int | None = None,
        max_rank: int = 24,
        shrinkage: float = 1.0,
        max_clusters: int = 10,
        n_init: int = 5,
        chunk_mb: float | None = None,
        max_iter: int = 100,
        tol: float = 1e-3,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.n_clusters = n_clusters
        self.row_scale = row_scale
        self.e_step = e_step
        self.n_samples = n_samples
        self.bandwidth = bandwidth
        self.n_cells = n_cells
        self.max_rank = max_rank
        self.shrinkage = shrinkage
        self.max_clusters = max_clusters
        self.n_init = n_init
        self.chunk_mb = chunk_mb

    def score(self, data: EventData, y: None = None) -> float:
        """The log-likelihood of ``data`` in its own time unit, as the E-step estimates it.

        Row effects are integrated out. Day and residual effects are replaced by their average,
        as in eq. 15. With ``row_scale``, the number of a row's events is negative binomial.
        """
        per_day = float(self._posterior(self._shard(data)).log_likelihood)
        if self.row_scale:
            per_day += log_likelihood_of_scales(*_volumes(data), *self.volume_law_)
        return per_day - data.n_events * math.log(self.model_.grid.length)

    def _prepare(self, data: EventData) -> None:
        if self.row_scale and data.n_events:
            self.volume_law_ = [float(x) for x in fit_gamma(*_volumes(data))]

    def _build(self) -> MultilevelModel:
        n_marks = self.schema_.n_marks
        n_cells = self.n_cells or min(_CELLS, max(_MIN_CELLS, _USUAL_SIDE // n_marks))
        rate = self.volume_law_[1] if hasattr(self, "volume_law_") else None
        return MultilevelModel(Grid.over(self.schema_, n_cells), n_marks, self._dtype, rate)

    def _step(self, model: MultilevelModel, data: EventData) -> Step:
        n_active = int(np.count_nonzero(data.event_counts))
        counts = range(1, max(1, min(self.max_clusters, n_active // 2)) + 1)
        if not isinstance(self.n_clusters, str):
            counts = range(self.n_clusters, self.n_clusters + 1)
        check_cluster_count(counts[0], n_active)
        bandwidth = None if isinstance(self.bandwidth, str) else self.bandwidth
        search = Search(counts, bandwidth, self.n_init, self.seed_)
        solver = Solver(self.max_rank, self.shrinkage)
        return ExpectationSolution(model, self._calendar(model), search, solver, self._e_step())

    def _calendar(self, model: MultilevelModel) -> Calendar:
        grid, side = model.grid, model.n_marks * model.grid.n_cells
        end = (
            float(self.schema_.clock.on_cycle(self.schema_.end))
            if grid.periodic
            else self.schema_.end
        )
        # A window that overshoots a whole number of days by rounding gains no day.
        n_days = max(1, math.ceil((end - grid.origin) / grid.length - 1e-6))
        if side > _MAX_SIDE:
            raise DataError(
                f"{model.n_marks:,} marks times {grid.n_cells:,} cells is more than the "
                f"{_MAX_SIDE:,} that a covariance can span. Merge marks, or lower n_cells."
            )
        if n_days * side > _MAX_DAY_CELLS:
            raise DataError(
                f"The period {grid.length:g} cuts the window into {n_days:,} days, too many to "
                "tabulate. Check that the period is in the unit of the times, or lower n_cells."
            )
        return Calendar(grid, model.n_marks, n_days, Budget(self.chunk_mb))

    def _e_step(self) -> EStep:
        n_samples = self.n_samples or SAMPLES[self.e_step]
        draws = antithetic_draws(n_samples, self.max_rank + self.row_scale, self.seed_)
        return EStep(Budget(self.chunk_mb), self.e_step, draws, self.row_scale)

    def _posterior(self, shard: Shard[Rows]) -> Posterior:
        e_step = self._e_step().to(shard.placement.device)
        return shard.collect(partial(e_step, self.model_.mixture))

    def _probabilities(self, shard: Shard[Rows]) -> Tensor:
        return self._posterior(shard).responsibilities

    def _conclude(self, shard: Shard[Rows]) -> dict[str, float]:
        self.n_clusters_ = len(self.model_.weights)
        return {"n_clusters": self.n_clusters_, "bandwidth": float(self.model_.bandwidth)}

    def _table_metrics(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        labels = torch.tensor(tables["assignments"]["cluster"].to_numpy(), device="cpu")
        warn_of_empty_clusters(one_hot(labels, self.n_clusters_))
        if self.e_step == "laplace":
            return {}
        return {"effective_samples": float(np.median(tables["assignments"]["effective_samples"]))}

    def _tabulate(self, shard: Shard[Rows]) -> dict[str, pl.DataFrame]:
        posterior, mixture = self._posterior(shard), self.model_.mixture
        sampled = {"effective_samples": posterior.effective_samples}
        assignments = assignments_table(
            shard.data, posterior.responsibilities, **({} if self.e_step == "laplace" else sampled)
        )
        clusters = {
            "cluster": np.arange(self.n_clusters_),
            "size": np.bincount(assignments["cluster"], minlength=self.n_clusters_),
            "weight": to_numpy(mixture.weights),
            "rank": to_numpy(mixture.ranks),
        }
        tables = {"assignments": assignments, "clusters": pl.DataFrame(clusters)}
        if self.n_clusters == "auto":
            counts, criteria = to_numpy(self.model_.selection).T
            chosen = counts == self.n_clusters_
            tables["selection"] = pl.DataFrame(
                {"n_clusters": counts.astype(np.int64), "criterion": criteria, "chosen": chosen}
            )
        return tables | Tabulator(self.model_, self.schema_).tables()


def _volumes(data: EventData) -> tuple[Tensor, Tensor]:
    """``[N]`` events of each row, and the length of its window."""
    counts, lengths = data.event_counts.astype(np.float64), data.end - data.start
    return torch.from_numpy(counts), torch.from_numpy(lengths)
