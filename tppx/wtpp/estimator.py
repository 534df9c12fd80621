"""The public estimator."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from sklearn.utils.validation import check_is_fitted
from torch import Tensor, nn

from tppx.anomalies.spans import Spans
from tppx.anomalies.survey import Survey
from tppx.data import DataError, EventData, PanelData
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
from tppx.training.step import restore
from tppx.training.tables import intensity_table
from tppx.wtpp.counts import CELLS_PER_PIECE, CountModel, CountStep
from tppx.wtpp.gradient import WeightedDescent
from tppx.wtpp.model import GapModel
from tppx.wtpp.search import Search
from tppx.wtpp.step import WeightedStep
from tppx.wtpp.trial import StartedStep, first_that_fits
from tppx.wtpp.weighing import Kept, Weighing

_AUTO = one_of("auto")
# Where "auto" starts: the middle of the blocks that it chooses among, and the narrower width.
_BLOCK, _WIDTH = 8, 1.0
# One for each hour of a week. The scoring step costs the cube of it.
_MOST_BASIS = 168
_TABLE_POINTS = 241
# These families are taken at their word: their anomalies are the exact search's, fit or no fit.
_TRUSTED = ("poisson", "frailty", "hawkes")


class WeightedTPP(FamilyClusterer[GapModel]):
    """Fits an intensity through outages and bursts, and says where they were.

    Under the model, the intensity integrates to Exp(1) between events. Blocks of gaps that are far
    too long or too short for that are weighted out of the likelihood.

    Args:
        n_clusters: The number of intensities; each sequence follows one.
        family: ``"auto"`` takes the simplest that describes the data, and where none does, learns
            from the log what is ordinary. Or ``"poisson"``; ``"frailty"``, with a scale for each;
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
        family_: The family that was fitted: its name, or that of its class.
        families_: The fitted working model of each cluster.
        block_: The block that was used.
        width_: The width that was used.
        n_basis_: The number of splines that was used.
        volume_law_: With frailty, the shape and mean of the gamma law of events per time unit.
    """

    _accepts = (EventData, PanelData)
    _former: ClassVar[Mapping[str, Any]] = {"family": "poisson"}
    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_clusters": integer(1),
        **FAMILY_RULES,
        "family": _AUTO | FAMILY_RULES["family"],
        "block": integer(1) | _AUTO,
        "weighted": BOOLEAN,
        "width": POSITIVE | _AUTO,
        "n_basis": integer(4) | one_of(1, "auto"),
        "false_alarms": POSITIVE,
    }

    def __init__(
        self,
        n_clusters: int = 1,
        family: str | nn.Module = "auto",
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

    @property
    def null_(self) -> str:
        """What anomalies are judged by: the ``"model"``, or a null ``"learned"`` from the log."""
        self.tables()
        return "model" if self._search.memory.get("exact", True) else "learned"

    def tables(self, data: Any = None) -> dict[str, pl.DataFrame]:
        # Other data is judged by what the training data's tables taught.
        self._settle()
        return super().tables(data)

    @torch.no_grad()
    def score(self, data: EventData | PanelData, y: None = None) -> float:
        """The plain log-likelihood of ``data``, anomalies included, with its ties spread.

        With frailty, it is that of the times given their number, and of a negative binomial number.
        """
        shard, model = self._shard(data), self.model_
        if isinstance(model, CountModel):
            total = shard.sum(model.log_likelihood)
        else:
            total = shard.sum(self._log_likelihood) - data.n_events * math.log(model.grid.length)
        if model.family.scale_free:
            counts, lengths = self._volumes(data)
            shape, mean = counts.new_tensor(self.volume_law_)
            number = gamma_poisson_log_prob(counts, mean * lengths, shape)
            total += (number + (counts + 1).lgamma()).sum()
        return float(total)

    def _check_kind(self, data: Any) -> None:
        super()._check_kind(data)
        if isinstance(data, PanelData) and self.family not in ("auto", "poisson", "frailty"):
            raise DataError(
                "This family needs the times of events. For counts, use family='auto', 'poisson' "
                "or 'frailty'."
            )

    def _shard(self, data: Any) -> Shard[Any]:
        check_is_fitted(self)
        if isinstance(data, self._accepts) and data.schema.panel != self.schema_.panel:
            kind = "counts" if self.schema_.panel else "events"
            raise DataError(f"The model was fitted on {kind}. Give it {kind}, or fit it again.")
        return super()._shard(data)

    def _prepare(self, data: EventData | PanelData) -> None:
        if not data.n_events:
            raise DataError("The data has no events, so there is no intensity to fit.")
        check_cluster_count(self.n_clusters, int(np.count_nonzero(data.event_counts)))
        self.family_ = self.family if isinstance(self.family, str) else type(self.family).__name__
        if self.family == "auto":
            self.family_ = "poisson"
        self.n_basis_ = self._given_basis(self.n_basis) or self._basis_size(data)
        choosing = self.family == "auto" and self.weighted and self.solver == "auto"
        trial = None
        if choosing and isinstance(data, EventData):
            with self._building():
                trial = first_that_fits(data, self.n_clusters, self.seed_, self._step_for)
        if choosing:
            self.family_ = trial.family if trial else "frailty" if len(data) > 1 else "poisson"
        # Where no weights can be trusted, the search comes first, and the fit takes what it leaves.
        screened = self.weighted and (choosing or data.schema.panel) and trial is None
        self._memory_: dict[str, Any] = {"screened": screened}
        self._trial_, self._screening_ = trial, self._search.screening(data)

    def _chosen_family(self) -> str | nn.Module:
        return self.family_ if self.family == "auto" else self.family

    def _build(self) -> GapModel:
        if (family := self._fast_family()) is None:
            module = self._module(self.n_basis_)
            return GapModel(Copies(module, self.schema_, self.seed_), self.seed_)
        counts = self.schema_.panel
        grid = Grid.over(self.schema_, CELLS_PER_PIECE * self.n_basis_ if counts else 1)
        basis = SplineBasis(self.n_basis_, grid.periodic or self.n_basis_ == 1)
        family.on(grid, basis, self.schema_.n_marks, dtype=torch.float64 if counts else self._dtype)
        for parameter in family.parameters():
            # Only the products over events take the lower precision.
            parameter.data = parameter.data.double()
        return (CountModel if counts else GapModel)(family, self.seed_)

    def _step(self, model: GapModel, data: EventData | PanelData) -> Step:
        settings = model, self._weighing(self._screening_), self.n_clusters, self.width == "auto"
        trial = self.__dict__.pop("_trial_")
        if self._fast_family() is None:
            return WeightedDescent(*settings, self._descent(model.family.members()[0], data))
        if trial is None:
            return (CountStep if data.schema.panel else WeightedStep)(*settings)
        restore(step := StartedStep(*settings), trial.step.state_dict())
        return step

    def _step_for(self, family: str) -> WeightedStep:
        self.family_ = family
        self.model_ = self._build()
        return WeightedStep(self.model_, self._weighing(), self.n_clusters, self.width == "auto")

    def _fast_family(self) -> SplineFamily | None:
        family = super()._fast_family()
        return family if family is not None and family.is_linear else None

    def _defers_tables(self) -> bool:
        # The tables of a plain fit hold no warning, and can cost more than the fit.
        return not self.weighted

    @property
    def _search(self) -> Search:
        # A format-1 model has neither a memory nor a `family_`.
        memory, name = vars(self).get("_memory_", {}), vars(self).get("family_", self.family)
        trusted = self.family in _TRUSTED
        return Search(memory, name, trusted, self.resolution_, self.false_alarms)

    def _weighing(self, screening: Survey | None = None) -> Weighing:
        """The rules that a fit starts with."""
        block = _BLOCK if self.block == "auto" else int(self.block)
        width = _WIDTH if self.width == "auto" else float(self.width)
        cut_bursts, frailty = self.weighted and self.block == "auto", self.model_.family.scale_free
        if screening is None:
            return Weighing(block, width, self.weighted, cut_bursts, frailty)
        kept = Kept(screening.ordinary, screening.spans.offsets)
        return Weighing(block, width, False, False, frailty, kept, 1 / screening.clumping)

    def _conclude(self, shard: Shard[Gaps]) -> dict[str, float]:
        self.block_, self.width_ = int(self.model_.block), float(self.model_.width)
        if self.model_.family.scale_free:
            self.volume_law_ = [float(x) for x in fit_gamma(*self._volumes(shard.data))]
            self.model_.family.shape = self.model_.log_prior.new_tensor(self.volume_law_[0])
        if self.n_clusters > 1:
            warn_of_empty_clusters(self._probabilities(shard))
        if self._screening_ is None:
            del self._screening_
        by_blocks = self.weighted and not self._memory_["screened"]
        return {"block": self.block_, "width": self.width_} if by_blocks else {}

    def _table_metrics(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        kinds = tables["anomalies"]["kind"]
        metrics: dict[str, float] = {
            "n_incidents": tables["incidents"].height,
            "n_omissions": int((kinds == "omission").sum()),
            "n_commissions": int((kinds == "commission").sum()),
            "n_changes": tables["changes"].height,
        }
        if "goodness_of_fit" in tables and tables["goodness_of_fit"].height:
            metrics["ks_statistic"] = tables["goodness_of_fit"]["ks_statistic"][0]
        return metrics

    @torch.no_grad()
    def _probabilities(self, shard: Shard[Any]) -> Tensor:
        model, screening = self.model_, vars(self).get("_screening_")
        if screening is None and self.n_clusters > 1:
            screening = self._search.screening(shard.data)
        weighing = self._weighing(screening).as_chosen(model)
        if isinstance(model, CountModel):
            return shard.collect(partial(model.judge, weighing))[0]
        return shard.collect(
            lambda gaps: weighing(gaps, model(gaps), model.log_prior).responsibilities.T
        )

    @torch.no_grad()
    def _tabulate(self, shard: Shard[Any]) -> dict[str, pl.DataFrame]:
        screening = self.__dict__.pop("_screening_", None) or self._search.screening(shard.data)
        weighing = self._weighing(screening).as_chosen(self.model_)
        return self._search.tables(self.model_, shard, weighing, screening) | self._curves()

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
        like, lengths = self.model_.log_prior, data.end - data.start
        if isinstance(data, PanelData):
            lengths = Spans.of(data).totals(lengths)
        return like.new_tensor(data.event_counts), like.new_tensor(lengths)

    def _basis_size(self, data: EventData | PanelData) -> int:
        """More splines than a curve needs, as its stiffness is learned; for dates, one an hour."""
        size = 4 * (data.n_events / self.n_clusters / data.schema.n_marks) ** 0.25
        if data.clock.origin is not None and data.period is not None:
            size = max(size, data.period / max(1, self.resolution_))
        if isinstance(data, PanelData):
            # Counts say nothing of what is finer than their rows.
            span = data.period or data.schema.end - data.schema.start
            size = min(size, span / Spans.of(data).grain)
        return min(max(round(size), 4), _MOST_BASIS)
