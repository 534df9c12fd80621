"""What the network is told of a history, however long: sums that decay at many speeds.

Every sum obeys ``new = factor * old + term`` at an event. So a scan gives them for all gaps at
once, and a simulation keeps them up one event at a time. Nothing here is learned.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch, EventData, Schema
from tppx.intensity.neural.rhythm import Rhythm
from tppx.intensity.neural.survey import Survey, level
from tppx.intensity.scan import linear_recurrence_

# Speeds of the decayed counts, which must reach from a session to a subject's whole life.
_N_SCALES = 10
# What each event keeps of the running means: of the log gap, of the marks, and of each mark's gaps.
_GAP_MEMORIES, _MARK_MEMORIES, _MARKED_GAP_MEMORIES = (0.0, 0.5, 0.9), (0.5, 0.9, 1.0), (0.5, 0.9)
# The share of a subject's own gaps below each of these quantiles is kept too, with this memory.
_GAP_RANKS, _RANK_MEMORY = (0.1, 0.25, 0.4, 0.6, 0.8), 0.98
# Beyond this many marks, the rarest share one sum.
_MARK_SLOTS = 16
# The harmonics that say what time it is, and how that compares with the subject's own habits.
N_CLOCK = 6
# Features of rates and gaps are cut off where this share of the data's lie beyond. The network
# knows little of the rest, and in a simulation its guesses would feed on themselves.
_EXTREME = 0.01
# Gaps summed at once, which bounds the memory of the float64 sums.
_CHUNK = 2**15


class Summary(nn.Module):
    """Decayed counts, recent gaps and marks, and the clock, as standardised features.

    Time is rescaled by the data's pooled rhythm, and counted in its mean gaps. No feature tells the
    age of a window: the network would take it for the calendar, and carry one month's trend on.

    Attributes:
        size: The number of features. Two columns precede them: 1 + the last mark, or 0 before any
            event; and the subject's `level`.
        unit: The mean gap, in the data's time unit.
        levelling: The prior and the power of that level.
        scales: The decay times of the counts, in mean gaps.
        quantiles: Those of the gaps, in mean gaps.
        slots: ``[R]`` which sum each mark goes to.
    """

    unit: Tensor
    levelling: Tensor
    scales: Tensor
    quantiles: Tensor
    ranks: Tensor
    slots: Tensor
    memories: Tensor
    limits: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(self, schema: Schema) -> None:
        super().__init__()
        self.rhythm = Rhythm(schema).requires_grad_(False)
        self._n_slots = min(schema.n_marks, _MARK_SLOTS) if schema.n_marks > 1 else 0
        n_waves = 2 * N_CLOCK if schema.period else 0
        marked = np.repeat([*_MARK_MEMORIES, *_MARKED_GAP_MEMORIES], self._n_slots).tolist()
        paced = [*_GAP_MEMORIES, *[_RANK_MEMORY] * len(_GAP_RANKS)]
        # Decayed counts; the age, the count and the last mark; gaps; marks; the subject's waves.
        self._parts = (_N_SCALES, 1, 1, 1, len(paced), len(marked), n_waves)
        memories = [1, 1, 0, *paced, *marked, *[1] * n_waves]
        self.size = _N_SCALES + 2 + len(paced) + len(marked) + 2 * n_waves + bool(n_waves)
        self.register_buffer("memories", torch.tensor(memories, dtype=torch.float64), False)
        self.register_buffer("unit", torch.ones((), dtype=torch.float64))
        self.register_buffer("levelling", torch.tensor([1.0, 0.0]))
        self.register_buffer("scales", torch.logspace(-1, 3, _N_SCALES, dtype=torch.float64))
        self.register_buffer("quantiles", torch.ones(len(_GAP_RANKS), dtype=torch.float64))
        self.register_buffer("ranks", torch.tensor(_GAP_RANKS, dtype=torch.float64), False)
        self.register_buffer("slots", torch.arange(schema.n_marks).clamp(max=_MARK_SLOTS - 1))
        self.register_buffer("limits", torch.zeros(2, _N_SCALES + 2 + len(paced)))
        self.register_buffer("centre", torch.zeros(self.size))
        self.register_buffer("spread", torch.ones(self.size))

    def initialize(self, data: EventData, survey: Survey) -> None:
        """Suit the features to the data."""
        self.unit.fill_(survey.unit)
        self.levelling.copy_(self.levelling.new_tensor(survey.best_level()))
        gaps = survey.gaps[survey.ended & (survey.gaps > 0)]
        if len(gaps):
            self.quantiles.copy_(gaps.quantile(self.ranks))
        shortest = float(self.quantiles[0])
        longest = max(shortest, float((data.end - data.start).max()) / survey.unit)
        self.scales.copy_(torch.from_numpy(np.geomspace(shortest, longest, _N_SCALES)))
        ranks = survey.mark_counts.argsort(descending=True, stable=True).argsort()
        self.slots.copy_(ranks.clamp(max=_MARK_SLOTS - 1))

        self.limits[0], self.limits[1] = -torch.inf, torch.inf
        self.centre.zero_()
        self.spread.fill_(1)
        rows = [self(batch)[pad(batch.mask, (1, 0), value=True)] for batch in data.batches()]
        features = torch.cat(rows)[:, 2:]
        levels = features.new_tensor([_EXTREME, 1 - _EXTREME])
        self.limits = features[:, : self.limits.shape[1]].quantile(levels, dim=0)
        # A low rate cannot run away, and quiet subjects have few of the gaps.
        self.limits[0, : _N_SCALES + 1] = -torch.inf
        spread, centre = torch.std_mean(features, dim=0, correction=0)
        # A feature that hardly varies is left small: blown up, it would be noise or a rare shock.
        self.centre, self.spread = centre, spread.clamp(min=0.5)
        if not survey.knows_subjects:
            self.spread[self.limits.shape[1] - len(_GAP_RANKS) : self.limits.shape[1]] = torch.inf

    def forward(self, batch: EventBatch) -> Tensor:
        """``[B, M + 1, 2 + size]`` what is known at the start of each gap."""
        edges = torch.cat([batch.start[:, None], batch.times], dim=1)
        features = self.centre.new_empty(*edges.shape, 2 + self.size)
        for columns, sums in self.scan(batch):
            features[:, columns] = self.describe(sums, edges[:, columns])
        return features

    def scan(self, batch: EventBatch) -> Iterator[tuple[slice, Tensor]]:
        """Which gaps come next, and the ``[B, L, D]`` sums at their starts."""
        edges = torch.cat([batch.start[:, None], batch.times], dim=1)
        sums = edges.new_zeros(len(edges), 1, sum(self._parts))
        yield slice(0, 1), sums
        size = math.ceil(_CHUNK / len(edges))
        for first in range(0, batch.times.shape[1], size):
            stop = first + size
            factors, terms = self._steps(edges[:, first : stop + 1], batch.marks[:, first:stop])
            terms[:, 0].addcmul_(factors[:, 0], sums[:, -1])
            sums = linear_recurrence_(factors.mT, terms.mT).mT
            yield slice(first + 1, stop + 1), sums

    def update(self, sums: Tensor, before: Tensor, times: Tensor, marks: Tensor) -> Tensor:
        """``[B, D]`` sums after one more event each."""
        factors, terms = self._steps(torch.stack([before, times], dim=1), marks[:, None])
        return terms[:, 0].addcmul_(factors[:, 0], sums)

    def describe(self, sums: Tensor, times: Tensor) -> Tensor:
        """``[..., 2 + size]`` features, from ``[..., D]`` sums at some times."""
        counts, age, count, mark, gaps, marks, habits = sums.to(self.centre).split(self._parts, -1)
        scales, memories = self.scales.to(age), self.memories.to(age)[3:].split(self._parts[4:])
        exposures = -scales * (-age / scales).expm1()
        # With one event and one mean gap added, a rate begins at the whole data's.
        rates = (torch.cat([counts, count], -1) + 1) / (torch.cat([exposures, age], -1) + 1)
        shares = marks * (1 - memories[1]).where(memories[1] < 1, 1 / (count + 1))
        doubt = 3 * (count + 1).rsqrt()
        tempo = torch.cat([rates.log(), doubt, gaps * (1 - memories[0])], dim=-1)
        parts = [tempo.clamp(*self.limits), 2 * shares]
        if habits.shape[-1]:
            waves = self.clock(times)
            (cos, sin), (own_cos, own_sin) = waves.chunk(2, -1), (habits / (count + 2)).chunk(2, -1)
            ahead = [own_cos * cos + own_sin * sin, own_sin * cos - own_cos * sin]
            parts += [waves, *ahead, self.rhythm.log_rates(times)[..., None].to(age)]
        features = (torch.cat(parts, dim=-1) - self.centre) / self.spread
        return torch.cat([mark, level(count, age, *self.levelling), features], dim=-1)

    def clock(self, times: Tensor) -> Tensor:
        """``[..., 2 N_CLOCK]`` what time of the cycle it is; nothing if there is no period."""
        return self.rhythm.waves(self.rhythm.phase(times).to(self.centre), N_CLOCK)

    def _steps(self, edges: Tensor, marks: Tensor) -> tuple[Tensor, Tensor]:
        """``[B, L, D]`` factors and terms, for the events that end the gaps between edges."""
        gaps = (self.rhythm(edges) / self.unit)[..., None]
        ones, memories = torch.ones_like(gaps), self.memories.expand(*marks.shape, -1)
        log_gaps = (gaps + self.scales[0] / 10).log().expand(-1, -1, len(_GAP_MEMORIES))
        slots = self.slots[marks, None] == torch.arange(self._n_slots, device=marks.device)
        terms = [
            *(ones.expand(-1, -1, _N_SCALES), gaps, ones, marks[..., None] + ones, log_gaps),
            # Softly, so that rounding cannot tip a gap; and times 5, to vary as the others do.
            5 * (self.quantiles.square() / (self.quantiles.square() + gaps.square()) - self.ranks),
            *[slots.to(gaps)] * len(_MARK_MEMORIES),
            *[slots * gaps.log1p()] * len(_MARKED_GAP_MEMORIES),
            self.clock(edges[:, 1:]).to(gaps),
        ]
        return torch.cat([(-gaps / self.scales).exp(), memories], dim=-1), torch.cat(terms, dim=-1)
