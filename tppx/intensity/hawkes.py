"""The Hawkes process: a spline baseline, and events that excite further events."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import polars as pl
import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch, Schema, Tensors
from tppx.intensity.excitation import History, Traces
from tppx.intensity.offspring import (
    excitation_table,
    pseudo_offspring,
    steady_state,
    typical_excitation,
)
from tppx.intensity.positive import Positive
from tppx.intensity.spline_family import Binned, SplineFamily
from tppx.intensity.spline_gaps import SplineGaps, SplineTerms
from tppx.intensity.steppers import HawkesStepper

# A fit starts with this many offspring per event: few, so that the baseline keeps its shape.
_FIRST_OFFSPRING = 0.2
# The weight, in events, that holds a decay in place when the data says nothing of it.
_INERTIA = 1e-3


@dataclass(frozen=True)
class HawkesGaps(SplineGaps):
    """Gaps with the ``history`` that excites each."""

    history: History


@dataclass(frozen=True)
class HawkesTerms(SplineTerms):
    """Terms that keep the part of the rates that is ``excited``, and the ``traces`` that do so."""

    excited: Tensor
    traces: Traces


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


class Hawkes(SplineFamily):
    """A spline baseline for each mark, and events that excite further events.

    Each component has a baseline and an excitation matrix, and all share one exponential decay. On
    the grid only the baseline is binned; `update` is the EM step over who caused which event.

    Args:
        n_basis: As for `Poisson`.

    Attributes:
        excitation: ``[C, R, R]`` expected direct offspring of an event, by source and target mark.
        decay: The rate at which excitation fades, per span.
    """

    has_memory = costs_by_event = True
    excitation, decay = Positive(), Positive()
    log_excitation: Tensor
    log_decay: Tensor

    def on(self, *args: Any, **kwargs: Any) -> Self:
        super().on(*args, **kwargs)
        shape = 1, self.n_marks, self.n_marks
        self.excitation = self.design.new_full(shape, _FIRST_OFFSPRING / self.n_marks)
        self.decay = self.design.new_ones(())
        return self

    def stepper(self) -> HawkesStepper:
        """The means to simulate without rereading the history."""
        return HawkesStepper(self)

    def gaps(self, batch: EventBatch, delay: Tensor | None = None) -> HawkesGaps:
        history = History.of(batch, self.n_marks, self.grid.length, self.design.dtype)
        return HawkesGaps(**vars(super().gaps(batch, delay)), history=history)

    def terms(self, gaps: HawkesGaps) -> HawkesTerms:
        (rates, compensators), traces = self._baseline(gaps), Traces.of(gaps.history, self.decay)
        excitation = self.excitation.to(rates)
        excited = traces.rates(excitation, gaps.marks)
        rates, compensators = rates + excited, compensators + traces.integrals(excitation)
        return HawkesTerms(rates.log(), compensators, rates, excited, traces)

    def linear(self) -> Tensor:
        return torch.cat([self.coefficients, self.excitation.mT], dim=2)

    def slopes(self, gaps: HawkesGaps, terms: HawkesTerms) -> list[Tensor]:
        traces = terms.traces
        aged = traces.aged_rates(self.excitation.to(terms.rates), gaps.marks, terms.excited)
        return [*gaps.at.values, *(traces.levels * traces.kernel), terms.excited - aged]

    def exposure(self, gaps: HawkesGaps, terms: HawkesTerms, weights: Tensor) -> Tensor:
        traces, slopes = terms.traces, super().exposure(gaps, terms, weights)
        levels, ages = traces.levels.flatten(1).T.double(), traces.ages.flatten(1).T.double()
        held = (weights * traces.held).flatten(1)
        # A faster decay puts more of each level in the gap, and leaves less of it to begin with.
        faster = (weights * traces.kernel * gaps.history.gaps).flatten(1) @ levels - held @ ages
        slopes[:, 0, -1] = (faster * self.excitation.sum(dim=2)).sum(dim=1)
        parents = (held @ levels)[:, None].expand(-1, self.n_marks, -1)
        return torch.cat([slopes[..., :-1], parents, slopes[..., -1:]], dim=2)

    def move_to(self, linear: Tensor, log_decay_step: Tensor | float = 0.0) -> None:
        self.coefficients = linear[..., : self.basis.size]
        self.excitation = linear[..., self.basis.size :].mT.contiguous()
        self.log_decay.data += log_decay_step

    def decay_time(self) -> float:
        return self.grid.length / float(self.decay.detach())

    def without_offspring(self, gaps: HawkesGaps, barren: Tensor) -> HawkesGaps:
        history = replace(gaps.history, arrivals=gaps.history.arrivals * ~barren)
        return replace(gaps, history=history)

    def tables(self, schema: Schema) -> dict[str, pl.DataFrame]:
        return {"excitation": excitation_table(schema, self.excitation, self.decay_time())}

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
        delays = (pull * traces.aged_rates(self.excitation, stats.marks, excited)).sum(dim=(1, 2))
        return Branching(
            Binned(immigrants.view_as(curves) * curves, self.pool(stats.exposure, weights)),
            offspring * self.excitation,
            members @ _parents(traces).T,
            delays + (members * cut_off).sum(dim=1),
        )

    def update(self, sums: Branching) -> None:
        super().update(sums.immigrants)
        typical = typical_excitation(sums.offspring, sums.parents)
        credit = pseudo_offspring(typical, sums.parents)
        self.excitation = (sums.offspring + credit) / (sums.parents[..., None] + credit / typical)
        factor = (sums.offspring.sum() + _INERTIA) / (sums.waiting.sum() + _INERTIA)
        self.decay = self.decay * factor

    def assess(self, stats: HawkesStats, own: Tensor, burstiness: Tensor) -> tuple[Tensor, Tensor]:
        # No Hawkes process is fitted to each sequence alone. A perfect fit is taken to gain on the
        # best component what the sequence's own spline gains on that component's expected rate.
        joint, curves = self.log_likelihood(stats), self.mean_curves()
        binned = self.event_term(stats, curves) - self.compensator(stats, curves)
        best, at = joint.flatten(1).max(dim=1)
        return joint, best + (own - binned.flatten(1).gather(1, at[:, None])[:, 0]) / burstiness

    def mean_coefficients(self) -> Tensor:
        return steady_state(self.coefficients, self.excitation, self.decay, self.grid.periodic)

    def start_at(self, rates: Tensor, gap: Tensor) -> None:
        shares = rates.sum(dim=2) / rates.sum(dim=(1, 2))[:, None]
        self.excitation = _FIRST_OFFSPRING * shares[:, None].repeat(1, self.n_marks, 1)
        self.coefficients, self.decay = rates * (1 - _FIRST_OFFSPRING), 1 / gap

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
    return (traces.levels * traces.held).sum(dim=2)
