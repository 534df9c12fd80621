"""The modulated renewal process: a rhythm, times a hazard of the time since the last event."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

import polars as pl
import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch, EventData, Schema, Tensors
from tppx.data.batches import map_tensors
from tppx.intensity import ages
from tppx.intensity.ages import N_AGES, N_SHORT
from tppx.intensity.excitation import gap_edges
from tppx.intensity.family import Gaps, Terms
from tppx.intensity.hazards import Aged, Modulated
from tppx.intensity.positive import Positive
from tppx.intensity.spline_family import Binned, SplineFamily
from tppx.intensity.steppers import FrailtyStepper

# Events added to each rhythm and each age, so that a cluster rules none of them out.
_PSEUDO_EVENTS = 0.5
# Subjects with a factor of 1 added to each component, so that an empty one keeps its level.
_PSEUDO_MEMBERS = 0.1
# A prior of so many events is flat for any data, and still within float32's reach.
_MOST_EVENNESS = 1e6
# The gamma's shape at the start, and its range: from subjects that differ a hundredfold to equals.
_FIRST_SHAPE, _SHAPES = 10.0, (0.2, 1e4)
# Updates of the pooled fit that is the start: each costs little, and gains less than the last.
_FIRST_UPDATES = 8


@dataclass(frozen=True)
class RenewalGaps(Gaps):
    """Gaps with their ages.

    Attributes:
        marks: ``[B, M + 1]`` the mark of the event that ends each gap.
        edges: ``[B, M + 2]`` the gaps' edges, in spans.
        bins: ``[B, M + 1]`` the bin of age in which each ends.
        delay: ``[B, 1]`` spans by which the rhythms run late, if they do.
    """

    marks: Tensor
    edges: Tensor
    bins: Tensor
    delay: Tensor | None


@dataclass(frozen=True)
class RenewalSums(Tensors):
    """Weighted sums over the sequences.

    Attributes:
        pooled: Each component's counts, and its waits times their subjects' factors.
        members: ``[C]`` the weights.
        factors: ``[C]`` the subjects' expected factors.
        excess: How much more their numbers of events vary than without factors.
        information: What that would be for factors of variance 1.
    """

    pooled: Aged
    members: Tensor
    factors: Tensor
    excess: Tensor
    information: Tensor


class Renewal(SplineFamily):
    """A hazard of the time since the last event, times a spline for each mark.

    The hazard is constant within each of 12 bins of that time, which are placed to suit the data's
    gaps; the wait for a window's first event has one more. In the six shorter bins the subject is
    taken to be in a session, and follows splines other than those with which sessions begin. Each
    subject's intensity has a gamma factor of mean 1, which is integrated out, as in `Frailty`.

    Args:
        n_basis: As for `Poisson`.

    Attributes:
        coefficients: ``[C, R, H]`` the rhythm with which sessions begin.
        in_session: ``[C, R, H]`` the rhythm with which they go on.
        hazard: ``[C, A]`` events per span at each age, where the rhythm is 1.
        limits: ``[A - 2]`` the ages between the bins, in spans.
        shape: The gamma's shape, which all components share.
        observed: ``[C, R, H]`` a spline of the rate of the events that a component was fitted to.
        evenness: The weight, in events, of a prior that sessions go on alike at any hour.
    """

    has_memory, is_linear, whole_sequences = True, False, True
    # Its hazard explains bursts, so it can follow half-hours where other families would fit noise.
    usual_basis = 48
    # The expected rate has no closed form, so it is found by simulation.
    curve = None  # type: ignore[assignment]
    in_session, hazard, shape = Positive(), Positive(), Positive()
    limits: Tensor
    observed: Tensor
    evenness: Tensor
    merge: Tensor
    widen: Tensor | None
    shifted_waits: Tensor

    def on(self, *args: Any, **kwargs: Any) -> Self:
        super().on(*args, **kwargs)
        design = self.design
        self.in_session, self.hazard = self.coefficients, design.new_ones(1, N_AGES)
        self.shape = design.new_full((), _FIRST_SHAPE)
        self.register_buffer("limits", ages.even_limits())
        self.register_buffer("evenness", design.new_zeros(()))
        self.register_buffer("observed", self.coefficients.detach())
        # Waits are kept per spline, which costs less than per cell, unless shifts split the knots.
        by_spline = self.basis.size % self.n_shifts == 0
        size = self.basis.size if by_spline else self.grid.n_cells
        same = torch.eye(size).to(design)
        delays = torch.arange(self.n_shifts)[:, None] * (size // self.n_shifts)
        self.register_buffer("merge", design if by_spline else same, persistent=False)
        self.register_buffer("widen", None if by_spline else design.T, persistent=False)
        self.register_buffer("shifted_waits", (torch.arange(size) - delays) % size, False)
        return self

    def initialize(self, data: EventData) -> None:
        """Place the bins of age, and start from a fit to the pooled data."""
        self.limits = ages.fitted_limits(data, self.grid.length).to(self.limits)
        super().initialize(data)
        unshifted = (self.shifted_cells[:, 0] == 0).to(self.design)
        parts = [self.summarize(batch) for batch in data.batches()]
        # If short gaps come far more often than by chance, a session is one act, and its hour one
        # fact. A rhythm within sessions would learn that fact again from every event.
        found, by_chance = torch.stack([self._short_gaps(x) for x in parts]).sum(dim=0)
        excess = found @ ((found + 1e-9) / (by_chance + 1e-9)).log() / (found.sum() + 1)
        self.evenness = _PSEUDO_EVENTS * (2 * excess).exp().clamp(max=_MOST_EVENNESS)
        for _ in range(_FIRST_UPDATES):
            sums = (self.accumulate(x, unshifted.expand(len(x.counts), 1, -1)) for x in parts)
            self.update(reduce(partial(map_tensors, torch.add), sums))

    def stepper(self) -> FrailtyStepper:
        """The means to simulate without rereading the history."""
        return FrailtyStepper(self)

    def start_at(self, rates: Tensor, gap: Tensor) -> None:
        self.observed = rates.detach()
        self._take(Modulated.memoryless(rates, self.design))

    def gaps(self, batch: EventBatch, delay: Tensor | None = None) -> RenewalGaps:  # type: ignore[override]
        edges, delay = (
            self.grid.position(gap_edges(batch)),
            None if delay is None else delay[:, None],
        )
        mask, marks = (pad(x, (0, 1)) for x in (batch.mask, batch.marks))
        return RenewalGaps(batch.index, mask, marks, edges, self._bins(batch), delay)

    def terms(self, gaps: RenewalGaps) -> Terms:  # type: ignore[override]
        hazard, shape = self.hazard, self.shape
        at = self.splines.locate(gaps.edges, self.design.dtype, gaps.delay)
        soon, late = (self.splines.rates(x, at, gaps.marks) for x in self._rhythms())
        log_rates = soon.where(gaps.bins < N_SHORT, late).log() + hazard.log()[:, gaps.bins]
        exposed = self._exposed(ages.age_bounds(gaps.edges, self.limits), gaps.delay)
        plain = (exposed * hazard[:, None, None]).sum(dim=3)
        # The intensity has the mean of the subject's factor, given its events so far.
        seen = shape.double() + gaps.mask.cumsum(dim=1) - gaps.mask.long()
        due = shape + plain.cumsum(dim=2)
        return Terms(log_rates + (seen / due).log(), seen * (plain / (due - plain)).log1p())

    def summarize(self, batch: EventBatch) -> Aged:
        bins = self._bins(batch)[:, :-1]
        soon = self.grid.counts(replace(batch, mask=batch.mask & (bins < N_SHORT)), self.n_marks)
        ended = soon.new_zeros(len(bins), N_AGES).scatter_add_(1, bins, batch.mask.to(soon))
        return Aged(
            **vars(super().summarize(batch)),
            soon=soon.to(self.design),
            ages=ended.to(self.design),
            waits=ages.waits(batch, self.grid, self.limits, self.merge),
        )

    def log_likelihood(self, stats: Aged) -> Tensor:
        soon, late = (x @ self.design.T for x in self._rhythms())
        events = self.event_term(stats, late) + (stats.ages @ self.hazard.log().T)[..., None]
        events = events + self.event_term(Binned(stats.soon, stats.exposure), soon / late)
        return events + self._number_term(stats.ages.sum(dim=1)[:, None, None], self._due(stats))

    @torch.no_grad()
    def accumulate(self, stats: Aged, weights: Tensor) -> RenewalSums:
        n_events, due = stats.ages.sum(dim=1)[:, None, None], self._due(stats)
        precision = 1 / (due + self.shape)
        scaled = weights * (n_events + self.shape) * precision
        waits = scaled.flatten(1).T @ stats.waits.flatten(1)
        waits = waits.view(*weights.shape[1:], N_AGES, -1).transpose(1, 2).flatten(2)
        pooled = waits.new_zeros(*waits.shape[:2], self.merge.shape[1])
        pooled.index_add_(2, self.shifted_waits.flatten(), waits)
        binned = (self.pool(x, weights) for x in (stats.counts, stats.exposure, stats.soon))
        sums = Aged(*binned, weights.sum(dim=2).T @ stats.ages, pooled)  # type: ignore[call-arg]
        members, factors = weights.sum(dim=(0, 2)), scaled.sum(dim=(0, 2))
        # A count's variance exceeds its mean by the factor's variance times its square.
        weights, excess = weights * precision.square(), (n_events - due).square() - n_events
        return RenewalSums(
            sums, members, factors, (weights * excess).sum(), (weights * due.square()).sum()
        )

    @torch.no_grad()
    def update(self, sums: RenewalSums) -> None:
        improved = self._improved(self._modulated(), sums.pooled, _PSEUDO_EVENTS)
        self.shape = (sums.information / sums.excess.clamp(min=1e-30)).clamp(*_SHAPES)
        self.coefficients = self.observed
        super().update(sums.pooled)
        self.observed = self.coefficients
        # Busy subjects' factors would absorb a wrong level for hundreds of updates. Moving their
        # mean into the hazard is the step of parameter-expanded EM.
        level = (sums.factors + _PSEUDO_MEMBERS) / (sums.members + _PSEUDO_MEMBERS)
        self._take(Modulated(improved.rhythms, improved.hazard * level[:, None]))

    def own_log_likelihood(self, stats: Any, coefficients: Tensor) -> Tensor:
        """``[B]`` `Modulated.event_term` of each sequence under rhythms and a hazard of its own."""
        own = self._improved(Modulated.memoryless(coefficients, self.design), stats)
        return own.event_term(stats, self.design)

    def assess(self, stats: Aged, own: Tensor, burstiness: Tensor) -> tuple[Tensor, Tensor]:
        # At its best, a hazard expects as many events as there are.
        n_events = stats.ages.sum(dim=1)
        return self.log_likelihood(stats), own + self._number_term(n_events, n_events)

    @property
    def n_own_parameters(self) -> int:
        return 2 * super().n_own_parameters + N_AGES

    def gap_counts(self, stats: Aged) -> Tensor:
        return stats.ages[:, :-1]

    def mean_coefficients(self) -> Tensor:
        return self.observed

    def select(self, components: Tensor) -> None:
        super().select(components)
        self.observed = self.observed[components]

    def turn(self, shifts: Tensor) -> None:
        super().turn(shifts)
        self.in_session = self._turned(self.in_session, shifts)
        self.observed = self._turned(self.observed, shifts)

    @torch.no_grad()
    def tables(self, schema: Schema) -> dict[str, pl.DataFrame]:
        # Gaps open all over the span, as often as events come.
        bounds = self.grid.centres(self.limits)[:, None] + pad(self.limits, (1, 0))
        rates = self._modulated().rates()[:, None, :-2].double()
        spent = (self.basis.integral(bounds).diff(dim=1) * rates).sum(dim=3)
        survival, hazard, span = (-spent.cumsum(dim=2)).exp(), self.hazard, self.grid.length
        openings = self.mean_curves().sum(dim=1, keepdim=True).double()
        survival = (openings @ survival / openings.sum(dim=2, keepdim=True))[:, 0]
        return {"gaps": ages.gaps_table(self.limits * span, hazard[:, :-1] / span, survival)}

    def _bins(self, batch: EventBatch) -> Tensor:
        return ages.age_bins(gap_edges(batch).diff() / self.grid.length, self.limits)

    @torch.no_grad()
    def _short_gaps(self, stats: Aged) -> Tensor:
        """The events at each short age, and those that a memoryless first component expects."""
        rates = self._modulated().rates()[0]
        due = (stats.waits * (rates if self.widen is None else rates @ self.widen)).sum(dim=2)
        shares = due / due.sum(dim=1, keepdim=True).clamp(min=1e-30)
        return torch.stack([stats.ages.sum(dim=0), stats.n_events @ shares])[:, :N_SHORT]

    def _rhythms(self) -> tuple[Tensor, Tensor]:
        return self.in_session, self.coefficients

    def _modulated(self) -> Modulated:
        return Modulated(torch.stack(self._rhythms(), dim=1), self.hazard)

    def _take(self, fit: Modulated) -> None:
        (self.in_session, self.coefficients), self.hazard = fit.rhythms.unbind(1), fit.hazard

    def _improved(self, start: Modulated, sums: Aged, pseudo: float = 0.0) -> Modulated:
        waits = sums.waits if self.widen is None else sums.waits @ self.widen.T
        return start.improved(sums, waits, self.design, self.evenness, pseudo)

    def _due(self, stats: Aged) -> Tensor:
        """``[B, C, S]`` compensators over the whole window, for a subject whose factor is 1."""
        rates = self._modulated().rates()
        rates = rates if self.widen is None else rates @ self.widen
        rates = rates[..., self.shifted_waits].transpose(1, 2).flatten(2).flatten(0, 1)
        return (stats.waits.flatten(1) @ rates.T).unflatten(1, (-1, self.n_shifts))

    def _number_term(self, n_events: Tensor, due: Tensor) -> Tensor:
        """What stands for minus the compensator, once the subject's factor is integrated out."""
        number, shape = n_events.double(), self.shape.double()
        ways = (number + shape).lgamma() - shape.lgamma() - number * shape.log()
        return ways.to(due) - (n_events + self.shape) * (due / self.shape).log1p()

    def _exposed(self, bounds: Tensor, delay: Tensor | None = None) -> Tensor:
        """``[C, B, M, A]`` integrals of the rhythms between ``[B, M, A + 1]`` `age_bounds`."""
        parts, regimes = [], (bounds[..., : N_SHORT + 1], bounds[..., N_SHORT:])
        for rhythm, edges in zip(self._rhythms(), regimes, strict=True):
            at = self.splines.locate(edges.flatten(1), self.design.dtype, delay)
            integrals = pad(self.splines.integrals(rhythm.sum(dim=1), at), (0, 1))
            parts.append(integrals.unflatten(2, edges.shape[1:])[..., :-1])
        return torch.cat(parts, dim=3).clamp(min=0)
