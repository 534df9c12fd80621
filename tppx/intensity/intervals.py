"""Events and panel counts on a grid, where every integral is a difference of cumulative sums."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch, PanelBatch, Tensors
from tppx.intensity.grid import Grid

# Dividing by an interval of fewer cells than this would give mostly rounding error.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Intervals(Tensors):
    """``[B, J]`` intervals, placed on a grid. Lengths are in cells.

    Attributes:
        first: The cell in which each interval starts.
        last: The cell in which it ends.
        head: How far into ``first`` it starts; outside [0, 1] beyond a span that does not repeat.
        tail: How far into ``last`` it ends.
        laps: How often it passes the end of a span that repeats.
        skips: What the cycle's clock jumps over meanwhile, if it jumps.
    """

    first: Tensor
    last: Tensor
    head: Tensor
    tail: Tensor
    laps: Tensor
    skips: "Skips | None" = None

    @classmethod
    def on(cls, grid: Grid, start: Tensor, end: Tensor) -> Self:
        """Place intervals that are given in the user's unit."""
        edges = torch.stack([start, end])
        if (jumps := grid.crossings(edges)) is None:
            return cls._between(grid, grid.cycles(edges))
        over = cls._between(grid, torch.stack([jumps.before, jumps.after])[:, None])
        return replace(cls._between(grid, jumps.cycles), skips=Skips(over, *jumps.passed))

    @classmethod
    def _between(cls, grid: Grid, position: Tensor) -> Self:
        lap = position.floor() if grid.periodic else torch.zeros_like(position)
        position = (position - lap) * grid.n_cells
        cell = position.floor().clamp(0, grid.n_cells - 1)
        (first, last), (head, tail) = cell.long(), position - cell
        return cls(first, last, head, tail, lap[1] - lap[0])

    def integrate(self, rates: Tensor, rows: Tensor | None = None) -> Tensor:
        """Integrals of rates per span: from ``[..., G]`` to ``[..., B, J]``.

        With ``rows [B]``, the rates are ``[..., K, G]`` and each subject takes its own row.
        """
        n_cells = rates.shape[-1]
        running = rates.cumsum(-1)
        table = torch.stack([rates, running - rates, running[..., -1:].expand_as(rates)])
        first, last = self.first, self.last
        if rows is not None:
            table, offset = table.flatten(-2), rows[:, None] * n_cells
            first, last = first + offset, last + offset
        rate_first, before_first = _take(table[:2], first)
        rate_last, before_last, whole = _take(table, last)
        ends = rate_last * self.tail - rate_first * self.head
        total = (before_last - before_first + whole * self.laps + ends) / n_cells
        return total if self.skips is None else total - self.skips.integrate(rates, rows)

    def spread(self, weights: Tensor, rows: Tensor, n_rows: int, n_cells: int) -> Tensor:
        """The spans spent in each cell, times ``[..., B, J]`` weights, as ``[..., n_rows, G]``.

        Subject ``i`` adds to row ``rows[i]``. This is the transpose of `integrate`.
        """
        total = self._spread(weights, rows, n_rows, n_cells)
        if self.skips is not None:
            total = total - self.skips.spread(weights, rows, n_rows, n_cells)
        return total.clamp(min=0) / n_cells

    def _spread(self, weights: Tensor, rows: Tensor, n_rows: int, n_cells: int) -> Tensor:
        def scatter(cells: Tensor, values: Tensor) -> Tensor:
            return _scatter(cells, values, rows, n_rows, n_cells)

        opened = (scatter(self.first, weights) - scatter(self.last, weights)).cumsum(-1)
        ends = scatter(self.last, weights * self.tail) - scatter(self.first, weights * self.head)
        return opened + ends + scatter(self.first, weights * self.laps).sum(-1, keepdim=True)

    def overlap(
        self, rows: Tensor, n_rows: int, n_cells: int, weights: Tensor | float = 1.0
    ) -> Tensor:
        """``[n_rows, G, G]`` sum of ``weights * outer(e, e) / sum(e)`` over the exposures ``e``.

        What the clock skips counts as watched here.
        """
        # An exposure is the cumulative sum of five jumps, so its square needs 25 entries.
        first, last, head, tail = self.first, self.last, self.head, self.tail
        cells = torch.stack([first, first + 1, last, last + 1, torch.zeros_like(first)], -1)
        jumps = torch.stack([1 - head, head, tail - 1, -tail, self.laps], -1)
        length = (last - first + tail - head + self.laps * n_cells)[..., None]
        shares = (jumps / length).where(length > _NEGLIGIBLE, 0)
        shares = shares * (weights[..., None] if isinstance(weights, Tensor) else weights)
        side = n_cells + 1
        total = jumps.new_zeros(n_rows * side * side)
        for cell, share in zip(cells.split(1, -1), shares.split(1, -1), strict=True):
            index = (rows[:, None, None] * side + cell) * side + cells
            total.index_add_(0, index.flatten(), (share * jumps).flatten())
        return total.view(n_rows, side, side).cumsum(1).cumsum(2)[:, :-1, :-1] / n_cells


@dataclass(frozen=True)
class Skips(Tensors):
    """The stretches of a cycle that its clock jumps over. One that is repeated runs backwards.

    Attributes:
        over: ``[1, K]`` the stretches, in order of time.
        first: ``[B, J]`` how many of them come before each interval starts.
        last: ``[B, J]`` and before it ends.
    """

    over: Intervals
    first: Tensor
    last: Tensor

    def integrate(self, rates: Tensor, rows: Tensor | None) -> Tensor:
        """The part of `Intervals.integrate` that was jumped over."""
        table = pad(self.over.integrate(rates).squeeze(-2).cumsum(-1), (1, 0))
        offset = 0 if rows is None else rows[:, None] * table.shape[-1]
        table = table if rows is None else table.flatten(-2)
        return _take(table, self.last + offset) - _take(table, self.first + offset)

    def spread(self, weights: Tensor, rows: Tensor, n_rows: int, n_cells: int) -> Tensor:
        """The part of `Intervals.spread` that was jumped over, in cells."""
        size = self.over.first.shape[1] + 1
        opened, closed = (
            _scatter(at, weights, rows, n_rows, size) for at in (self.first, self.last)
        )
        across = (opened - closed).cumsum(-1)[..., None, :-1]
        return self.over._spread(across, rows.new_zeros(1), 1, n_cells).squeeze(-2)


@dataclass(frozen=True)
class Observations(Tensors):
    """A batch of either kind of data. An event sequence is one interval whose times are known.

    Attributes:
        index: ``[B]`` position of each subject in its data set.
        intervals: ``[B, J]`` when each subject was watched. The padding has no length.
        counts: ``[B, J]`` the number of events in each interval.
        cells: ``[B, M]`` the cell of each event; ``M = 0`` for panel counts.
        mask: ``[B, M]``, true at real events.
        group: ``[B]`` the group of each subject; 0 unless it has been set.
    """

    index: Tensor
    intervals: Intervals
    counts: Tensor
    cells: Tensor
    mask: Tensor
    group: Tensor

    @classmethod
    def on(cls, grid: Grid, batch: EventBatch | PanelBatch) -> Self:
        """Place a batch on a grid. Marks are pooled."""
        group = torch.zeros_like(batch.index)
        if isinstance(batch, PanelBatch):
            intervals, none = Intervals.on(grid, batch.start, batch.end), batch.mask[:, :0]
            return cls(batch.index, intervals, batch.count, none.long(), none, group)
        intervals = Intervals.on(grid, batch.start[:, None], batch.end[:, None])
        counts = batch.mask.sum(1, keepdim=True).double()
        return cls(batch.index, intervals, counts, grid.cell(batch.times), batch.mask, group)

    @property
    def timed(self) -> bool:
        """Whether the times of the events are known."""
        return self.cells.shape[1] > 0

    def exposure(self, rows: Tensor, n_rows: int, n_cells: int) -> Tensor:
        """``[n_rows, G]`` spans watched in each cell; subject ``i`` adds to row ``rows[i]``."""
        return self.intervals.spread(torch.ones_like(self.counts), rows, n_rows, n_cells)

    def events(self, rows: Tensor, rates: Tensor) -> Tensor:
        """``[..., K, G]`` events in each cell; subject ``i`` adds to row ``rows[i]``.

        A panel count is shared among its cells in proportion to ``rates [..., K, G]``.
        """
        n_rows, n_cells = rates.shape[-2:]
        if self.timed:
            index = (self.cells + rows[:, None] * n_cells).flatten()
            total = rates.new_zeros(n_rows * n_cells)
            total.index_add_(0, index, self.mask.flatten().to(total))
            return total.view(n_rows, n_cells).expand_as(rates)
        expected = self.intervals.integrate(rates, rows)
        weights = (self.counts / expected).where(expected > 0, 0)
        return rates * self.intervals.spread(weights, rows, n_rows, n_cells)

    def expected(self, rates: Tensor) -> Tensor:
        """``[..., B, J]`` expected counts, under the row of ``[..., K, G]`` of each one's group."""
        return self.intervals.integrate(rates, self.group)

    def by_group(self, values: Tensor, n_groups: int) -> Tensor:
        """Sums over the subjects of each group: from ``[..., B]`` to ``[..., K]``."""
        return values.new_zeros(*values.shape[:-1], n_groups).index_add(-1, self.group, values)

    def log_terms(self, expected: Tensor) -> Tensor:
        """``count * log(expected) - log(count!)`` for ``[..., B, J]`` expected counts."""
        safe = expected.clamp(min=torch.finfo(expected.dtype).tiny).where(self.counts > 0, 1)
        return self.counts * safe.log() - (self.counts + 1).lgamma()


def _take(table: Tensor, index: Tensor) -> Tensor:
    """``table[..., index]``, by an operation whose gradient is several times cheaper."""
    flat = index.flatten().expand(*table.shape[:-1], -1)
    return table.gather(-1, flat).unflatten(-1, index.shape)


def _scatter(cells: Tensor, values: Tensor, rows: Tensor, n_rows: int, n_cells: int) -> Tensor:
    """Add ``[..., B, J]`` values up by row and cell, as ``[..., n_rows, n_cells]``."""
    index = (cells + rows[:, None] * n_cells).flatten()
    total = values.new_zeros(*values.shape[:-2], n_rows * n_cells)
    return total.index_add_(-1, index, values.flatten(-2)).unflatten(-1, (n_rows, -1))
