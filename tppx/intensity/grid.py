"""The time axis of a model: the user's times as positions, cells and exposures."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.data import EventBatch, Schema
from tppx.data.limits import GRID_CELLS

# Clocks round, so many events lie exactly on a cell's edge. This fraction of a cell puts them all
# on the same side of it, whatever rounding a change of time unit brings.
_EDGE = 1e-6


@dataclass(frozen=True)
class Grid:
    """Equal cells over one span: the period if there is one, else the whole window.

    Models work in spans, so nothing they do depends on the user's unit or origin. A rate per span
    is a rate per time unit times ``length``. Beyond a span that is not periodic, curves keep their
    value at its edge.

    Attributes:
        origin: The time at position 0.
        length: The length of the span, in the user's unit.
        periodic: Whether the span repeats.
        n_cells: The number of cells, ``G``.
    """

    origin: float
    length: float
    periodic: bool
    n_cells: int

    @classmethod
    def over(cls, schema: Schema, n_cells: int) -> Self:
        """The grid of a data set."""
        advice = "Ask for a coarser model, or pool some marks."
        GRID_CELLS.check(n_cells * schema.n_marks, "The grid over all marks", advice)
        length = schema.period or schema.end - schema.start
        return cls(schema.start, length, schema.period is not None, n_cells)

    def position(self, times: Tensor) -> Tensor:
        """Times as spans since the origin. Times must be float64."""
        return (times - self.origin) / self.length

    def phase(self, times: Tensor) -> Tensor:
        """Times as positions within the span, from 0 to 1."""
        position = self.position(times)
        return position % 1 if self.periodic else position.clamp(0, 1)

    def edges(self, like: Tensor) -> Tensor:
        """``[G + 1]`` positions of the cells' edges."""
        return torch.linspace(0, 1, self.n_cells + 1, dtype=like.dtype, device=like.device)

    def centres(self, like: Tensor) -> Tensor:
        """``[G]`` positions of the cells' centres."""
        return self.edges(like)[:-1] + 0.5 / self.n_cells

    def table_times(self, n_points: int, like: Tensor) -> Tensor:
        """Evenly spaced times for a table: from 0 to the period, or across the window."""
        first = 0.0 if self.periodic else self.origin
        steps = torch.arange(n_points, dtype=torch.float64, device=like.device)
        return first + steps * self.length / (n_points - 1)

    def unwrapped_cell(self, times: Tensor) -> Tensor:
        """Whole cells since the origin, as floats: each visit to a cell has its own number."""
        return (times - self.origin).mul_(self.n_cells / self.length).add_(_EDGE).floor_()

    def cell(self, times: Tensor) -> Tensor:
        """The cell that each time falls in."""
        cells = self.unwrapped_cell(times)
        if self.periodic:
            # Floating-point arithmetic vectorises; an integer remainder does not.
            # CUDA divides by multiplying with a rounded reciprocal: the half keeps 49 / 49 above 1.
            laps = (cells + 0.5).div_(self.n_cells).floor_()
            return cells.sub_(laps, alpha=self.n_cells).long()
        return cells.clamp_(0, self.n_cells - 1).long()

    def counts(self, batch: EventBatch, n_marks: int = 1) -> Tensor:
        """``[B, R, G]`` events per sequence, mark and cell. With one mark, all marks are pooled."""
        size = len(batch.times) * n_marks * self.n_cells
        GRID_CELLS.check(size, "One batch's counts", "Give a smaller batch_size, or pool marks.")
        cells = self.cell(batch.times)
        if n_marks > 1:
            cells.add_(batch.marks, alpha=self.n_cells)
        counts = batch.times.new_zeros(len(cells), n_marks * self.n_cells)
        return counts.scatter_add_(1, cells, batch.mask.to(counts)).unflatten(1, (n_marks, -1))

    def exposure(self, start: Tensor, end: Tensor) -> Tensor:
        """``[..., G]`` spans that each window ``[...]`` spends in each cell."""
        return self._elapsed(end) - self._elapsed(start)

    def _elapsed(self, times: Tensor) -> Tensor:
        phase = self.phase(times)[..., None]
        beyond = self.position(times)[..., None] - phase
        width = 1 / self.n_cells
        elapsed = (phase - self.edges(times)[:-1]).clamp(0, width)
        if self.periodic:
            return elapsed + beyond * width
        elapsed[..., :1] += beyond.clamp(max=0)
        elapsed[..., -1:] += beyond.clamp(min=0)
        return elapsed
