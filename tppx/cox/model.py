"""The rate of each group is the square of a Gaussian process."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tppx.cox.ascent import differentiable_sum
from tppx.cox.covariates import Term, design
from tppx.cox.gp import Marginals, SparseGP
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.training import Shard
from tppx.training.cohort import Cohort, count_term
from tppx.training.curves import Curves, central
from tppx.training.randomness import Draws

# A vague normal prior on the logarithm of the weights' gamma shape, which would otherwise grow
# without end when subjects are alike.
LOG_SHAPE_SPREAD = 3.0


@dataclass(frozen=True)
class Likelihood:
    """How subjects scatter around the curve, and how panel counts are bounded.

    Attributes:
        weights: A subject's factor on the curve: ``"none"``, ``"gamma"`` (integrated out) or
            ``"point"`` (the one that fits the subject best).
        b: The share of the variance that counts inside the logarithm of a panel count's term.
        terms: The covariates that multiply the rate.
    """

    weights: str
    b: float
    terms: Sequence[Term] = ()


class SquaredRate(Curves):
    """``rate = scale * f^2``, times each subject's covariates' factor and weight, if any.

    Attributes:
        scale: ``[K, 1]`` events per span where ``f = 1``.
        log_shape: ``[K]`` of the gamma law of the weights, whose mean is 1.
        effects: ``[P]`` log rate ratios of the standardised terms; only if there are terms.
        errors: ``[P]`` their standard errors.
        freedom: ``[P]`` the degrees of freedom of those.
    """

    scale: Tensor
    effects: Tensor
    errors: Tensor
    freedom: Tensor

    def __init__(
        self, grid: Grid, groups: list[str], likelihood: Likelihood, n_draws: int, seed: int
    ) -> None:
        super().__init__(grid, groups)
        self.likelihood, self.n_draws, self.seed = likelihood, n_draws, seed
        self.register_buffer("scale", torch.ones(self.n_groups, 1, dtype=torch.float64))
        self.log_shape = nn.Parameter(self.scale.new_zeros(self.n_groups))
        for name in ("effects", "errors", "freedom") if likelihood.terms else ():
            self.register_buffer(name, self.scale.new_zeros(len(likelihood.terms)))

    @property
    @abstractmethod
    def lengthscale(self) -> Tensor:
        """``[K]`` in spans."""

    @abstractmethod
    def marginals(self) -> Marginals:
        """The posterior of ``f`` in each cell."""

    @abstractmethod
    def penalty(self) -> Tensor:
        """``[K]`` what the bound subtracts from the expected log-likelihood."""

    @abstractmethod
    def roots(self) -> Tensor:
        """``[S, K, G]`` posterior draws of ``f``."""

    def cohort(self, shard: Shard[Observations]) -> Cohort:
        if not (terms := self.likelihood.terms):
            return super().cohort(shard)
        factor = (self.effects.new_tensor(design(shard.data, terms)) @ self.effects).exp()
        return Cohort.of(shard, self.groups, self.grid.n_cells, factor)

    @torch.no_grad()
    def rates(self) -> Tensor:
        return self.scale * self.marginals().square()

    @torch.no_grad()
    def band(self, level: float) -> Tensor:
        return self.scale * self.marginals().band(level)

    def draws(self) -> Tensor:
        return self.scale * self.roots().square()

    def expected_log_likelihood(self, cohort: Cohort, f: Marginals) -> Tensor:
        """``[C]`` the bound's data term, with time in spans and the prior of the gamma shape.

        It is exact for events without weights. For panel counts it is that of Ding (2018), theorem
        3.3.2, without the constant ``xi``.
        """
        shape = (-1, *cohort.events.shape)
        f = Marginals(f.mean.view(shape), f.variance.view(shape))
        if cohort.timed:
            value = (cohort.events * (f.log_square() + self.scale.log())).sum(-1)
        else:
            inside = self.scale * f.square(self.likelihood.b)
            value = differentiable_sum(cohort.shard, count_term, inside)
        rates, weights = self.scale * f.square(), self.likelihood.weights
        value = value + self._volume_term(cohort, rates, weights)
        if weights == "gamma":
            value = value - (self.log_shape.view_as(value) / LOG_SHAPE_SPREAD).square() / 2
        elif weights == "point":
            # Point weights leave the level free. This term is 0 when the totals match, else less.
            seen, expected = cohort.events.sum(-1), (cohort.exposure * rates).sum(-1)
            value = value + seen * expected.log() - torch.xlogy(seen, seen) + seen - expected
        return value.flatten()

    def log_likelihood(self, cohort: Cohort, rates: Tensor, weights: str) -> Tensor:
        """``[..., K]`` exact log-likelihood of ``[..., K, G]`` rates, with time in spans."""
        if cohort.timed:
            value = torch.xlogy(cohort.events, rates).sum(-1)
        else:
            value = differentiable_sum(cohort.shard, count_term, rates)
        return value + self._volume_term(cohort, rates, weights)

    def subject_weights(self, cohort: Cohort) -> Tensor:
        """``[N]`` each subject's weight: its posterior mean, or its point estimate."""
        counts, expected = cohort.totals(self.rates())
        if self.likelihood.weights == "point":
            return (counts / expected).where(expected > 0, 1)
        shape = self.log_shape.detach().exp()[cohort.group]
        return (shape + counts) / (shape + expected)

    def _volume_term(self, cohort: Cohort, rates: Tensor, weights: str) -> Tensor:
        """What stands for minus the compensator. It is convex, so mean rates give a bound."""
        if weights == "none":
            return -(cohort.exposure * rates).sum(-1)
        if weights == "point":
            return differentiable_sum(cohort.shard, _best_weights, rates)
        log_shape = self.log_shape.view(-1, self.n_groups).squeeze(0).expand(rates.shape[:-1])
        return differentiable_sum(cohort.shard, _gamma_weights, rates, log_shape)


class SquaredGP(SquaredRate):
    """The posterior of ``f`` is that of a sparse variational GP, or is sampled from there.

    While starts compete, the GP holds ``R`` components for each group, start after start.

    Attributes:
        samples: ``[S, K, G]`` draws of ``f`` by NUTS; with ``S = 0`` the GP is the posterior.
    """

    samples: Tensor

    def __init__(
        self,
        grid: Grid,
        groups: list[str],
        gp: SparseGP,
        likelihood: Likelihood,
        n_draws: int,
        seed: int,
    ) -> None:
        super().__init__(grid, groups, likelihood, n_draws, seed)
        self.gp = gp
        self.register_buffer("samples", gp.mean.new_empty(0, self.n_groups, grid.n_cells))

    @property
    def lengthscale(self) -> Tensor:
        return self.gp.lengthscale

    def marginals(self) -> Marginals:
        return self.gp()

    def penalty(self) -> Tensor:
        return self.gp.penalty()

    def roots(self) -> Tensor:
        if len(self.samples):
            return self.samples
        return self.gp.sample(self.n_draws, Draws(self.seed, 0))

    def rates(self) -> Tensor:
        return self.draws().mean(0) if len(self.samples) else super().rates()

    def band(self, level: float) -> Tensor:
        return central(self.draws(), level) if len(self.samples) else super().band(level)


def _best_weights(batch: Observations, rates: Tensor) -> Tensor:
    counts, expected = batch.counts.sum(-1), batch.expected(rates).sum(-1).clamp(min=1e-300)
    terms = torch.xlogy(counts, counts) - counts * (1 + expected.log())
    return batch.by_group(terms, rates.shape[-2])


def _gamma_weights(batch: Observations, rates: Tensor, log_shape: Tensor) -> Tensor:
    counts, expected = batch.counts.sum(-1), batch.expected(rates).sum(-1)
    shape = log_shape.exp()[..., batch.group]
    ways = (shape + counts).lgamma() - shape.lgamma() - counts * shape.log()
    return batch.by_group(ways - (shape + counts) * (expected / shape).log1p(), rates.shape[-2])
