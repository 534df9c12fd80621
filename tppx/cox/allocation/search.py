"""A start for the curves: a search over deletions and splits, with histograms in place of GPs.

EM neither revives a component nor lets a redundant one die in any reasonable time. Histograms with
a gamma posterior in each bin have a closed-form update and still pay for their detail, so many such
moves can be tried at once for the price of a few steps of the real model.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import torch
from torch import Tensor

from tppx.cox.allocation.blend import Blend, Mixture, Sums
from tppx.cox.allocation.law import ALPHA_LIMITS, refit_law
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import StickWeights, Weights
from tppx.data import Tensors
from tppx.data.batches import map_tensors
from tppx.training import Shard
from tppx.training.randomness import Draws

# Each bin's rate has a gamma prior of mean 1 and this shape.
_BIN_SHAPE = 0.5
# A GP pays about this share of a histogram's divergence for the same curve.
_DISCOUNT = 0.5
# EM steps from a random start, and after a move, which begins nearer its end. They need only rank
# the candidates, since the real fit follows.
_RESTARTS, _FIRST_STEPS, _STEPS, _SORT_EVERY = 4, 60, 30, 5
# A move must raise the bound by this much, in all and per event; less may be only a faster
# convergence.
_GAIN, _GAIN_PER_EVENT = 2.0, 5e-4
# Components with less than this share of the events are neither deleted nor split.
_IDLE = 0.005
# Keeps the logarithm of an emptied component's share finite.
_LEAST_USAGE = 1e-4
# The most deletions, and the most splits, in a round.
_MOVES = 8


class LenientWeights(StickWeights):
    """Shares halfway between their geometric means and their means, so no longer a bound.

    The bound's own gap grows with the doubt over which component an event belongs to. On panel
    counts that doubt is large, and a search by the bound would rather merge rare curves away.
    """

    @cached_property
    def geometric(self) -> Tensor:
        return (super().geometric * self.theta).sqrt()


@dataclass(frozen=True)
class Sketch(Tensors):
    """Rival mixtures of histograms.

    Attributes:
        events: ``[R, L, G]`` events attributed to each component and bin.
        exposure: ``[R, L, G]`` weighted exposures.
        law: ``[R, 3]`` the parameters of the weights' prior.
    """

    events: Tensor
    exposure: Tensor
    law: Tensor

    @property
    def heights(self) -> Tensor:
        """``[R, L, G]`` the expected histograms, each with mean 1."""
        heights = (_BIN_SHAPE + self.events) / (_BIN_SHAPE + self.exposure)
        return heights / heights.mean(-1, keepdim=True)

    @property
    def usage(self) -> Tensor:
        """``[R, L]`` in proportion to the mean weight on each component, and never quite 0."""
        totals = self.exposure.sum(-1)
        return totals / totals.sum(-1, keepdim=True) + _LEAST_USAGE

    def mixture(self, kind: type[Weights]) -> Mixture:
        """The histograms as curves."""
        shape, heights = _BIN_SHAPE + self.events, self.heights
        return Mixture(kind, self.law, heights, heights * shape.digamma().exp() / shape, True)

    def divergence(self) -> Tensor:
        """``[R]`` that of the bins' posteriors from their prior."""
        shape, rate = _BIN_SHAPE + self.events, _BIN_SHAPE + self.exposure
        prior = torch.full_like(shape, _BIN_SHAPE)
        gamma = partial(torch.distributions.Gamma, validate_args=False)
        return torch.distributions.kl_divergence(gamma(shape, rate), gamma(prior, prior)).sum(
            (1, 2)
        )

    def reorder(self, order: Tensor) -> "Sketch":
        """With the components of each rival in the order ``[R, L]``."""
        events, exposure = (
            values.take_along_dim(order[..., None], 1) for values in (self.events, self.exposure)
        )
        return Sketch(events, exposure, self.law)

    def pick(self, *rivals: int) -> "Sketch":
        """Copies of some of the rivals."""
        return map_tensors(lambda tensor: torch.stack([tensor[i] for i in rivals]), self)


@dataclass(frozen=True)
class Search:
    """The search on some subjects, summarised on a coarse grid."""

    shard: Shard[Tally]
    kind: type[Weights]
    learn_alpha: bool
    draws: Draws

    def run(self, n_components: int, n_bins: int, law: Tensor, moves: bool) -> Sketch:
        """The best sketch found, as one rival; without ``moves``, the fit from one random start."""
        sketch = self._random(_RESTARTS if moves else 1, n_components, n_bins, law)
        sketch, bounds = self._refine(sketch, _FIRST_STEPS)
        sketch, record, failures = sketch.pick(int(bounds.argmax())), bounds.max(), 0
        gain = max(_GAIN, _GAIN_PER_EVENT * self.shard.data.n_events)
        for _ in range(n_components if moves and n_components > 1 else 0):
            rivals, bounds = self._refine(self._neighbours(sketch), _STEPS)
            record = record.maximum(bounds[0])
            if bounds.max() > record + gain:
                sketch, record, failures = rivals.pick(int(bounds.argmax())), bounds.max(), 0
            else:
                sketch, failures = rivals.pick(0), failures + 1
            # Splits are random, so one round without a gain proves little.
            if failures == 2:
                break
        return sketch

    def _random(self, n_rivals: int, n_components: int, n_bins: int, law: Tensor) -> Sketch:
        n_events = self.shard.data.n_events / (n_components * n_bins)
        noise = self.draws.normal(n_rivals, n_components, n_bins, like=law).exp()
        return Sketch(n_events * noise, torch.full_like(noise, n_events), law.expand(n_rivals, 3))

    def _neighbours(self, sketch: Sketch) -> Sketch:
        """The sketch itself, then copies with a component deleted, then with one split in two."""
        totals = sketch.events[0].sum(-1)
        busy = totals.argsort(descending=True, stable=True)
        spare, busy = busy[-1], busy[: int((totals > _IDLE * totals.sum()).sum())]
        deleted, split = busy[-_MOVES:], busy[:-1][:_MOVES] if spare in busy else busy[:_MOVES]
        rows = torch.arange(1 + len(deleted) + len(split), device=busy.device)
        rivals = sketch.pick(*[0] * len(rows))
        _, deleting, splitting = rows.split([1, len(deleted), len(split)])
        rivals.events[deleting, deleted] = rivals.exposure[deleting, deleted] = 0

        events, exposure = sketch.events[0, split], sketch.exposure[0, split]
        so_far = events.cumsum(-1) / events.sum(-1, keepdim=True)
        cut = 0.2 + 0.6 * self.draws.uniform(len(split), 1, like=events)
        early = events * (so_far < cut)
        for places, part in ((split, early), (spare, events - early)):
            share = part.sum(-1, keepdim=True) / events.sum(-1, keepdim=True)
            rivals.events[splitting, places] = part
            rivals.exposure[splitting, places] = exposure * share
        rivals = rivals.reorder(rivals.usage.argsort(descending=True, stable=True))
        if self.learn_alpha:
            # EM would take too long to adapt it. Under the prior, alpha is an event's mean place.
            totals = rivals.events.sum(-1)
            places = torch.arange(len(totals[0]), dtype=totals.dtype, device=totals.device)
            rivals.law[:, 0] = (totals @ places / totals.sum(-1)).clamp(*ALPHA_LIMITS)
        return rivals

    def _refine(self, sketch: Sketch, n_steps: int) -> tuple[Sketch, Tensor]:
        """Variational EM on every rival, from fresh weights; also their ``[R]`` bounds."""
        mixture, usage = sketch.mixture(self.kind), sketch.usage
        states = self.shard.map(lambda tally: Blend(mixture, tally).start(usage))
        for step in range(1, n_steps + 1):
            order = self.kind.order(sketch.usage) if step % _SORT_EVERY == 1 else None
            advance = partial(_advance, sketch.mixture(self.kind), order, step == n_steps)
            results = self.shard.zip(states).map(advance)
            states, (sums, moments) = results.map(lambda x: x[0]), results.sum(lambda x: x[1:])
            law = sketch.law
            if moments is not None:
                law = refit_law(law, moments / len(self.shard.data), self.learn_alpha)
            before, sketch = sketch, Sketch(sums.events, sums.exposure, law)
            sketch = sketch if order is None else sketch.reorder(order)
        return sketch, sums.value - _DISCOUNT * before.divergence()


def _advance(
    mixture: Mixture, order: Tensor | None, evaluate: bool, batch: tuple[Tally, Tensor]
) -> tuple[Tensor, Sums, Tensor | None]:
    """One unguarded step: the batch's next state, in any new order, and its totals."""
    blend = Blend(mixture, batch[0])
    weights = blend.weights(batch[1], stepped=True)
    slope = blend.tally.slope(blend.rates(weights.geometric))
    counts = blend.allocate(weights.geometric, slope)
    value = blend.value(weights) if evaluate else counts[..., :0].sum(-1)
    sums = blend.sums(weights, slope, value)
    moments = None
    if isinstance(weights, StickWeights):
        # The volumes' law hardly depends on the curves, so it is seldom refitted.
        moments = (weights.log_rest if order is None else weights.moments).sum(-2)
    if order is None:
        return blend.propose(weights, counts), sums, moments
    counts, exposure = (x.take_along_dim(order[:, None], 2) for x in (counts, blend.exposure))
    return mixture.kind.guess(mixture.law, counts, exposure), sums, moments
