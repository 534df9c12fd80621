"""Where the default algorithm and the paper's differ."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tppx.data import EventBatch, PanelBatch, Tensors
from tppx.intensity.spline_family import SplineFamily
from tppx.losses.catoni import CatoniMean
from tppx.robust.bursts import burstiness
from tppx.robust.distance import distances

if TYPE_CHECKING:
    from tppx.robust.model import Posterior, RobustMixture, Summary

# In a cluster of m, a member's weight moves its own deviance by a few times 1 / m. Without room
# for that, the weights of a small cluster collapse onto one or two members.
_LEVERAGE = 4.0
# The vote fades this many times more slowly than the weight, so that it only drops clear outliers.
_GATE = 1.5


@dataclass(frozen=True)
class Votes(Tensors):
    """Each sequence's part in each cluster's Catoni mean. All but the last are ``[B, I, K]``.

    Attributes:
        statistic: What the mean is taken of.
        mass: The sequence's mass in it.
        slope: The statistic's slope in the log-likelihood, up to a constant.
        members: How far the sequence counts as a member.
        shifts: ``[B, I, K, S]`` probability of each shift, given the cluster.
    """

    statistic: Tensor
    mass: Tensor
    slope: Tensor
    members: Tensor
    shifts: Tensor

    def pulls(self, gradient: Tensor) -> Tensor:
        """``[B, I * K, S]`` weights on the log-likelihoods, from a gradient by the statistic."""
        return ((gradient * self.slope)[..., None] * self.shifts).flatten(1, 2)


class Variant:
    """The default: the mean is of each sequence's deviance, against what its volume makes usual.

    Attributes:
        spare_seeds: Seeds beyond the clusters wanted. They take up outliers and unlucky draws.
        nearest_seed_only: Whether a sequence starts in one cluster, or in each by its distance.
        learns_scale: Whether the influence function's scale follows the fit.
    """

    spare_seeds, nearest_seed_only, learns_scale = 2, True, True

    def burstiness(self, batch: EventBatch | PanelBatch, rhythm: SplineFamily) -> Tensor:
        """``[B]`` how many of a sequence's events count as one."""
        return burstiness(batch, replace(rhythm.grid, n_cells=rhythm.basis.size))

    def over_shifts(
        self, joint: Tensor, batch: "Summary", rhythm: SplineFamily
    ) -> tuple[Tensor, Tensor]:
        """From ``[B, C, S]`` log-likelihoods: those of ``[B, C]``, and each shift's probability."""
        total, shifts = normalise(joint)
        return total - math.log(rhythm.n_shifts), shifts

    def votes(
        self, model: "RobustMixture", catoni: CatoniMean, batch: "Summary", posterior: "Posterior"
    ) -> Votes:
        """What the sequences put to the Catoni means."""
        trend, volume = model.trend, batch.volume[:, None, None]
        deviance = 2 * (posterior.reference[:, None, None] - posterior.log_likelihood)
        # Outliers crowd into whichever cluster is least unlike them. There they can be the
        # majority, and take its mean; so those far from every cluster lose their vote.
        excess = trend.ratio(posterior.deviance[..., None], volume) - 1
        members = model.counted(batch, posterior) * catoni.weights(
            excess.clamp(min=0) / (_GATE * model.rho)
        )
        if model.family.scale_free:
            members = members * (volume > 0)
        freedom = trend.freedom(volume)
        slope = 1 / (freedom * trend.dispersion(volume) * model.temperature(batch))
        statistic = -trend.ratio(deviance, volume)
        return Votes(statistic, members * freedom, slope, members, posterior.shifts)

    def sizes(self, votes: Votes, weights: Tensor) -> Tensor:
        """``[I, K]`` members of each cluster, given their ``[B, I, K]`` Catoni weights."""
        return (votes.members * weights).sum(dim=0)

    def natural_scale(self, model: "RobustMixture", n_sequences: int) -> Tensor:
        """``[I, K]`` the spread of the statistic among inliers, in a fit to so many sequences."""
        return model.trend.spread + _LEVERAGE / (n_sequences * model.log_prior.exp()).clamp(min=1)


class Format1(Variant):
    """For resuming a format-1 checkpoint, whose fit let a sequence pull even without its vote."""

    def votes(
        self, model: "RobustMixture", catoni: CatoniMean, batch: "Summary", posterior: "Posterior"
    ) -> Votes:
        votes = super().votes(model, catoni, batch, posterior)
        pull = posterior.clusters * votes.slope * model.trend.freedom(batch.volume)[:, None, None]
        return replace(votes, mass=votes.members, slope=pull / votes.members.clamp(min=1e-30))


class Published(Variant):
    """The paper: the mean is of the log-likelihood per period, at a scale that the start sets."""

    spare_seeds, nearest_seed_only, learns_scale = 0, False, False

    def burstiness(self, batch: EventBatch | PanelBatch, rhythm: SplineFamily) -> Tensor:
        return batch.start.new_ones(len(batch.start))

    def over_shifts(
        self, joint: Tensor, batch: "Summary", rhythm: SplineFamily
    ) -> tuple[Tensor, Tensor]:
        # Eq. 3.16: the one shift that is nearest in L1 distance.
        own = batch.own @ rhythm.design.T
        nearest = distances(own, rhythm.curves(), rhythm).argmin(2, keepdim=True)
        return joint.gather(2, nearest)[..., 0], torch.zeros_like(joint).scatter_(2, nearest, 1.0)

    def votes(
        self, model: "RobustMixture", catoni: CatoniMean, batch: "Summary", posterior: "Posterior"
    ) -> Votes:
        n_events, clusters = batch.n_events[:, None, None], model.counted(batch, posterior)
        size = n_events if model.family.scale_free else batch.stats.n_spans[:, None, None]
        slope = 1 / size.clamp(min=1e-9)
        in_user_unit = posterior.log_likelihood - n_events * math.log(model.family.grid.length)
        return Votes(in_user_unit * slope, clusters * size, slope, clusters, posterior.shifts)

    def sizes(self, votes: Votes, weights: Tensor) -> Tensor:
        return votes.members.sum(dim=0)

    def natural_scale(self, model: "RobustMixture", n_sequences: int) -> Tensor:
        curves = model.family.rhythm.curves()
        if model.family.scale_free:
            curves = curves / curves.sum(dim=1, keepdim=True).mean(dim=2, keepdim=True)
        logs = curves.log() - math.log(model.family.grid.length)
        return (curves * logs.square()).sum(dim=1).mean(dim=1).sqrt().view_as(model.log_prior)


def normalise(logits: Tensor) -> tuple[Tensor, Tensor]:
    """The log-sum-exp and the softmax over the last axis, from one exponential."""
    peak = logits.detach().amax(dim=-1, keepdim=True)
    # Odds below e^-60 change no sum, and would turn into denormal numbers, which are slow.
    odds = (logits - peak).clamp(min=-60).exp()
    total = odds.sum(dim=-1, keepdim=True)
    return (peak + total.log())[..., 0], odds / total
