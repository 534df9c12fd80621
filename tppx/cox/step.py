"""One round of ascent on the variational bound."""

import warnings
from functools import partial

import torch
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from tppx.cox.ascent import ascend
from tppx.cox.calibration import Slack, response_root
from tppx.cox.model import SquaredGP
from tppx.cox.nuts import sample_nuts
from tppx.intensity.gamma_poisson import fit_gamma
from tppx.intensity.intervals import Observations
from tppx.training import Progress, Shard
from tppx.training.cohort import Cohort
from tppx.training.curves import CohortStep

# Evaluations of the bound in a round. L-BFGS forgets between rounds, so they should not be fewer.
_STEPS = 15
# The length scale has local optima. Starts run from this share of the inducing points' spacing to
# this share of the span.
_N_STARTS, _SHORTEST_START, _LONGEST_START = 3, 0.75, 0.4
# Counts spread evenly over their intervals are blurred, and lure every start to a smooth optimum.
# These rounds of EM bring the detail back.
_SHARPENINGS = 10
# A curve that is too smooth has a band that is narrow and wrong; one that is too rough only has a
# wider band. So a smoother optimum wins only on strong evidence: a Bayes factor of e^3, about 20.
_STRONG_EVIDENCE = 3.0
# About the posterior standard deviation of the logarithm of the weights' gamma shape.
_SHAPE_SCALE = 0.25


class CoxStep(CohortStep):
    """Raises the bound in the posterior, the hyperparameters and the weights' law at once."""

    model: SquaredGP

    def __init__(self, model: SquaredGP, calibrate: bool) -> None:
        super().__init__(model)
        self.calibrate = calibrate
        self._slack: Slack | None = None

    def start(self, shard: Shard[Observations]) -> None:
        model, cohort = self.model, self.cohort(shard)
        model.scale = cohort.mean_rate
        groups = torch.arange(model.n_groups, device=model.scale.device)
        expected = model.scale * cohort.exposure
        # The event added to both sides keeps the root from zero in cells that expect few.
        relative = (cohort.events + 1) / (expected + 1)
        for _ in range(_SHARPENINGS):
            relative = (cohort.allocate(relative) + 1) / (expected + 1)
        roots = relative.sqrt()
        shortest = _SHORTEST_START / len(model.gp.inducing)
        powers = torch.arange(_N_STARTS, device=roots.device).double() / (_N_STARTS - 1)
        lengthscales = shortest * (_LONGEST_START / shortest) ** powers

        copies = groups.repeat(_N_STARTS)
        self._select(copies)
        model.gp.regress(
            roots[copies], 4 * expected[copies], lengthscales.repeat_interleave(model.n_groups)
        )
        values = self._ascend(cohort).view(_N_STARTS, -1)
        best = (values >= values.amax(0) - _STRONG_EVIDENCE).int().argmax(0)
        self._select(best * model.n_groups + groups)

    @torch.no_grad()
    def iterate(self, shard: Shard[Observations]) -> Progress:
        before = self.model.rates()
        objective = self._ascend(self.cohort(shard)).sum()
        after = self.model.rates()
        return Progress(objective, ((after - before).abs().amax(1) / after.amax(1)).max())

    def _ascend(self, cohort: Cohort) -> Tensor:
        model = self.model
        if self._slack is None and self.calibrate and not cohort.timed:
            weighted = model.likelihood.weights != "none"
            self._slack = Slack.of(model.gp, cohort, model.likelihood.b, weighted)
        n_starts = len(model.log_shape) // model.n_groups
        information = (4 * model.scale * cohort.exposure).repeat(n_starts, 1)
        likelihood = partial(model.expected_log_likelihood, cohort)
        shape = [(model.log_shape, _SHAPE_SCALE)]
        return ascend(model.gp, likelihood, information, _STEPS, shape, self._slack)

    def _select(self, components: Tensor) -> None:
        self.model.gp.select(components)
        self.model.log_shape.data = self.model.log_shape.data[components]


def conclude(model: SquaredGP, cohort: Cohort, nuts: bool, calibrate: bool) -> dict[str, float]:
    """After the ascent: sample the curves, or calibrate their band. Returns further metrics."""
    gp, likelihood = model.gp, partial(model.expected_log_likelihood, cohort)
    if model.likelihood.weights == "point":
        # The gamma law that `score` integrates over, since the fit had none.
        counts, expected = cohort.totals(model.rates())
        for group in range(model.n_groups):
            members = cohort.group == group
            model.log_shape[group] = fit_gamma(counts[members], expected[members])[0].log()
    elif nuts:
        model.samples, divergences = sample_nuts(model, cohort, response_root(gp, likelihood))
        if divergences > 0.01 * model.n_draws:
            message = f"{divergences} NUTS steps diverged, so the band may be too narrow."
            warnings.warn(message, ConvergenceWarning, stacklevel=6)
        return {"divergences": divergences}
    elif calibrate and (model.likelihood.weights == "gamma" or not cohort.timed):
        gp.assign(gp.mean, response_root(gp, likelihood))
    return {}
