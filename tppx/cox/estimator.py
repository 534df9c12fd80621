"""The public class for rate curves with credible bands."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from gpytorch.kernels import Kernel
from numpy.typing import ArrayLike, NDArray

from tppx.cox.averaged.model import AveragedGP
from tppx.cox.averaged.step import N_CELLS, AveragedStep, Options
from tppx.cox.comparison import N_BINS
from tppx.cox.contrasts import comparison_table, ratio_curves
from tppx.cox.covariates import Term, effects_table, terms_of
from tppx.cox.dispersion import dispersion
from tppx.cox.gp import SparseGP
from tppx.cox.kernels import KERNEL, check_period, kernel_names
from tppx.cox.model import Likelihood, SquaredGP, SquaredRate
from tppx.cox.resolution import N_INDUCING, Pilot, on_ticks, rounding
from tppx.cox.square import best_b
from tppx.cox.step import CoxStep, conclude
from tppx.data import DataError, EventData, PanelData
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.training import Shard, Step
from tppx.training.cohort import Cohort, group_codes
from tppx.training.curves import CurveEstimator, interpolate
from tppx.training.rules import BOOLEAN, NONE, Rule, integer, number, one_of
from tppx.training.tables import to_numpy

# No length scale is much below the spacing of the inducing points, so this many cells resolve it.
_CELLS_PER_INDUCING_POINT, _FEWEST_CELLS = 8, 256
# The variational fit costs the cube of its inducing points. It is given no more than this unasked.
_MOST_VARIATIONAL = 128
# The most numbers in a tensor of draws by intervals.
_CHUNK = 2**20


class CoxProcess(CurveEstimator[SquaredRate]):
    """A rate curve with a credible band, from event times or from counts between visits.

    The rate is the square of a Gaussian process. On events this is GP3 (Lloyd et al., 2015); on
    panel counts GP4C, and with subject weights GP4CW (Ding, 2018). Data with labels gets a curve
    for each group, their ratio, and tests. Data with covariates gets their effects.

    Args:
        n_inducing: The number of inducing points: about the finest detail that the curve can have.
            ``"auto"`` takes as many as the data shows detail for.
        b: From 0 to 1, the share of the variance inside the panel bound's logarithm. ``"auto"`` is
            the thesis' heuristic.
        subject_weights: Whether each subject has its own factor on the curve. ``True`` integrates
            the factors out under a fitted gamma law; ``"point"`` fits each one.
        inference: ``"auto"`` averages over the hyperparameters. ``"variational"`` maximises the
            published bound, and ``"nuts"`` samples the curve after that fit; both take events as
            the evidence. Point weights and ``calibrate=False`` imply ``"variational"``.
        kernel: ``"auto"`` to weigh several by their evidence; ``"rbf"``, ``"matern12"``,
            ``"matern32"``, ``"matern52"`` or ``"periodic"``; or a GPyTorch kernel, over spans.
        evidence: ``"subjects"`` takes the smoothness and the bands from the spread between
            subjects, if that exceeds the model's. ``"events"`` gives the model's own.
        calibrate: Correct the bound's choice of smoothness and its band, for panel counts and for
            weights. ``False`` keeps the published ones.
        hyperprior: Give the length scale and the amplitude a vague prior.
        n_draws: The number of posterior draws, behind `score` and the bands of counts and ratios.
        reference: The group that the others are compared with; by default the first in order.
        n_permutations: The number of relabellings in the test of the groups.

    The other arguments are those of `tppx.training.Estimator`.

    Attributes:
        groups_: The names of the groups; empty if the data had no labels.
        lengthscale_: The length scale of each group's curve, in the data's time unit.
        n_inducing_: The number of inducing points.
        kernel_: The name of each group's likeliest kernel; empty for a kernel object.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_inducing": N_INDUCING,
        "b": number(0, 1) | one_of("auto"),
        "subject_weights": one_of(True, False, "point"),
        "inference": one_of("auto", "variational", "nuts"),
        "kernel": KERNEL,
        "evidence": one_of("subjects", "events"),
        "calibrate": BOOLEAN,
        "hyperprior": BOOLEAN,
        "n_draws": integer(2),
        "reference": Rule(lambda value: isinstance(value, str | int), "a group's name") | NONE,
        "n_permutations": integer(1),
    }
    _former: ClassVar[Mapping[str, Any]] = {
        "n_inducing": 30,
        "inference": "variational",
        "kernel": "rbf",
    }
    # A model from before covariates has none.
    _terms_: Sequence[Term] = ()

    def __init__(
        self,
        n_inducing: int | str = "auto",
        b: float | str = 0.3,
        subject_weights: bool | str = False,
        inference: str = "auto",
        *,
        kernel: str | Kernel = "auto",
        evidence: str = "subjects",
        calibrate: bool = True,
        hyperprior: bool = True,
        n_draws: int = 1000,
        reference: str | int | None = None,
        n_permutations: int = 999,
        max_iter: int = 100,
        tol: float = 1e-5,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.n_inducing = n_inducing
        self.b = b
        self.subject_weights = subject_weights
        self.inference = inference
        self.kernel = kernel
        self.evidence = evidence
        self.calibrate = calibrate
        self.hyperprior = hyperprior
        self.n_draws = n_draws
        self.reference = reference
        self.n_permutations = n_permutations

    @torch.no_grad()
    def score(
        self, data: EventData | PanelData, y: None = None, *, fit_weights: bool = False
    ) -> float:
        """The log of the posterior predictive likelihood of all of ``data``, constants included.

        It is estimated from ``n_draws`` curves, and errs low. Subject weights are integrated out.

        Args:
            data: Events or panel counts, whichever the model was fitted on.
            y: Ignored; scikit-learn passes it.
            fit_weights: Give each subject the weight that fits its own counts best, as the
                published GP4CW figures do. This flatters the model: it is no held-out score.
        """
        cohort, model = self._cohort(data), self.model_
        weights = "point" if fit_weights else "gamma" if self.subject_weights else "none"
        chunks = model.draws().split(_CHUNK // len(data.start) + 1)
        values = torch.cat([model.log_likelihood(cohort, rates, weights) for rates in chunks])
        return self._in_user_unit((values.logsumexp(0) - math.log(len(values))).sum(), cohort)

    def sample(self, times: ArrayLike) -> NDArray[np.float64]:
        """``[n_draws, groups, times]`` posterior draws of the rate, in events per time unit."""
        at = self._times(times, "times")
        return to_numpy(
            interpolate(self.model_.grid, self.model_.draws(), at) / self.model_.grid.length
        )

    @property
    def _averaged(self) -> bool:
        return self.inference == "auto" and self.calibrate and self.subject_weights != "point"

    def _resolution(self, data: EventData | PanelData) -> float:
        fine = self._averaged or self.n_inducing == "auto"
        return super()._resolution(data) or (rounding(data) if fine else 0.0)

    def _unseen_resolution(self, data: EventData | PanelData) -> float:
        return super()._unseen_resolution(data) or (
            self.resolution_ if on_ticks(data, self.resolution_) else 0.0
        )

    def _prepare(self, data: EventData | PanelData) -> None:
        super()._prepare(data)
        check_period(self.kernel, data.period)
        if self.reference is not None and str(self.reference) not in self.groups_:
            raise DataError(f"reference={self.reference!r} is none of the groups {self.groups_}.")
        if self.inference == "nuts" and self.subject_weights == "point":
            raise DataError("inference='nuts' has no point weights. Set subject_weights=True.")
        self._terms_ = terms_of(data, group_codes(data, self.groups_))
        if not self._averaged and (self._terms_ or "auto" in (self.n_inducing, self.kernel)):
            with self._building():
                self._pilot_ = vars(
                    Pilot.of(self._averaged_model(), self._options, data, _MOST_VARIATIONAL)
                )

    def _build(self) -> SquaredRate:
        if self._averaged:
            return self._averaged_model()
        n_inducing, kernel = self.n_inducing, self.kernel
        if isinstance(n_inducing, str):
            n_inducing = self._pilot_["n_inducing"]
        if kernel == "auto":
            kernel = self._pilot_["kernel"]
        n_cells = max(_FEWEST_CELLS, _CELLS_PER_INDUCING_POINT * n_inducing)
        grid = Grid.over(self.schema_, N_BINS * math.ceil(n_cells / N_BINS))
        gp = SparseGP(grid, len(self._components), n_inducing, kernel, self.hyperprior, self._dtype)
        model = SquaredGP(grid, self.groups_, gp, self._likelihood, self.n_draws, self.seed_)
        if self._terms_:
            figures = model.scale.new_tensor(self._pilot_["effects"])
            model.effects, model.errors, model.freedom = figures
        return model

    def _step(self, model: SquaredRate, data: EventData | PanelData) -> Step:
        if isinstance(model, AveragedGP):
            return AveragedStep(model, self._options)
        assert isinstance(model, SquaredGP)
        return CoxStep(model, self.calibrate)

    @property
    def _likelihood(self) -> Likelihood:
        weights = {False: "none", True: "gamma", "point": "point"}[self.subject_weights]
        return Likelihood(weights, best_b() if self.b == "auto" else float(self.b), self._terms_)

    def _averaged_model(self) -> AveragedGP:
        kernel = None if isinstance(self.kernel, str) else self.kernel
        grid = Grid.over(self.schema_, N_CELLS)
        return AveragedGP(grid, self.groups_, kernel, self._likelihood, self.n_draws, self.seed_)

    @property
    def _options(self) -> Options:
        size = None if isinstance(self.n_inducing, str) else self.n_inducing
        names, robust = kernel_names(self.kernel), self.evidence == "subjects"
        return Options(size, names, self.kernel == "auto", robust, self.hyperprior, self.tol)

    @torch.no_grad()
    def _conclude(self, shard: Shard[Observations]) -> dict[str, float]:
        model, cohort, names = self.model_, self.model_.cohort(shard), kernel_names(self.kernel)
        bound = model.expected_log_likelihood(cohort, model.marginals()) - model.penalty()
        self.lengthscale_ = to_numpy(model.lengthscale) * model.grid.length
        metrics = {
            "bound": self._in_user_unit(bound.sum(), cohort),
            "lengthscale": float(np.median(self.lengthscale_)),
        }
        if isinstance(model, SquaredGP):
            self.n_inducing_ = len(model.gp.inducing)
            self.kernel_ = ([self._pilot_["kernel"]] if len(names) > 1 else names) * model.n_groups
            metrics |= conclude(model, cohort, self.inference == "nuts", self.calibrate)
        elif isinstance(model, AveragedGP):
            self.n_inducing_ = model.mean.shape[1]
            self.kernel_ = [names[place] for place in model.likeliest[:, 0].tolist() if names]
        allowed_for = self.subject_weights or (self._averaged and self.evidence == "subjects")
        return metrics | {"dispersion": dispersion(cohort, model.rates(), warn=not allowed_for)}

    def _table_metrics(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        if "comparison" not in tables:
            return {}
        p_values = tables["comparison"]["p_value"].to_list()
        return {"p_value": min(1.0, len(p_values) * min(p_values))}

    def _subjects(self, cohort: Cohort) -> pl.DataFrame:
        table = super()._subjects(cohort)
        if not self.subject_weights:
            return table
        return table.with_columns(weight=to_numpy(self.model_.subject_weights(cohort)))

    def _tables_of(self, cohort: Cohort) -> Iterator[tuple[str, pl.DataFrame]]:
        yield from super()._tables_of(cohort)
        model = self.model_
        if self._terms_:
            figures = map(to_numpy, (model.effects, model.errors, model.freedom))
            yield "effects", effects_table(self._terms_, *figures)
        if len(self.groups_) < 2:
            return
        base = 0 if self.reference is None else self.groups_.index(str(self.reference))
        name, draws, times = self.groups_[base], model.draws(), self._table_times()
        median, lower, upper = ratio_curves(interpolate(model.grid, draws, times), base)
        ratio = self._frame(time=times, median=median, lower=lower, upper=upper)
        ratio.insert_column(1, pl.lit(name).alias("reference"))
        yield "ratio", self._dated(ratio.filter(pl.col("component") != name))
        yield "comparison", comparison_table(model, cohort, draws, base, self.n_permutations)
