"""The base of the built-in families: spline curves, fitted from counts on a grid."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from tppx.data import EventBatch, EventData, Schema, Tensors
from tppx.intensity.grid import Grid
from tppx.intensity.integrals import GapSplines
from tppx.intensity.positive import store_as_log
from tppx.intensity.spline_gaps import SplinesByGap
from tppx.intensity.splines import SplineBasis
from tppx.training.rules import NONE, integer, one_of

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


class SplineFamily(SplinesByGap):
    """``C`` components, each a spline per mark, which a sequence may follow at ``S`` shifts.

    To the fast path of its base it adds one on a grid: `summarize` reduces a sequence to counts,
    `accumulate` gives sums that add over batches, and `update` turns the total into new parameters.
    Parameters of one or more axes have the components first.

    Attributes:
        usual_basis: The number of splines in a day, or in any short period, if none is given.
        shifted_cells: ``[S, G]`` the cell of a curve that a sequence at each shift sees in each of
            its own cells. Shift ``s`` delays the curve by ``s / S`` of the period.
    """

    usual_basis: ClassVar[int] = 24
    shifted_cells: Tensor

    def __init__(self, n_basis: int | None = None) -> None:
        super().__init__()
        (integer(4) | one_of(1) | NONE).check("n_basis", n_basis)
        self.n_basis = n_basis

    @classmethod
    def offers_updates(cls) -> bool:
        """False for a subclass that changes ``forward`` alone, which the fast paths would miss."""
        changed = next(
            vars(parent) for parent in cls.__mro__ if {"forward", "accumulate"} & set(vars(parent))
        )
        return "accumulate" in changed

    def on(
        self,
        grid: Grid,
        basis: SplineBasis,
        n_marks: int,
        n_shifts: int = 1,
        dtype: torch.dtype = torch.float64,
    ) -> Self:
        """Lay one flat component out on a time axis."""
        self.grid, self.basis, self.n_marks, self.n_shifts = grid, basis, n_marks, n_shifts
        self.splines = GapSplines(basis, grid)
        ones = torch.ones(1, n_marks, basis.size, dtype=torch.float64)
        self.coefficients = ones.to(dtype)
        self.register_buffer("design", basis.cell_means(grid.edges(ones)).to(dtype), False)
        delays = torch.arange(n_shifts)[:, None] * (grid.n_cells // n_shifts)
        cells = (torch.arange(grid.n_cells) - delays) % grid.n_cells
        self.register_buffer("shifted_cells", cells, persistent=False)
        return self

    def configure(self, schema: Schema) -> None:
        """Size the family for data of this period, span and marks."""
        size = self.n_basis or self.usual_basis
        grid = Grid.over(schema, size)
        self.on(grid, SplineBasis(size, grid.periodic or size == 1), schema.n_marks)

    def initialize(self, data: EventData) -> None:
        """Start from the data's pooled counts."""
        parts = [SplineFamily.summarize(self, batch) for batch in data.batches()]
        counts = sum(part.counts.sum(dim=0, keepdim=True) for part in parts)
        exposure = sum(p.exposure.expand(len(p.counts), -1).sum(dim=0, keepdim=True) for p in parts)
        self.start_from(Binned(torch.as_tensor(counts), torch.as_tensor(exposure)))

    def summarize(self, batch: EventBatch) -> Binned:
        """Reduce a batch, once, to what the fast path on the grid needs."""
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
        coefficients = self.coefficients.detach()
        level = coefficients.mean(dim=(1, 2))[:, None]
        counts, exposure = sums.counts + pseudo, (sums.exposure + pseudo / level)[:, None]
        basis_exposure = exposure @ self.design
        for _ in range(_INNER_STEPS):
            with torch.enable_grad():
                curves = coefficients.requires_grad_() @ self.design.T
                pooled = (counts * curves.log() - exposure * curves).sum()
            (gradient,) = torch.autograd.grad(pooled, coefficients)
            # The floor only catches rounding: the exact factor is positive.
            coefficients = coefficients.detach() * (1 + gradient / basis_exposure).clamp(min=1e-3)
        self.coefficients = coefficients

    def own_log_likelihood(self, stats: Binned, coefficients: Tensor) -> Tensor:
        """``[B]`` log-likelihood of each sequence under its own ``[B, R, H]`` spline."""
        tiny = torch.finfo(coefficients.dtype).eps
        curves = (coefficients @ self.design.T).clamp_(min=tiny)
        expected = (coefficients * (stats.exposure @ self.design)[:, None]).sum(dim=(1, 2))
        if self.scale_free:
            expected = stats.n_events * expected.clamp(min=tiny).log()
        return curves.log_().mul_(stats.counts).sum(dim=(1, 2)) - expected

    def assess(self, stats: Any, own: Tensor, burstiness: Tensor) -> tuple[Tensor, Tensor]:
        """`log_likelihood`, and the ``[B]`` log-likelihood of a perfect fit to each sequence.

        Args:
            stats: The sequences.
            own: ``[B]`` their `own_log_likelihood`.
            burstiness: ``[B]`` how many events count as one where only a curve explains them.
        """
        return self.log_likelihood(stats), own / burstiness

    @property
    def rhythm(self) -> "SplineFamily":
        """The family that holds the components' curves on a grid, as this one does itself."""
        return self

    @property
    def n_parameters(self) -> int:
        """How many numbers a component learns."""
        return sum(parameter[0].numel() for parameter in self.parameters() if parameter.ndim)

    @property
    def n_own_parameters(self) -> int:
        """How many numbers a sequence's own fit has."""
        return self.n_marks * self.basis.size

    def gap_counts(self, stats: Any) -> Tensor:
        """``[B, A]`` gaps of each length, if the family tells any apart."""
        return stats.counts.new_zeros(len(stats.counts), 0)

    def log_constant(self, stats: Binned) -> Tensor:
        """``[B]`` what completes `log_likelihood` to a density in the user's time unit."""
        return -stats.n_events * stats.counts.new_tensor(self.grid.length).log()

    def curves(self) -> Tensor:
        """``[C, R, G]`` the splines, averaged over each cell."""
        return self.coefficients @ self.design.T

    def mean_coefficients(self) -> Tensor:
        """``[C, R, H]`` coefficients of each component's expected rate."""
        return self.coefficients

    def mean_curves(self) -> Tensor:
        """``[C, R, G]`` each component's expected rate, averaged over each cell."""
        return self.mean_coefficients() @ self.design.T

    def mean_rates(self, times: Tensor) -> Tensor:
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
        for name, parameter in list(self.named_parameters(recurse=False)):
            if parameter.ndim:
                setattr(self, name, nn.Parameter(parameter.detach()[components]))

    def turn(self, shifts: Tensor) -> None:
        """Delay each component by its one of ``[C]`` shifts."""
        self.coefficients = self._turned(self.coefficients, shifts)

    def members(self) -> list[nn.Module]:
        members = [copy.deepcopy(self) for _ in self.log_coefficients]
        for position, member in enumerate(members):
            member.select(self.shifted_cells.new_full((1,), position))
        return list(members)

    def start_from(self, pooled: Binned) -> None:
        """Begin afresh with one component for each row of pooled counts and exposures."""
        self.select(self.shifted_cells.new_zeros(len(pooled.counts)))
        level = (pooled.n_events + _PSEUDO_EVENTS) / (self.n_marks * pooled.n_spans.clamp(min=1e-9))
        self.log_coefficients.data.copy_(level.log()[:, None, None])
        SplineFamily.update(self, pooled)
        # Excitation that fades within the mean gap cannot stand in for the baseline's rhythm.
        gap = pooled.n_spans.sum().clamp(min=1e-9) / (pooled.n_events.sum() + 1)
        self.start_at(self.coefficients, gap / 2)

    def start_at(self, rates: Tensor, gap: Tensor) -> None:
        """Begin afresh at ``[C, R, H]`` mean rates, for events that come ``gap`` spans apart."""
        self.coefficients = rates

    def extra_repr(self) -> str:
        return f"n_basis={self.n_basis}"

    def _turned(self, coefficients: Tensor, shifts: Tensor) -> Tensor:
        size = self.basis.size
        knots = torch.arange(size, device=shifts.device) * self.n_shifts
        source = (knots - shifts[:, None, None] * size).expand_as(coefficients)
        left, share = source // self.n_shifts, (source % self.n_shifts).to(coefficients)
        neighbours = [coefficients.gather(2, (left + step) % size) for step in (0, 1)]
        return neighbours[0].lerp(neighbours[1], share / self.n_shifts)

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        store_as_log(state, prefix, "coefficients", "excitation", "decay")
