"""The step of robust clustering: search on a sample, then Catoni EM on everything."""

import torch
from torch import Tensor

from tppx.losses.catoni import CatoniMean
from tppx.robust.em import em_pass
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.search import Plan, Search, sample_rows
from tppx.robust.variants import Format1, Variant
from tppx.training import Progress, Shard, Step
from tppx.training.randomness import Draws

# Where a pass costs by the event, the search's sample is limited in events too.
SAMPLE_EVENTS = 100_000
# Stochastic EM takes so many full steps before it starts to average them.
_BURN_IN = 10


def grid_search(
    model: RobustMixture, catoni: CatoniMean, shard: Shard[Summary], plan: Plan
) -> Search:
    """The search for a family that has its own updates."""
    rows = sample_rows(shard.data.event_counts, model, plan, SAMPLE_EVENTS)
    return Search(model, catoni, shard.subset(rows, model.summarize), plan)


class CatoniStep(Step):
    """Runs `Search` once, then one `em_pass` an iteration."""

    model: RobustMixture
    step_size: Tensor
    last_move: Tensor

    def __init__(self, model: RobustMixture, catoni: CatoniMean, plan: Plan) -> None:
        super().__init__(model)
        self.catoni, self.plan = catoni, plan
        self.register_buffer("step_size", model.centre.new_ones(()))
        self.register_buffer("last_move", model.centre.new_zeros(1))

    def start(self, shard: Shard[Summary]) -> None:
        self.model.criteria = grid_search(self.model, self.catoni, shard, self.plan).run()

    @torch.no_grad()
    def iterate(self, shard: Shard[Summary]) -> Progress:
        model, family = self.model, self.model.family
        parameters, before = [p.clone() for p in family.parameters()], self._rates()
        em_pass(model, self.catoni, shard)
        move = (self._rates() - before) / before.sum(dim=(1, 2), keepdim=True)

        # In a small cluster the weights feed back on the fit, and full steps can circle for ever.
        turned_back = (move * self.last_move).sum() < 0
        self.step_size = (self.step_size / 2).where(turned_back, 1.1 * self.step_size).clamp(max=1)
        self.last_move = move
        for parameter, old in zip(family.parameters(), parameters, strict=True):
            parameter.lerp_(old, 1 - self.step_size)

        shares = model.log_prior[0].exp()
        objective, change = shares @ model.centre[0], shares @ move.abs().sum(dim=(1, 2))
        return Progress(objective, change, {"smallest_share": shares.min()})

    def _rates(self) -> Tensor:
        """Each cluster's part of the overall rate: it moves if its share or its curve does."""
        shares = self.model.log_prior[0].exp()[:, None, None]
        return shares * self.model.family.rhythm.mean_curves()

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        if f"{prefix}model.family.coefficients" in state and type(self.model.variant) is Variant:
            self.model.variant = Format1()


class StochasticStep(CatoniStep):
    """Stochastic EM: each subject is drawn into one cluster, and the updates are averaged."""

    n_done: Tensor

    def __init__(self, model: RobustMixture, catoni: CatoniMean, plan: Plan) -> None:
        super().__init__(model, catoni, plan)
        self.register_buffer("n_done", torch.zeros((), dtype=torch.int64))

    @torch.no_grad()
    def iterate(self, shard: Shard[Summary]) -> Progress:
        model, n_done = self.model, int(self.n_done)
        parameters, before = [p.clone() for p in model.family.parameters()], self._rates()
        shares, draws = model.log_prior.exp(), Draws(self.plan.seed, 5, n_done)
        model.lots = draws.uniform(len(shard.data), like=shares)
        em_pass(model, self.catoni, shard)
        model.lots, self.n_done = None, self.n_done + 1

        step = 1 / max(1, n_done + 1 - _BURN_IN)
        for parameter, old in zip(model.family.parameters(), parameters, strict=True):
            parameter.lerp_(old, 1 - step)
        shares = shares.lerp(model.log_prior.exp(), step)
        model.log_prior = shares.log()
        change = shares[0] @ (
            (self._rates() - before).abs().sum(dim=(1, 2)) / before.sum(dim=(1, 2))
        )
        return Progress(shares[0] @ model.centre[0], change, {"smallest_share": shares.min()})
