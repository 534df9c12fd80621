"""One iteration: weigh every gap, then take a scoring step on the weighted log-likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventData, Tensors
from tppx.data.limits import GRID_CELLS
from tppx.intensity.family import Gaps
from tppx.intensity.hawkes import Hawkes
from tppx.intensity.offspring import spectral_radius
from tppx.intensity.spline_family import SplineFamily
from tppx.training import Progress, Shard, Step
from tppx.training.pieces import openings
from tppx.training.shard import Placement
from tppx.wtpp.blocks import WIDE, choose_weighing
from tppx.wtpp.model import GapModel
from tppx.wtpp.prior import Prior
from tppx.wtpp.scoring import fisher_information, scoring_step
from tppx.wtpp.start import choose_start, sample_rows
from tppx.wtpp.weighing import Weighing

# The block is chosen after a rough fit: good enough for stretches to stand out from the curve.
_ROUGH_ITERATIONS, _ROUGH_TOL = 20, 5e-3
# Of the scoring step, for a family with excitation. They cost far less than the passes they save.
_REFINEMENTS = 3
# A plain fit first runs on about so many events, if all the data has this many times more.
_REHEARSAL_EVENTS, _SHORTEST_OPENING, _REHEARSED = 50_000, 1_000, 4
# The rough fit has collapsed if it keeps fewer events than this for each sequence that has any, or
# less than this share of them all.
_FEWEST_KEPT, _LEAST_SHARE = 0.5, 0.01
# A fit that expects this many times the events has set most of the time aside. At this width, the
# weights set nothing aside.
_MOST_EXPECTED, _BOUNDLESS = 3.0, 1e9
# A step that turns (by this cosine) and is no shorter than the last (by this factor) cuts the
# stride to a third, which ends the cycles that cutting bursts can cause. Others let it recover.
_TURN, _SHORTER, _RECOVERY = 0.5, 0.8, 1.1


@dataclass(frozen=True)
class Sums(Tensors):
    """What an iteration needs from the data.

    Attributes:
        objective: The weighted log-likelihood, with rates per span.
        gradient: ``[K, R, H + S]`` its gradient by the coefficients.
        decay_gradient: Its derivative by the log decay.
        information: ``[K, R, D, D]`` see `fisher_information`.
        members: ``[K]`` sums of the responsibilities.
        events: ``[K]`` weighted events.
        expected: ``[K]`` weighted compensators, without the sequences' own scales.
    """

    objective: Tensor
    gradient: Tensor
    decay_gradient: Tensor
    information: Tensor
    members: Tensor
    events: Tensor
    expected: Tensor


class WeightedStep(Step):
    """Iteratively reweighted Fisher scoring.

    The weights move with the fit, so there is no objective to search along. Instead the stride
    shortens when the steps go round without settling.

    Attributes:
        stride: The share of the scoring step that is taken.
        widen: Whether the choice of the block may also widen the weights.
        last: ``[K, R, D]`` the previous step.
    """

    model: GapModel
    stride: Tensor
    last: Tensor

    def __init__(self, model: GapModel, weighing: Weighing, n_clusters: int, widen: bool) -> None:
        super().__init__(model)
        self.weighing, self.n_clusters, self.widen = weighing, n_clusters, widen
        n_marks, size = self.family.linear().shape[1:]
        n_sources = size - self.family.basis.size
        GRID_CELLS.check(
            n_clusters * n_marks * (size**2 + self.family.basis.size * n_sources**2),
            "The information matrix",
            "Merge rare marks, or lower n_basis.",
        )
        self.prior = Prior(self.family.basis)
        self.register_buffer("stride", model.log_prior.new_ones(()))
        self.register_buffer("last", model.log_prior.new_zeros(()))

    @property
    def family(self) -> SplineFamily:
        """The components."""
        assert isinstance(self.model.family, SplineFamily)
        return self.model.family

    def start(self, shard: Shard[Gaps]) -> None:
        assert isinstance(shard.data, EventData)
        model, rows = self.model, sample_rows(shard.data, self.n_clusters, self.model.seed)
        data, weighing = shard.data.subset(rows), self.weighing
        spans = (shard.data.end - shard.data.start).sum() / model.grid.length
        if not weighing.weighted:
            data = self._rehearsal(data)
        self._begin(data, weighing, spans)
        if not weighing.cut_bursts:
            plain = not weighing.weighted and weighing.kept is None
            if plain and shard.data.n_events > _REHEARSED * data.n_events:
                self.fit_roughly(Shard.of(data, model.summarize, Placement(shard.placement.device)))
            return
        sample = shard.subset(rows, model.summarize)
        fewest = _FEWEST_KEPT * np.count_nonzero(data.event_counts)
        collapsed = self.fit_roughly(sample) < max(fewest, _LEAST_SHARE * data.n_events)
        if self.family.has_memory:
            if collapsed or not self._weigh_excitation(sample):
                # Excitation can explain the sessions or nights here. Weights would not let it.
                self._begin(data, replace(weighing, width=_BOUNDLESS, cut_bursts=False), spans)
            return
        if collapsed:
            # Where silence is the rule, every event looks like a burst and the rate falls to zero.
            weighing = replace(weighing, cut_bursts=False)
            self._begin(data, weighing, spans, mostly_silent=True)
            self.fit_roughly(sample)
        choose_weighing(model, sample, weighing, self.widen).give_to(model)

    def _weigh_excitation(self, sample: Shard[Gaps]) -> bool:
        """Choose the weights after a rough fit; say whether the fit stays sound under them."""
        model, rough_width = self.model, float(self.model.width)
        if _overexpects(model, sample):
            return False
        choose_weighing(model, sample, self.weighing, self.widen).give_to(model)
        if float(model.width) < rough_width:
            self._settle(sample)
        return not _overexpects(model, sample)

    @torch.no_grad()
    def iterate(self, shard: Shard[Gaps]) -> Progress:
        model, coefficients = self.model, self.family.linear()
        sums = shard.sum(partial(self._accumulate, self.weighing.as_chosen(model)))
        pull, curvature = self.prior.derivatives(coefficients)
        information = sums.information + pad(curvature, (0, 1, 0, 1))
        toward, hold = self.prior.shrinkage(coefficients, sums.gradient, sums.information)
        held = information + pad(hold, (0, 1)).diag_embed()
        gradient = sums.gradient + pull + toward
        step, decay_step = scoring_step(
            coefficients, gradient, sums.decay_gradient, held, _REFINEMENTS * self.family.has_memory
        )
        self.prior.adapt(coefficients, step, held[..., :-1, :-1])
        if self.weighing.frailty:
            # Own scales leave each curve's level free: hold it at the mean rate of its members.
            level = (sums.events + 1) / (sums.expected + 1)
            step = (coefficients + step) * level[:, None, None] - coefficients
        whole = torch.cat([step, decay_step.expand(*step.shape[:2], 1)], dim=2)
        distance = self._adapt_stride(whole, information)

        self.family.move_to(coefficients + self.stride * step, self.stride * decay_step)
        moved = model.set_shares(sums.members)

        events = sums.events.sum()
        change = self.stride * distance / (events + 1).sqrt()
        objective = sums.objective - events * events.new_tensor(model.grid.length).log()
        extras = {"weighted_events": events, "stride": self.stride}
        return Progress(objective, change.maximum(moved), extras)

    def _rehearsal(self, data: EventData) -> EventData:
        """The openings of long sequences, if those show all that there is to fit."""
        cut = openings(data, max(_REHEARSAL_EVENTS // len(data), _SHORTEST_OPENING))
        basis, span = self.family.basis, self.model.grid.length
        whole = basis.periodic and np.median(cut.end - cut.start) >= span
        return cut if whole or basis.size == 1 else data

    def _begin(
        self, data: EventData, weighing: Weighing, spans: float, mostly_silent: bool = False
    ) -> None:
        model = self.model
        choose_start(self.family, data, self.n_clusters, model.seed, mostly_silent)
        model.log_prior = model.log_prior.new_full((self.n_clusters,), -np.log(self.n_clusters))
        weighing.give_to(model)
        # To begin with, the penalty on a coefficient weighs as much as the data on it.
        stiffness = spans / self.n_clusters / self.family.basis.size
        self.prior.stiffness = torch.full_like(self.family.coefficients[..., 0], stiffness)

    def fit_roughly(self, sample: Shard[Gaps]) -> float:
        """Iterate on a sample; return the number of events that the weights keep."""
        if self.widen and self.family.has_memory:
            # Narrow weights shrink the excitation, and clean data would then look dirty.
            self.model.width.fill_(WIDE)
        return self._settle(sample)

    def _settle(self, sample: Shard[Gaps]) -> float:
        for _ in range(_ROUGH_ITERATIONS):
            progress = self.iterate(sample)
            if progress.change < _ROUGH_TOL:
                break
        self.stride.fill_(1)
        self.last.zero_()
        return float(progress.extras["weighted_events"])

    def _accumulate(self, weighing: Weighing, gaps: Any) -> Sums:
        model, family = self.model, self.family
        terms = family.terms(gaps)
        verdict = weighing(gaps, terms, model.log_prior)
        weights = verdict.weights * verdict.responsibilities[..., None]
        at_events = weights * gaps.mask
        expected = (weights * terms.compensators).sum(dim=2, keepdim=True)
        events = at_events.sum(dim=2, keepdim=True)
        at_scale = events * verdict.scales.log() - verdict.scales * expected
        information = fisher_information(family, gaps, terms, at_events)
        # The rate is linear in the coefficients, so the events' part of the gradient is at hand.
        gradient = (information[..., :-1] @ family.linear()[..., None])[..., 0]
        gradient -= family.exposure(gaps, terms, weights * verdict.scales)
        return Sums(
            (at_events * terms.log_rates).sum() + at_scale.sum(),
            gradient[..., :-1],
            gradient[..., -1].sum(),
            information,
            verdict.responsibilities.sum(dim=1),
            events.sum(dim=(1, 2)),
            expected.sum(dim=(1, 2)),
        )

    def _adapt_stride(self, step: Tensor, information: Tensor) -> Tensor:
        """Compare a step with the last; return its length, in standard errors."""
        both = torch.stack([step, self.last.expand_as(step)], dim=-1)
        products = (both.mT @ information @ both).sum(dim=(0, 1))
        lengths = products.diagonal().clamp(min=0).sqrt()
        turned = (products[0, 1] < _TURN * lengths.prod()) & (lengths[0] > _SHORTER * lengths[1])
        self.stride = torch.where(turned, self.stride / 3, (self.stride * _RECOVERY).clamp(max=1))
        self.last = step
        return lengths[0]


@torch.no_grad()
def _overexpects(model: GapModel, sample: Shard[Gaps]) -> bool:
    """Whether the fit expects far more events than came, or more in each generation."""
    expected = sample.sum(lambda gaps: model(gaps).compensators.sum(dim=2).amin(dim=0).sum())
    family = model.family
    explodes = isinstance(family, Hawkes) and bool((spectral_radius(family.excitation) > 1).any())
    return explodes or bool(expected > _MOST_EXPECTED * sample.data.n_events)
