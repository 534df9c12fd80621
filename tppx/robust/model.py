"""A mixture of point processes, and how well each sequence fits it."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from tppx.data import EventBatch, Tensors
from tppx.intensity.spline_family import Binned, Family
from tppx.intensity.frailty import FrailtyFamily
from tppx.intensity.hawkes import HawkesFamily
from tppx.robust.bursts import burstiness
from tppx.robust.distance import distances, own_fit
from tppx.robust.trend import VolumeTrend
from tppx.training import Model

# In a cluster of m, a member's weight moves its own deviance by a few times 1 / m. Without room
# for that, the weights of a small cluster collapse onto one or two members.
_LEVERAGE = 4.0


@dataclass(frozen=True)
class Summary(Tensors):
    """A batch as the family sees it, with each sequence's own fit.

    Attributes:
        stats: The family's statistics.
        n_events: ``[B]`` events of each sequence.
        burstiness: ``[B]`` how many of them count as one. Log-likelihoods are divided by it.
        own: ``[B, R, H]`` coefficients of each sequence's own spline.
        own_log_likelihood: ``[B]`` its log-likelihood, from which deviance is measured.
    """

    stats: Binned
    n_events: Tensor
    burstiness: Tensor
    own: Tensor
    own_log_likelihood: Tensor

    @property
    def volume(self) -> Tensor:
        """``[B]`` the effective number of events."""
        return self.n_events / self.burstiness


@dataclass(frozen=True)
class Posterior(Tensors):
    """The E-step's result, for ``I`` mixtures side by side.

    Attributes:
        log_likelihood: ``[B, I, K]`` under each cluster, shifts summed out.
        evidence: ``[B, I]`` under each mixture.
        clusters: ``[B, I, K]`` probability of each cluster.
        shifts: ``[B, I, K, S]`` probability of each shift, given the cluster.
        reference: ``[B]`` the log-likelihood of a perfect fit.
    """

    log_likelihood: Tensor
    evidence: Tensor
    clusters: Tensor
    shifts: Tensor
    reference: Tensor

    @property
    def deviance(self) -> Tensor:
        """``[B, I]`` twice what each mixture loses against a perfect fit."""
        return 2 * (self.reference[:, None] - self.evidence)


class RobustMixture(Model):
    """``I`` mixtures of ``K`` components each. Restarts run side by side; a fitted model has one.

    Attributes:
        family: The ``I * K`` components.
        log_prior: ``[I, K]`` log share of each cluster.
        centre: ``[I, K]`` Catoni mean of each cluster's fit statistic.
        rho: ``[I, K]`` the scale of the influence function.
        criteria: The selection criterion of each number of clusters that was tried.
        trend: Ordinary deviance at each volume.
        published: Whether to follow the paper where the default departs from it.
    """

    log_prior: Tensor
    centre: Tensor
    rho: Tensor
    criteria: Tensor

    def __init__(self, family: Family, published: bool) -> None:
        super().__init__()
        self.family, self.published = family, published
        self.trend = VolumeTrend(family.coefficients.numel(), family.design.dtype)
        for name in ("log_prior", "centre", "rho", "criteria"):
            self.register_buffer(name, family.design.new_zeros(1, 1))

    @property
    def scale_free(self) -> bool:
        """Whether only the shape of a sequence matters, not its volume."""
        return isinstance(self.family, FrailtyFamily)

    def summarize(self, batch: EventBatch) -> Summary:
        stats = self.family.summarize(batch)
        own = own_fit(stats, self.family.design)
        bursts = burstiness(batch, replace(self.family.grid, n_cells=self.family.basis.size))
        bursts = (torch.ones_like(bursts) if self.published else bursts).to(own)
        return Summary(stats, stats.n_events, bursts, own, self._own_log_likelihood(stats, own))

    def forward(self, batch: Summary, tempered: bool = True) -> Posterior:
        """The E-step. Unless ``tempered``, it is that of the plain likelihood."""
        joint = self.family.log_likelihood(batch.stats)
        reference = self._reference(batch, joint)
        if tempered:
            joint = joint / self._temperature(batch)
        if self.family.n_shifts == 1:
            log_likelihood, shifts = joint[..., 0], joint.new_ones(()).expand_as(joint)
        elif self.published:
            # Eq. 3.16: the one shift that is nearest in L1 distance.
            own = batch.own @ self.family.design.T
            nearest = distances(own, self.family.curves(), self.family).argmin(2, keepdim=True)
            log_likelihood = joint.gather(2, nearest)[..., 0]
            shifts = torch.zeros_like(joint).scatter_(2, nearest, 1.0)
        else:
            total, shifts = _normalise(joint)
            log_likelihood = total - math.log(self.family.n_shifts)
        log_likelihood = log_likelihood.unflatten(1, self.log_prior.shape)
        evidence, clusters = _normalise(log_likelihood + self.log_prior)
        shifts = shifts.unflatten(1, self.log_prior.shape)
        return Posterior(log_likelihood, evidence, clusters, shifts, reference)

    def statistic(self, batch: Summary, posterior: Posterior) -> tuple[Tensor, Tensor, Tensor]:
        """What the Catoni mean is taken of.

        Returns:
            The ``[B, I, K]`` statistic; the ``[B, 1, 1]`` mass of each sequence in the mean; and
            that mass times the statistic's slope in the log-likelihood, up to a constant.
        """
        n_events = batch.n_events[:, None, None]
        if self.published:
            size = n_events if self.scale_free else batch.stats.n_spans[:, None, None]
            in_user_unit = n_events * self._log_unit()
            values = (posterior.log_likelihood - in_user_unit) / size.clamp(min=1e-9)
            return values, size, torch.ones_like(size)
        deviance = 2 * (posterior.reference[:, None, None] - posterior.log_likelihood)
        mass = (n_events > 0).to(n_events) if self.scale_free else torch.ones_like(n_events)
        volume = batch.volume[:, None, None]
        dispersion = self.trend.dispersion(volume) * self._temperature(batch)
        return -self.trend.ratio(deviance, volume), mass, mass / dispersion

    def natural_scale(self, n_sequences: int) -> Tensor:
        """``[I, K]`` the spread of `statistic` among inliers, in a fit to so many sequences."""
        if not self.published:
            members = (n_sequences * self.log_prior.exp()).clamp(min=1)
            return self.trend.spread + _LEVERAGE / members
        curves = self.family.curves()
        if self.scale_free:
            curves = curves / curves.sum(dim=1, keepdim=True).mean(dim=2, keepdim=True)
        variance = (curves * (curves.log() - self._log_unit()).square()).sum(dim=1).mean(dim=1)
        return variance.sqrt().view_as(self.log_prior)

    def select(self, components: Tensor) -> None:
        """Rearrange into the mixtures given by ``[I, K]`` positions among the ``I * K``."""
        self.family.select(components.flatten())
        self.log_prior = self.log_prior.flatten()[components].log_softmax(dim=1)
        self.centre, self.rho = self.centre.flatten()[components], self.rho.flatten()[components]

    def _log_unit(self) -> float:
        return math.log(self.family.grid.length)

    def _temperature(self, batch: Summary) -> Tensor | float:
        """What makes a burst count as one event, in a family that has no bursts of its own."""
        return 1.0 if isinstance(self.family, HawkesFamily) else batch.burstiness[:, None, None]

    def _reference(self, batch: Summary, joint: Tensor) -> Tensor:
        """``[B]`` the tempered log-likelihood of a perfect fit."""
        family = self.family
        if not isinstance(family, HawkesFamily):
            return batch.own_log_likelihood / batch.burstiness
        # No Hawkes process is fitted to each sequence alone. A perfect fit is taken to gain on the
        # best component what the sequence's own spline gains on that component's expected rate.
        curves = family.mean_coefficients() @ family.design.T
        binned = family.event_term(batch.stats, curves) - family.compensator(batch.stats, curves)
        best, at = joint.flatten(1).max(dim=1)
        gain = batch.own_log_likelihood - binned.flatten(1).gather(1, at[:, None])[:, 0]
        return best + gain / batch.burstiness

    def _own_log_likelihood(self, stats: Binned, coefficients: Tensor) -> Tensor:
        """``[B]`` log-likelihood of each sequence under its own ``[B, R, H]`` spline."""
        tiny = torch.finfo(coefficients.dtype).eps
        curves = (coefficients @ self.family.design.T).clamp_(min=tiny)
        expected = (coefficients * (stats.exposure @ self.family.design)[:, None]).sum(dim=(1, 2))
        if self.scale_free:
            expected = stats.n_events * expected.clamp(min=tiny).log()
        return curves.log_().mul_(stats.counts).sum(dim=(1, 2)) - expected


def _normalise(logits: Tensor) -> tuple[Tensor, Tensor]:
    """The log-sum-exp and the softmax over the last axis, from one exponential."""
    peak = logits.detach().amax(dim=-1, keepdim=True)
    # Odds below e^-60 change no sum, and would turn into denormal numbers, which are slow.
    odds = (logits - peak).clamp(min=-60).exp()
    total = odds.sum(dim=-1, keepdim=True)
    return (peak + total.log())[..., 0], odds / total
