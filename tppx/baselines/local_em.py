"""LocalEM: share each panel count out by the present curve, smooth, and repeat."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from tppx.baselines.local_polynomial import Windows
from tppx.baselines.smoothing import SmoothCurves, Smoother, padded, widest_best
from tppx.data import DataError, EventData, PanelData
from tppx.intensity.intervals import Observations
from tppx.training import Progress, Shard, Step
from tppx.training.cohort import Cohort, group_codes
from tppx.training.curves import CohortStep
from tppx.training.randomness import Draws
from tppx.training.rules import Rule, integer, one_of

# Rounds of sharing and smoothing in one iteration, and in a fit that only ranks bandwidths.
_ROUNDS, _TRIAL_ROUNDS = 20, 60


class LocalEMStep(CohortStep):
    """Chooses the bandwidth by cross-validation over subjects, then iterates with it.

    Attributes:
        slopes: ``[K, G, degree]`` the local polynomials' coefficients; only above degree 0.
    """

    model: SmoothCurves
    slopes: Tensor

    def __init__(self, model: SmoothCurves, degree: int, n_folds: int, seed: int) -> None:
        super().__init__(model)
        self.degree, self.n_folds, self.seed = degree, n_folds, seed
        self.register_buffer(
            "slopes", model.values.new_zeros(*model.values.shape, degree), degree > 0
        )

    def start(self, shard: Shard[Observations]) -> None:
        model, cohort = self.model, self.cohort(shard)
        model.values.copy_(cohort.mean_rate)
        if len(model.candidates) == 1:
            return
        # Shuffled, then dealt out group by group, so that every fold leaves some of each group.
        order = Draws(self.seed).permutation(len(cohort.group)).to(cohort.group.device)
        folds = order[cohort.group[order].argsort(stable=True)].argsort() % self.n_folds
        scores = model.values.new_zeros(len(model.candidates), model.n_groups)
        for fold in range(self.n_folds):
            rates = self._trials(_only(cohort, folds != fold), cohort)
            scores += _only(cohort, folds == fold).log_likelihood(rates)
        model.bandwidth = model.candidates[widest_best(scores)]

    def iterate(self, shard: Shard[Observations]) -> Progress:
        model, cohort, before = self.model, self.cohort(shard), self.model.values
        if self.degree:
            windows = Windows.of(model, model.bandwidth, self.degree)
            model.values, self.slopes = _bend(cohort, cohort, before, self.slopes, windows, _ROUNDS)
        else:
            model.values = _refine(cohort, cohort, before, model.kernel(model.bandwidth), _ROUNDS)
        change = ((model.values - before).abs().amax(1) / before.amax(1)).max()
        return Progress(cohort.log_likelihood(model.values).sum(), change)

    def _trials(self, part: Cohort, whole: Cohort) -> Tensor:
        """``[H, K, G]`` a fit to some subjects with each bandwidth."""
        model = self.model
        if not self.degree:
            kernel = model.kernel(model.candidates)[:, None]
            return _refine(
                part, whole, model.values.expand(len(kernel), -1, -1), kernel, _TRIAL_ROUNDS
            )
        # Each bandwidth starts from the fit of the wider one before it, and so needs fewer rounds.
        fits, slopes, before = [model.values], self.slopes, model.candidates[0]
        powers = torch.arange(1, self.degree + 1, device=slopes.device)
        for bandwidth in model.candidates:
            windows, slopes = (
                Windows.of(model, bandwidth[None], self.degree),
                slopes * (bandwidth / before) ** powers,
            )
            rates, slopes = _bend(part, whole, fits[-1], slopes, windows, _ROUNDS)
            fits, before = [*fits, rates], bandwidth
        return torch.stack(fits[1:])


def _bend(
    part: Cohort, whole: Cohort, rates: Tensor, slopes: Tensor, windows: Windows, n_rounds: int
) -> tuple[Tensor, Tensor]:
    """Improve ``[K, G]`` rates and their polynomials, by a Newton step for each sharing out."""
    for _ in range(n_rounds):
        rates, _, step = windows.newton(slopes, *padded(part.allocate(rates), part.exposure, whole))
        slopes = slopes + step
    return rates, slopes


def _refine(part: Cohort, whole: Cohort, rates: Tensor, kernel: Tensor, n_rounds: int) -> Tensor:
    """Improve ``[..., K, G]`` rates on some subjects, with ``[..., K or 1, G, G]`` kernels."""
    for _ in range(n_rounds):
        sums = torch.stack(
            torch.broadcast_tensors(*padded(part.allocate(rates), part.exposure, whole)), -2
        )
        events, exposure = (sums @ kernel).unbind(-2)
        rates = events / exposure
    return rates


def _only(cohort: Cohort, kept: Tensor) -> Cohort:
    """The cohort as if only the ``[N]`` kept subjects had been watched."""

    def exposure(batch: Observations) -> Tensor:
        weights = kept[batch.index, None].expand_as(batch.counts).double()
        return batch.intervals.spread(weights, batch.group, *cohort.exposure.shape)

    shard = cohort.shard.map(lambda b: replace(b, counts=b.counts * kept[b.index, None]))
    return replace(cohort, shard=shard, exposure=shard.sum(exposure))


class LocalEM(Smoother):
    """Kernel smoothing for panel counts (Fan, Stafford and Brown, 2011).

    Args:
        bandwidth: The kernel's standard deviation, in the data's time unit. ``"auto"`` maximises
            the likelihood of held-out subjects.
        degree: 0, or 1 or 2 for a log-polynomial rate around each time (Ding, 2018, 2.7.2).
        n_folds: The number of folds for ``"auto"``.
        n_cells: The number of cells of the grid.

    The other arguments are those of `tppx.training.Estimator`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        **Smoother._rules,
        "degree": one_of(0, 1, 2),
        "n_folds": integer(2),
    }

    def __init__(
        self,
        bandwidth: float | str = "auto",
        *,
        degree: int = 0,
        n_folds: int = 5,
        n_cells: int = 256,
        max_iter: int = 200,
        tol: float = 1e-4,
        batch_size: int | None = None,
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, "float64", random_state, trainer)
        self.bandwidth = bandwidth
        self.degree = degree
        self.n_folds = n_folds
        self.n_cells = n_cells

    def _step(self, model: SmoothCurves, data: EventData | PanelData) -> Step:
        if isinstance(data, EventData):
            raise DataError("LocalEM is fitted to panel counts. For events, use KernelSmoother.")
        if self.bandwidth == "auto" and np.bincount(group_codes(data, self.groups_)).min() < 2:
            raise DataError(
                "bandwidth='auto' holds subjects out, so every curve needs at least 2 of them. "
                "Give the bandwidth as a number."
            )
        return LocalEMStep(model, self.degree, self.n_folds, self.seed_)
