"""A hazard times two rhythms, and its fit to sums on a grid."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.data import Tensors
from tppx.intensity.ages import N_AGES, N_SHORT
from tppx.intensity.spline_family import Binned

# Turns between the hazard and the rhythms. Like a spline's own fit, more would only sharpen noise.
_TURNS = 2
# What stands in for no time or no rate. Its square is still a float32.
_TINY = 1e-15
_SLIVER = 1e-8


@dataclass(frozen=True)
class Aged(Binned):
    """Binned sequences, or their sums for each component, with the ages of their gaps.

    Attributes:
        soon: ``[B, R, G]`` those of the counts that end a short gap.
        ages: ``[B, A]`` events at each age.
        waits: ``[B, A, J]`` spans spent at each age, under each basis function or in each cell.
    """

    soon: Tensor
    ages: Tensor
    waits: Tensor

    def by_regime(self) -> Tensor:
        """``[B, 2, R, G]`` the counts that end short gaps, and those that end long ones."""
        return torch.stack([self.soon, (self.counts - self.soon).clamp_(min=0)], dim=1)


@dataclass(frozen=True)
class Modulated(Tensors):
    """``[C, 2, R, H]`` ``rhythms`` in short and in long gaps, and a ``[C, A]`` ``hazard``."""

    rhythms: Tensor
    hazard: Tensor

    @classmethod
    def memoryless(cls, rates: Tensor, design: Tensor) -> Self:
        """The Poisson processes of ``[C, R, H]`` splines."""
        flat = cls(torch.stack([rates, rates], dim=1), rates.new_ones(len(rates), N_AGES))
        return flat.normalised(design)

    def rates(self) -> Tensor:
        """``[C, A, H]`` the spline of all marks' intensity at each age."""
        return self.hazard[..., None] * _at_each_age(self.rhythms.sum(dim=2))

    def normalised(self, design: Tensor) -> Self:
        """The same intensity, with rhythms that average 1 over the span, all marks together."""
        level = (self.rhythms.sum(dim=2) @ design.mean(dim=0)).clamp(min=_TINY)
        return type(self)(self.rhythms / level[..., None, None], self.hazard * _at_each_age(level))

    def improved(
        self, sums: Aged, waits: Tensor, design: Tensor, evenness: Tensor, pseudo: float
    ) -> Self:
        """Raise each row's likelihood, by turns in its hazard and, as `Poisson` does, its rhythms.

        Args:
            sums: A row for each of these.
            waits: ``[C, A, H]`` its waits, under each basis function.
            design: ``[G, H]`` mean of each basis function over each cell.
            evenness: Events that hold the rhythm in sessions flat, at its own shares of the marks.
            pseudo: Events added to each rhythm, evenly, and to each age, at all rows' hazard.
        """
        counts, rhythms = sums.by_regime().add_(pseudo / sums.counts[0].numel()), self.rhythms
        marks = counts[:, 0].sum(dim=2, keepdim=True)
        total = marks.sum(dim=1, keepdim=True).clamp(min=_TINY)
        marks = marks / total
        # Multiplicative steps would be slow to fill the hours that a peaked start leaves empty.
        levelled = rhythms[:, 0].lerp(marks.expand_as(rhythms[:, 0]), evenness / (evenness + total))
        rhythms = torch.stack([levelled, rhythms[:, 1]], dim=1)
        counts[:, 0] += marks * evenness / len(design)
        added = torch.stack([evenness + pseudo, torch.full_like(evenness, pseudo)])
        added = added[:, None, None] * design.mean(dim=0)
        parts = waits[:, :N_SHORT], waits[:, N_SHORT:]

        def best_hazard() -> Tensor:
            pairs = zip(parts, rhythms.sum(dim=2)[..., None].unbind(1), strict=True)
            exposed = torch.cat([x @ rhythm for x, rhythm in pairs], dim=1)[..., 0].clamp(min=_TINY)
            if not pseudo:
                return sums.ages / exposed
            overall = (sums.ages.sum() + pseudo) / exposed.sum()
            # The overall rate only stands in at an age that nobody reaches. An event's worth of
            # time at that rate would swamp a bin of a second.
            usual = (sums.ages.sum(dim=0) + pseudo) / (exposed.sum(dim=0) + _SLIVER / overall)
            return (sums.ages + pseudo) / (exposed + pseudo / usual)

        for _ in range(_TURNS):
            pairs = zip(best_hazard()[:, None].tensor_split([N_SHORT], dim=2), parts, strict=True)
            exposure = torch.stack([hazard @ x for hazard, x in pairs], dim=1)
            curves = (rhythms @ design.T).clamp_(min=_TINY)
            events = rhythms * (torch.div(counts, curves, out=curves) @ design)
            rhythms = events / (exposure + added).clamp(min=_TINY)
        return type(self)(rhythms, best_hazard()).normalised(design)

    def event_term(self, own: Aged, design: Tensor) -> Tensor:
        """``[B]`` the sum of the log intensity over each row's own events."""
        logs = (self.rhythms @ design.T).clamp_(min=_TINY).log_().mul_(own.by_regime())
        return logs.sum(dim=(1, 2, 3)) + torch.xlogy(own.ages, self.hazard).sum(dim=1)


def _at_each_age(values: Tensor) -> Tensor:
    """From ``[C, 2, ...]`` for short and long gaps to ``[C, A, ...]``."""
    return values[:, (torch.arange(N_AGES, device=values.device) >= N_SHORT).long()]
