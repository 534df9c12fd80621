"""Every group's likelihood around its present curve, and the curves and bands that follow."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from tppx.cox.averaged.evidence import Average, Regression
from tppx.cox.averaged.fixed_point import solve
from tppx.cox.averaged.information import areas, exposure, information, slope, stiffness
from tppx.cox.averaged.knots import waves
from tppx.cox.averaged.levels import Levels
from tppx.cox.averaged.noise import Spectrum
from tppx.cox.averaged.smoother import Linearised
from tppx.cox.averaged.units import Scatter, Units
from tppx.training.cohort import Cohort

# The most steps towards the curves in a round. Usually there are under ten.
_MOST_STEPS = 60


@dataclass(frozen=True)
class Solution:
    """The curves under given priors.

    Attributes:
        values: ``[K, M]`` of ``f`` at the inducing points.
        shapes: ``[K, G]`` the mean of its square.
        levels: Those that go with the shapes.
        error: How far the values still are from solving their equations.
    """

    values: Tensor
    shapes: Tensor
    levels: Levels
    error: float


@dataclass(frozen=True)
class Expansion:
    """The likelihood to second order, with the noise that the units show.

    Attributes:
        cohort: The data.
        basis: ``[G, M]`` from the inducing points to the cells.
        roots: ``[K, G]`` the values of ``f`` around which it is expanded.
        levels: Those that go with them.
        groups: Each group's part.
    """

    cohort: Cohort
    basis: Tensor
    roots: Tensor
    levels: Levels
    groups: list[Linearised]

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        units: Units | None,
        levels: Levels,
        shapes: Tensor,
        basis: Tensor,
        periodic: bool,
    ) -> Self:
        """Expand around ``[K, G]`` shapes. Without units, events are independent."""
        roots, curvature = shapes.sqrt(), information(cohort, levels, shapes)
        points = torch.linalg.solve_ex(basis.mT @ basis, (roots @ basis).mT).result.mT
        level, size = (
            4 * exposure(cohort, heights) * roots @ basis
            for heights in (levels.height * levels.trust, levels.height)
        )
        known = basis.mT @ curvature @ basis
        stiff = None if cohort.timed else basis.mT @ stiffness(cohort, levels, shapes) @ basis
        known = known if stiff is None else known + stiff
        scatters = None if units is None else units.scatter(levels, shapes)
        columns, groups = waves(basis.shape[1], periodic, basis), []
        for k, point in enumerate(points):
            dispersion, scores = torch.ones_like(point), None
            if scatters is not None:
                spectrum = Spectrum.of(scatters[k], roots[k], curvature[k], periodic)
                if spectrum.overdispersed:
                    dispersion = spectrum.dispersion(len(point))
                    scores = _scores(scatters[k].disagreements(), roots[k], basis)
            group = Linearised.of(point, known[k], level[k], size[k], columns, dispersion)
            extra = None if stiff is None else stiff[k]
            groups.append(replace(group, stiffness=extra, scores=scores))
        return cls(cohort, basis, roots, levels, groups)

    def regressions(self) -> list[Regression]:
        """The Gaussian problem that stands in for each group's likelihood."""
        roots = self.roots
        slopes = slope(self.cohort, self.levels, roots, 0 * roots, roots) @ self.basis
        return [group.regression(row) for group, row in zip(self.groups, slopes, strict=True)]

    def solve(self, averages: list[Average], b: float, tol: float) -> Solution:
        """Where the likelihood's own slope balances the priors: Fisher scoring, accelerated."""
        cohort, basis, levels = self.cohort, self.basis, self.levels
        smoothers = [a.within @ g.precision for a, g in zip(averages, self.groups, strict=True)]
        variance = torch.stack([(basis @ a.within * basis).sum(1) for a in averages])
        variance = variance.clamp(min=1e-12)

        def update(values: Tensor) -> Tensor:
            nonlocal levels
            mean = values @ basis.mT
            levels = levels.fitted(areas(cohort, mean.square() + variance))
            slopes = slope(cohort, levels, mean, max(b, 1e-6) * variance, self.roots) @ basis
            groups = zip(smoothers, self.groups, values, slopes, strict=True)
            return 1 + torch.stack([s @ group.suggestion(v, g) for s, group, v, g in groups])

        start = torch.stack([group.point for group in self.groups])
        values, error = solve(update, start, tol, _MOST_STEPS)
        shapes = (values @ basis.mT).square() + variance
        return Solution(values, shapes, levels.fitted(areas(cohort, shapes)), error)

    def covariance(self, averages: list[Average], fit: Solution, scatters: list[Scatter]) -> Tensor:
        """``[K, M, M]`` of the error in the solution's values."""
        # A count's slope has the shape that the round began with.
        roots = fit.shapes.sqrt() if self.cohort.timed else fit.shapes / self.roots
        matrices = []
        for k, group in enumerate(self.groups):
            scores = None
            if group.scores is not None:
                scores = _scores(scatters[k].deviations(), roots[k], self.basis)
            matrices.append(group.covariance(averages[k], fit.values[k], scatters[k], scores))
        return torch.stack(matrices)


def _scores(events: Tensor, root: Tensor, basis: Tensor) -> Tensor:
    """``[U, G]`` surplus events as ``[U, M]`` slopes of the log-likelihood at ``f = root``."""
    return 2 * events / root @ basis
