"""One pass of Catoni EM (algorithm 1), for all the mixtures of a model at once."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from tppx.data import Tensors
from tppx.losses.catoni import CatoniMean
from tppx.robust.model import RobustMixture, Summary
from tppx.training import Shard

# Each pass goes on from the last one's root, so a few steps keep up with it.
_ROOT_STEPS = 3
# The vote fades this many times more slowly than the weight, so that it only drops clear outliers.
_GATE = 1.5


@dataclass(frozen=True)
class _Votes(Tensors):
    """Each sequence's part in each cluster's Catoni mean: ``[B, I, K]``, and its shifts."""

    statistic: Tensor
    mass: Tensor
    pull: Tensor
    shifts: Tensor


@torch.no_grad()
def em_pass(model: RobustMixture, catoni: CatoniMean, shard: Shard[Summary]) -> None:
    """E-step, Catoni mean, then a step up its gradient: the weighted likelihood's (eq. 3.14)."""

    def vote(batch: Summary) -> _Votes:
        posterior = model(batch)
        statistic, mass, pull = model.statistic(batch, posterior)
        clusters = posterior.clusters
        if not model.published:
            # Outliers crowd into whichever cluster is least unlike them. There they can be the
            # majority, and take its mean; so those far from every cluster lose their vote.
            excess = model.trend.ratio(posterior.deviance, batch.volume[:, None]) - 1
            mass = mass * catoni.weights(excess.clamp(min=0)[..., None] / (_GATE * model.rho))
        return _Votes(statistic, clusters * mass, clusters * pull, posterior.shifts)

    def residuals(votes: _Votes) -> Tensor:
        return (votes.statistic - model.centre) / model.rho

    def accumulate(pair: tuple[Summary, _Votes]) -> tuple[Any, Tensor]:
        batch, votes = pair
        weights = catoni.weights(residuals(votes))
        sizes = votes.pull if model.published else votes.mass * weights
        pulls = ((votes.pull * weights)[..., None] * votes.shifts).flatten(1, 2)
        return model.family.accumulate(batch.stats, pulls), sizes.sum(dim=0)

    polled = shard.map(vote)
    for _ in range(_ROOT_STEPS):
        imbalance, stiffness = polled.sum(lambda v: catoni.balance(residuals(v), v.mass))
        model.centre = model.centre + model.rho * imbalance / stiffness.clamp(min=1e-30)
    sums, sizes = shard.zip(polled).sum(accumulate)
    model.family.update(sums)
    # A hundredth of a member keeps an emptied cluster finite, and able to come back.
    model.log_prior = (sizes + 0.01).log().log_softmax(dim=1)
