"""Finds a good start on a sample: restarts side by side, too many clusters, then pruning."""

import copy
import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.intensity.spline_family import Binned
from tppx.losses.catoni import CatoniMean
from tppx.robust import seeding
from tppx.robust.distance import distances, profiles
from tppx.robust.em import em_pass
from tppx.robust.model import RobustMixture, Summary
from tppx.robust.ranking import MOST_OUTLIERS_ACROSS_SIZES, limited_deviance, tightened
from tppx.training import Shard
from tppx.training.randomness import Draws
from tppx.training.step import restore

# Enough to see a cluster of 2%. The search then costs the same for any amount of data.
_SAMPLE_SIZE = 2000
# A sample that is limited in events still has so many sequences for each cluster.
_PER_CLUSTER = 20
# Screening can cut off a whole class that lies apart, so some restarts screen less, or not at all.
# Others screen more, for when over a quarter are outliers.
_INLIER_SHARES = (seeding.INLIER_SHARE, 0.9, 0.6, 1.0, 0.5, 0.8, 0.6, 0.65)
# Passes of EM after seeding, after dropping a cluster, and before ranking. They need only order the
# restarts, since the best one is then run to the end.
_FIRST_PASSES, _PRUNING_PASSES, _RANKING_PASSES = 6, 3, 8
# Each resample takes the best of this share of the restarts, so that no one restart serves all.
_OFFERED = 0.5


@dataclass(frozen=True)
class Plan:
    """What to search for: the best of ``n_init`` restarts with a size in ``sizes``."""

    sizes: range
    n_init: int
    random_start: bool
    rho: float
    seed: int


def sample_rows(
    lengths: NDArray[np.int64], model: RobustMixture, plan: Plan, most_events: int
) -> NDArray[np.int64]:
    """The sequences to search on, among some of these lengths."""
    rows = Draws(plan.seed, 0).permutation(len(lengths)).numpy()
    empty = lengths[rows] == 0
    busy = rows[~empty][:_SAMPLE_SIZE]
    if model.family.costs_by_event:
        affordable = (lengths[busy].cumsum() <= most_events).sum()
        busy = busy[: max(affordable, _PER_CLUSTER * plan.sizes[-1])]
    # Empty sequences have no shape. Where volume counts, they are a rhythm like any other.
    odds = 0 if model.family.scale_free else min(1, empty.sum() / (~empty).sum())
    return np.sort(np.concatenate([busy, rows[empty][: round(odds * len(busy))]]))


class Search:
    """Leaves the model holding one mixture, ready for EM on all the data."""

    def __init__(
        self, model: RobustMixture, catoni: CatoniMean, sample: Shard[Summary], plan: Plan
    ) -> None:
        self.model, self.catoni, self.sample, self.plan = model, catoni, sample, plan
        self.n_events, self.volume = sample.collect(lambda batch: (batch.n_events, batch.volume))

    @torch.no_grad()
    def run(self) -> Tensor:
        """Search; return the criterion, lower being better, for each of the plan's sizes."""
        model, sizes = self.model, self.plan.sizes
        self._begin()
        candidates: list[RobustMixture] = []
        for size in reversed(sizes):
            self._prune_to(size)
            self._improve(_RANKING_PASSES)
            candidates.insert(0, self._best_restart())
        criteria = self._criteria(candidates)
        restore(model, candidates[int(criteria.argmin())].state_dict())
        self._refresh()
        if model.family.n_shifts > 1:
            self._centre_shifts()
        return criteria

    @torch.no_grad()
    def resampled(self, n_resamples: int) -> Tensor:
        """``[N, R]`` the sample's clusters under a fit to each of its bootstrap resamples.

        The resamples share one set of restarts. Each takes the one that suits it, and goes on.
        """
        model, size, like = self.model, self.plan.sizes[-1], self.volume
        self._begin()
        self._prune_to(size)
        self._improve(_PRUNING_PASSES)
        draws, n_init = Draws(self.plan.seed, 6), len(model.log_prior)
        drawn = (len(like) * draws.uniform(n_resamples, len(like), like=like.double())).long()
        posterior = self.sample.collect(model)
        fits, chosen = posterior.log_likelihood - posterior.reference[:, None, None], []
        for rows in drawn:
            offered = draws.permutation(n_init)[: math.ceil(_OFFERED * n_init)].to(rows.device)
            mixtures = fits[rows][:, offered], model.log_prior[offered]
            chosen.append(offered[limited_deviance(*mixtures, model.trend, like[rows]).argmin()])
        model.select(size * torch.stack(chosen)[:, None] + torch.arange(size, device=like.device))
        once = torch.ones_like(drawn, dtype=like.dtype)
        model.copies = torch.zeros_like(once).scatter_add_(1, drawn, once).T
        for _ in range(_FIRST_PASSES):
            self._pass()
        return self.sample.collect(lambda batch: model(batch).clusters.argmax(dim=2))

    def _begin(self) -> None:
        """Seed every restart, with spare clusters, and let it settle."""
        model = self.model
        self._seed(self.plan.sizes[-1] + model.variant.spare_seeds)
        self._refresh()
        model.rho = self.plan.rho * model.variant.natural_scale(model, len(self.volume))
        self._improve(_FIRST_PASSES)

    def _prune_to(self, size: int) -> None:
        while self.model.log_prior.shape[1] > size:
            self._drop_cheapest()
            self._improve(_PRUNING_PASSES)

    def _seed(self, size: int) -> None:
        model, rhythm, plan = self.model, self.model.family.rhythm, self.plan
        draws = Draws(plan.seed, 1)
        if plan.random_start:
            self._start_at_random(plan.n_init * size, draws)
        else:
            own, gaps = self.sample.collect(lambda x: (x.own, rhythm.gap_counts(x.stats)))
            # Gaps tell of volume too, so beside them the curves are compared by shape.
            by_shape = rhythm.scale_free or gaps.numel() > 0
            shapes = profiles(own @ rhythm.design.T, 1.0 if by_shape else 0.5)
            gaps = gaps / gaps.sum(dim=1, keepdim=True).clamp(min=1)

            def distance(first: Tensor, second: Tensor) -> Tensor:
                in_time = distances(shapes[first], shapes[second], rhythm)
                return in_time + torch.cdist(gaps[first], gaps[second], p=1)[..., None]

            weights = self._seed_weights(distance, size, draws).flatten(1, 2)
            if by_shape:
                # One subject, one vote: a busy one must not set the shape alone.
                volume = self.n_events.clamp(min=self.n_events.median().clamp(min=1))
                weights = weights * (volume.min() / volume)[:, None, None]
            self._start_from(weights)
            if gaps.numel():
                rhythm.update(
                    self.sample.sum(lambda x: rhythm.accumulate(x.stats, weights[x.index]))
                )
        model.log_prior = self.n_events.new_full((plan.n_init, size), -math.log(size))
        model.centre = torch.zeros_like(model.log_prior)

    def _start_from(self, weights: Tensor) -> None:
        """Fit a component to each column of ``[N, C, S]`` weights on the sample."""
        rhythm = self.model.family.rhythm
        counts, exposure = self.sample.collect(
            lambda b: (b.stats.counts, b.stats.exposure.expand(len(b.own), -1))
        )
        rhythm.start_from(Binned(rhythm.pool(counts, weights), rhythm.pool(exposure, weights)))

    def _start_at_random(self, n_components: int, draws: Draws) -> None:
        rhythm = self.model.family.rhythm
        self._start_from(self.n_events.new_ones(len(self.n_events), 1, rhythm.n_shifts))
        rhythm.select(rhythm.shifted_cells.new_zeros(n_components))
        noise = draws.uniform(*rhythm.coefficients.shape, like=self.n_events)
        rhythm.coefficients = 2 * (1 - noise) * rhythm.coefficients.mean()

    def _seed_weights(self, distance: seeding.Distance, size: int, draws: Draws) -> Tensor:
        """``[N, I, K, S]`` weights about seeds that are far apart."""
        like = self.n_events
        everyone = torch.arange(len(like), device=like.device)
        order = seeding.screen(distance, everyone[self.n_events > 0], draws)
        rank = torch.full_like(everyone, len(everyone)).scatter_(0, order, everyone[: len(order)])
        shares = like.new_tensor((_INLIER_SHARES * self.plan.n_init)[: self.plan.n_init])
        kept = (shares * len(order)).clamp(min=min(size, len(order)))
        allowed = (rank[:, None] < kept).to(like)
        from_seeds = seeding.seed(distance, everyone, allowed, size, draws)
        return seeding.initial_weights(from_seeds, allowed, self.model.variant.nearest_seed_only)

    def _improve(self, n_passes: int) -> None:
        for _ in range(n_passes):
            self._pass()
        self._refresh()

    def _pass(self) -> None:
        em_pass(self.model, self.catoni, self.sample)

    def _refresh(self) -> None:
        """Fit the trend to the restarts' median deviance, and the influence's scale to that."""
        model = self.model
        model.trend.fit(
            self.sample.collect(model).deviance.quantile(0.5, 1, interpolation="lower"), self.volume
        )
        if model.variant.learns_scale:
            model.rho = self.plan.rho * model.variant.natural_scale(model, len(self.volume))

    def _drop_cheapest(self) -> None:
        """Remove from each restart the cluster that it misses least."""
        model, posterior = self.model, self.sample.collect(self.model)
        n_init, size = model.log_prior.shape
        steps = torch.arange(size - 1, device=model.log_prior.device)
        others = steps + (steps >= torch.arange(size, device=steps.device)[:, None])
        fits = (posterior.log_likelihood - posterior.reference[:, None, None])[..., others]
        log_prior = model.log_prior[:, others].log_softmax(dim=2)
        losses = limited_deviance(
            fits.flatten(1, 2), log_prior.flatten(0, 1), model.trend, self.volume
        )
        losses = losses.view(n_init, size)
        first = size * torch.arange(n_init, device=steps.device)[:, None]
        model.select(first + others[losses.argmin(dim=1)])

    def _best_restart(self) -> RobustMixture:
        size = self.model.log_prior.shape[1]
        best = copy.deepcopy(self.model)
        posterior = self.sample.collect(self.model)
        typical = posterior.deviance.quantile(0.5, 1, interpolation="lower")
        trend = tightened(self.model.trend, typical, self.volume)
        fits = posterior.log_likelihood - posterior.reference[:, None, None]
        first = size * limited_deviance(fits, self.model.log_prior, trend, self.volume).argmin()
        best.select(first + torch.arange(size, device=first.device)[None])
        return best

    def _criteria(self, candidates: list[RobustMixture]) -> Tensor:
        """BIC, with the limited deviance in units of its dispersion for the log-likelihood.

        All sizes are judged on the largest one's trend and perfect fits, as in Mallows' criterion.
        """
        self.model.trend = trend = candidates[-1].trend
        n_coefficients = trend.n_coefficients
        # An ordinary sequence has as much deviance as degrees of freedom, unless it is
        # overdispersed: then its own fit uses them all, and its deviance is a multiple of them.
        freedom = trend.level.exp().clamp(max=n_coefficients)
        n_parameters, reference = self.model.family.n_parameters, self._reference(candidates[-1])
        sizes = freedom.new_tensor(self.plan.sizes)
        losses = torch.cat([self._losses(candidate, reference) for candidate in candidates])
        return freedom * losses + sizes * n_parameters * math.log(len(self.n_events))

    def _reference(self, model: RobustMixture) -> Tensor:
        return self.sample.collect(model).reference

    def _losses(self, model: RobustMixture, reference: Tensor) -> Tensor:
        posterior = self.sample.collect(model)
        fits = posterior.log_likelihood - reference[:, None, None]
        return limited_deviance(
            fits, model.log_prior, self.model.trend, self.volume, MOST_OUTLIERS_ACROSS_SIZES
        )

    def _centre_shifts(self) -> None:
        """Turn each curve so that the commonest shift among its members is 0."""
        posterior, family = self.sample.collect(self.model), self.model.family.rhythm
        commonest = (posterior.clusters[..., None] * posterior.shifts).sum(dim=0)[0].argmax(dim=1)
        family.turn(commonest)
