"""Choosing a start, a bandwidth and the number of clusters, on a pilot sample of the rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import median_low

import numpy as np
import torch
from torch import Tensor

from tppx.data.batches import map_tensors
from tppx.intensity.spline_family import Binned
from tppx.mmmpp.expectation import EStep
from tppx.mmmpp.kernel import Kernel
from tppx.mmmpp.mixture import Mixture, Moments, Solver
from tppx.mmmpp.partitions import Partitioner, alike
from tppx.training.tables import to_numpy

# Candidates, as shares of a day. The narrowest is half a cell at the default 48 cells.
_BANDWIDTHS = (0.01, 0.015, 0.022, 0.033, 0.05, 0.075, 0.11, 0.17)
# The best bandwidth for a surface falls as this power of the number of rows.
_RATE = 1 / 6
# A restart runs for at most this many iterations. It ends sooner when an iteration moves less than
# this share of the rows, or gains less than this log-likelihood per row.
_RACE, _SETTLED = 8, 0.01
# A search over numbers of clusters ends after this many without a new best.
_PATIENCE = 2


@dataclass(frozen=True)
class Candidate:
    """A short fit to the pilot sample.

    Attributes:
        mixture: The clusters.
        labels: ``[N]`` the likeliest cluster of each row.
        merit: The log-likelihood less the eigenfunctions' free values, as in AIC. Without that
            charge, a wrong partition wins by the extra components that it needs.
    """

    mixture: Mixture
    labels: np.ndarray
    merit: float


@dataclass(frozen=True)
class Start:
    """What the pilot sample suggests. ``selection`` is ``[K, 2]``: numbers of clusters, and BIC."""

    mixture: Mixture
    bandwidth: float
    selection: Tensor


@dataclass(frozen=True)
class Pilot:
    """Rows that every process holds whole. Its fits are all rough ones."""

    rows: Binned
    solver: Solver
    e_step: EStep
    n_init: int
    seed: int

    def choose(self, counts: Sequence[int], bandwidth: float | None, n_rows: int) -> Start:
        """Compare rising numbers of clusters; choose a bandwidth for ``n_rows`` unless given."""
        if bandwidth is not None:
            fit, selection = self._search(counts, self._kernel(bandwidth))
            return Start(fit.mixture, bandwidth, selection)
        # The bandwidth depends on the clusters and they on it, so k-means goes first.
        partitioner = Partitioner(self.rows, self._kernel(median_low(_BANDWIDTHS)), self.seed)
        (guess,) = partitioner.distinct(median_low(counts), 1)
        place = self._cross_validate(guess, len(_BANDWIDTHS) // 2)
        fit, selection = self._search(counts, self._kernel(_BANDWIDTHS[place] / 2**_RATE))
        if not alike(guess, fit.labels):
            place = self._cross_validate(fit.labels, place)
        bandwidth = _BANDWIDTHS[place] / 2**_RATE
        return Start(fit.mixture, bandwidth * (len(guess) / n_rows) ** _RATE, selection)

    def _cross_validate(self, labels: np.ndarray, place: int) -> int:
        """Climb from one candidate bandwidth to the best, by two folds within each cluster.

        The likelihood of the fitted rows would always choose the narrowest.
        """
        folds = []
        for cluster in np.unique(labels):
            members = np.flatnonzero(labels == cluster).tolist()
            if len(members) > 1:
                even, odd = (self._take(members[i::2]) for i in (0, 1))
                folds += [(self._pooled(even), odd), (self._pooled(odd), even)]

        @cache
        def held_out(index: int) -> float:
            kernel = self._kernel(_BANDWIDTHS[index])
            fits = (self.e_step(self.solver(seen, kernel), unseen) for seen, unseen in folds)
            return sum(float(fit.log_likelihood) for fit in fits)

        while True:
            near = [i for i in (place, place - 1, place + 1) if 0 <= i < len(_BANDWIDTHS)]
            if (best := max(near, key=held_out)) == place:
                return place
            place = best

    def _search(self, counts: Sequence[int], kernel: Kernel) -> tuple[Candidate, Tensor]:
        """The best fit by BIC, and the numbers of clusters tried with their BIC."""
        partitioner = Partitioner(self.rows, kernel, self.seed)
        fits, criteria = [], []
        for n_clusters in counts:
            runs: list[Candidate] = []
            for labels in partitioner.distinct(n_clusters, self.n_init):
                record = max((run.merit for run in runs), default=-math.inf)
                runs.append(self._run(np.eye(n_clusters)[labels], kernel, record))
            fits.append(max(runs, key=lambda run: run.merit))
            criteria.append(self._bic(fits[-1], kernel))
            if len(criteria) - np.argmin(criteria) > _PATIENCE:
                break
        table = kernel.weights.new_tensor(list(zip(counts, criteria, strict=False)))
        return fits[np.argmin(criteria)], table

    def _bic(self, fit: Candidate, kernel: Kernel) -> float:
        """Means, weights and eigenvalues cost ``log n`` each, and the eigenfunctions' values 2.

        Smaller clusters keep fewer components. At ``log n`` a weak eigenfunction would cost more
        than it gains, and splitting a cluster would pay just for shedding it.
        """
        n_clusters, n_marks, _ = fit.mixture.mean.shape
        per_cluster = n_marks * float(kernel.smoother.trace()) + 1
        size = n_clusters * per_cluster - 1 + int(fit.mixture.ranks.sum())
        return -2 * fit.merit + math.log(len(self.rows.counts)) * size

    def _run(self, members: np.ndarray, kernel: Kernel, record: float) -> Candidate:
        """Iterate from a partition until it settles, or is too slow to reach the ``record``."""
        current, value = kernel.weights.new_tensor(members), -math.inf
        for remaining in reversed(range(_RACE)):
            mixture = self.solver(Moments.of(self.rows, current, self.e_step.budget), kernel)
            posterior = self.e_step(mixture, self.rows)
            previous, current = current, posterior.responsibilities
            gain, value = float(posterior.log_likelihood) - value, float(posterior.log_likelihood)
            settled = moved(current - previous) < _SETTLED or gain < _SETTLED * len(members)
            merit = value - _free_values(mixture, kernel)
            if settled or merit + remaining * gain < record:
                break
        return Candidate(mixture, to_numpy(current.argmax(dim=1)), merit)

    def _take(self, index: list[int]) -> Binned:
        at = torch.tensor(index, device=self.rows.counts.device)
        return map_tensors(lambda values: values[at], self.rows)

    def _pooled(self, rows: Binned) -> Moments:
        return Moments.of(rows, rows.counts.new_ones(len(rows.counts), 1), self.e_step.budget)

    def _kernel(self, bandwidth: float) -> Kernel:
        counts = self.rows.counts
        return Kernel.of(counts.new_tensor(bandwidth, dtype=torch.float64), counts.shape[-1])


def _free_values(mixture: Mixture, kernel: Kernel) -> float:
    """The degrees of freedom of all the clusters' smooth, orthonormal eigenfunctions."""
    per_function = mixture.mean.shape[1] * kernel.smoother.trace()
    return float((mixture.ranks * (per_function - (mixture.ranks + 1) / 2).clamp(min=0)).sum())


def moved(change: Tensor) -> Tensor:
    """The share of the rows that a ``[N, C]`` change of responsibilities moves."""
    return change.abs().sum(dim=1).mean() / 2
