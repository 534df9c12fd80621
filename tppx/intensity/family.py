"""What the working models of a mixture share: spline curves, seen through a grid."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from tppx.data import EventBatch, Tensors
from tppx.intensity.grid import Grid
from tppx.intensity.splines import SplineBasis
from tppx.training.step import Model

# Events added to each fitted curve, spread evenly. A cluster then never rules a time of day out,
# and one that empties relaxes to a flat curve.
_PSEUDO_EVENTS = 0.5
# Multiplicative steps on the pooled counts per update. They cost nothing beside a pass over the
# data, and each one saves passes.
_INNER_STEPS = 4


@dataclass(frozen=True)
class Binned(Tensors):
    """Events and observed time on the grid, for ``B`` sequences or pooled for ``B`` components.

    Attributes:
        counts: ``[B, R, G]`` events per mark and cell.
        exposure: ``[B, G]`` spans spent in each cell; ``[1, G]`` if all windows are the same.
    """

    counts: Tensor
    exposure: Tensor

    @property
    def n_events(self) -> Tensor:
        """``[B]`` events in all."""
        return self.counts.sum(dim=(1, 2))

    @property
    def n_spans(self) -> Tensor:
        """``[B]`` length of each window, in spans."""
        return self.exposure.sum(dim=1).expand(len(self.counts))


class Family(Model):
    """``C`` components, each a spline per mark, which a sequence may follow at ``S`` shifts.

    A family learns in two stages: `accumulate` gives sums that add over batches, and `update`
    turns the total into new parameters. Every parameter has the components on its first axis.
    Rates are per span of the grid.

    Attributes:
        coefficients: ``[C, R, H]`` positive spline coefficients.
        design: ``[G, H]`` mean of each basis function over each cell.
        shifted_cells: ``[S, G]`` the cell of a curve that a sequence at each shift sees in each of
            its own cells. Shift ``s`` delays the curve by ``s / S`` of the period.
    """

    design: Tensor
    shifted_cells: Tensor

    def __init__(
        self,
        grid: Grid,
        basis: SplineBasis,
        n_marks: int,
        n_shifts: int = 1,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__()
        self.grid, self.basis, self.n_marks, self.n_shifts = grid, basis, n_marks, n_shifts
        ones = torch.ones(1, n_marks, basis.size, dtype=torch.float64)
        self.coefficients = nn.Parameter(ones.to(dtype))
        self.register_buffer("design", basis.cell_means(grid.edges(ones)).to(dtype), False)
        delays = torch.arange(n_shifts)[:, None] * (grid.n_cells // n_shifts)
        cells = (torch.arange(grid.n_cells) - delays) % grid.n_cells
        self.register_buffer("shifted_cells", cells, persistent=False)

    def summarize(self, batch: EventBatch) -> Binned:
        start, end = batch.start, batch.end
        if bool(((start == start[0]) & (end == end[0])).all()):
            start, end = start[:1], end[:1]
        counts = self.grid.counts(batch, self.n_marks)
        return Binned(counts.to(self.design), self.grid.exposure(start, end).to(self.design))

    @abstractmethod
    def log_likelihood(self, stats: Any) -> Tensor:
        """``[B, C, S]`` log-likelihoods, less `log_constant`."""

    @abstractmethod
    def accumulate(self, stats: Any, weights: Tensor) -> Any:
        """Sums that determine the update, for ``[B, C, S]`` weights on the log-likelihoods."""

    def update(self, sums: Any) -> None:
        """Raise the weighted log-likelihood. Here ``sums`` is `Binned`, pooled per component.

        Each step is the autograd gradient times ``coefficients / exposure``. That is the
        multiplicative update: it keeps the coefficients positive and needs no learning rate.
        """
        pseudo = _PSEUDO_EVENTS / (self.n_marks * self.grid.n_cells)
        level = self.coefficients.detach().mean(dim=(1, 2))[:, None]
        counts, exposure = sums.counts + pseudo, (sums.exposure + pseudo / level)[:, None]
        basis_exposure = exposure @ self.design
        for _ in range(_INNER_STEPS):
            with torch.enable_grad():
                curves = self.curves()
                pooled = (counts * curves.log() - exposure * curves).sum()
            (gradient,) = torch.autograd.grad(pooled, self.coefficients)
            # The floor only catches rounding: the exact factor is positive.
            self.coefficients.data *= (1 + gradient / basis_exposure).clamp(min=1e-3)

    def log_constant(self, stats: Binned) -> Tensor:
        """``[B]`` what completes `log_likelihood` to a density in the user's time unit."""
        return -stats.n_events * stats.counts.new_tensor(self.grid.length).log()

    def curves(self) -> Tensor:
        """``[C, R, G]`` the splines, averaged over each cell."""
        return self.coefficients @ self.design.T

    def mean_coefficients(self) -> Tensor:
        """``[C, R, H]`` coefficients of each component's expected rate."""
        return self.coefficients

    def mean_rates(self, times: Tensor) -> Tensor:
        """``[C, R, T]`` expected events per time unit at ``[T]`` of the user's times."""
        design = self.basis.design(self.grid.phase(times))
        return self.mean_coefficients().double() @ design.T / self.grid.length

    def shifted(self, curves: Tensor) -> Tensor:
        """``[C, R, G]`` curves as ``[C, S, R, G]``, at every shift."""
        return curves[:, :, self.shifted_cells].transpose(1, 2)

    def event_term(self, stats: Binned, curves: Tensor) -> Tensor:
        """``[B, C, S]`` sums of the log of ``[C, R, G]`` curves over each sequence's events."""
        logs = self.shifted(curves.log()).flatten(2).flatten(0, 1)
        return (stats.counts.flatten(1) @ logs.T).unflatten(1, (-1, self.n_shifts))

    def compensator(self, stats: Binned, curves: Tensor) -> Tensor:
        """``[B or 1, C, S]`` integrals of ``[C, R, G]`` curves over each sequence's window."""
        totals = curves.sum(dim=1)[:, self.shifted_cells].flatten(0, 1)
        return (stats.exposure @ totals.T).unflatten(1, (-1, self.n_shifts))

    def pool(self, values: Tensor, weights: Tensor) -> Tensor:
        """``[C, ..., G]`` sums of ``[B or 1, ..., G]`` values, each shift undone, by weight."""
        if len(values) == 1:
            weights = weights.sum(dim=0, keepdim=True)
        sums = (weights.flatten(1).T @ values.flatten(1)).view(
            *weights.shape[1:], *values.shape[1:]
        )
        sums = sums.movedim(1, -2).flatten(-2)
        pooled = sums.new_zeros(*sums.shape[:-1], self.grid.n_cells)
        return pooled.index_add_(-1, self.shifted_cells.flatten(), sums)

    def select(self, components: Tensor) -> None:
        """Keep, repeat or reorder components."""
        for name, parameter in list(self.named_parameters(recurse=False)):
            setattr(self, name, nn.Parameter(parameter.detach()[components]))

    def start_from(self, pooled: Binned) -> None:
        """Begin afresh with one component for each row of pooled counts and exposures."""
        self.select(self.shifted_cells.new_zeros(len(pooled.counts)))
        level = (pooled.n_events + _PSEUDO_EVENTS) / (self.n_marks * pooled.n_spans.clamp(min=1e-9))
        self.coefficients.data.copy_(level[:, None, None])
        Family.update(self, pooled)
