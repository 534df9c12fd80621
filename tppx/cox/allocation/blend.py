"""Each subject's blend of given curves, and the sums from which the curves are refitted."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import ConjugateWeights, FreeWeights, StickWeights, Weights
from tppx.data import Tensors

# Bounds that differ by less than this many rounding errors per event are equal.
_ROUNDING = 100
# The share of the last step that is taken again before the next: EM then goes five times as fast.
MOMENTUM = 0.8


@dataclass(frozen=True)
class Sums(Tensors):
    """Totals over subjects.

    Attributes:
        value: ``[...]`` the bound, but for the curves' divergence from their prior.
        events: ``[..., L, G]`` events attributed to each component and cell.
        exposure: ``[..., L, G]`` spans watched, each times its subject's expected weight.
    """

    value: Tensor
    events: Tensor
    exposure: Tensor


@dataclass(frozen=True)
class Mixture:
    """All that subjects share. Leading dimensions hold rival mixtures.

    Attributes:
        kind: The form of the weights' posterior.
        law: ``[..., 3]`` the parameters of their prior.
        mean: ``[..., L, G]`` the expected curves.
        geometric: ``[..., L, G]`` ``exp E log`` of the curves.
        normalized: Whether all the expected curves have the same volume.
    """

    kind: type[Weights]
    law: Tensor
    mean: Tensor
    geometric: Tensor
    normalized: bool


def ahead(values: Tensor, last: Tensor) -> Tensor:
    """Positive ``[..., S]`` values carried on from the last ones, but none to below half."""
    if not values.shape[-1]:
        return values
    fall = (last / values).amax(-1, keepdim=True) - 1
    return values.lerp(last, -0.5 / fall.clamp(min=0.5 / MOMENTUM))


class Blend:
    """A batch of subjects under a mixture. Its methods take and return states of `Weights`.

    A panel count's events have unknown times as well as unknown components. Summing over both
    gives the bound for events with each rate replaced by its integral, so one code serves both.
    """

    def __init__(self, mixture: Mixture, tally: Tally) -> None:
        self.mixture, self.tally = mixture, tally
        self.exposure = tally.integrate(mixture.mean)
        self.curves = mixture.geometric.to(tally.counts.dtype)
        self.conjugate = mixture.kind is FreeWeights or (mixture.normalized and tally.even)

    def weights(self, state: Tensor, stepped: bool = False) -> Weights:
        """The posterior that a state stands for; ``stepped`` if it came from `propose`."""
        kind = self.mixture.kind
        if stepped and self.conjugate and kind is StickWeights and state.shape[-1]:
            kind = ConjugateWeights
        return kind(self.mixture.law, self.tally.totals, self.exposure, state)

    def start(self, usage: Tensor) -> Tensor:
        """A first state, as if everybody's weights were in proportion to ``[..., L]`` usage."""
        return self.guess(self.allocate(usage[..., None, :].expand_as(self.exposure)))

    def guess(self, counts: Tensor) -> Tensor:
        """A state for ``[..., B, L]`` events per component."""
        return self.mixture.kind.guess(self.mixture.law, counts, self.exposure)

    def rates(self, weights: Tensor) -> Tensor:
        """``[..., B, G]`` blends of the geometric curves."""
        return weights.to(self.curves) @ self.curves

    def allocate(self, weights: Tensor, slope: Tensor | None = None) -> Tensor:
        """``[..., B, L]`` events per component, under geometric weights."""
        slope = self.tally.slope(self.rates(weights)) if slope is None else slope
        return weights * (slope @ self.curves.mT)

    def propose(self, weights: Weights, counts: Tensor) -> Tensor:
        """The next state: if it is conjugate the best for these counts, else only promising."""
        return self.guess(counts) if self.conjugate else weights.propose(counts)

    def step(self, state: Tensor, stepped: bool = False) -> Tensor:
        """The next state, unchecked."""
        weights = self.weights(state, stepped)
        return self.propose(weights, self.allocate(weights.geometric))

    def hasten(self, state: Tensor, n_steps: int) -> Tensor:
        """Steps with momentum, from a state that `guess` made. They are unchecked."""
        last = state
        for _ in range(n_steps):
            state, last = self.step(ahead(state, last), stepped=True), state
        return state

    def improve(self, state: Tensor, n_steps: int) -> Tensor:
        """Raise every subject's bound. A step that would lower one is retried half as long."""
        if self.conjugate:
            for done in range(n_steps):
                state = self.step(state, stepped=done > 0)
            return state
        value, target = self._assess(state)
        slack = _ROUNDING * torch.finfo(self.curves.dtype).eps * (1 + self.tally.totals)
        length = torch.ones_like(value)
        for _ in range(n_steps):
            trial = state.lerp(target, length)
            new_value, new_target = self._assess(trial)
            better = new_value >= value - slack
            state, value = trial.where(better, state), new_value.where(better, value)
            target = new_target.where(better, target)
            length = length.where(better, length / 2)
        return state

    def value(self, weights: Weights) -> Tensor:
        """``[..., B]`` each subject's part of the bound."""
        return self.tally.log_rates(self.rates(weights.geometric)) + weights.value

    def log_likelihood(self, weights: Tensor) -> Tensor:
        """Eq. 4.12 for the whole batch, under given ``[B, L]`` weights."""
        return self.tally.log_rates(self.rates(weights)).sum() - (weights * self.exposure).sum()

    def sums(self, weights: Weights, slope: Tensor, value: Tensor) -> Sums:
        """The batch's totals, given the tally's slope and the subjects' values."""
        events = self.mixture.geometric * (weights.geometric.to(slope).mT @ slope)
        exposure = weights.mean.mT @ self.tally.exposure * self.tally.profile
        return Sums(value.sum(-1), events, exposure)

    def _assess(self, state: Tensor) -> tuple[Tensor, Tensor]:
        weights = self.weights(state)
        rates = self.rates(weights.geometric)
        counts = self.allocate(weights.geometric, self.tally.slope(rates))
        return (self.tally.log_rates(rates) + weights.value)[..., None], weights.propose(counts)
