"""Variational EM: the subjects' weights, their prior, then the curves."""

import copy
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from tppx.cox.allocation.blend import Blend, Mixture, Sums
from tppx.cox.allocation.law import SHAPE_LIMITS, improve_law
from tppx.cox.allocation.model import Allocation
from tppx.cox.allocation.search import LenientWeights, Search
from tppx.cox.allocation.sweeps import SWEEPS, hasten
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import StickWeights
from tppx.cox.ascent import ascend
from tppx.cox.kernels import LENGTHSCALE
from tppx.data import PanelData
from tppx.intensity.gamma_poisson import fit_gamma
from tppx.training import Progress, Shard, Step
from tppx.training.randomness import Draws

# The most subjects that the start is chosen on.
_SAMPLE = 400
# Steps for the weights in an iteration, without sweeps and after them.
_WEIGHT_STEPS, _SWEPT_WEIGHT_STEPS = 6, 2
# Steps for the curves in an iteration, and at the start.
_CURVE_STEPS, _FIRST_CURVE_STEPS = 3, 5
# With more inducing points than this, a curve with less than this share of the events keeps its
# hyperparameters and covariance.
_CHEAP, _IDLE = 32, 0.005
# In bins. A length scale grows readily, but one that starts too long stays so.
_FIRST_LENGTHSCALE = 2.0


@dataclass(frozen=True)
class Options:
    """The estimator's arguments that say how the model is fitted."""

    cells_per_bin: int
    learn_alpha: bool
    search: bool
    reorder: bool
    seed: int


class AllocationStep(Step):
    """Every iteration raises the bound; only a new order of the components can lower it.

    Attributes:
        states: ``[N, S]`` the state of each subject's weights.
    """

    model: Allocation
    states: Tensor

    def __init__(self, model: Allocation, options: Options) -> None:
        super().__init__(model)
        self.options = options
        self.register_buffer("states", model.law.new_empty(0))

    @torch.no_grad()
    def start(self, shard: Shard[Tally]) -> None:
        model, options, n_cells = self.model, self.options, self.model.grid.n_cells
        totals, watched = shard.collect(
            lambda tally: (tally.totals[:, 0], tally.exposure.mean(1) * n_cells)
        )
        shape, mean = fit_gamma(totals, watched)
        shape = shape.clamp(*SHAPE_LIMITS)
        model.law = torch.stack([model.law[0], shape, shape / mean])

        # Busy subjects say most about the curves: draw them in proportion to their events.
        draws = Draws(options.seed)
        keys = draws.uniform(len(totals), like=totals).log() / totals
        rows = keys.topk(min(_SAMPLE, len(totals))).indices.sort().values
        coarse = replace(model.grid, n_cells=n_cells // options.cells_per_bin)
        profile = model.profile.view(coarse.n_cells, -1).mean(1)
        summarize = partial(Tally.of, grid=coarse, dtype=totals.dtype, profile=profile)
        sample = shard.subset(rows.tolist(), summarize)
        lenient = model.kind is StickWeights and isinstance(shard.data, PanelData)
        kind = LenientWeights if lenient else model.kind
        search = Search(sample, kind, options.learn_alpha, draws)
        sketch = search.run(len(model.usage), coarse.n_cells, model.law, options.search)

        heights, events, exposure = (
            values[0].repeat_interleave(options.cells_per_bin, -1)
            for values in (sketch.heights, sketch.events, sketch.exposure)
        )
        events, exposure = events / options.cells_per_bin, exposure / options.cells_per_bin
        lengthscales = torch.full_like(events[:, 0], _FIRST_LENGTHSCALE / coarse.n_cells)
        lengthscales = lengthscales.where(self._busy(events), LENGTHSCALE)
        model.gp.regress(heights.sqrt(), 4 * exposure, lengthscales)
        self._fit_curves(events, exposure, _FIRST_CURVE_STEPS)
        model.law[0], model.usage = sketch.law[0, 0], sketch.usage[0]
        mixture = model()
        self.states = shard.collect(lambda tally: Blend(mixture, tally).start(model.usage))

    @torch.no_grad()
    def iterate(self, shard: Shard[Tally]) -> Progress:
        model = self.model
        mean, law, states = model.gp.mean.clone(), model.law, self.states
        # The first iteration has no bound to check the sweeps against.
        swept = model.hasty and bool(model.bound.isfinite())
        if swept:
            self.states = hasten(model, shard, states, self.options.learn_alpha)
        mixture, sums, bound = self._expect(shard, _SWEPT_WEIGHT_STEPS if swept else _WEIGHT_STEPS)
        if swept and not bound >= model.bound:
            model.gp.posterior.variational_mean.copy_(mean)
            model.law, self.states, swept = law, states, False
            mixture, sums, bound = self._expect(shard, _WEIGHT_STEPS)
        change = (bound - model.bound).abs() / (shard.data.n_events * (1 + swept * SWEEPS))
        model.bound = bound

        model.usage = sums.exposure.sum(-1) / len(shard.data)
        self._fit_curves(sums.events, sums.exposure, _CURVE_STEPS)
        if self.options.reorder:
            self._reorder(shard, mixture)
        return Progress(bound, change)

    def _expect(self, shard: Shard[Tally], n_steps: int) -> tuple[Mixture, Sums, Tensor]:
        """Improve the weights and their prior. Returns the mixture, the totals and the bound."""
        model, mixture = self.model, self.model()
        states = shard.map(lambda x: Blend(mixture, x).improve(self.states[x.index], n_steps))
        if model.kind is StickWeights:
            model.law, states = improve_law(shard.zip(states), mixture, self.options.learn_alpha)
            mixture = replace(mixture, law=model.law)
        self.states = states.collect(lambda state: state)
        sums = shard.zip(states).sum(partial(_sums, mixture))
        return mixture, sums, sums.value - model.gp.penalty().sum()

    def _busy(self, events: Tensor) -> Tensor:
        """``[L]`` the curves whose every parameter is fitted: all, unless that is costly."""
        costly = self.model.hasty and len(self.model.gp.inducing) > _CHEAP
        return events.sum(1) >= costly * _IDLE * events.sum()

    def _fit_curves(self, events: Tensor, exposure: Tensor, n_steps: int) -> None:
        model, busy = self.model, self._busy(events).nonzero()[:, 0]
        some, events, exposure = copy.deepcopy(model.gp), events[busy], exposure[busy]
        some.select(busy)
        likelihood = partial(model.curve_likelihood, events=events, exposure=exposure)
        ascend(some, likelihood, 4 * exposure / model.divisor(some().square()), n_steps)
        for whole, part in zip(model.gp.parameters(), some.parameters(), strict=True):
            whole.index_copy_(0, busy, part)

    def _reorder(self, shard: Shard[Tally], mixture: Mixture) -> None:
        """Put the most used components first, where the stick-breaking prior expects them."""
        model = self.model
        order = model.kind.order(model.usage)
        if (order.diff() > 0).all():
            return

        def move(tally: Tally) -> Tensor:
            blend = Blend(mixture, tally)
            counts = blend.allocate(blend.weights(self.states[tally.index]).geometric)
            return model.kind.guess(model.law, counts[:, order], blend.exposure[:, order])

        self.states, model.usage = shard.collect(move), model.usage[order]
        model.gp.select(order)


def _sums(mixture: Mixture, fit: tuple[Tally, Tensor]) -> Sums:
    blend = Blend(mixture, fit[0])
    weights = blend.weights(fit[1])
    slope = blend.tally.slope(blend.rates(weights.geometric))
    return blend.sums(weights, slope, blend.value(weights))
