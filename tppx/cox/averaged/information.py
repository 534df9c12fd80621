"""The slope and the expected curvature of the log-likelihood in ``f``, the root of the shape."""

import torch
from torch import Tensor

from tppx.cox.averaged.levels import Levels
from tppx.intensity.intervals import Observations
from tppx.training.cohort import Cohort

# A difference of cumulative sums cannot resolve an integral that is smaller.
_SMALLEST_AREA = 1e-14


def areas(cohort: Cohort, shapes: Tensor) -> Tensor:
    """``[N]`` integrals of ``[K, G]`` shapes over the time that each subject is watched."""
    return cohort.shard.collect(lambda batch: batch.expected(shapes).sum(1))


def exposure(cohort: Cohort, heights: Tensor) -> Tensor:
    """``[K, G]`` spans watched, each subject's times its entry of ``[N]`` heights."""

    def watched(batch: Observations) -> Tensor:
        weights = heights[batch.index, None].expand_as(batch.counts)
        return batch.intervals.spread(weights, batch.group, *cohort.events.shape)

    return cohort.shard.sum(watched)


def slope(cohort: Cohort, levels: Levels, mean: Tensor, floor: Tensor, around: Tensor) -> Tensor:
    """``[K, G]`` at ``f = mean``, with ``floor = b * variance`` inside the logarithm.

    The sign of ``f`` means nothing, so events push it upwards even from below zero. That keeps
    the fit from settling on a root that crosses zero where there are events.

    A count says nothing of the shape within its interval, and a fit that is free to bend it does
    not settle. So the count sees only the part of ``f`` that is in proportion to ``around``, the
    root that the round began with.
    """
    if cohort.timed:
        pull = cohort.events / (mean.clamp(min=0).square() + floor).sqrt()
        return 2 * (pull - exposure(cohort, levels.height) * mean)
    curves = torch.stack([around.square(), around * mean, floor])

    def of_counts(batch: Observations) -> Tensor:
        area, overlap, spread = batch.expected(curves)
        root = overlap / area.sqrt()
        pull = batch.counts / (root.clamp(min=0).square() + spread.clamp(min=0)).sqrt()
        pull = (pull - levels.height[batch.index, None] * root) / area.sqrt()
        pull = pull.where(area > _SMALLEST_AREA, 0)
        # `spread` is for weights of one sign.
        both = torch.stack([pull, -pull]).clamp(min=0)
        up, down = batch.intervals.spread(both, batch.group, *mean.shape)
        return up - down

    return 2 * around * cohort.shard.sum(of_counts)


def information(cohort: Cohort, levels: Levels, shapes: Tensor) -> Tensor:
    """``[K, G, G]`` Fisher information about ``f`` where its square is ``[K, G]`` shapes."""
    n_groups, n_cells = shapes.shape
    roots = shapes.sqrt()

    def lost_to_weights(batch: Observations) -> Tensor:
        rows = torch.arange(len(batch.index), device=shapes.device)
        watched = batch.exposure(rows, len(rows), n_cells)
        lost = (levels.height * (1 - levels.trust) / levels.area).nan_to_num()[batch.index]
        members = ((lost * (batch.group == group))[:, None] for group in range(n_groups))
        return torch.stack([watched.mT @ (weights * watched) for weights in members])

    if cohort.timed:
        total = torch.diag_embed(exposure(cohort, levels.height))
    else:
        total = _of_counts(cohort, levels, shapes)
    if levels.shape is not None:
        total = total - roots[:, :, None] * cohort.shard.sum(lost_to_weights) * roots[:, None]
    return 4 * total


def stiffness(cohort: Cohort, levels: Levels, shapes: Tensor) -> Tensor:
    """``[K, G, G]`` the curvature that `information` misses where counts are far below the fit.

    A count says nothing of wiggles inside its interval, unless it is zero: then they all cost.
    """
    watched = exposure(cohort, levels.height)
    short = (
        (1 - 2 * cohort.allocate(shapes) / (shapes * watched))
        .nan_to_num(0, 0, 0)
        .clamp(0, 1)
        .sqrt()
    )
    wiggles = torch.diag_embed(watched) - _of_counts(cohort, levels, shapes)
    return 2 * short[:, :, None] * wiggles * short[:, None]


def _of_counts(cohort: Cohort, levels: Levels, shapes: Tensor) -> Tensor:
    """A quarter of the information in panel counts, if the weights are known."""

    def overlap(batch: Observations) -> Tensor:
        length, area = batch.expected(torch.stack([torch.ones_like(shapes), shapes]))
        weights = (levels.height[batch.index, None] * length / area).where(area > _SMALLEST_AREA, 0)
        return batch.intervals.overlap(batch.group, len(shapes), shapes.shape[1], weights)

    roots = shapes.sqrt()
    return roots[:, :, None] * cohort.shard.sum(overlap) * roots[:, None]
