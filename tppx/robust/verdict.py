"""What a fitted mixture says of each sequence."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from tppx.data import Tensors
from tppx.losses.catoni import CatoniMean
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.trend import VolumeTrend


@dataclass(frozen=True)
class Verdict(Tensors):
    """Per-sequence results; all but the first seven are under the likeliest cluster.

    Attributes:
        clusters: ``[B, K]`` probability of each cluster.
        fits: ``[B, K]`` tempered log-likelihood under each, less that of a perfect fit.
        evidence: ``[B]`` the number of events that those are worth.
        deviance: ``[B]`` deviance from the mixture.
        n_events: ``[B]`` number of events.
        volume: ``[B]`` effective number of events.
        n_spans: ``[B]`` length of the window.
        shift: ``[B]`` the likeliest shift, in steps.
        weight: ``[B]`` the Catoni weight.
        log_likelihood: ``[B]`` in the user's time unit.
        l1_error: ``[B]`` distance of the sequence's own spline from its cluster's (eq. 6.23).
    """

    clusters: Tensor
    fits: Tensor
    evidence: Tensor
    deviance: Tensor
    n_events: Tensor
    volume: Tensor
    n_spans: Tensor
    shift: Tensor
    weight: Tensor
    log_likelihood: Tensor
    l1_error: Tensor


def judge(model: RobustMixture, catoni: CatoniMean, batch: Summary) -> Verdict:
    """The verdict of a model that holds one mixture."""
    family, rhythm, assessed = model.family, model.family.rhythm, model.assess(batch)
    stats: Any = batch.stats
    posterior = model.posterior(batch, *assessed)
    clusters = posterior.clusters[:, 0]
    rows, cluster = torch.arange(len(clusters), device=clusters.device), clusters.argmax(dim=1)
    shift = posterior.shifts[rows, 0, cluster].argmax(dim=1)
    votes = model.variant.votes(model, catoni, batch, posterior)
    residuals = (votes.statistic - model.centre) / model.rho

    log_likelihood = model.posterior(batch, *assessed, False).log_likelihood[rows, 0, cluster]

    own = batch.own @ rhythm.design.T
    curves = rhythm.shifted(rhythm.mean_curves())[cluster, shift]
    if rhythm.scale_free:
        expected = (curves * batch.stats.exposure[:, None]).sum(dim=(1, 2)).clamp(min=1e-12)
        curves *= (batch.n_events / expected)[:, None, None]
    per_span = curves.sum(dim=1).mean(dim=1).clamp(min=1e-12)
    return Verdict(
        clusters=clusters,
        fits=posterior.log_likelihood[:, 0] - posterior.reference[:, None],
        evidence=(batch.n_events[:, None, None] / model.temperature(batch))[:, 0, 0],
        deviance=posterior.deviance[:, 0],
        n_events=batch.n_events,
        volume=batch.volume,
        n_spans=batch.stats.n_spans,
        shift=shift,
        weight=catoni.weights(residuals[rows, 0, cluster]),
        log_likelihood=log_likelihood + family.log_constant(stats) + batch.log_ways,
        l1_error=own.sub_(curves).abs_().sum(dim=1).mean(dim=1) / per_span.sqrt(),
    )


def calibrated_inliers(trend: VolumeTrend, verdict: Verdict, threshold: float) -> Tensor:
    """Fit the trend of ordinary deviance, and give the ``[N]`` subjects that are within it.

    A cluster fits its only member all but perfectly, which says nothing of what is ordinary.
    """
    trend.fit(verdict.deviance, verdict.volume)
    inlier = trend(verdict.deviance, verdict.volume) <= threshold
    members = one_hot(verdict.clusters.argmax(dim=1), verdict.clusters.shape[1])
    members = members * (inlier & (verdict.volume > 0))[:, None]
    alone = (members * (members.sum(dim=0) == 1)).any(dim=1)
    if alone.any() and (volume := verdict.volume * ~alone).any():
        trend.fit(verdict.deviance, volume)
    return trend(verdict.deviance, verdict.volume) <= threshold
