"""Splines at events, and their exact integrals between events, at a cost free of their size."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tppx.data import Tensors
from tppx.intensity.grid import Grid
from tppx.intensity.splines import SplineBasis

# The four cubic B-splines alive on a piece, as coefficients of 1, u, u^2 and u^3, times 6.
_CUBIC = ((1, -3, 3, -1), (4, 0, -6, 3), (1, 3, 3, -3), (0, 0, 0, 1))


@dataclass(frozen=True)
class Located(Tensors):
    """The edges of ``M + 1`` gaps among the pieces of a spline, on which ``J`` functions are alive.

    Attributes:
        pieces: ``[B, M + 2]`` the piece that holds each edge.
        areas: ``[J, B, M + 2]`` integrals of the live functions from the piece's start to the edge.
        laps: ``[B, M + 1]`` how many times a new period begins in each gap.
        values: ``[J, B, M + 1]`` the live functions at the end of each gap.
        passed: ``[B, M + 2]`` how many jumps of the cycle's clock each edge has passed, if any.
        skipped: ``[B, K + 1, H]`` integrals of the basis over the first 0, 1, ... ``K`` jumps.
    """

    pieces: Tensor
    areas: Tensor
    laps: Tensor
    values: Tensor
    passed: Tensor | None = None
    skipped: Tensor | None = None


class GapSplines(nn.Module):
    """Evaluates curves in a `SplineBasis` along sequences. A basis of size 1 is a constant.

    Given the ``grid``, it follows the jumps of the cycle's clock.

    Attributes:
        alive: ``[J, P]`` the basis functions that are alive on each piece.
    """

    alive: Tensor
    polynomials: Tensor

    def __init__(self, basis: SplineBasis, grid: Grid | None = None) -> None:
        super().__init__()
        self.basis, self.grid = basis, grid
        polynomials = torch.tensor(_CUBIC if basis.size > 1 else [[6]], dtype=torch.float64) / 6
        alive = torch.arange(len(polynomials))[:, None] + torch.arange(basis.n_pieces)
        self.register_buffer("polynomials", polynomials, persistent=False)
        self.register_buffer("alive", alive % basis.size, persistent=False)

    def locate(self, edges: Tensor, dtype: torch.dtype, delay: Tensor | None = None) -> Located:
        """Place ``[B, M + 2]`` sorted float64 positions. Only ``values`` takes ``dtype``.

        The curves of each sequence come ``delay [B, 1]`` spans late.
        """
        edges, passed, skipped = self._on_cycle(edges, delay)
        n_pieces = self.basis.n_pieces
        laps = edges.floor() if self.basis.periodic else torch.zeros_like(edges)
        scaled = (edges - laps) * n_pieces
        pieces = scaled.floor().clamp(0, n_pieces - 1)
        within = (scaled - pieces).clamp(0, 1)
        powers = torch.stack([within**power for power in range(len(self.polynomials))])
        values = torch.tensordot(self.polynomials, powers, 1)
        areas = torch.tensordot(self._antiderivatives(), powers, 1).mul_(within)
        # Beyond its ends, a curve that is not periodic keeps its value there.
        areas.addcmul_(values, (scaled - pieces - within) / n_pieces)
        values = values[..., 1:].to(dtype).contiguous()
        return Located(pieces.long(), areas, laps.diff(), values, passed, skipped)

    def groups(self, at: Located, marks: Tensor) -> Tensor:
        """``[B * (M + 1)]`` the mark and the piece at the end of each gap, as one code."""
        return at.pieces[:, 1:].add(marks, alpha=self.basis.n_pieces).flatten()

    def rates(self, coefficients: Tensor, at: Located, marks: Tensor) -> Tensor:
        """``[C, B, M + 1]`` the ``[C, R, H]`` curves at the end of each gap, for its mark."""
        local = coefficients[..., self.alive].transpose(1, 2).flatten(2).to(at.values)
        start = local.new_zeros(())
        return _combine(start, local, self.groups(at, marks), at.values).unflatten(1, marks.shape)

    def integrals(self, coefficients: Tensor, at: Located) -> Tensor:
        """``[C, B, M + 1]`` float64 integrals of ``[C, H]`` curves over each gap."""
        local = coefficients[:, self.alive].double()
        whole = self._antiderivatives().sum(dim=1) @ local
        pieces = at.pieces.flatten()
        before = (whole.cumsum(1) - whole).gather(1, pieces.expand(len(local), -1))
        reached = _combine(before, local, pieces, at.areas).unflatten(1, at.pieces.shape)
        if at.passed is not None and at.skipped is not None:
            skipped = (at.skipped @ coefficients.double().T).permute(2, 0, 1)
            reached = reached - skipped.gather(2, at.passed.expand(len(local), -1, -1))
        return reached.diff().addcmul(at.laps, whole.sum(dim=1)[:, None, None])

    def _on_cycle(
        self, edges: Tensor, delay: Tensor | None
    ) -> tuple[Tensor, Tensor | None, Tensor | None]:
        """Positions on the cycle's clock, with `Located.passed` and `Located.skipped`."""
        grid, jumps = self.grid, None
        if grid is not None and grid.clock is not None and self.basis.size > 1:
            times = grid.origin + edges * grid.length
            jumps = grid.crossings(times)
            edges = grid.cycles(times) if jumps is None else jumps.cycles
        edges = edges if delay is None else edges - delay
        if jumps is None:
            return edges, None, None
        ends = torch.stack([jumps.before, jumps.after])[:, None]
        before, after = self.basis.integral(ends if delay is None else ends - delay)
        skipped = nn.functional.pad((after - before).cumsum(1), (0, 0, 1, 0))
        return edges, jumps.passed, skipped.expand(len(edges), -1, -1)

    def _antiderivatives(self) -> Tensor:
        """``[J, J]`` coefficients of u, u^2, ... in each live function's integral, in spans."""
        degrees = torch.ones_like(self.polynomials).cumsum(1)
        return self.polynomials / (degrees * self.basis.n_pieces)


def _combine(total: Tensor, local: Tensor, index: Tensor, factors: Tensor) -> Tensor:
    """``total + sum_j local[:, j, index] * factors[j]``, flat over the events."""
    for row, factor in zip(local.unbind(1), factors.flatten(1), strict=True):
        total = total.addcmul(row.gather(1, index.expand(len(row), -1)), factor)
    return total
