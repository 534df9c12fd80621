"""Copies of any module as clusters, and how well a sequence could be fitted at best."""

import math
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch, Schema
from tppx.intensity.copies import Copies, delayed, evaluate
from tppx.intensity.excitation import gap_edges
from tppx.intensity.frailty import Frailty
from tppx.intensity.spline_family import Binned
from tppx.training.pieces import Pieces

# Edges of the classes of a gap's age, in expected events: finest in the tails, where bursts and
# silences are.
_AGES = (0.0, 0.003, 0.02, 0.1, 0.3, 0.7, 1.4, 2.5, 4.5, math.inf)
# In the few steps of the search, a network uses far fewer degrees of freedom than it has weights.
_MOST_PARAMETERS = 50
# Gaps of a Poisson process that are added to a sequence's own, to steady their dispersion.
_POISSON_GAPS = 4


@dataclass(frozen=True)
class ModuleStats(Binned):
    """Binned sequences that keep their ``batch``."""

    batch: EventBatch


class ClusterCopies(Copies):
    """`Copies` with what robust clustering asks of a family.

    Attributes:
        rhythm: The pooled shape of each cluster's members, over the period and the marks. The
            module may know nothing of either, and a subject can still be odd in them.
    """

    def __init__(self, module: nn.Module, schema: Schema, seed: int, rhythm: Frailty) -> None:
        super().__init__(module, schema, seed, rhythm.n_shifts)
        self.rhythm = rhythm

    @property
    def n_parameters(self) -> int:
        """How many numbers a component learns, its rhythm included."""
        learned = sum(p.numel() for p in self.copies[0].parameters() if p.requires_grad)
        return min(learned, _MOST_PARAMETERS) + self.rhythm.n_parameters

    def summarize(self, batch: EventBatch) -> ModuleStats:
        """The batch, and its counts on the rhythm's grid."""
        return ModuleStats(**vars(self.rhythm.summarize(batch)), batch=batch)

    def assess(self, stats: ModuleStats, own: Tensor, burstiness: Tensor) -> tuple[Tensor, Tensor]:
        """As `SplineFamily.assess`.

        A perfect fit gains on the best component what the sequence's own spline gains on that
        cluster's rhythm, and what a hazard of its own gains in that component's rescaled time.
        """
        scores, best = [], torch.full_like(stats.batch.start, -math.inf)
        rescaled = pad(torch.zeros_like(stats.batch.times), (0, 1))
        for module in self.copies:
            for pieces in self.at_each_shift(Pieces.whole(stats.batch)):
                terms = evaluate(module, pieces)
                scores.append(pieces.log_likelihood(*terms).nan_to_num(*[-1e30] * 3))
                rescaled = terms[1].where((scores[-1] > best)[:, None], rescaled)
                best = best.maximum(scores[-1])
        joint = torch.stack(scores, dim=1)
        shape = self.rhythm.log_likelihood(stats).flatten(1).gather(1, joint.argmax(1, True))[:, 0]
        gain = (own - shape) / _dispersion(stats.batch) + _hazard_gain(rescaled, stats.batch.mask)
        per_span = -self.log_constant(stats)
        joint = (joint + per_span[:, None]).unflatten(1, (len(self.copies), -1))
        return joint.to(own), (best + per_span + gain).to(own)

    def log_constant(self, stats: ModuleStats) -> Tensor:
        """``[B]`` what turns a density per span into one in the user's time unit."""
        return -stats.n_events.double() * math.log(self.grid.length)

    def at_each_shift(self, pieces: Pieces) -> list[Pieces]:
        """The pieces as a component sees them at each shift."""
        step = self.grid.length / self.n_shifts
        later = (delayed(pieces.batch, shift * step) for shift in range(1, self.n_shifts))
        return [pieces, *(Pieces(batch, pieces.scored) for batch in later)]

    def loss(self, component: int, pieces: Pieces, pulls: Tensor) -> Tensor:
        """Minus a component's log-likelihoods of the pieces, by ``[B, S]`` weights."""
        module, shifted = self.copies[component], self.at_each_shift(pieces)
        scores = torch.stack([p.log_likelihood(*evaluate(module, p)) for p in shifted], dim=1)
        return -(pulls * scores.where(pulls > 0, 0)).sum()

    def select(self, components: Tensor) -> None:
        super().select(components)
        self.rhythm.select(components)

    def calibrate(self, n_events: Tensor, n_spans: Tensor, membership: Tensor) -> None:
        self.rhythm.calibrate(n_events, n_spans, membership)


def _dispersion(batch: EventBatch) -> Tensor:
    """``[B]`` how much more than Poisson's a sequence's counts vary: its gaps' squared c.v.

    Regular and bursty sequences then gain alike from a spline of their own.
    """
    gaps, n_gaps = gap_edges(batch).diff(), batch.mask.sum(dim=1) + 1
    squares = gaps.square().sum(dim=1) / (gaps.sum(dim=1) / n_gaps).square().clamp(min=1e-300)
    return (squares - n_gaps + _POISSON_GAPS) / (n_gaps + _POISSON_GAPS)


def _hazard_gain(compensators: Tensor, mask: Tensor) -> Tensor:
    """``[B]`` what a free factor on the intensity, in each class of age, adds to the likelihood."""
    ended, gain = compensators[:, :-1].clamp(min=0), torch.zeros_like(compensators[:, 0])
    for low, high in pairwise(_AGES):
        observed = (mask & (ended >= low) & (ended < high)).sum(dim=1).to(gain)
        expected = (compensators.clamp(low, high) - low).sum(dim=1).clamp(min=1e-9)
        gain += torch.xlogy(observed, observed / expected) - observed + expected
    return gain
