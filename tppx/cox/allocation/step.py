"""Variational EM: the subjects' weights, their prior, then the curves."""

from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from tppx.cox.allocation.blend import Blend, Mixture, Sums
from tppx.cox.allocation.law import SHAPE_LIMITS, improve_law
from tppx.cox.allocation.model import Allocation
from tppx.cox.allocation.search import LenientWeights, Search
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import StickWeights
from tppx.cox.ascent import ascend
from tppx.data import PanelData
from tppx.intensity.gamma_poisson import fit_gamma
from tppx.training import Progress, Shard, Step
from tppx.training.randomness import Draws

CELLS_PER_BIN = 4
# The most subjects that the start is chosen on.
_SAMPLE = 400
# Steps for the weights and for the curves in an iteration, and for the curves at the start.
_WEIGHT_STEPS, _CURVE_STEPS, _FIRST_CURVE_STEPS = 6, 3, 10
# In bins. A length scale grows readily, but one that starts too long stays so.
_FIRST_LENGTHSCALE = 2.0


@dataclass(frozen=True)
class Options:
    """The estimator's arguments that say how the model is fitted."""

    learn_alpha: bool
    search: bool
    reorder: bool
    seed: int


class AllocationStep(Step):
    """Every update raises the bound; only a new order of the components can lower it.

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
        coarse = replace(model.grid, n_cells=n_cells // CELLS_PER_BIN)
        sample = shard.subset(rows.tolist(), partial(Tally.of, grid=coarse, dtype=totals.dtype))
        lenient = model.kind is StickWeights and isinstance(shard.data, PanelData)
        kind = LenientWeights if lenient else model.kind
        search = Search(sample, kind, options.learn_alpha, draws)
        sketch = search.run(len(model.usage), coarse.n_cells, model.law, options.search)

        heights, events, exposure = (
            values[0].repeat_interleave(CELLS_PER_BIN, -1)
            for values in (sketch.heights, sketch.events, sketch.exposure)
        )
        events, exposure = events / CELLS_PER_BIN, exposure / CELLS_PER_BIN
        model.gp.regress(heights.sqrt(), 4 * exposure, _FIRST_LENGTHSCALE / coarse.n_cells)
        self._fit_curves(events, exposure, _FIRST_CURVE_STEPS)
        model.law[0], model.usage = sketch.law[0, 0], sketch.usage[0]
        mixture = model()
        self.states = shard.collect(lambda tally: Blend(mixture, tally).start(model.usage))

    @torch.no_grad()
    def iterate(self, shard: Shard[Tally]) -> Progress:
        model, n_subjects = self.model, len(shard.data)
        mixture = model()
        states = shard.map(lambda x: Blend(mixture, x).improve(self.states[x.index], _WEIGHT_STEPS))
        if model.kind is StickWeights:
            model.law, states = improve_law(shard.zip(states), mixture, self.options.learn_alpha)
            mixture = replace(mixture, law=model.law)
        self.states = states.collect(lambda state: state)
        sums = shard.zip(states).sum(partial(_sums, mixture))
        bound = sums.value - model.gp.penalty().sum()
        change, model.bound = (bound - model.bound).abs() / shard.data.n_events, bound

        model.usage = sums.exposure.sum(-1) / n_subjects
        self._fit_curves(sums.events, sums.exposure, _CURVE_STEPS)
        if self.options.reorder:
            self._reorder(shard, mixture)
        return Progress(bound, change)

    def _fit_curves(self, events: Tensor, exposure: Tensor, n_steps: int) -> None:
        model = self.model
        likelihood = partial(model.curve_likelihood, events=events, exposure=exposure)
        ascend(model.gp, likelihood, 4 * exposure / model.divisor(model.gp().square()), n_steps)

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
