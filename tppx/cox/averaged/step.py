"""One round: expand the likelihood, weigh the priors, solve for the curves, and give the band."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tppx.cox.averaged.effects import effects_and_covariance
from tppx.cox.averaged.evidence import NEGLIGIBLE, Average, Candidate, Lattice, likeliest
from tppx.cox.averaged.fixed_point import solve
from tppx.cox.averaged.information import areas, exposure, information, slope, stiffness
from tppx.cox.averaged.jumps import with_jumps
from tppx.cox.averaged.knots import waves
from tppx.cox.averaged.levels import Levels
from tppx.cox.averaged.model import AveragedGP
from tppx.cox.averaged.noise import Spectrum
from tppx.cox.averaged.priors import learned_lattice, named_lattice
from tppx.cox.averaged.smoother import Linearised
from tppx.cox.averaged.units import Units
from tppx.cox.covariates import design
from tppx.cox.square import best_b
from tppx.intensity.intervals import Observations
from tppx.training import Progress, Shard, Step
from tppx.training.cohort import Cohort

N_CELLS = 512
# Fewer inducing points would save no time worth having.
_FEWEST_POINTS = 64
# Counts blur detail by about this factor, but hold next to nothing on what is much shorter than
# their intervals.
_BLUR, _POINTS_PER_VISIT = 8, 12.8
# The priors are weighed around the curves of the round before. By this round that has settled.
ROUNDS = 3
# An earlier round is solved only this closely. None takes more steps than this.
_ROUGHLY, _MOST_STEPS = 1e-3, 60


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
        before, n_points = model.rates(), int(self.n_inducing)
        if self.rounds < ROUNDS - 1 and n_points > 2 * _FEWEST_POINTS:
            n_points //= 2
        model.mean = before.new_ones(len(before), n_points)
        basis = model.basis
        if self.rounds == 0:
            # The event added to both sides keeps the root from zero in cells that expect few.
            before = model.scale * (cohort.events + 1) / (model.scale * cohort.exposure + 1)
        size = (before * cohort.exposure).sum(1, keepdim=True) / cohort.exposure.sum(
            1, keepdim=True
        )
        shapes = before / size
        roots = shapes.sqrt()
        levels = replace(levels, intercept=size.log()[:, 0], area=areas(cohort, shapes))
        if len(levels.effects):
            levels = replace(levels, effects=model.effects)
        levels = levels.with_law().fitted(levels.area)

        problems, robust = self._linearise(cohort, units, levels, shapes)
        points = torch.stack([problem.point for problem in problems])
        slopes = slope(cohort, levels, roots, 0 * roots, roots) @ basis
        averages = [
            self._average(group, problem, slopes[group]) for group, problem in enumerate(problems)
        ]
        smoothers = [a.within @ p.precision for a, p in zip(averages, problems, strict=True)]
        variance = torch.stack([(basis @ a.within * basis).sum(1) for a in averages]).clamp(
            min=1e-12
        )
        # Any share keeps the logarithm finite. For events, the one that is closest to E log f^2.
        floor = variance * (best_b() if cohort.timed else max(model.likelihood.b, 1e-6))

        def update(values: Tensor) -> Tensor:
            nonlocal levels
            mean = values @ basis.mT
            levels = levels.fitted(areas(cohort, mean.square() + variance))
            slopes = slope(cohort, levels, mean, floor, roots) @ basis
            groups = zip(smoothers, problems, values, slopes, strict=True)
            return 1 + torch.stack([s @ p.suggestion(v, g) for s, p, v, g in groups])

        self.rounds += 1
        last = bool(self.rounds >= ROUNDS)
        model.mean, error = solve(update, points, options.tol if last else _ROUGHLY, _MOST_STEPS)
        shapes = (model.mean @ basis.mT).square() + variance
        levels = levels.fitted(areas(cohort, shapes))
        self._conclude(
            levels,
            shapes,
            shapes.sqrt() if cohort.timed else shapes / roots,
            problems,
            averages,
            robust,
        )

        fitted, after = model.cohort(shard) if len(levels.effects) else cohort, model.rates()
        bound = (model.expected_log_likelihood(fitted, model.marginals()) - model.penalty()).sum()
        moved = ((after - before).abs().amax(1) / after.amax(1)).max()
        return Progress(bound, bound.new_tensor(error) if last else moved)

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

    def _linearise(
        self, cohort: Cohort, units: Units, levels: Levels, shapes: Tensor
    ) -> tuple[list[Linearised], list[bool]]:
        """Each group's likelihood around its shape, and whether its units are overdispersed."""
        basis, periodic, roots = self.model.basis, self.model.grid.periodic, shapes.sqrt()
        points = torch.linalg.solve_ex(basis.mT @ basis, (roots @ basis).mT).result.mT
        level, size = (
            4 * exposure(cohort, heights) * roots @ basis
            for heights in (levels.height * levels.trust, levels.height)
        )
        n_points, curvature = basis.shape[1], information(cohort, levels, shapes)
        stiff = None if cohort.timed else basis.mT @ stiffness(cohort, levels, shapes) @ basis
        columns, problems, robust = waves(n_points, periodic, basis), [], []
        for k, scatter in enumerate(units.scatter(levels, shapes)):
            spectrum = Spectrum.of(scatter, roots[k], curvature[k], periodic)
            robust.append(self.options.robust and spectrum.overdispersed)
            dispersion = spectrum.dispersion(n_points) if robust[k] else torch.ones_like(points[k])
            extra = None if stiff is None else stiff[k]
            known = basis.mT @ curvature[k] @ basis + (0 if extra is None else extra)
            problem = Linearised.of(points[k], known, level[k], size[k], columns, dispersion)
            scores = scatter.scores(roots[k]) @ basis if robust[k] else None
            problems.append(replace(problem, stiffness=extra, scores=scores))
        return problems, robust

    def _average(self, group: int, problem: Linearised, slopes: Tensor) -> Average:
        model, options, regression = self.model, self.options, problem.regression(slopes)
        knots = replace(model.grid, n_cells=len(regression.values))
        lattice: Lattice
        if model.kernels:
            lattice = learned_lattice(model.kernels[group], knots, options.hyperprior, regression)  # type: ignore[arg-type]
        else:
            lattice = named_lattice(options.kernels, knots, options.hyperprior, regression.values)
        if self.rounds < ROUNDS - 1:
            scores = lattice.weigh(regression, lattice.sweep(regression))
        else:
            scores = lattice.weigh(regression, Candidate(*model.likeliest[group].tolist()))
        stepped, evidence = None, lattice.evidence(scores)
        if options.jumps:
            stepped = with_jumps(regression, lattice, scores, knots, knots.n_cells < N_CELLS)
        model.jumps[group] = stepped is not None and stepped.evidence > evidence
        if stepped is None:
            average = lattice.average(regression, scores)
        elif stepped.evidence < evidence + NEGLIGIBLE:
            average = lattice.average(regression, scores).mixed(stepped)
        else:
            average = stepped
        best = likeliest(scores)
        model.divergence[group] = average.divergence(regression, problem.precision)
        model.likeliest[group], model.lengthscales[group] = (
            model.likeliest.new_tensor(best),
            best.lengthscale,
        )
        return average

    def _conclude(
        self,
        levels: Levels,
        shapes: Tensor,
        roots: Tensor,
        problems: list[Linearised],
        averages: list[Average],
        robust: list[bool],
    ) -> None:
        """Give the model its levels, and the covariance of its curves and effects."""
        assert self._known is not None
        (cohort, units, _), model, basis = self._known, self.model, self.model.basis
        scatters, covariances = units.scatter(levels, shapes), []
        for k, (problem, average, scatter) in enumerate(
            zip(problems, averages, scatters, strict=True)
        ):
            scores = scatter.scores(roots[k]) @ basis if robust[k] else None
            covariances.append(problem.covariance(average, model.mean[k], scatter, scores))
        model.root = _root(torch.stack(covariances))
        model.variance = (basis @ model.root).square().sum(-1)
        if len(levels.effects):
            model.effects, covariance = effects_and_covariance(
                cohort, levels, units, scatters, self.options.robust
            )
            model.errors, levels = (
                covariance.diagonal().sqrt(),
                replace(levels, effects=model.effects),
            )
            model.shared = -levels.typical @ _root(covariance) / 2
        if levels.shape is not None:
            model.log_shape.copy_(levels.shape.log())
        # The band has changed the mean of f^2, which the level must make good.
        levels = levels.fitted(areas(cohort, model.marginals().square()), keep_effects=True)
        model.scale = levels.intercept.exp()[:, None]


def _root(covariance: Tensor, jitter: float = 1e-7) -> Tensor:
    """A Cholesky factor of ``[..., M, M]`` covariances that may be singular."""
    covariance = (covariance + covariance.mT) / 2
    diagonal = covariance.diagonal(dim1=-2, dim2=-1)
    return torch.linalg.cholesky_ex(covariance + torch.diag_embed(jitter * diagonal + 1e-10)).L
