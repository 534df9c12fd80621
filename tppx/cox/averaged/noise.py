"""How much more than Poisson noise the units show, at each scale of time.

Sessions add noise down to their length, and subjects' own shapes add it at the scale of those
shapes. One factor of dispersion would smooth too much of the detail or too little of the rest.
"""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.cox.averaged.knots import waves
from tppx.cox.averaged.units import Scatter

# Waves are pooled in octaves. The first holds this many.
_FIRST_OCTAVE = 4
# Standard errors by which a power must exceed the noise. Of nine octaves, one does so by chance
# in about one data set of a hundred.
_CLEAR = 3.0
# Cells that are hardly watched weigh as if they had this share of the mean information.
_FLOOR = 0.05


@dataclass(frozen=True)
class Spectrum:
    """One group's scores, taken apart into waves and summed over octaves of ``O`` waves.

    Attributes:
        pooled: ``[O]`` the power of the whole group's score.
        scatter: ``[O]`` the sum of the powers of its units' scores.
        poisson: ``[O]`` what that would be if events were independent.
        freedom: ``[O]`` about the number of independent waves.
        level: The scatter of the units' totals, over what the model expects.
        n_units: The number of units.
    """

    pooled: Tensor
    scatter: Tensor
    poisson: Tensor
    freedom: Tensor
    level: Tensor
    n_units: int

    @classmethod
    def of(cls, scatter: Scatter, root: Tensor, information: Tensor, periodic: bool) -> Self:
        """The spectrum around ``[G]`` values of ``f``, which have ``[G, G]`` information."""
        events, expected = scatter.events.sum(0), scatter.expected.sum(0)
        precision = expected / root.square()
        weight = 1 / (precision + _FLOOR * precision.mean())
        probes = weight.sqrt()[:, None] * waves(len(root), periodic, root)
        # A subject's level is no noise in the shape, so the probes are made blind to it.
        probes = probes - root[:, None] * (expected / root @ probes) / expected.sum()
        # Where no events come there is no noise either, whatever the information.
        active = (events * weight / root.square()).sum() / (precision * weight).sum()
        poisson = (probes * (information @ probes)).sum(0).clamp(min=0) * active.clamp(min=1e-3)
        on_events = 2 * probes / root[:, None]
        powers = [
            ((events - expected) @ on_events).square(),
            (scatter.disagreements() @ on_events).square().sum(0),
            poisson,
            poisson.square(),
        ]
        edges = octaves(len(root))[:-1]
        sums = [part.sum(1) for part in torch.stack(powers).tensor_split(edges, 1)]
        pooled, spread, poisson, squares = torch.stack(sums, 1) + 1e-12
        level = scatter.surplus().square().sum() / scatter.information.sum()
        freedom = (poisson.square() / squares).clamp(min=1)
        return cls(pooled, spread, poisson, freedom, level, len(scatter.events))

    @property
    def overdispersed(self) -> bool:
        """Whether the units clearly differ, in level or at any scale, by more than chance."""
        ratios = torch.cat([self.scatter / self.poisson, self.level[None]])
        freedom = torch.cat([self.freedom, torch.ones_like(self.level)[None]]) * (self.n_units - 1)
        return self.n_units > 1 and bool((_surprise(ratios, freedom) > _CLEAR).any())

    def dispersion(self, n_waves: int) -> Tensor:
        """``[n_waves]`` the noise of each of the first waves, over that of independent events."""
        logs = (self.scatter / self.poisson).clamp(min=1).log()
        order = torch.arange(n_waves, dtype=logs.dtype, device=logs.device)
        place = ((order / _FIRST_OCTAVE).log2() + 0.5).clamp(0, len(logs) - 1)
        left = place.long().clamp(max=len(logs) - 2)
        return torch.lerp(logs[left], logs[left + 1], place - left).exp()

    def detail(self, robust: bool) -> int:
        """The number of waves, up to the last octave in which the group shows more than noise."""
        noise = self.scatter.maximum(self.poisson) if robust else self.poisson
        clear = (_surprise(self.pooled / noise, self.freedom) > _CLEAR).tolist()
        return max((_FIRST_OCTAVE << i for i, found in enumerate(clear) if found), default=0)


def octaves(n_waves: int) -> list[int]:
    """Where each octave ends."""
    return [_FIRST_OCTAVE << i for i in range(math.ceil(math.log2(n_waves / _FIRST_OCTAVE)) + 1)]


def _surprise(ratio: Tensor, freedom: Tensor) -> Tensor:
    """A chi-square over its degrees of freedom as a normal score, after Wilson and Hilferty."""
    variance = 2 / (9 * freedom)
    return (ratio ** (1 / 3) - 1 + variance) / variance.sqrt()
