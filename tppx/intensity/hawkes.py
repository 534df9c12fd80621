"""The Hawkes process: a spline baseline, and events that excite further events."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch, Schema, Tensors
from tppx.intensity.excitation import History, Traces
from tppx.intensity.family import Binned, Family

# A fit starts with this many offspring per event: few, so that the baseline keeps its shape.
_FIRST_OFFSPRING = 0.2
# The weight, in events, that holds a matrix or a decay in place when the data says nothing of it.
_INERTIA = 1e-3
# An explosive process has no steady state; its expected rate is shown at this spectral radius.
_LARGEST_RADIUS = 0.99


@dataclass(frozen=True)
class HawkesStats(Binned):
    """Binned sequences that keep their events.

    Attributes:
        history: The gaps, and the events that excite in each.
        cells: ``[B, M + 1]`` the cell of the event that ends each gap.
        marks: ``[B, M + 1]`` its mark.
        mask: ``[B, M + 1]``, true where an event ends the gap.
    """

    history: History
    cells: Tensor
    marks: Tensor
    mask: Tensor


@dataclass(frozen=True)
class Branching(Tensors):
    """Expected sums over who caused which event, per component.

    Attributes:
        immigrants: The events put down to the baseline, and its exposure.
        offspring: ``[C, R, R]`` events put down to an earlier one, by source and target mark.
        parents: ``[C, R]`` events of each mark, each by the share of its kernel in the window.
        waiting: ``[C]`` the offspring's delays in decay times, with those that the window cut off.
    """

    immigrants: Binned
    offspring: Tensor
    parents: Tensor
    waiting: Tensor


class HawkesFamily(Family):
    """Each component has a baseline and an excitation matrix; all share one learned decay.

    The baseline is seen through the grid, and ``SplineBasis(1, periodic=True)`` makes it constant.
    The excitation is exact. `update` is the EM step over the hidden branching structure.

    Attributes:
        excitation: ``[C, R, R]`` expected direct offspring of an event, by source and target mark.
        decay: The rate at which excitation fades, per span.
    """

    decay: Tensor

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        shape = 1, self.n_marks, self.n_marks
        self.excitation = nn.Parameter(self.design.new_full(shape, _FIRST_OFFSPRING / self.n_marks))
        self.register_buffer("decay", self.design.new_ones(()))

    def summarize(self, batch: EventBatch) -> HawkesStats:
        binned = super().summarize(batch)
        history = History.of(batch, self.n_marks, self.grid.length, self.design.dtype)
        closed = (pad(x, (0, 1)) for x in (self.grid.cell(batch.times), batch.marks, batch.mask))
        return HawkesStats(binned.counts, binned.exposure, history, *closed)

    def log_likelihood(self, stats: HawkesStats) -> Tensor:
        curves, traces = self.curves(), Traces.of(stats.history, self.decay)
        excited = traces.rates(self.excitation, stats.marks)
        events = [
            (rates.log() * stats.mask).sum(dim=2).T
            for _, rates in self._rates(stats, curves, excited)
        ]
        offspring = self.excitation.sum(dim=2) @ _parents(traces)
        return torch.stack(events, dim=2) - self.compensator(stats, curves) - offspring.T[..., None]

    @torch.no_grad()
    def accumulate(self, stats: HawkesStats, weights: Tensor) -> Branching:
        curves, traces = self.curves(), Traces.of(stats.history, self.decay)
        excited = traces.rates(self.excitation, stats.marks)
        # A cause's share of an event is its rate over the whole rate; `pull` is the weight over it.
        pull, immigrants = torch.zeros_like(excited), torch.zeros_like(curves).flatten(1)
        shifts = zip(self._rates(stats, curves, excited), weights.unbind(2), strict=True)
        for (index, rates), weight in shifts:
            part = rates.reciprocal_().mul_(stats.mask).mul_(weight.T[..., None])
            immigrants.scatter_add_(1, index, part.flatten(1))
            pull += part

        targets = stats.marks.flatten().expand(len(curves), -1)
        offspring = torch.zeros_like(self.excitation)
        for row, level in zip(offspring.unbind(1), traces.levels * traces.kernel, strict=True):
            row.scatter_add_(1, targets, (pull * level).flatten(1))
        members = weights.sum(dim=2).T
        # Padding has no length, so the last column describes the end of the window.
        cut_off = traces.ages[..., -1] + traces.elapsed[:, -1] * traces.levels[..., -1]
        cut_off = self.excitation.sum(dim=2) @ (cut_off * (-traces.elapsed[:, -1]).exp())
        delays = (pull * traces.aged_rates(self.excitation, stats.marks)).sum(dim=(1, 2))
        return Branching(
            Binned(immigrants.view_as(curves) * curves, self.pool(stats.exposure, weights)),
            offspring * self.excitation,
            members @ _parents(traces).T,
            delays + (members * cut_off).sum(dim=1),
        )

    def update(self, sums: Branching) -> None:
        super().update(sums.immigrants)
        prior = _INERTIA * _FIRST_OFFSPRING / self.n_marks
        self.excitation.data = (sums.offspring + prior) / (sums.parents[..., None] + _INERTIA)
        factor = (sums.offspring.sum() + _INERTIA) / (sums.waiting.sum() + _INERTIA)
        self.decay = self.decay * factor

    def mean_coefficients(self) -> Tensor:
        return steady_state(self.coefficients, self.excitation, self.decay, self.grid.periodic)

    def start_from(self, pooled: Binned) -> None:
        super().start_from(pooled)
        self.excitation.data.fill_(_FIRST_OFFSPRING / self.n_marks)
        self.coefficients.data *= 1 - _FIRST_OFFSPRING
        # Excitation that fades within the mean gap cannot stand in for the baseline's rhythm.
        self.decay = 2 * (pooled.n_events.sum() + 1) / pooled.n_spans.sum().clamp(min=1e-9)

    def _rates(
        self, stats: HawkesStats, curves: Tensor, excited: Tensor
    ) -> Iterator[tuple[Tensor, Tensor]]:
        """For each shift, where events fall in the flat curves, and ``[C, B, M + 1]`` rates."""
        for cells in self.shifted_cells:
            index = (stats.marks * self.grid.n_cells + cells[stats.cells]).flatten()
            index = index.expand(len(curves), -1)
            yield index, curves.flatten(1).gather(1, index).view_as(excited) + excited


def _parents(traces: Traces) -> Tensor:
    """``[R, B]`` events of each mark, each by the share of its kernel that the window holds."""
    return (traces.levels * -(-traces.elapsed).expm1()).sum(dim=2)


def steady_state(baseline: Tensor, excitation: Tensor, decay: Tensor, periodic: bool) -> Tensor:
    """``[C, R, H]`` spline coefficients of the expected rate, with every generation of offspring.

    Excitation is a linear filter, so it acts on each harmonic of a periodic baseline alone. Any
    other baseline is taken to be slow beside the decay.
    """
    # The norm of a high power bounds the spectral radius from above.
    radius = torch.linalg.matrix_power(excitation.double(), 64).sum(dim=2).amax(dim=1) ** (1 / 64)
    feedback = (excitation * (_LARGEST_RADIUS / radius).clamp(max=1)[:, None, None]).mT[:, None]
    spectrum = torch.fft.rfft(baseline.double()).mT[..., None]
    harmonics = torch.arange(spectrum.shape[1], dtype=torch.float64, device=baseline.device)
    response = 1 / (1 + 2j * torch.pi * periodic * harmonics / decay)
    identity = torch.eye(baseline.shape[1], device=baseline.device)
    spectrum = torch.linalg.solve_ex(identity - feedback * response[:, None, None], spectrum).result
    rates = torch.fft.irfft(spectrum[..., 0].mT, baseline.shape[2])
    return rates.to(baseline).maximum(baseline)


def excitation_table(schema: Schema, excitation: Tensor, decay_time: float) -> pl.DataFrame:
    """``component, source, target, excitation, decay_time`` from ``[C, R, R]`` matrices.

    ``decay_time`` is the mean delay from an event to its offspring, in the user's unit.
    """
    values = excitation.double().numpy(force=True)
    marks = pl.Series(schema.mark_names or [None], dtype=pl.String)
    component, source, target = np.indices(values.shape).reshape(3, -1)
    columns = {"component": component, "source": marks[source], "target": marks[target]}
    return pl.DataFrame({**columns, "excitation": values.ravel(), "decay_time": decay_time})
