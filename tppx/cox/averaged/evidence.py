"""A Gaussian regression, averaged over kernels, length scales and amplitudes by their evidence."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import torch
from scipy.special import logsumexp
from torch import Tensor

from tppx.cox.kernels import AMPLITUDE, LENGTHSCALE, LOG_SPREAD

# Candidates lie on a lattice around the hyperpriors' medians, with these steps in the logarithms.
_LENGTH_STEP, _HEIGHT_STEP = 0.3, 0.4
# In steps: amplitudes from 0.004 to 16, and length scales up to 2 spans.
_HEIGHTS, _LONGEST = range(-11, 11), 10
# Length scales start from this share of the inducing points' spacing.
_SHORTEST = 0.4
# Candidates this many nats below the best have no say, and their neighbours are not tried.
NEGLIGIBLE = 3.5
# Scarce data cannot rule fine wiggles out, and a kernel that expects them widens the band for
# nothing. So each kernel is this many nats less likely than the one before it.
_ROUGHER = 3.0
# A kernel is given up when even its best candidate is this far behind.
_HOPELESS = 6.0
# The most numbers in a tensor of candidates' covariances.
_CHUNK = 2**19


class Candidate(NamedTuple):
    """A prior: which kernel, and the steps of its length scale and amplitude from the medians."""

    kernel: int
    length: int
    height: int

    @property
    def lengthscale(self) -> float:
        return LENGTHSCALE * math.exp(_LENGTH_STEP * self.length)

    @property
    def amplitude(self) -> float:
        return AMPLITUDE * math.exp(_HEIGHT_STEP * self.height)


# Log evidence plus log prior.
Scores = dict[Candidate, float]


def likeliest(scores: Scores) -> Candidate:
    """The candidate with the highest score."""
    return max(scores, key=scores.__getitem__)


@dataclass(frozen=True)
class Regression:
    """Values of ``f - 1``, seen through Gaussian noise.

    Attributes:
        values: ``[M]``.
        noise: ``[M, M]`` its covariance.
        deviations: ``[U, M]`` each unit's part of the noise, if the units are overdispersed.
    """

    values: Tensor
    noise: Tensor
    deviations: Tensor | None = None

    def evidence(self, priors: Tensor) -> Tensor:
        """``[C]`` log marginal likelihoods of ``[C, M, M]`` prior covariances, up to a constant."""
        factor, failed = torch.linalg.cholesky_ex((priors + self.noise).mT)
        white = torch.linalg.solve_triangular(factor, self.values[:, None], upper=False)
        value = -white.square().sum((1, 2)) / 2 - factor.diagonal(dim1=1, dim2=2).log().sum(1)
        return value.where(failed == 0, -math.inf)

    def posteriors(self, priors: Tensor) -> tuple[Tensor, Tensor]:
        """``[C, M]`` means and ``[C, M, M]`` covariances."""
        factor = torch.linalg.cholesky_ex((priors + self.noise).mT).L
        white = torch.linalg.solve_triangular(factor, self.values[:, None], upper=False)
        explained = torch.linalg.solve_triangular(factor, priors, upper=False)
        return (white.mT @ explained)[:, 0], priors - explained.mT @ explained


@dataclass(frozen=True)
class Average:
    """The mixture of the candidates' posteriors.

    Attributes:
        within: ``[M, M]`` the mean of their covariances.
        between: ``[M, M]`` the covariance of their means.
        mean: ``[M]`` the mean of their means.
        evidence: That of the whole lattice.
    """

    within: Tensor
    between: Tensor
    mean: Tensor
    evidence: float

    def mixed(self, other: "Average") -> "Average":
        """The mixture of two such mixtures, by their evidence."""
        evidence = float(logsumexp([self.evidence, other.evidence]))
        share, gap = math.exp(other.evidence - evidence), other.mean - self.mean
        between = self.between.lerp(other.between, share) + share * (1 - share) * gap.outer(gap)
        return Average(
            self.within.lerp(other.within, share), between, self.mean + share * gap, evidence
        )

    def divergence(self, regression: Regression, precision: Tensor) -> Tensor:
        """That of the mixture from the priors: its expected log-likelihood, less the evidence."""
        gain = (regression.values - self.mean / 2) @ precision @ self.mean
        gain = gain - (precision * (self.within + self.between)).sum() / 2
        return regression.evidence(torch.zeros_like(precision)[None])[0] + gain - self.evidence


@dataclass(frozen=True)
class Lattice:
    """The priors on offer. Each is a constant of variance 1 plus a process.

    Attributes:
        kernels: Each gives ``[C, M, M]`` correlations for ``[C]`` length scales; smoothest first.
        lengths: The steps that the length scale may take.
        hyperprior: Whether the length scale and the amplitude have a prior.
        stride: Every how many steps a candidate is tried.
        fixed: ``[M, M]`` a covariance that all the priors have in addition.
    """

    kernels: Sequence[Callable[[Tensor], Tensor]]
    lengths: range
    hyperprior: bool
    stride: int = 1
    fixed: Tensor | None = None

    @staticmethod
    def lengths_for(n_inducing: int) -> range:
        """The steps of the length scales that so many inducing points can tell apart."""
        shortest = math.log(_SHORTEST / n_inducing / LENGTHSCALE) / _LENGTH_STEP
        return range(math.ceil(shortest), _LONGEST + 1)

    def prior(self, candidate: Candidate, like: Tensor) -> Tensor:
        """``[M, M]`` a candidate's covariance."""
        return next(self._priors([candidate], like))[0]

    def sweep(self, regression: Regression) -> Candidate:
        """A start. The length scale has local optima, and any one kernel shows where."""
        middle = len(self.kernels) // 2
        return likeliest(
            self._score(regression, (Candidate(middle, x, 0) for x in self.lengths[::3]))
        )

    def evidence(self, scores: Scores) -> float:
        """That of the whole lattice."""
        cell = self.stride**2 * _LENGTH_STEP * _HEIGHT_STEP / (2 * math.pi * LOG_SPREAD**2)
        return float(logsumexp(list(scores.values()))) + math.log(cell)

    def average(self, regression: Regression, scores: Scores) -> Average:
        """The mixture of the candidates that matter."""
        top = max(scores.values())
        kept = sorted(c for c, score in scores.items() if score >= top - NEGLIGIBLE)
        weights = regression.values.new_tensor([scores[c] for c in kept]).softmax(0)
        within, means, done = torch.zeros_like(regression.noise), [], 0
        for priors in self._priors(kept, regression.values):
            mean, covariance = regression.posteriors(priors)
            within += torch.tensordot(weights[done : done + len(mean)], covariance, 1)
            means.append(mean)
            done += len(mean)
        mean = weights @ torch.cat(means)
        offsets = torch.cat(means) - mean
        between = offsets.mT @ (weights[:, None] * offsets)
        return Average(within, between, mean, self.evidence(scores))

    def weigh(self, regression: Regression, start: Candidate) -> Scores:
        """Climb from the start with each kernel, then spread to all the candidates that matter."""
        scores: Scores = {}
        fresh = {start._replace(kernel=kernel) for kernel in range(len(self.kernels))}
        gains = dict.fromkeys(range(len(self.kernels)), math.inf)
        best = dict.fromkeys(gains, -math.inf)
        while True:
            scores |= self._score(regression, fresh - scores.keys())
            top = max(scores.values())
            leads = [c for c, score in scores.items() if score >= top - NEGLIGIBLE]
            for kernel in gains:
                lead = max((c for c in scores if c.kernel == kernel), key=scores.__getitem__)
                gains[kernel], best[kernel] = scores[lead] - best[kernel], scores[lead]
                if scores[lead] + 2 * gains[kernel] >= top - _HOPELESS:
                    leads.append(lead)
            fresh = {c for lead in leads for c in self._neighbours(lead)} - scores.keys()
            if not fresh:
                return scores

    def _neighbours(self, of: Candidate) -> Iterator[Candidate]:
        # A longer length scale goes with a larger amplitude, so the ridge lies on that diagonal.
        for longer, higher in product((-self.stride, 0, self.stride), repeat=2):
            length, height = of.length + longer, of.height + higher
            if longer * higher >= 0 and length in self.lengths and height in _HEIGHTS:
                yield Candidate(of.kernel, length, height)

    def _score(self, regression: Regression, some: Iterable[Candidate]) -> Scores:
        candidates = sorted(set(some))
        parts = [regression.evidence(p) for p in self._priors(candidates, regression.values)]
        values = torch.cat(parts).tolist() if parts else []
        return {c: x + self.log_prior(c) for c, x in zip(candidates, values, strict=True)}

    def log_prior(self, of: Candidate) -> float:
        """A candidate's, up to a constant."""
        squares = (_LENGTH_STEP * of.length) ** 2 + (_HEIGHT_STEP * of.height) ** 2
        return -self.hyperprior * squares / (2 * LOG_SPREAD**2) - _ROUGHER * of.kernel

    def _priors(self, candidates: Sequence[Candidate], like: Tensor) -> Iterator[Tensor]:
        """The covariances of sorted candidates, some at a time."""
        constant = 1 if self.fixed is None else 1 + self.fixed
        size = max(1, _CHUNK // len(like) ** 2)
        for place, kernel in enumerate(self.kernels):
            own = [(c.lengthscale, c.amplitude**2) for c in candidates if c.kernel == place]
            for first in range(0, len(own), size):
                lengthscale, variance = like.new_tensor(own[first : first + size]).unbind(1)
                yield (variance[:, None, None] * kernel(lengthscale)).add_(constant)
