"""Local polynomial likelihood for event times. Degree 0 is edge-corrected kernel smoothing."""

from collections.abc import Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor

from tppx.baselines.local_polynomial import Windows
from tppx.baselines.smoothing import SmoothCurves, Smoother, padded, widest_best
from tppx.data import DataError, EventData, PanelData
from tppx.intensity.intervals import Observations
from tppx.training import Progress, Shard, Step
from tppx.training.curves import CohortStep
from tppx.training.rules import Rule, one_of


class LocalStep(CohortStep):
    """A Newton step in every cell's polynomial, for every bandwidth; then the best is kept.

    Attributes:
        slopes: ``[H, K, G, degree]`` the polynomials' coefficients, without the constant.
    """

    model: SmoothCurves
    slopes: Tensor

    def __init__(self, model: SmoothCurves, degree: int) -> None:
        super().__init__(model)
        self.register_buffer(
            "slopes", model.values.new_zeros(len(model.candidates), *model.values.shape, degree)
        )

    def iterate(self, shard: Shard[Observations]) -> Progress:
        model, cohort = self.model, self.cohort(shard)
        sums = padded(cohort.events, cohort.exposure, cohort)
        pairs = zip(model.candidates, self.slopes, strict=True)
        fits = [
            Windows.of(model, width[None], slopes.shape[-1]).newton(slopes, *sums)
            for width, slopes in pairs
        ]
        rates, leverage, steps = map(torch.stack, zip(*fits, strict=True))
        self.slopes += steps
        # Leaving an event out lowers the rate in its cell by its leverage: exactly so at degree 0.
        left_out = torch.xlogy(cohort.events, (1 - leverage).clamp(min=1e-9)).sum(-1)
        scores = cohort.log_likelihood(rates) + left_out
        best = widest_best(scores)
        model.values = rates.take_along_dim(best[None, :, None], 0)[0]
        model.bandwidth = model.candidates[best]
        return Progress(scores.amax(0).sum(), steps.square().sum(-1).max().sqrt())


class KernelSmoother(Smoother):
    """Gaussian kernel smoothing of event times, divided by the smoothed exposure (Diggle, 1985).

    Args:
        bandwidth: The kernel's standard deviation, in the data's time unit. ``"auto"`` maximises
            the leave-one-out likelihood.
        n_cells: The number of cells of the grid.

    The other arguments are those of `tppx.training.Estimator`.
    """

    def __init__(
        self,
        bandwidth: float | str = "auto",
        *,
        n_cells: int = 256,
        batch_size: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size, random_state=0, trainer=trainer)
        self.bandwidth = bandwidth
        self.n_cells = n_cells

    def _step(self, model: SmoothCurves, data: EventData | PanelData) -> Step:
        _check_timed(data)
        return LocalStep(model, 0)


class LocalLikelihood(Smoother):
    """Around each time, a log-polynomial rate fitted to the kernel-weighted events (Loader, 1996).

    Args:
        bandwidth: The kernel's standard deviation, in the data's time unit. ``"auto"`` maximises
            a one-step approximation to the leave-one-out likelihood.
        degree: 1 or 2.
        n_cells: The number of cells of the grid.

    The other arguments are those of `tppx.training.Estimator`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {**Smoother._rules, "degree": one_of(1, 2)}

    def __init__(
        self,
        bandwidth: float | str = "auto",
        degree: int = 1,
        *,
        n_cells: int = 256,
        max_iter: int = 100,
        tol: float = 1e-6,
        batch_size: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, random_state=0, trainer=trainer)
        self.bandwidth = bandwidth
        self.degree = degree
        self.n_cells = n_cells

    def _step(self, model: SmoothCurves, data: EventData | PanelData) -> Step:
        _check_timed(data)
        return LocalStep(model, self.degree)


def _check_timed(data: EventData | PanelData) -> None:
    if isinstance(data, PanelData):
        raise DataError("This smoother is fitted to event times. For panel counts, use LocalEM.")
