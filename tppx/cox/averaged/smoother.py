"""One group's likelihood as a Gaussian regression, and the band of the fit that follows."""

from dataclasses import dataclass
from typing import Self

import torch
from scipy.stats import norm, t
from torch import Tensor

from tppx.cox.averaged.evidence import Average, Regression
from tppx.cox.averaged.units import Scatter
from tppx.training.curves import LEVEL

# The information, over a whole span, that stands in where the data has none.
_TRACE = 1e-2


@dataclass(frozen=True)
class Linearised:
    """The likelihood of ``f`` at ``M`` inducing points, to second order.

    The level of the rate has an equation of its own, free of the prior, so that totals match. Here
    ``f`` only gives the shape, and is held to its present size.

    Attributes:
        point: ``[M]`` where the likelihood is expanded.
        level: ``[M]`` by how much a move of ``f`` changes the level, as a share of ``point``.
        shape: ``[M, M]`` the information about moves that keep the level.
        hold: ``[M, M]`` the stiffness that keeps the size.
        noise: ``[M, M]`` the covariance of the values that the data suggests.
        precision: ``[M, M]`` its inverse.
        inverse: ``[M, M]`` from a slope to the move that it suggests.
        stiffness: ``[M, M]`` a part of ``shape`` whose force the slopes given here leave out.
        scores: ``[U, M]`` each unit's part of the slope, if the units are overdispersed.
    """

    point: Tensor
    level: Tensor
    shape: Tensor
    hold: Tensor
    noise: Tensor
    precision: Tensor
    inverse: Tensor
    stiffness: Tensor | None = None
    scores: Tensor | None = None

    @classmethod
    def of(
        cls,
        point: Tensor,
        information: Tensor,
        level: Tensor,
        size: Tensor,
        waves: Tensor,
        dispersion: Tensor,
    ) -> Self:
        """Expand a likelihood.

        Args:
            point: ``[M]`` values of ``f``.
            information: ``[M, M]`` if events are independent.
            level: ``[M]`` the information shared by each value and the level.
            size: ``[M]`` the same if the subjects' weights were known.
            waves: ``[M, M]`` orthonormal columns.
            dispersion: ``[M]`` the factor on the noise of each.
        """
        level = level / (level @ point)
        shape = _without(information, level, point)
        hold = size.outer(size) / (size @ point)
        values, vectors = torch.linalg.eigh(shape + hold)
        values = values.clamp(min=0) + _TRACE / len(point) + 1e-10 * values[-1]
        turned = vectors.mT @ waves
        mixing = turned * dispersion.sqrt()
        noise = vectors / values.sqrt() @ mixing
        precision = vectors * values.sqrt() @ (mixing / dispersion)
        inverse = vectors / values @ vectors.mT
        return cls(point, level, shape, hold, noise @ noise.mT, precision @ precision.mT, inverse)

    def suggestion(self, values: Tensor, slope: Tensor) -> Tensor:
        """``[M]`` the values of ``f - 1`` that the data suggests, given the slope at ``values``."""
        if self.stiffness is not None:
            slope = slope - self.stiffness @ values
        slope = slope - self.level * (self.point @ slope) + self.hold @ (self.point - values)
        return values - 1 + self.inverse @ slope

    def regression(self, slope: Tensor) -> Regression:
        """The problem that stands in for the likelihood, given the slope at `point`."""
        deviations = None
        if self.scores is not None:
            deviations = (self.scores - (self.scores @ self.point).outer(self.level)) @ self.inverse
        return Regression(self.suggestion(self.point, slope), self.noise, deviations)

    def covariance(
        self, average: Average, values: Tensor, scatter: Scatter, scores: Tensor | None
    ) -> Tensor:
        """``[M, M]`` of the error in fitted ``values``: smoothing, hyperparameters and noise.

        With the units' ``[U, M]`` scores, the noise is their spread, but never below the model's.
        """
        smoother = average.within @ self.precision
        bias = average.within - smoother @ average.within + average.between
        gain = _without(smoother @ self.inverse, self.point, self.level)
        information = scatter.information.sum()
        noise = gain @ self.shape @ gain.mT + values.outer(values) / (4 * information)
        if scores is not None:
            pulls = scores @ gain.mT + scatter.surplus().outer(values) / (2 * information)
            spread = pulls.mT @ pulls * _widening(pulls)
            lacking = (1 - spread.diagonal() / noise.diagonal()).clamp(min=0).sqrt()
            noise = spread + noise * lacking.outer(lacking)
        return _without(bias, self.point, self.level) + noise


def _widening(pulls: Tensor) -> float:
    """The factor on a variance from ``[U, M]`` pulls that turns a normal band into Student's.

    The degrees of freedom are Satterthwaite's: few if a few units make most of the variance.
    """
    shares = (pulls.square() / pulls.square().sum(0)).nan_to_num()
    unevenness = float(shares.square().sum(0).mean()) - 1 / len(pulls)
    freedom, quantile = min(2 / max(unevenness, 1e-9), len(pulls) - 1), (1 + LEVEL) / 2
    return float(t.ppf(quantile, freedom) / norm.ppf(quantile)) ** 2


def _without(matrix: Tensor, direction: Tensor, measure: Tensor) -> Tensor:
    """``P @ matrix @ P.mT``, where ``P = I - outer(direction, measure)`` is a projection."""
    matrix = matrix - direction.outer(measure @ matrix)
    return matrix - (matrix @ measure).outer(direction)
