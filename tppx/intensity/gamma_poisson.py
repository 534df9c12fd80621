"""Poisson counts whose rates vary between subjects as a gamma: the negative binomial."""

import torch
from torch import Tensor

# From subjects that differ by orders of magnitude to ones that do not differ at all.
_LOG10_SHAPES = (-3.0, 6.0)
_BISECTIONS = 40


def gamma_poisson_log_prob(counts: Tensor, expected: Tensor, shape: Tensor) -> Tensor:
    """Log-probability of counts with the given means, under a gamma factor of mean 1."""
    ways = (counts + shape).lgamma() - shape.lgamma() - (counts + 1).lgamma()
    ratio = expected.clamp(min=1e-12) / shape
    return ways + torch.xlogy(counts, ratio) - (counts + shape) * ratio.log1p()


def fit_gamma(counts: Tensor, exposure: Tensor) -> tuple[Tensor, Tensor]:
    """The shape and mean of the gamma rate behind ``[N]`` counts with ``[N]`` exposures.

    The mean is the pooled rate; the shape maximises the likelihood given that mean.
    """
    mean = counts.sum() / exposure.sum()
    expected = mean * exposure
    low, high = (counts.new_full((), limit) for limit in _LOG10_SHAPES)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        shape = 10**middle
        slope = (counts + shape).digamma() - shape.digamma() - (expected / shape).log1p()
        rising = (slope + (expected - counts) / (shape + expected)).sum() > 0
        low, high = middle.where(rising, low), high.where(rising, middle)
    return 10 ** ((low + high) / 2), mean
