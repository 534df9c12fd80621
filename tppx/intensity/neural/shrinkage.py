"""Empirical Bayes for the network's start, which on little data is also where it stays."""

import torch
from torch import Tensor

# The strengths of prior that are compared by their evidence, as powers of ten.
_WEAKEST, _STRONGEST, _N_STRENGTHS = -0.5, 5.0, 12


def smoothed(values: Tensor, precisions: Tensor) -> Tensor:
    """``[J]`` the posterior mean of a random walk that was seen with these precisions."""
    precisions, strengths = precisions.to(values), _strengths(values)
    steps = torch.ones_like(values).diag().diff(dim=0)
    posterior = precisions.diag() + strengths[:, None, None] * (steps.T @ steps)
    means = torch.linalg.solve(posterior, (precisions * values).expand(_N_STRENGTHS, -1))
    misfit = (precisions * values * (values - means)).sum(dim=1)
    return means[(len(steps) * strengths.log() - posterior.logdet() - misfit).argmax()]


def shrunk_shares(counts: Tensor) -> Tensor:
    """``[R]`` the posterior mean of shares, under a symmetric Dirichlet prior."""
    counts = counts.double()
    priors, size = _strengths(counts), len(counts)
    evidence = (counts + priors[:, None]).lgamma().sum(dim=1) - size * priors.lgamma()
    evidence += (size * priors).lgamma() - (size * priors + counts.sum()).lgamma()
    weights = counts + priors[evidence.argmax()]
    return weights / weights.sum()


def _strengths(like: Tensor) -> Tensor:
    return torch.logspace(_WEAKEST, _STRONGEST, _N_STRENGTHS, dtype=like.dtype, device=like.device)
