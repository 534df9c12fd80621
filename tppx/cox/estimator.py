"""The public class for rate curves with credible bands."""

import math
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from numpy.typing import ArrayLike, NDArray
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from tppx.cox.calibration import response_root
from tppx.cox.comparison import N_BINS, Tallies
from tppx.cox.gp import KERNELS, SparseGP
from tppx.cox.model import Likelihood, SquaredGP
from tppx.cox.nuts import sample_nuts
from tppx.cox.step import CoxStep
from tppx.data import DataError, DataWarning, EventData, PanelData
from tppx.intensity.gamma_poisson import fit_gamma
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.training import Shard, Step
from tppx.training.cohort import Cohort
from tppx.training.curves import LEVEL, CurveEstimator, central, interpolate
from tppx.training.randomness import Draws
from tppx.training.rules import BOOLEAN, NONE, Rule, integer, number, one_of
from tppx.training.tables import to_numpy

# No length scale is much below the spacing of the inducing points, so this many cells resolve it.
_CELLS_PER_INDUCING_POINT, _FEWEST_CELLS = 8, 256
# Draws need a matrix of cells by cells for each group: 128 MB at this size.
_MOST_INDUCING_POINTS = 500
# The most numbers in a tensor of draws by intervals.
_CHUNK = 2**20
# With totals this much more variable than Poisson counts, a 90% band covers about 75%.
_OVERDISPERSED = 2.0


class CoxProcess(CurveEstimator[SquaredGP]):
    """A rate curve with a credible band, from event times or from counts between visits.

    The rate is the square of a Gaussian process. On events this is GP3 (Lloyd et al., 2015); on
    panel counts GP4C, and with subject weights GP4CW (Ding, 2018). Data with labels gets a curve
    for each group, their ratio, and a permutation test.

    Args:
        n_inducing: The number of inducing points: about the finest detail that the curve can have.
        b: From 0 to 1, the share of the variance inside the panel bound's logarithm.
        subject_weights: Whether each subject has its own factor on the curve. ``True`` integrates
            the factors out under a fitted gamma law; ``"point"`` fits each one.
        inference: ``"variational"``, or ``"nuts"`` to sample the curve after that fit.
        kernel: ``"rbf"``, ``"matern32"``, ``"matern52"`` or ``"periodic"``.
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
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        "n_inducing": Rule(
            lambda value: integer(2).allows(value) and value <= _MOST_INDUCING_POINTS,
            f"a whole number from 2 to {_MOST_INDUCING_POINTS}",
        ),
        "b": number(0, 1),
        "subject_weights": one_of(True, False, "point"),
        "inference": one_of("variational", "nuts"),
        "kernel": one_of(*KERNELS),
        "calibrate": BOOLEAN,
        "hyperprior": BOOLEAN,
        "n_draws": integer(2),
        "reference": Rule(lambda value: isinstance(value, str | int), "a group's name") | NONE,
        "n_permutations": integer(1),
    }

    def __init__(
        self,
        n_inducing: int = 30,
        b: float = 0.3,
        subject_weights: bool | str = False,
        inference: str = "variational",
        *,
        kernel: str = "rbf",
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

    def _build(self) -> SquaredGP:
        n_cells = max(_FEWEST_CELLS, _CELLS_PER_INDUCING_POINT * self.n_inducing)
        grid = Grid.over(self.schema_, N_BINS * math.ceil(n_cells / N_BINS))
        n_groups = max(1, len(self.groups_))
        gp = SparseGP(grid, n_groups, self.n_inducing, self.kernel, self.hyperprior, self._dtype)
        weights = {False: "none", True: "gamma", "point": "point"}[self.subject_weights]
        likelihood = Likelihood(weights, self.b)
        return SquaredGP(grid, self.groups_, gp, likelihood, self.n_draws, self.seed_)

    def _step(self, model: SquaredGP, data: EventData | PanelData) -> Step:
        if self.kernel == "periodic" and data.period is None:
            raise DataError("kernel='periodic' needs a period. Read the data with `period`.")
        if self.reference is not None and str(self.reference) not in self.groups_:
            raise DataError(f"reference={self.reference!r} is none of the groups {self.groups_}.")
        if self.inference == "nuts" and self.subject_weights == "point":
            raise DataError("inference='nuts' has no point weights. Set subject_weights=True.")
        return CoxStep(model, self.calibrate)

    @torch.no_grad()
    def _conclude(self, shard: Shard[Observations]) -> dict[str, float]:
        model, gp, cohort = self.model_, self.model_.gp, self.model_.cohort(shard)
        likelihood = partial(model.expected_log_likelihood, cohort)
        metrics = {"bound": self._in_user_unit((likelihood(gp()) - gp.penalty()).sum(), cohort)}
        self.lengthscale_ = to_numpy(gp.lengthscale) * model.grid.length
        metrics["lengthscale"] = float(np.median(self.lengthscale_))
        if self.subject_weights == "point":
            _fit_weight_law(model, cohort)
        elif self.inference == "nuts":
            model.samples, divergences = sample_nuts(model, cohort, response_root(gp, likelihood))
            metrics["divergences"] = divergences
            if divergences > 0.01 * self.n_draws:
                message = f"{divergences} NUTS steps diverged, so the band may be too narrow."
                warnings.warn(message, ConvergenceWarning, stacklevel=5)
        elif self.calibrate and (self.subject_weights or not cohort.timed):
            gp.assign(gp.mean, response_root(gp, likelihood))
        if len(self.groups_) > 1:
            p_values = self._comparison(cohort, model.draws())["p_value"].to_list()
            metrics["p_value"] = min(1.0, len(p_values) * min(p_values))
        return metrics | {"dispersion": self._check_dispersion(cohort)}

    def _check_dispersion(self, cohort: Cohort) -> float:
        """Pearson's statistic for the subjects' totals: about 1 if subjects share their rate."""
        counts, expected = cohort.totals(self.model_.rates())
        freedom = max(1, len(counts) - self.model_.n_groups)
        pearson = float(((counts - expected).square() / expected.clamp(min=0.5)).sum())
        limit = max(_OVERDISPERSED * freedom, chi2.isf(1e-4, freedom))
        if pearson > limit and not self.subject_weights:
            warnings.warn(
                f"Subjects' totals vary {pearson / freedom:.1f} times as much as one shared rate "
                "explains, so the bands are too narrow. Set subject_weights=True.",
                DataWarning,
                stacklevel=6,
            )
        return pearson / freedom

    def _subjects(self, cohort: Cohort) -> pl.DataFrame:
        table = super()._subjects(cohort)
        if not self.subject_weights:
            return table
        return table.with_columns(weight=to_numpy(self.model_.subject_weights(cohort)))

    def _tables_of(self, cohort: Cohort) -> Iterator[tuple[str, pl.DataFrame]]:
        yield from super()._tables_of(cohort)
        if len(self.groups_) < 2:
            return
        name, draws, times = self.groups_[self._base], self.model_.draws(), self._table_times()
        curves = interpolate(self.model_.grid, draws, times)
        ratios = curves / curves[:, self._base, None]
        lower, upper = central(ratios, LEVEL)
        ratio = self._frame(time=times, median=ratios.median(0).values, lower=lower, upper=upper)
        ratio.insert_column(1, pl.lit(name).alias("reference"))
        yield "ratio", self._dated(ratio.filter(pl.col("component") != name))
        yield "comparison", self._comparison(cohort, draws)

    @property
    def _base(self) -> int:
        """The position of the reference group."""
        return 0 if self.reference is None else self.groups_.index(str(self.reference))

    def _comparison(self, cohort: Cohort, draws: Tensor) -> pl.DataFrame:
        tallies, base, rows = Tallies.of(cohort), self._base, []
        for group, name in enumerate(self.groups_):
            if group == base:
                continue
            # As in the log-rank test, a time counts as far as both groups are watched then.
            ours, theirs = cohort.exposure[group], cohort.exposure[base]
            totals = draws[:, [group, base]] @ (ours * theirs / (ours + theirs)).nan_to_num()
            ratios = totals[:, 0] / totals[:, 1]
            first, second = cohort.group == group, cohort.group == base
            tests = ratios.new_full((3,), math.nan)
            if first.any() and second.any():
                tests = tallies.test(first, second, self.n_permutations, Draws(self.seed_, 1))
            figures = torch.cat([ratios.median()[None], central(ratios, LEVEL), tests])
            rows.append([name, self.groups_[base], *figures.tolist()])
        columns = "component reference ratio lower upper p_value p_level p_shape"
        return pl.DataFrame(rows, columns.split(), orient="row").fill_nan(None)


def _fit_weight_law(model: SquaredGP, cohort: Cohort) -> None:
    """The gamma law that `score` integrates over, for a model that was fitted without one."""
    counts, expected = cohort.totals(model.rates())
    for group in range(model.n_groups):
        members = cohort.group == group
        model.log_shape[group] = fit_gamma(counts[members], expected[members])[0].log()
