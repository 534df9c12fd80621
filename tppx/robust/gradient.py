"""Robust clustering of any module: the same search and E-step, and an M-step by autograd."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventData
from tppx.data.batches import map_tensors
from tppx.intensity.scores import fisher_scores
from tppx.losses.catoni import CatoniMean
from tppx.robust import seeding
from tppx.robust.em import catoni_gradient
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.modules import ClusterCopies, ModuleStats
from tppx.robust.search import Plan, Search, sample_rows
from tppx.training import Progress, Shard
from tppx.training.gradient import Descent, GradientStep, RoughFit
from tppx.training.pieces import Pieces, openings
from tppx.training.randomness import Draws
from tppx.training.shard import Placement

# Every copy in the search costs a pass over the sample, so both are kept small.
_SAMPLE_EVENTS, _LONGEST, _MOST_RESTARTS = 20_000, 400, 3
# Rprop's steps: from the given module to all the sample, from there to a seed, and in a pass.
_POOLED_STEPS, _SEED_STEPS, _PASS_STEPS = 60, 20, 2
# In the search, a copy is not shown the sequences with less than this share of its largest pull.
_NEGLIGIBLE = 0.01

Assessed = Shard[tuple[Summary, tuple[Tensor, Tensor]]]


class CatoniDescent(GradientStep):
    """An epoch climbs the clusters' Catoni means, along their gradient at its start."""

    model: RobustMixture

    def __init__(
        self, model: RobustMixture, catoni: CatoniMean, plan: Plan, descent: Descent
    ) -> None:
        super().__init__(model, descent)
        self.catoni, self.plan = catoni, plan
        self._assessed: Assessed | None = None

    def learned(self) -> list[nn.Parameter]:
        return [p for p in _copies(self.model).copies.parameters() if p.requires_grad]

    def start(self, shard: Shard[Summary]) -> None:
        self.model.criteria = module_search(self.model, self.catoni, shard, self.plan).run()

    def begin(self, shard: Shard[Summary]) -> None:
        model, assessed = self.model, self._assessed or _assess(self.model, shard)
        deviance, self._before, volume = assessed.collect(partial(_standing, model))
        model.trend.fit(deviance, volume)
        model.rho = self.plan.rho * model.variant.natural_scale(model, len(volume))
        self._pulls = _expect(model, self.catoni, assessed)

    def loss(self, pieces: Pieces) -> Tensor:
        pulls = self._pulls[pieces.batch.index].unbind(1)
        return torch.stack(
            [_copies(self.model).loss(k, pieces, x) for k, x in enumerate(pulls)]
        ).sum()

    def iterate(self, shard: Shard[Summary]) -> Progress:
        model = self.model
        self._assessed = _assess(model, shard)
        _, after, _ = self._assessed.collect(partial(_standing, model))
        pull, n_events = self._pulls.sum(dim=(1, 2)), shard.collect(lambda batch: batch.n_events)
        change = (pull * (after - self._before).abs()).sum() / (pull * (n_events + 1)).sum()
        shares = model.log_prior[0].exp()
        return Progress(shares @ model.centre[0], change, {"smallest_share": shares.min()})


def module_search(
    model: RobustMixture, catoni: CatoniMean, shard: Shard[Summary], plan: Plan
) -> Search:
    """The search for copies of a module, on the openings of a sample."""
    lengths = shard.data.event_counts.clip(max=_LONGEST)
    data = shard.data.subset(sample_rows(lengths, model, plan, _SAMPLE_EVENTS))
    assert isinstance(data, EventData)
    sample = Shard.of(openings(data, _LONGEST), model.summarize, Placement(shard.placement.device))
    return _ModuleSearch(
        model, catoni, sample, replace(plan, n_init=min(plan.n_init, _MOST_RESTARTS))
    )


class _ModuleSearch(Search):
    """The search, with Rprop for the family's update, and seeds as the module would draw them."""

    def _seed(self, size: int) -> None:
        family = _copies(self.model)
        everyone = self.n_events.new_ones(len(self.n_events), 1, family.n_shifts)
        self._fits: dict[nn.Module, RoughFit] = {}
        self._climb(
            everyone * (torch.arange(family.n_shifts, device=everyone.device) == 0), _POOLED_STEPS
        )
        super()._seed(size)

    def _start_from(self, weights: Tensor) -> None:
        family = _copies(self.model)
        family.select(weights.new_zeros(weights.shape[1], dtype=torch.int64))
        super()._start_from(weights)
        self._fits.clear()
        self._climb(weights, _SEED_STEPS)

    def _start_at_random(self, n_components: int, draws: Draws) -> None:
        shape = len(self.n_events), n_components, self.model.family.n_shifts
        # A high power leaves each component a few sequences, and so a start of its own.
        self._start_from(draws.uniform(*shape, like=self.n_events) ** len(self.n_events))

    def _seed_weights(self, distance: seeding.Distance, size: int, draws: Draws) -> Tensor:
        """All restarts but the last are seeded by the module's scores, and that one by rhythm."""
        family = _copies(self.model)
        by_rhythm = super()._seed_weights(distance, size, draws)
        batches = list(self.sample.each(lambda batch: _stats(batch).batch))
        scores = fisher_scores(family.copies[0], batches, draws).to(by_rhythm)

        def apart(first: Tensor, second: Tensor) -> Tensor:
            unshifted = torch.cdist(scores[first], scores[second])[..., None]
            return pad(unshifted, (0, family.n_shifts - 1), value=torch.inf)

        by_scores = super()._seed_weights(apart, size, draws)
        first = max(1, self.plan.n_init - 1) if family.n_shifts == 1 else self.plan.n_init // 2
        return torch.cat([by_scores[:, :first], by_rhythm[:, first:]], dim=1)

    def _pass(self) -> None:
        self._climb(_expect(self.model, self.catoni, _assess(self.model, self.sample)), _PASS_STEPS)

    def _centre_shifts(self) -> None:
        """A module cannot be turned, so its shifts stay as they were found."""

    def _climb(self, pulls: Tensor, n_steps: int) -> None:
        family = _copies(self.model)
        for component, module in enumerate(family.copies):
            own = pulls[:, component]
            matters, parts = own.sum(dim=1) > _NEGLIGIBLE * own.sum(dim=1).max(), []
            for batch in self.sample.each(lambda summary: _stats(summary).batch):
                if len(rows := matters[batch.index].nonzero()[:, 0]):
                    parts.append(Pieces.whole(map_tensors(lambda x, rows=rows: x[rows], batch)))
            if module not in self._fits:
                self._fits[module] = RoughFit(module)
            self._fits[module].run(partial(_losses, family, component, parts, own), n_steps)


def _losses(
    family: ClusterCopies, component: int, parts: list[Pieces], pulls: Tensor
) -> Iterator[Tensor]:
    return (family.loss(component, pieces, pulls[pieces.batch.index]) for pieces in parts)


def _assess(model: RobustMixture, shard: Shard[Summary]) -> Assessed:
    """Each batch with the family's word on it, which is what costs."""
    return shard.zip(shard.map(model.assess))


def _standing(
    model: RobustMixture, pair: tuple[Summary, tuple[Tensor, Tensor]]
) -> tuple[Tensor, Tensor, Tensor]:
    """Each sequence's deviance, its log-likelihood under the best cluster, and its volume."""
    posterior = model.posterior(pair[0], *pair[1])
    return posterior.deviance[:, 0], posterior.log_likelihood[:, 0].amax(dim=1), pair[0].volume


def _expect(model: RobustMixture, catoni: CatoniMean, assessed: Assessed) -> Tensor:
    """The E-step: ``[N, I * K, S]`` pulls. The clusters' rhythms follow their members."""
    votes = assessed.collect(
        lambda pair: model.variant.votes(model, catoni, pair[0], model.posterior(pair[0], *pair[1]))
    )
    pulls, rhythm = catoni_gradient(model, catoni, votes), model.family.rhythm
    stats = assessed.map(lambda pair: _stats(pair[0]))
    rhythm.update(stats.sum(lambda x: rhythm.accumulate(x, pulls[x.batch.index])))
    return pulls


def _copies(model: RobustMixture) -> ClusterCopies:
    assert isinstance(model.family, ClusterCopies)
    return model.family


def _stats(batch: Summary) -> ModuleStats:
    assert isinstance(batch.stats, ModuleStats)
    return batch.stats
