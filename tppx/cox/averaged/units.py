"""The independent units of evidence: subjects, or the periods of a few subjects."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.cox.averaged.levels import Levels
from tppx.data import EventData, PanelData
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.training import Shard
from tppx.training.cohort import Cohort

# The spread of fewer subjects than this is known too roughly, so their periods stand in for them.
_FEW = 8
# Neighbouring periods are often alike, so many periods are joined into this many runs.
_MOST_RUNS = 48
# Sums of independent subjects are independent too. This many give a band's width to 3%, and four
# times as many give an effect's standard error to half that.
_MOST_UNITS = 512


@dataclass(frozen=True)
class Scatter:
    """What each unit of one group has, and what the fit expects of it.

    Attributes:
        events: ``[U, G]``; a panel count is shared out as the fit says.
        expected: ``[U, G]``.
        information: ``[U]`` the unit's part of the information about the group's level.
        timed: Whether the times of the events are known.
    """

    events: Tensor
    expected: Tensor
    information: Tensor
    timed: bool

    def deviations(self) -> Tensor:
        """``[U, G]`` events less a fair share of the group's, so that no smoothing shows in them.

        A unit pulls the total towards itself. Each is scaled up to make that good.
        """
        residuals = self.events - self.expected
        # A share that changed within a count's interval would pass for knowledge of the times.
        part = self.expected if self.timed else self.expected.sum(1, keepdim=True)
        share = (part / part.sum(0)).nan_to_num()
        return (residuals - share * residuals.sum(0)) / (1 - share).clamp(min=1e-6).sqrt()

    def disagreements(self) -> Tensor:
        """``[U, G]`` the same, with each unit's shape judged at its own level.

        At the common level, any detail that the fit still lacks would count as the busiest units'
        noise, and so stay out of the fit.
        """
        level = self.events.sum(1, keepdim=True) / self.expected.sum(1, keepdim=True)
        own = self.expected * level.nan_to_num(posinf=0)
        return replace(self, expected=own).deviations() + replace(self, events=own).deviations()

    def surplus(self) -> Tensor:
        """``[U]`` the deviations of the units' totals."""
        share = self.information / self.information.sum()
        totals = (self.events - self.expected).sum(1)
        return (totals - share * totals.sum()) / (1 - share).clamp(min=1e-6).sqrt()


@dataclass(frozen=True)
class Units:
    """Pieces of subjects, each of which belongs to a unit. A piece is usually a whole subject.

    Attributes:
        pieces: Their observations.
        owner: ``[pieces]`` the subject of each.
        unit: ``[pieces]`` its unit. Units are numbered group after group.
        sizes: The number of units in each group.
        events: ``[units, G]``, if the times of the events are known.
    """

    pieces: Shard[Observations]
    owner: Tensor
    unit: Tensor
    sizes: list[int]
    events: Tensor | None = None

    @classmethod
    def of(cls, cohort: Cohort, grid: Grid, effects: bool) -> Self:
        """Those of a cohort. Only subjects can vouch for the ``effects`` of covariates."""
        data, group = cohort.shard.data, cohort.group.numpy(force=True)
        assert isinstance(data, EventData | PanelData)
        edges = _runs(data, grid, group) if not effects and grid.periodic else {}
        pieces, owner, run = cohort.shard, np.arange(len(data)), np.zeros_like(group)
        if edges:
            cut, owner, run = _cut(data, [edges.get(k, np.empty(0)) for k in group])
            pieces = Shard.of(cut, lambda batch: Observations.on(grid, batch), pieces.placement)
            of_piece = cohort.group[cohort.group.new_tensor(owner)]
            pieces = pieces.map(lambda batch: replace(batch, group=of_piece[batch.index]))
        unit, sizes = np.zeros_like(owner), list[int]()
        for k in range(len(cohort.events)):
            members = group[owner] == k
            names = (
                run[members]
                if k in edges
                else np.arange(members.sum()) % (_MOST_UNITS * (4 if effects else 1))
            )
            unit[members] = sum(sizes) + np.unique(names, return_inverse=True)[1]
            sizes.append(len(np.unique(names)))
        units = cls(pieces, cohort.group.new_tensor(owner), cohort.group.new_tensor(unit), sizes)
        if not cohort.timed:
            return units
        flat = cohort.events[:1].expand(sum(sizes), -1)
        return replace(units, events=pieces.sum(lambda b: b.events(units.unit[b.index], flat)))

    def pool(self, values: Tensor) -> Tensor:
        """Sums over the pieces of each unit: from ``[pieces, ...]`` to ``[units, ...]``."""
        return values.new_zeros(sum(self.sizes), *values.shape[1:]).index_add_(0, self.unit, values)

    def scatter(self, levels: Levels, shapes: Tensor) -> list[Scatter]:
        """That of each group, under ``[K, G]`` shapes."""
        each = torch.cat(
            [row.expand(size, -1) for row, size in zip(shapes, self.sizes, strict=True)]
        )

        def spread(batch: Observations, weights: Tensor) -> Tensor:
            return batch.intervals.spread(weights, self.unit[batch.index], *each.shape)

        def watched(batch: Observations) -> Tensor:
            return spread(
                batch, levels.height[self.owner[batch.index], None].expand_as(batch.counts)
            )

        def shared_out(batch: Observations) -> Tensor:
            area = batch.expected(shapes)
            return spread(batch, (batch.counts / area).where(area > 0, 0))

        events = each * self.pieces.sum(shared_out) if self.events is None else self.events
        area = self.pieces.collect(lambda batch: batch.expected(shapes).sum(1))
        information = self.pool((levels.height * levels.trust)[self.owner] * area)
        columns = events, each * self.pieces.sum(watched), information
        return [
            Scatter(*parts, timed=self.events is not None)  # type: ignore[misc]
            for parts in zip(*(x.split(self.sizes) for x in columns), strict=True)
        ]


def _runs(
    data: EventData | PanelData, grid: Grid, group: NDArray[np.int64]
) -> dict[int, NDArray[np.float64]]:
    """The times between runs of periods, for each small group with more periods than subjects."""
    rows = group if isinstance(data, EventData) else group.repeat(np.diff(data.offsets))
    edges = {}
    for k, size in enumerate(np.bincount(group)):
        first, last = data.start[rows == k].min(), data.end[rows == k].max()
        n_periods = int((last - first) / grid.length + 1e-6)
        if size < min(_FEW, n_periods):
            stride = -(-n_periods // _MOST_RUNS)
            # The nudge puts a time that is on an edge on the same side in any time unit.
            edges[k] = first + grid.length * (np.arange(stride, n_periods, stride) - 1e-8)
    return edges


def _cut(
    data: EventData | PanelData, edges: list[NDArray[np.float64]]
) -> tuple[EventData | PanelData, NDArray[np.int64], NDArray[np.int64]]:
    """Each subject cut at its own edges; and the subject and the run of each piece."""
    offsets, starts, ends, runs = [], [], [], []
    for row, cuts in enumerate(edges):
        first, last = data.offsets[row : row + 2]
        if isinstance(data, EventData):
            start, end = data.start[row], data.end[row]
            inner = cuts[(cuts > start) & (cuts < end)]
            offsets.append(first + np.searchsorted(data.times[first:last], [start, *inner]))
            runs.append(np.searchsorted(cuts, [start, *inner], side="right"))
            starts.append([start, *inner])
            ends.append([*inner, end])
        else:
            run, at = np.unique(np.searchsorted(cuts, data.start[first:last]), return_index=True)
            offsets.append(first + at)
            runs.append(run)
    owner = np.arange(len(data)).repeat([len(run) for run in runs])
    fields: dict[str, Any] = {
        "ids": np.arange(len(owner)),
        "offsets": np.concatenate([*offsets, data.offsets[-1:]]),
        "labels": None,
        "covariates": None,
    }
    if isinstance(data, EventData):
        fields |= {"start": np.concatenate(starts), "end": np.concatenate(ends)}
    return replace(data, **fields), owner, np.concatenate(runs)
