"""The time axis of a model: the user's times as positions, cells and exposures."""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.data import Clock, EventBatch, Schema
from tppx.data.jumps import ON_THE_JUMP
from tppx.data.limits import GRID_CELLS

# Clocks round, so many events lie exactly on a cell's edge. This fraction of a cell puts them all
# on the same side of it, whatever rounding a change of time unit brings.
_EDGE = 1e-6
_ON_THE_PERIOD = 1e-9


@dataclass(frozen=True)
class Crossings:
    """The jumps of a cycle's clock among some times.

    Attributes:
        passed: How many of the jumps each time has passed.
        cycles: Each time's position on that clock, in spans.
        before: ``[K]`` the position that each jump leaves from.
        after: ``[K]`` the position at which it lands.
    """

    passed: Tensor
    cycles: Tensor
    before: Tensor
    after: Tensor


@dataclass(frozen=True)
class Grid:
    """Equal cells over one span: the period if there is one, else the whole window.

    Models work in spans, so nothing they do depends on the user's unit or origin. A rate per span
    is a rate per time unit times ``length``. Beyond a span that is not periodic, curves keep their
    value at its edge.

    Rhythms follow the wall clock and the calendar, which jump: over an hour in spring, or over the
    days that a month lacks. Phases, cells and exposures allow for that; `position` runs evenly.

    Attributes:
        origin: The time at position 0.
        length: The length of the span, in the user's unit.
        periodic: Whether the span repeats.
        n_cells: The number of cells, ``G``.
        clock: The clock that the cycle follows, if it has jumps.
    """

    origin: float
    length: float
    periodic: bool
    n_cells: int
    clock: Clock | None = None

    @classmethod
    def over(cls, schema: Schema, n_cells: int) -> Self:
        """The grid of a data set."""
        advice = "Ask for a coarser model, or pool some marks."
        GRID_CELLS.check(n_cells * schema.n_marks, "The grid over all marks", advice)
        clock, period = schema.clock, schema.period
        if period is None:
            return cls(schema.start, schema.end - schema.start, False, n_cells)
        origin = float(clock.on_cycle(schema.start))
        if clock.anchored:
            origin = min(origin, math.floor(origin / period + _ON_THE_PERIOD) * period)
        return cls(origin, period, True, n_cells, clock if clock.uneven else None)

    def position(self, times: Tensor) -> Tensor:
        """Times as spans since the origin. Times must be float64."""
        return (times - self.origin) / self.length

    def cycles(self, times: Tensor) -> Tensor:
        """Times as spans on the cycle's clock. The whole part numbers the cycles."""
        return self.position(self._on_cycle(times))

    def time_at(self, cycles: Tensor) -> Tensor:
        """The first times at which `cycles` reaches these values."""
        times = self.origin + cycles * self.length
        if self.clock is None:
            return times
        return times.new_tensor(self.clock.from_cycle(times.numpy(force=True)))

    def crossings(self, times: Tensor) -> Crossings | None:
        """The jumps between the first of the times and the last; ``None`` if there are none."""
        at, shifts = self._jumps(times)
        if at is None or shifts is None or not len(at):
            return None
        passed = _passed(times, at)
        places = (times + shifts[passed], at + shifts[:-1], at + shifts[1:])
        return Crossings(passed, *map(self.position, places))

    def phase(self, times: Tensor) -> Tensor:
        """Times as positions within the span, from 0 to 1."""
        return self._fold(self.cycles(times))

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
        elapsed = self._on_cycle(times) - self.origin
        return elapsed.mul_(self.n_cells / self.length).add_(_EDGE).floor_()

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
        edges = torch.stack(torch.broadcast_tensors(start, end))
        if (jumps := self.crossings(edges)) is None:
            return self._elapsed(self.cycles(end)) - self._elapsed(self.cycles(start))
        skipped = self._elapsed(jumps.after) - self._elapsed(jumps.before)
        skipped = torch.cat([torch.zeros_like(skipped[:1]), skipped.cumsum(0)])
        first, last = self._elapsed(jumps.cycles).sub_(skipped[jumps.passed])
        exposure = last - first
        # A cell that was skipped has no exposure, and not the rounding of a difference.
        return exposure.where(exposure > _EDGE**2 * (1 + last.abs()), 0)

    def _jumps(self, times: Tensor) -> tuple[Tensor, Tensor] | tuple[None, None]:
        if self.clock is None or not times.numel():
            return None, None
        low, high = torch.stack(times.detach().nan_to_num(0, 0, 0).aminmax()).tolist()
        jumps = self.clock.jumps(low, high)
        return times.new_tensor(jumps.at), times.new_tensor(jumps.shifts)

    def _on_cycle(self, times: Tensor) -> Tensor:
        at, shifts = self._jumps(times)
        if at is None or shifts is None:
            return times
        return times + shifts[_passed(times, at) if len(at) else 0]

    def _fold(self, cycles: Tensor) -> Tensor:
        return cycles % 1 if self.periodic else cycles.clamp(0, 1)

    def _elapsed(self, cycles: Tensor) -> Tensor:
        phase = self._fold(cycles)[..., None]
        beyond = cycles[..., None] - phase
        width = 1 / self.n_cells
        elapsed = (phase - self.edges(cycles)[:-1]).clamp(0, width)
        if self.periodic:
            return elapsed + beyond * width
        elapsed[..., :1] += beyond.clamp(max=0)
        elapsed[..., -1:] += beyond.clamp(min=0)
        return elapsed


def _passed(times: Tensor, at: Tensor) -> Tensor:
    return torch.bucketize(times.contiguous(), at - ON_THE_JUMP)
