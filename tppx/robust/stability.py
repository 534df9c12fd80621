"""How often each cluster comes back when the subjects are resampled (Hennig's bootstrap)."""

import copy
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from tppx.losses.catoni import CatoniMean
from tppx.robust.gradient import module_search
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.modules import ClusterCopies
from tppx.robust.search import Plan
from tppx.robust.step import grid_search
from tppx.training import Shard
from tppx.training.randomness import Draws


@torch.no_grad()
def stability(
    model: RobustMixture,
    catoni: CatoniMean,
    shard: Shard[Summary],
    plan: Plan,
    n_resamples: int,
    outlier_threshold: float,
) -> Tensor:
    """``[K]`` each cluster's mean Jaccard index with the likest cluster of a refit.

    The refits start from new seeds, and know nothing of the model's clusters. So a cluster that
    another ``random_state`` would not find is as unstable as one that rests on a few subjects.
    """
    size = model.log_prior.shape[1]
    if size == 1:
        return torch.ones_like(model.log_prior[0])
    twin = copy.deepcopy(model)
    twin.select(model.log_prior.new_zeros(1, 1, dtype=torch.int64))
    seed = int(Draws(plan.seed, 4).permutation(2**16)[0]) + 2**16 * (plan.seed + 1)
    plan = replace(plan, sizes=range(size, size + 1), seed=seed)
    begin = module_search if isinstance(twin.family, ClusterCopies) else grid_search
    search = begin(twin, catoni, shard, plan)

    fitted = search.sample.collect(model)
    inlier = model.trend(fitted.deviance[:, 0], search.volume) <= outlier_threshold
    ours = one_hot(fitted.clusters[:, 0].argmax(dim=1), size)[inlier].double()
    theirs = one_hot(search.resampled(n_resamples), size)[inlier].double()
    both = torch.einsum("nk,nrj->rkj", ours, theirs)
    either = ours.sum(dim=0)[:, None] + theirs.sum(dim=0)[:, None] - both
    return (both / either.clamp(min=1)).amax(dim=2).mean(dim=0)
