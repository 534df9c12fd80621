"""A first look at the data, from which the network takes its scales and its start."""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventData
from tppx.data.ties import as_recorded
from tppx.intensity.neural.rhythm import Rhythm
from tppx.training.pieces import openings
from tppx.training.randomness import Draws

# Enough for quantiles and a rhythm.
_MOST_EVENTS = 200_000
# The levels that are tried, and the pieces of the hazard that judges them.
_PRIORS, _POWERS, _N_PIECES = (0.5, 1.0, 2.0, 4.0, 16.0, 64.0), (1.0, 0.75, 0.5), 24
# With fewer events before the median gap, a subject's rate and habits so far are mostly luck.
_KNOWN = 16


@dataclass(frozen=True)
class Survey:
    """The gaps of a data set, in time rescaled by its rhythm.

    An event at a window's very start ends no gap, and nor does the window's end at its last event.

    Attributes:
        unit: The mean gap, in the data's time unit.
        gaps: ``[G]`` in that unit.
        ended: ``[G]``, false where the window's end cut the gap short.
        counts: ``[G]`` the events before each gap.
        ages: ``[G]`` the time before it.
        tick: The least step between gaps, in that unit.
        opening: The share of the sequences that have an event at their very start.
        mark_counts: ``[R]`` the events of each mark.
    """

    unit: float
    gaps: Tensor
    ended: Tensor
    counts: Tensor
    ages: Tensor
    tick: float
    opening: float
    mark_counts: Tensor

    @classmethod
    def of(cls, data: EventData, rhythm: Rhythm) -> Self:
        """Survey some sequences."""
        first = np.append(as_recorded(data).times, np.inf)[data.offsets[:-1]]
        opened = torch.from_numpy((first == data.start) & (data.event_counts > 0))
        parts, marks, n_opening = [], [], 0
        for batch in data.batches():
            edges = torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], dim=1)
            events, lengths = pad(batch.mask, (0, 1)), rhythm(edges)
            kept = events | (edges.diff() > 0)
            kept[:, 0] &= ~opened[batch.index]
            columns = lengths, events, events.cumsum(1) - events.long(), lengths.cumsum(1) - lengths
            parts.append([column[kept] for column in columns])
            marks.append(batch.marks[batch.mask])
            n_opening += int((batch.mask[:, 0] & (edges[:, 1] == edges[:, 0])).sum())
        gaps, ended, counts, ages = map(torch.cat, zip(*parts, strict=True))
        unit = float(gaps.sum() / ended.sum().clamp(min=1)) or 1.0
        tick, opening = _least_step(data) / unit, n_opening / len(data)
        mark_counts = torch.cat(marks).bincount(minlength=data.schema.n_marks)
        return cls(unit, gaps / unit, ended, counts, ages / unit, tick, opening, mark_counts)

    @property
    def knows_subjects(self) -> bool:
        """Whether sequences are long enough to show a subject's own rate and habits."""
        return bool(len(self.counts) and self.counts.median() >= _KNOWN)

    def best_level(self) -> tuple[float, float]:
        """The prior and power of the `level` that best multiplies one hazard for all gaps."""
        trials, gaps = [(1.0, 0.0), *product(_PRIORS, _POWERS)], self.gaps.clamp(min=self.tick)
        positive = gaps[self.ended & (gaps > 0)]
        if len(positive) < _N_PIECES or not self.knows_subjects:
            return trials[0]
        ranks = torch.arange(1, _N_PIECES, device=gaps.device).to(gaps) / _N_PIECES
        edges = pad(positive.quantile(ranks).unique(), (1, 0))
        events = torch.bucketize(gaps[self.ended], edges[1:]).bincount(minlength=len(edges))
        spent = gaps[:, None].minimum(pad(edges[1:], (0, 1), value=torch.inf)).sub(edges).relu()
        levels = torch.stack([level(self.counts, self.ages, *trial) for trial in trials])
        fits = levels[:, self.ended].log().sum(dim=1) - events.xlogy(levels @ spent).sum(dim=1)
        return trials[int(fits.argmax())]


def level(counts: Tensor, ages: Tensor, prior: Tensor | float, power: Tensor | float) -> Tensor:
    """A factor on the hazard: a power of the rate so far, drawn to 1 by ``prior`` events."""
    return ((counts + prior) / (ages + prior)) ** power


def excerpt(data: EventData) -> EventData:
    """A bounded part of the data: some sequences, and only the opening of a very long one."""
    if data.n_events <= _MOST_EVENTS:
        return data
    order = Draws(0).permutation(len(data)).numpy()
    return openings(data.subset(np.sort(data._first_holding(order, _MOST_EVENTS))), _MOST_EVENTS)


def _least_step(data: EventData) -> float:
    """The tick of a coarse clock, which shows in the gaps even if it made no ties."""
    gaps = np.diff(data.times)[data._same_subject()]
    steps = np.diff(np.unique(np.append(gaps, 0)))
    # Anything this small beside the times themselves is rounding.
    steps = steps[steps > 64 * np.spacing(np.abs(data.times).max(initial=0))]
    return float(steps.min()) if len(steps) else 0.0
