"""The public estimator."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from torch import Tensor, nn

from tppx.data import DataError, EventData
from tppx.intensity.copies import Copies
from tppx.intensity.family import Gaps
from tppx.intensity.gamma_poisson import fit_gamma, gamma_poisson_log_prob
from tppx.intensity.grid import Grid
from tppx.intensity.spline_family import SplineFamily
from tppx.intensity.splines import SplineBasis
from tppx.training import Shard, Step
from tppx.training.families import FAMILY_RULES, FamilyClusterer
from tppx.training.rules import (
    BOOLEAN,
    POSITIVE,
    Rule,
    check_cluster_count,
    integer,
    one_of,
    warn_of_empty_clusters,
)
from tppx.training.tables import intensity_table
from tppx.wtpp.findings import Findings
from tppx.wtpp.gradient import WeightedDescent
from tppx.wtpp.model import GapModel
from tppx.wtpp.step import WeightedStep
from tppx.wtpp.weighing import Weighing

_AUTO = one_of("auto")
_BLOCK, _WIDTH = 8, 1.0
_MOST_BASIS = 168
_TABLE_POINTS = 241


class WeightedTPP(FamilyClusterer[GapModel]):
    """Fits an intensity through outages and bursts, and says where they were.

    Under the model, the intensity integrates to Exp(1) between events. Blocks of gaps that are far
    too long or too short for that are weighted out of the likelihood.

    Args:
        n_clusters: The number of intensities; each sequence follows one.
        family: ``"poisson"``; ``"frailty"``, which gives each sequence a scale of its own;
            ``"hawkes"``, in which events excite further events; ``"self_correcting"``; or any
            ``nn.Module`` that meets the contract.
        block: The number of consecutive gaps that share a weight. ``"auto"`` first cuts out clear
            bursts of any length, then takes the block that best keeps out what is left.
        weighted: ``False`` fits the plain likelihood.
        width: The width of the weight function. Larger is more efficient and less robust.
            ``"auto"`` is 1, or 3 if ``block="auto"`` finds nothing left to keep out.
        n_basis: The number of cubic splines, 1 for a constant, or ``"auto"``, which grows with
            the number of events. The curve's smoothness is learned in any case.
        false_alarms: The most false stretches to expect in the ``anomalies`` of a clean sequence.

    ``resolution``, ``solver``, ``learning_rate`` and ``minibatch_size`` are described in
    `FamilyClusterer`, and the other arguments in `tppx.training.Estimator`.

    Attributes:
        families_: The fitted working model of each cluster.
        block_: The block that was used.
        width_: The width that was used.
        n_basis_: The number of splines that was used.
        volume_law_: With frailty, the shape and mean of the gamma law of events per time unit.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_clusters": integer(1),
        **FAMILY_RULES,
        "block": integer(1) | _AUTO,
        "weighted": BOOLEAN,
        "width": POSITIVE | _AUTO,
        "n_basis": integer(4) | one_of(1, "auto"),
        "false_alarms": POSITIVE,
    }

    def __init__(
        self,
        n_clusters: int = 1,
        family: str | nn.Module = "poisson",
        block: int | str = "auto",
        weighted: bool = True,
        *,
        width: float | str = "auto",
        n_basis: int | str = "auto",
        false_alarms: float = 0.05,
        resolution: float | str = "auto",
        solver: str = "auto",
        learning_rate: float | str = "auto",
        minibatch_size: int | str = "auto",
        max_iter: int = 200,
        tol: float = 1e-4,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.n_clusters = n_clusters
        self.family = family
        self.block = block
        self.weighted = weighted
        self.width = width
        self.n_basis = n_basis
        self.false_alarms = false_alarms
        self.resolution = resolution
        self.solver = solver
        self.learning_rate = learning_rate
        self.minibatch_size = minibatch_size

    @torch.no_grad()
    def score(self, data: EventData, y: None = None) -> float:
        """The plain log-likelihood of ``data``, anomalies included, with its ties spread.

        With frailty, it is that of the times given their number, and of a negative binomial number.
        """
        shard = self._shard(data)
        total = shard.sum(self._log_likelihood) - data.n_events * math.log(self.model_.grid.length)
        if self.model_.family.scale_free:
            counts, lengths = self._volumes(data)
            shape, mean = counts.new_tensor(self.volume_law_)
            number = gamma_poisson_log_prob(counts, mean * lengths, shape)
            total += (number + (counts + 1).lgamma()).sum()
        return float(total)

    def _prepare(self, data: EventData) -> None:
        if not data.n_events:
            raise DataError("The data has no events, so there is no intensity to fit.")
        check_cluster_count(self.n_clusters, int(np.count_nonzero(data.event_counts)))
        self.n_basis_ = self._given_basis(self.n_basis) or self._basis_size(data)

    def _build(self) -> GapModel:
        if (family := self._fast_family()) is None:
            module = self._module(self.n_basis_)
            return GapModel(Copies(module, self.schema_, self.seed_), self.seed_)
        grid = Grid.over(self.schema_, 1)
        basis = SplineBasis(self.n_basis_, grid.periodic or self.n_basis_ == 1)
        family.on(grid, basis, self.schema_.n_marks, dtype=self._dtype)
        for parameter in family.parameters():
            # Only the products over events take the lower precision.
            parameter.data = parameter.data.double()
        return GapModel(family, self.seed_)

    def _step(self, model: GapModel, data: EventData) -> Step:
        settings = model, self._weighing(), self.n_clusters, self.width == "auto"
        if self._fast_family() is None:
            return WeightedDescent(*settings, self._descent(model.family.members()[0], data))
        return WeightedStep(*settings)

    def _fast_family(self) -> SplineFamily | None:
        family = super()._fast_family()
        return family if family is not None and family.is_linear else None

    def _defers_tables(self) -> bool:
        # The tables of a plain fit hold no warning, and can cost more than the fit.
        return not self.weighted

    def _weighing(self) -> Weighing:
        """The rules that a fit starts with."""
        block = _BLOCK if self.block == "auto" else int(self.block)
        width = _WIDTH if self.width == "auto" else float(self.width)
        cut_bursts = self.weighted and self.block == "auto"
        return Weighing(block, width, self.weighted, cut_bursts, self.model_.family.scale_free)

    def _conclude(self, shard: Shard[Gaps]) -> dict[str, float]:
        self.block_, self.width_ = int(self.model_.block), float(self.model_.width)
        if self.model_.family.scale_free:
            self.volume_law_ = [float(x) for x in fit_gamma(*self._volumes(shard.data))]
            self.model_.family.shape = self.model_.log_prior.new_tensor(self.volume_law_[0])
        if self.n_clusters > 1:
            warn_of_empty_clusters(self._probabilities(shard))
        return {"block": self.block_, "width": self.width_} if self.weighted else {}

    def _table_metrics(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        kinds = tables["anomalies"]["kind"]
        return {
            "n_omissions": int((kinds == "omission").sum()),
            "n_commissions": int((kinds == "commission").sum()),
            "ks_statistic": tables["goodness_of_fit"]["ks_statistic"][0],
        }

    @torch.no_grad()
    def _probabilities(self, shard: Shard[Gaps]) -> Tensor:
        model, weighing = self.model_, self._weighing().as_chosen(self.model_)
        return shard.collect(
            lambda gaps: weighing(gaps, model(gaps), model.log_prior).responsibilities.T
        )

    @torch.no_grad()
    def _tabulate(self, shard: Shard[Gaps]) -> dict[str, pl.DataFrame]:
        weighing = self._weighing().as_chosen(self.model_)
        findings = Findings.of(self.model_, shard, weighing, self.false_alarms)
        tables = findings.tables()
        if self.weighted:
            name = self.family if isinstance(self.family, str) else type(self.family).__name__
            findings.warn_of_misfit(tables["goodness_of_fit"], name)
        return tables | self._curves()

    def _curves(self) -> dict[str, pl.DataFrame]:
        family, n_points = self.model_.family, max(_TABLE_POINTS, 6 * self.n_basis_ + 1)
        times = family.grid.table_times(n_points, self.model_.log_prior)
        curves = intensity_table(self.schema_, times, family.mean_rates(times))
        return {"intensity": curves, **family.tables(self.schema_)}

    def _log_likelihood(self, gaps: Gaps) -> Tensor:
        terms = self.model_(gaps)
        expected = terms.compensators.sum(dim=2)
        if self.model_.family.scale_free:
            expected = gaps.mask.sum(dim=1) * expected.clamp(min=1e-12).log()
        joint = (terms.log_rates.double() * gaps.mask).sum(dim=2) - expected
        return (joint + self.model_.log_prior[:, None]).logsumexp(dim=0).sum()

    def _volumes(self, data: Any) -> tuple[Tensor, Tensor]:
        like = self.model_.log_prior
        return like.new_tensor(data.event_counts), like.new_tensor(data.end - data.start)

    def _basis_size(self, data: EventData) -> int:
        """More splines than a curve needs, as its stiffness is learned; for dates, one an hour."""
        size = 4 * (data.n_events / self.n_clusters / data.schema.n_marks) ** 0.25
        if data.clock.origin is not None and data.period is not None:
            size = max(size, data.period / max(1, self.resolution_))
        return min(max(round(size), 4), _MOST_BASIS)
