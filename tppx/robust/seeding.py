"""Outlier screening and k-means++ seeding (algorithm 2), without an N x N matrix."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from tppx.losses.influence import dull
from tppx.training.randomness import Draws

# From positions [A] and [B] to the distances [A, B, S] of the first from the second, shifted.
Distance = Callable[[Tensor, Tensor], Tensor]

# The paper's M, alpha and beta, and its N' / N.
_N_REFERENCES = 50
_NEAR = 0.2
_ADMITTED_PER_ROUND = 0.3
INLIER_SHARE = 0.75


def screen(distance: Distance, everyone: Tensor, draws: Draws) -> Tensor:
    """Positions in order of admission to the inliers: typical sequences first, odd ones last.

    Each round measures how near the waiting sequences lie to a sample of the admitted ones (of
    everyone, at first), and admits the nearest.
    """
    admitted, waiting = everyone[:0], everyone
    while len(admitted) < INLIER_SHARE * len(everyone):
        pool = admitted if len(admitted) else everyone
        references = pool[draws.permutation(len(pool))[:_N_REFERENCES].to(pool.device)]
        nearness = distance(waiting, references).amin(dim=2).quantile(_NEAR, dim=1)
        waiting = waiting[nearness.argsort(stable=True)]
        size = math.ceil(_ADMITTED_PER_ROUND * len(waiting))
        admitted, waiting = torch.cat([admitted, waiting[:size]]), waiting[size:]
    return torch.cat([admitted, waiting])


def seed(distance: Distance, everyone: Tensor, allowed: Tensor, size: int, draws: Draws) -> Tensor:
    """Draw ``size`` k-means++ centres for each of ``I`` restarts, among ``allowed [N, I]``.

    Returns:
        The ``[N, I, size, S]`` distances of every sequence from every centre.
    """
    columns: list[Tensor] = []
    nearest = torch.ones_like(allowed)
    for _ in range(size):
        # The winner of an exponential race is drawn in proportion to its odds. The floor lets
        # copies of a centre be drawn when nothing else is left.
        odds = allowed * (nearest.square() + 1e-12)
        centres = (odds / -draws.uniform(*odds.shape, like=odds).log()).argmax(dim=0)
        columns.append(distance(everyone, everyone[centres]))
        latest = columns[-1].amin(dim=2)
        nearest = latest if len(columns) == 1 else nearest.minimum(latest)
    return torch.stack(columns, dim=2)


def initial_weights(distances: Tensor, allowed: Tensor, nearest_only: bool) -> Tensor:
    """``[N, I, K, S]`` weights that fall with the distance from each centre (eq. 3.18, 3.19)."""
    distance, shift = distances.min(dim=3, keepdim=True)
    inlier = allowed[:, :, None, None]
    typical = distance.where(inlier > 0, torch.nan).nanquantile(0.5, 0, interpolation="lower")
    weights = inlier * dull(distance / typical.clamp(min=1e-12))[1]
    if nearest_only:
        weights = weights * (distance == distance.amin(dim=2, keepdim=True))
    return torch.zeros_like(distances).scatter_(3, shift, weights)
