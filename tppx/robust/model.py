"""A mixture of point processes, and how well each sequence fits it."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from tppx.data import DataError, EventBatch, PanelBatch, Tensors
from tppx.intensity.spline_family import Binned, SplineFamily
from tppx.robust import counts
from tppx.robust.distance import own_fit
from tppx.robust.modules import ClusterCopies
from tppx.robust.trend import VolumeTrend
from tppx.robust.variants import Variant, normalise
from tppx.training import Model


@dataclass(frozen=True)
class Summary(Tensors):
    """A batch as the family sees it, with each sequence's own fit.

    Attributes:
        index: ``[B]`` position of each sequence in its data set.
        stats: The family's statistics.
        n_events: ``[B]`` events of each sequence.
        burstiness: ``[B]`` how many of them count as one. Log-likelihoods are divided by it.
        own: ``[B, R, H]`` coefficients of each sequence's own spline.
        own_log_likelihood: ``[B]`` its log-likelihood, from which deviance is measured.
        log_ways: ``[B]`` what totals add to a log-likelihood; 0 for events.
    """

    index: Tensor
    stats: Binned
    n_events: Tensor
    burstiness: Tensor
    own: Tensor
    own_log_likelihood: Tensor
    log_ways: Tensor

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
        variant: The default algorithm, or the paper's.
        variational: Whether the shares have a Dirichlet posterior, and not one value.
        copies: ``[N, I]`` how often each mixture counts each sequence, during a bootstrap.
        lots: ``[N]`` uniform draws that put each sequence in one cluster, during stochastic EM.
    """

    log_prior: Tensor
    centre: Tensor
    rho: Tensor
    criteria: Tensor
    copies: Tensor | None = None
    lots: Tensor | None = None

    def __init__(
        self, family: SplineFamily | ClusterCopies, variant: Variant, variational: bool = False
    ) -> None:
        super().__init__()
        self.family, self.variant, rhythm = family, variant, family.rhythm
        self.variational = variational
        self.trend = VolumeTrend(rhythm.n_own_parameters, rhythm.design.dtype)
        for name in ("log_prior", "centre", "rho", "criteria"):
            self.register_buffer(name, rhythm.design.new_zeros(1, 1))

    def summarize(self, batch: EventBatch | PanelBatch) -> Summary:
        rhythm = self.family.rhythm
        if isinstance(batch, EventBatch):
            stats, ways = self.family.summarize(batch), torch.zeros_like(batch.start)
        else:
            self.check_takes_counts()
            totals, ways = counts.binned(batch, rhythm.grid), counts.log_ways(batch)
            stats = Binned(totals.counts.to(rhythm.design), totals.exposure.to(rhythm.design))
        own = own_fit(stats, rhythm.design)
        bursts = self.variant.burstiness(batch, rhythm).to(own)
        best = rhythm.own_log_likelihood(stats, own)
        return Summary(batch.index, stats, stats.n_events, bursts, own, best, ways)

    def check_takes_counts(self) -> None:
        """Raise `DataError` unless totals per interval are all that the family needs."""
        if self.family.has_memory or self.family.rhythm.n_marks > 1:
            raise DataError(
                "Counts do not say when each event came, or of which mark. Cluster them without "
                'marks, with family="frailty" or "poisson" and solver="auto".'
            )

    def forward(self, batch: Summary, tempered: bool = True) -> Posterior:
        """The E-step. Unless ``tempered``, it is that of the plain likelihood."""
        return self.posterior(batch, *self.assess(batch), tempered)

    def assess(self, batch: Summary) -> tuple[Tensor, Tensor]:
        """``[B, I * K, S]`` log-likelihoods, and the ``[B]`` tempered one of a perfect fit."""
        stats: Any = batch.stats
        return self.family.assess(stats, batch.own_log_likelihood, batch.burstiness)

    def posterior(
        self, batch: Summary, joint: Tensor, reference: Tensor, tempered: bool = True
    ) -> Posterior:
        """The E-step, from what `assess` gave."""
        if tempered:
            joint = joint / self.temperature(batch)
        if self.family.n_shifts == 1:
            log_likelihood, shifts = joint[..., 0], joint.new_ones(()).expand_as(joint)
        else:
            log_likelihood, shifts = self.variant.over_shifts(joint, batch, self.family.rhythm)
        log_likelihood = log_likelihood.unflatten(1, self.log_prior.shape)
        evidence, clusters = normalise(log_likelihood + self.log_prior)
        shifts = shifts.unflatten(1, self.log_prior.shape)
        return Posterior(log_likelihood, evidence, clusters, shifts, reference)

    def temperature(self, batch: Summary) -> Tensor | float:
        """What makes a burst count as one event, in a family that has no bursts of its own."""
        return 1.0 if self.family.has_memory else batch.burstiness[:, None, None]

    def counted(self, batch: Summary, posterior: Posterior) -> Tensor:
        """``[B, I, K]`` how far each sequence counts in each cluster's update."""
        clusters = posterior.clusters
        if self.lots is not None:
            drawn = (clusters.cumsum(dim=2)[..., :-1] < self.lots[batch.index, None, None]).sum(2)
            clusters = one_hot(drawn, clusters.shape[2]).to(clusters)
        return clusters if self.copies is None else clusters * self.copies[batch.index, :, None]

    def set_sizes(self, sizes: Tensor) -> None:
        """Take the clusters' shares from their ``[I, K]`` numbers of members."""
        # A hundredth of a member keeps an emptied cluster finite, and able to come back.
        logs = (sizes + 0.01).log()
        if self.variational:
            # The expected log share, under a Dirichlet prior that is worth one subject.
            logs = (sizes + 1 / sizes.shape[1]).digamma().maximum(logs.new_tensor(0.01).log())
        self.log_prior = logs.log_softmax(dim=1)

    def select(self, components: Tensor) -> None:
        """Rearrange into the mixtures given by ``[I, K]`` positions among the ``I * K``."""
        self.family.select(components.flatten())
        self.log_prior = self.log_prior.flatten()[components].log_softmax(dim=1)
        self.centre, self.rho = self.centre.flatten()[components], self.rho.flatten()[components]
