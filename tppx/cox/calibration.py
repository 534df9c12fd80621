"""Two repairs for what the variational bound gets wrong about uncertainty.

The bound for panel counts charges for the variance of ``f`` at every time, though a count says
nothing about wiggles inside its interval. It therefore prefers curves that are too smooth, and its
band has no reason to be right. And with subject weights, any such bound takes the weights as known.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.cox.gp import Basis, Marginals, SparseGP, covariance_root
from tppx.intensity.intervals import Observations
from tppx.training.cohort import Cohort

# The step of a central difference in the whitened mean, which balances its two errors.
_STEP = 1e-5


@dataclass(frozen=True)
class Slack:
    """How far the panel bound lies below Laplace's approximation to the evidence.

    Both charge half the log-determinant of a posterior precision, and half the information about
    what the inducing points leave unexplained. Adding the difference lets the evidence choose the
    hyperparameters.

    Attributes:
        gp: The process, with any number of starts for each group.
        weighted: Whether subjects have weights.
        shares: ``[K, G]`` each cell's share of the exposure.
        charged: ``[K, G]`` the information about ``f`` that the bound assumes.
        actual: ``[K, G, G]`` the Fisher information of the counts, at a level rate.
        by_lag: ``[K, G]`` its sums over the pairs of cells that are 0, 1, 2, ... apart.
    """

    gp: SparseGP
    weighted: bool
    shares: Tensor
    charged: Tensor
    actual: Tensor
    by_lag: Tensor

    @classmethod
    def of(cls, gp: SparseGP, cohort: Cohort, b: float, weighted: bool) -> Self:
        """The slack for the cohort's visits."""
        shape, rate = cohort.exposure.shape, cohort.mean_rate

        def overlap(batch: Observations) -> Tensor:
            factor = 1.0 if cohort.factor is None else cohort.factor[batch.index, None]
            return batch.intervals.overlap(batch.group, shape[0], shape[1], factor)

        actual = 4 * rate[..., None] * cohort.shard.sum(overlap)
        cells = torch.arange(shape[1], device=rate.device)
        lags = (cells - cells[:, None]).abs().flatten()
        by_lag = rate.new_zeros(shape).index_add_(1, lags, actual.flatten(1))
        shares = cohort.exposure / cohort.exposure.sum(1, keepdim=True)
        return cls(gp, weighted, shares, 2 * (1 - b) * rate * cohort.exposure, actual, by_lag)

    def __call__(self, basis: Basis, f: Marginals) -> Tensor:
        """``[C]`` at the present parameters."""
        shape = (-1, *self.charged.shape)
        features = basis.features.double().unflatten(0, shape[:2])
        actual = torch.einsum("kgh,rkhd->rkgd", self.actual, features)
        grams = features.mT @ torch.stack([features * self.charged[..., None], actual])
        if self.weighted:
            # Weights absorb the level, so counts inform only about f relative to it. The charge
            # for unexplained variance then has a ceiling, and a refund would have none.
            level = (self.shares * f.square().view(shape)).sum(-1)
            return _gap(grams / level[..., None, None]).flatten()
        if self.gp.named:
            explained = grams[1].diagonal(dim1=-2, dim2=-1)[..., 1:].sum(-1)
            unexplained = (self.by_lag * self.gp.autocovariance().view(shape)).sum(-1) - explained
        else:
            # A kernel object need not be stationary.
            rest = self.gp.residual_covariance(basis).unflatten(0, shape[:2])
            unexplained = (self.actual * rest).sum((-2, -1))
        overcharge = (self.charged * basis.residual.view(shape)).sum(-1) - unexplained
        return (_gap(grams) + overcharge / 2).flatten()


def _gap(grams: Tensor) -> Tensor:
    """Half the log-determinant of ``I + grams[0]``, less that of ``I + grams[1]``."""
    identity = torch.eye(grams.shape[-1], dtype=grams.dtype, device=grams.device)
    factors = torch.linalg.cholesky_ex(identity + grams).L
    first, second = factors.diagonal(dim1=-2, dim2=-1).log().sum(-1)
    return first - second


@torch.no_grad()
def response_root(gp: SparseGP, likelihood: Callable[[Marginals], Tensor]) -> Tensor:
    """``[C, D, D]`` root of the covariance that the bound's curvature in the mean implies.

    For events without weights this is the variational covariance. Otherwise it also knows what the
    visits hide, and that weights can stand in for the level of the curve.
    """
    basis, f = gp.basis(), gp()
    features = basis.features.double()

    @torch.enable_grad()
    def slope(mean: Tensor) -> Tensor:
        value = likelihood(Marginals(mean.requires_grad_(), f.variance))
        return torch.autograd.grad(value.sum(), mean)[0]

    falls = [slope(f.mean - step) - slope(f.mean + step) for step in (_STEP * features).unbind(-1)]
    curvature = features.mT @ torch.stack(falls, -1) / (2 * _STEP)
    values, vectors = torch.linalg.eigh((curvature + curvature.mT) / 2)
    # Where the likelihood curves upwards, the posterior is taken to be as wide as the prior.
    return covariance_root(vectors * (1 + values.clamp(min=0))[:, None] @ vectors.mT)
