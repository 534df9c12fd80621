"""The step of robust clustering: search on a sample, then Catoni EM on everything."""

import numpy as np
import torch
from torch import Tensor

from tppx.robust.catoni import CatoniMean
from tppx.robust.em import em_pass
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.search import Plan, Search
from tppx.training import Progress, Shard, Step
from tppx.training.randomness import Draws

# Enough to see a cluster of 2%. The search then costs the same for any amount of data.
_SAMPLE_SIZE = 2000


class CatoniStep(Step):
    """Runs `Search` once, then one `em_pass` an iteration."""

    model: RobustMixture

    def __init__(self, model: RobustMixture, catoni: CatoniMean, plan: Plan) -> None:
        super().__init__(model)
        self.catoni, self.plan = catoni, plan

    def start(self, shard: Shard[Summary]) -> None:
        rows = Draws(self.plan.seed, 0).permutation(len(shard.data)).numpy()
        empty = shard.data.event_counts[rows] == 0
        # Empty sequences have no shape. Where volume counts, they are a rhythm like any other.
        n_empty = 0 if self.model.scale_free else round(_SAMPLE_SIZE * empty.mean())
        rows = np.concatenate([rows[~empty][:_SAMPLE_SIZE], rows[empty][:n_empty]])
        sample = shard.subset(np.sort(rows), self.model.summarize)
        self.model.criteria = Search(self.model, self.catoni, sample, self.plan).run()

    def iterate(self, shard: Shard[Summary]) -> Progress:
        model = self.model
        before = self._curves()
        em_pass(model, self.catoni, shard)
        shares = model.log_prior[0].exp()
        moved = (self._curves() - before).abs().sum(dim=(1, 2)) / before.sum(dim=(1, 2))
        objective = (shares * model.centre[0]).sum()
        return Progress(objective, (shares * moved).sum(), {"smallest_share": shares.min()})

    @torch.no_grad()
    def _curves(self) -> Tensor:
        """Each cluster's part of the overall rate: it moves if its share or its curve does."""
        shares = self.model.log_prior[0].exp()[:, None, None]
        return shares * (self.model.family.mean_coefficients() @ self.model.family.design.T)
