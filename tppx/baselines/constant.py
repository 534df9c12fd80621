"""One rate for all time: what any curve has to beat."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from tppx.data import EventData, PanelData
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.training import Progress, Shard, Step
from tppx.training.curves import CohortStep, CurveEstimator, Curves

# The rate needs one cell, but the table of observed rates is made from the same grid.
_CELLS = 256


class PointCurves(Curves):
    """Curves without a posterior."""

    values: Tensor

    def __init__(self, grid: Grid, groups: list[str]) -> None:
        super().__init__(grid, groups)
        self.register_buffer("values", torch.ones(self.n_groups, grid.n_cells, dtype=torch.float64))

    def rates(self) -> Tensor:
        return self.values


class ConstantStep(CohortStep):
    """Events over exposure, so one iteration is the fit."""

    model: PointCurves

    def iterate(self, shard: Shard[Observations]) -> Progress:
        cohort = self.cohort(shard)
        objective = cohort.log_likelihood(self.model.values.copy_(cohort.mean_rate)).sum()
        return Progress(objective, torch.zeros_like(objective))


class ConstantRate(CurveEstimator[PointCurves]):
    """The homogeneous Poisson process, for events or panel counts.

    A group without events is granted half of one, so that held-out scores stay finite. The
    arguments are those of `tppx.training.Estimator`.
    """

    def __init__(
        self, *, batch_size: int | None = None, trainer: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(batch_size=batch_size, random_state=0, trainer=trainer)

    def _build(self) -> PointCurves:
        return PointCurves(Grid.over(self.schema_, _CELLS), self.groups_)

    def _step(self, model: PointCurves, data: EventData | PanelData) -> Step:
        return ConstantStep(model)
