"""One round: expand the likelihood, weigh the priors, solve for the curves, and give the band."""

from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from tppx.cox.averaged.effects import effects_and_covariance
from tppx.cox.averaged.evidence import (
    NEGLIGIBLE,
    Average,
    Candidate,
    Regression,
    likeliest,
)
from tppx.cox.averaged.expansion import Expansion, Solution
from tppx.cox.averaged.information import areas, information
from tppx.cox.averaged.jumps import with_jumps
from tppx.cox.averaged.knots import spline_basis
from tppx.cox.averaged.levels import Levels
from tppx.cox.averaged.model import AveragedGP
from tppx.cox.averaged.noise import Spectrum
from tppx.cox.averaged.priors import learned_lattice, named_lattice
from tppx.cox.averaged.units import Units
from tppx.cox.covariates import design
from tppx.cox.kernels import Copies
from tppx.cox.square import best_b
from tppx.intensity.intervals import Observations
from tppx.training import Progress, Shard, Step
from tppx.training.cohort import Cohort

# The finest detail: 3 minutes of a day, 20 of a week. A round costs up to the cube of it.
N_CELLS = 512
# Fewer inducing points would save no time worth having.
_FEWEST_POINTS = 64
# Counts blur detail by about this factor, but hold next to nothing on what is much shorter than
# their intervals.
_BLUR, _POINTS_PER_VISIT = 8, 12.8
# The priors are weighed around the curves of the round before. By this round that has settled.
ROUNDS = 3
# An earlier round is solved only this closely, and with half of many inducing points.
_ROUGHLY = 1e-3


@dataclass(frozen=True)
class Options:
    """The estimator's arguments that say how the model is fitted.

    Attributes:
        n_inducing: `None` to choose it.
        kernels: The names of those to average over; none if the model has a kernel object.
        jumps: Whether the curves may have steps.
        robust: Whether subjects are the unit of evidence.
        hyperprior: Whether length scales and amplitudes have a prior.
        tol: How closely the curves are solved for.
    """

    n_inducing: int | None
    kernels: list[str]
    jumps: bool
    robust: bool
    hyperprior: bool
    tol: float


class AveragedStep(Step):
    """Fisher scoring, in which each step is a Gaussian regression.

    Attributes:
        rounds: How many have been done.
        n_inducing: The number of inducing points.
        detail: The number of waves in which the data shows more than noise.
    """

    model: AveragedGP
    rounds: Tensor
    n_inducing: Tensor

    def __init__(self, model: AveragedGP, options: Options) -> None:
        super().__init__(model)
        self.options, self.detail = options, 0
        self.register_buffer("rounds", model.likeliest.new_zeros(()))
        self.register_buffer("n_inducing", model.likeliest.new_zeros(()))
        self._known: tuple[Cohort, Units, Levels] | None = None

    @torch.no_grad()
    def start(self, shard: Shard[Observations]) -> None:
        model, options = self.model, self.options
        cohort, units, levels = self._data(shard)
        flat = torch.ones_like(cohort.events)
        levels = replace(levels, shape=None).fitted(levels.area)
        groups = zip(
            units.scatter(levels, flat), flat, information(cohort, levels, flat), strict=True
        )
        spectra = [Spectrum.of(*group, model.grid.periodic) for group in groups]
        self.detail = max(spectrum.detail(options.robust) for spectrum in spectra)
        # An octave more, for detail that is too faint to show on its own.
        size = 2 * self.detail
        if not cohort.timed:
            visits = len(shard.data.start) / float(cohort.exposure.sum())
            size = min(_BLUR * size, round(_POINTS_PER_VISIT * visits))
        self.n_inducing.fill_(options.n_inducing or min(max(_FEWEST_POINTS, size), N_CELLS))
        model.scale = levels.intercept.exp()[:, None]

    @torch.no_grad()
    def iterate(self, shard: Shard[Observations]) -> Progress:
        model, options = self.model, self.options
        cohort, units, levels = self._data(shard)
        last, n_points = bool(self.rounds >= ROUNDS - 1), int(self.n_inducing)
        if not last and n_points > 2 * _FEWEST_POINTS:
            n_points //= 2
        before = model.rates()
        if self.rounds == 0:
            # The event added to both sides keeps the root from zero in cells that expect few.
            before = model.scale * (cohort.events + 1) / (model.scale * cohort.exposure + 1)
        size = (before * cohort.exposure).sum(1) / cohort.exposure.sum(1)
        shapes = before / size[:, None]
        effects = model.effects if len(levels.effects) else levels.effects
        levels = replace(levels, area=areas(cohort, shapes), intercept=size.log(), effects=effects)
        levels = levels.with_law().fitted(levels.area)

        basis, evidence = (
            spline_basis(model.grid, n_points, shapes),
            units if options.robust else None,
        )
        expansion = Expansion.of(cohort, evidence, levels, shapes, basis, model.grid.periodic)
        averages = []
        for k, regression in enumerate(expansion.regressions()):
            averages.append(self._average(k, regression, resume=last))
            model.divergence[k] = averages[k].divergence(regression, expansion.groups[k].precision)
        b = best_b() if cohort.timed else model.likelihood.b
        fit = expansion.solve(averages, b, options.tol if last else _ROUGHLY)
        self._conclude(expansion, averages, fit, units)
        self.rounds += 1

        fitted, after = model.cohort(shard) if len(effects) else cohort, model.rates()
        bound = (model.expected_log_likelihood(fitted, model.marginals()) - model.penalty()).sum()
        moved = ((after - before).abs().amax(1) / after.amax(1)).max()
        # An early round is never the last, however little it moved.
        return Progress(
            bound, bound.new_tensor(fit.error) if last else moved.clamp(min=options.tol)
        )

    def _data(self, shard: Shard[Observations]) -> tuple[Cohort, Units, Levels]:
        """What is worked out once: the groups, their units, and levels to start from."""
        if self._known is None:
            model, terms = self.model, self.model.likelihood.terms
            cohort = Cohort.of(shard, model.groups, model.grid.n_cells)
            counts, area = cohort.totals(torch.ones_like(cohort.events))
            shape = torch.ones_like(model.log_shape) if model.likelihood.weights != "none" else None
            values, intercept = area.new_tensor(design(shard.data, terms)), cohort.mean_rate.log()
            effects = area.new_zeros(len(terms))
            levels = Levels(cohort.group, values, counts, area, intercept[:, 0], effects, shape)
            self._known = cohort, Units.of(cohort, model.grid, effects=bool(terms)), levels
        return self._known

    def _average(self, group: int, regression: Regression, resume: bool) -> Average:
        """One group's mixture of posteriors. With ``resume``, climb from the last round's best."""
        model, options = self.model, self.options
        knots = replace(model.grid, n_cells=len(regression.values))
        if model.kernels:
            kernel = cast(Copies, model.kernels[group])
            lattice = learned_lattice(kernel, knots, options.hyperprior, regression)
        else:
            lattice = named_lattice(options.kernels, knots, options.hyperprior, regression.values)
        start = Candidate(*model.likeliest[group].tolist()) if resume else lattice.sweep(regression)
        scores, stepped = lattice.weigh(regression, start), None
        best, evidence = likeliest(scores), lattice.evidence(scores)
        model.likeliest[group] = model.likeliest.new_tensor(best)
        model.lengthscales[group] = best.lengthscale
        if options.jumps:
            stepped = with_jumps(regression, lattice, scores, knots, knots.n_cells < N_CELLS)
        if stepped is not None and stepped.evidence > evidence + NEGLIGIBLE:
            return stepped
        smooth = lattice.average(regression, scores)
        return smooth if stepped is None else smooth.mixed(stepped)

    def _conclude(
        self, expansion: Expansion, averages: list[Average], fit: Solution, units: Units
    ) -> None:
        """Give the model its curves and levels, and the covariance of its curves and effects."""
        model, cohort, levels = self.model, expansion.cohort, fit.levels
        scatters = units.scatter(levels, fit.shapes)
        model.mean, model.root = fit.values, _root(expansion.covariance(averages, fit, scatters))
        model.variance = (expansion.basis @ model.root).square().sum(-1)
        if len(levels.effects):
            robust = self.options.robust
            effects, covariance, model.freedom = effects_and_covariance(
                cohort, levels, units, scatters, robust
            )
            model.effects, model.errors = effects, covariance.diagonal().sqrt()
            model.shared = -levels.typical @ _root(covariance) / 2
            levels = replace(levels, effects=effects)
        if levels.shape is not None:
            model.log_shape.copy_(levels.shape.log())
        # The band has changed the mean of f^2, which the level must make good.
        levels = levels.fitted(areas(cohort, model.marginals().square()), keep_effects=True)
        model.scale = levels.intercept.exp()[:, None]


def _root(covariance: Tensor) -> Tensor:
    """A Cholesky factor of ``[..., M, M]`` covariances that may be singular."""
    covariance = (covariance + covariance.mT) / 2
    jitter = 1e-7 * covariance.diagonal(dim1=-2, dim2=-1) + 1e-10
    return torch.linalg.cholesky_ex(covariance + torch.diag_embed(jitter)).L
