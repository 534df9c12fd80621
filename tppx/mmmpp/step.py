"""Expectation-Solution iterations (Algorithms 1 and 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tppx.intensity.spline_family import Binned
from tppx.mmmpp.expectation import EStep, Posterior
from tppx.mmmpp.kernel import Kernel
from tppx.mmmpp.levels import Calendar, projected_levels
from tppx.mmmpp.mixture import Mixture, Moments, Solver
from tppx.mmmpp.model import MultilevelModel, Rows
from tppx.mmmpp.start import Pilot, moved
from tppx.training import Progress, Shard, Step
from tppx.training.randomness import Draws

# Rows in the pilot sample: enough for each cluster's covariance to show.
_PILOT_PER_CLUSTER, _MIN_PILOT = 200, 1000
# Importance sampling is repeated every so many iterations.
_SAMPLING_INTERVAL = 8
_SAMPLED = ("correction", "effective_samples", "age")


@dataclass(frozen=True)
class Search:
    """What the start chooses among.

    Attributes:
        n_clusters: The numbers of clusters to compare, in rising order.
        bandwidth: A share of the day, or ``None`` to choose it.
        n_init: The number of restarts.
        seed: The seed of the pilot sample and the restarts.
    """

    n_clusters: Sequence[int]
    bandwidth: float | None
    n_init: int
    seed: int


class ExpectationSolution(Step):
    """Alternates the closed-form S-step with the E-step.

    The S-step matches moments and maximises nothing, so rows can swing between two clusters for
    ever. Whenever the responsibilities turn back, they therefore move half as far from then on.

    Attributes:
        responsibilities: ``[N, C]`` what the next S-step weighs the rows by.
        last_move: ``[N, C]`` their latest change.
        pace: The share of the way to the E-step's answer that they move.
        correction: ``[N, C]`` what sampling last added to the Laplace values.
        effective_samples: ``[N]`` its sample sizes.
        age: The iterations so far.
    """

    model: MultilevelModel
    responsibilities: Tensor
    last_move: Tensor
    pace: Tensor
    correction: Tensor
    effective_samples: Tensor
    age: Tensor

    def __init__(
        self,
        model: MultilevelModel,
        calendar: Calendar,
        search: Search,
        solver: Solver,
        e_step: EStep,
    ) -> None:
        super().__init__(model)
        self.calendar, self.search = calendar, search
        self.solver, self.e_step = solver, e_step
        for name in ("responsibilities", "last_move", "pace"):
            self.register_buffer(name, torch.ones((), dtype=torch.float64))
        for name in _SAMPLED:
            self.register_buffer(name, torch.zeros((), dtype=torch.float64))

    def start(self, shard: Shard[Rows]) -> None:
        model, search = self.model, self.search
        start = self._pilot(shard).choose(search.n_clusters, search.bandwidth, len(shard.data))
        model.bandwidth, model.selection = self.pace.new_tensor(start.bandwidth), start.selection
        posterior = shard.collect(partial(self.e_step.unsampled(), start.mixture))
        self.responsibilities = posterior.responsibilities
        self.last_move = torch.zeros_like(self.responsibilities)
        if self.calendar.n_days > 1:
            events = Shard.of(shard.data, lambda batch: batch, shard.placement)
            model.levels = projected_levels(*events.sum(self.calendar.totals), self._kernel())

    def iterate(self, shard: Shard[Rows]) -> Progress:
        budget = self.e_step.budget
        moments = shard.sum(
            lambda rows: Moments.of(rows, self.responsibilities[rows.index], budget)
        )
        mixture = self.solver(moments, self._kernel())
        posterior = self._expect(shard, mixture)

        move = posterior.responsibilities - self.responsibilities
        self.pace = self.pace.where((move * self.last_move).sum() >= 0, self.pace / 2)
        move = move * self.pace
        # Whole rows are counted, so that rounding cannot reorder clusters of equal size.
        labels = posterior.log_joint.argmax(dim=1)
        sizes = torch.nn.functional.one_hot(labels, move.shape[1]).sum(dim=0)
        order = sizes.argsort(descending=True, stable=True)
        self.model.adopt(mixture.select(order))
        self.responsibilities = (self.responsibilities + move)[:, order]
        self.last_move, self.correction = move[:, order], posterior.correction[:, order]
        extras = {"pace": self.pace, "effective_samples": posterior.effective_samples.median()}
        return Progress(posterior.log_likelihood, moved(move), extras)

    def _expect(self, shard: Shard[Rows], mixture: Mixture) -> Posterior:
        """The E-step. Sampling costs much and corrects little, so its corrections last a while."""
        due = self.e_step.method != "importance" or not int(self.age) % _SAMPLING_INTERVAL
        self.age = self.age + 1
        if due:
            posterior = shard.collect(partial(self.e_step, mixture))
            self.effective_samples = posterior.effective_samples
            return posterior
        log_joint = shard.collect(partial(self.e_step.unsampled(), mixture)).log_joint
        return Posterior(log_joint + self.correction, self.effective_samples, self.correction)

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        for name in _SAMPLED:
            state.setdefault(prefix + name, getattr(self, name))

    def _pilot(self, shard: Shard[Rows]) -> Pilot:
        search, data = self.search, shard.data
        size = max(_MIN_PILOT, _PILOT_PER_CLUSTER * max(search.n_clusters))
        chosen = np.sort(Draws(search.seed, 0).permutation(len(data))[:size].numpy())
        rows = shard.subset(chosen, self.model.summarize).collect(lambda rows: rows)
        rough = Binned(rows.counts.float(), rows.exposure.float())
        solver = replace(self.solver, rough=True)
        return Pilot(rough, solver, self.e_step.unsampled(rough=True), search.n_init, search.seed)

    def _kernel(self) -> Kernel:
        return Kernel.of(self.model.bandwidth, self.model.grid.n_cells)
