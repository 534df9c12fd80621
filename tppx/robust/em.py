"""The M-step's weights (algorithm 1), for all the mixtures of a model at once."""

from typing import Any

import torch
from torch import Tensor

from tppx.losses.catoni import CatoniMean
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.variants import Votes
from tppx.training import Shard

# Each pass goes on from the last one's root, so a few steps keep up with it.
_ROOT_STEPS = 3


@torch.no_grad()
def em_pass(model: RobustMixture, catoni: CatoniMean, shard: Shard[Summary]) -> None:
    """E-step, Catoni mean, then a step up its gradient: the weighted likelihood's (eq. 3.14).

    This is the fast path. It needs only sums over batches, and the family's own update.
    """
    family = model.family.rhythm

    def residuals(votes: Votes) -> Tensor:
        return (votes.statistic - model.centre) / model.rho

    def accumulate(pair: tuple[Summary, Votes]) -> tuple[Any, Tensor]:
        batch, votes = pair
        weights = catoni.weights(residuals(votes))
        sums = family.accumulate(batch.stats, votes.pulls(votes.mass * weights))
        return sums, model.variant.sizes(votes, weights)

    polled = shard.map(lambda batch: model.variant.votes(model, catoni, batch, model(batch)))
    for _ in range(_ROOT_STEPS):
        imbalance, stiffness = polled.sum(lambda v: catoni.balance(residuals(v), v.mass))
        model.centre = model.centre + model.rho * imbalance / stiffness.clamp(min=1e-30)
    sums, sizes = shard.zip(polled).sum(accumulate)
    family.update(sums)
    model.set_sizes(sizes)


def catoni_gradient(model: RobustMixture, catoni: CatoniMean, votes: Votes) -> Tensor:
    """``[N, I * K, S]`` the gradient of the Catoni means by every sequence's log-likelihoods.

    By the chain rule, the log-likelihoods times these have the means' gradient in the parameters,
    and minibatches can share that sum out. Each mean counts by its cluster's weighted mass. The
    model takes the means, and the clusters' new sizes.
    """
    with torch.enable_grad():
        statistic = votes.statistic.detach().requires_grad_()
        means = catoni(statistic, votes.mass, model.rho)
        weights = catoni.weights((votes.statistic - means.detach()) / model.rho)
        (gradient,) = torch.autograd.grad(means, statistic, (votes.mass * weights).sum(dim=0))
    model.centre = means.detach()
    model.set_sizes(model.variant.sizes(votes, weights))
    return votes.pulls(gradient)
