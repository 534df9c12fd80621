"""Cubic B-splines on evenly spaced knots."""

from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class SplineBasis:
    """``H`` cubic B-splines over positions 0 to 1. They are non-negative and sum to one.

    A periodic basis repeats. A plain one keeps its edge values beyond 0 and 1.

    Attributes:
        size: The number of basis functions, ``H``; at least 4.
        periodic: Whether the functions wrap around.
    """

    size: int
    periodic: bool

    @property
    def n_pieces(self) -> int:
        """The number of intervals between knots."""
        return self.size if self.periodic else self.size - 3

    def design(self, position: Tensor) -> Tensor:
        """``[..., H]`` value of every basis function at each position."""
        index, values = self.local(position)
        return position.new_zeros(*position.shape, self.size).scatter_add_(-1, index, values)

    def local(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """The four functions alive at each position: their ``[..., 4]`` indices and values."""
        piece, u = self._locate(position)
        v = 1 - u
        # The Cox-de Boor recursion, worked out for equal knot spacing.
        values = [v**3, 4 - 3 * u**2 * (1 + v), 4 - 3 * v**2 * (1 + u), u**3]
        return self._alive(piece), torch.stack(values, -1) / 6

    def integral(self, position: Tensor) -> Tensor:
        """``[..., H]`` exact integral of every basis function from 0 to each position."""
        piece, u = self._locate(position)
        pieces = torch.arange(self.n_pieces, device=position.device)
        whole = self._within(pieces, position.new_ones(self.n_pieces))
        inside = (whole.cumsum(0) - whole)[piece] + self._within(piece, u)
        beyond = (position - (piece + u) / self.n_pieces)[..., None]
        return inside + beyond * (whole.sum(0) if self.periodic else self.design(position))

    def cell_means(self, edges: Tensor) -> Tensor:
        """``[G, H]`` mean of every basis function between ``[G + 1]`` edges."""
        return (self.integral(edges).diff(dim=0) / edges.diff()[:, None]).clamp(min=0)

    def _locate(self, position: Tensor) -> tuple[Tensor, Tensor]:
        scaled = (position % 1 if self.periodic else position.clamp(0, 1)) * self.n_pieces
        piece = scaled.floor().clamp(max=self.n_pieces - 1)
        return piece.long(), scaled - piece

    def _alive(self, piece: Tensor) -> Tensor:
        return (piece[..., None] + torch.arange(4, device=piece.device)) % self.size

    def _within(self, piece: Tensor, u: Tensor) -> Tensor:
        """``[..., H]`` integrals over the first fraction ``u`` of a piece."""
        v = 1 - u
        areas = [1 - v**4, 16 * u - 8 * u**3 + 3 * u**4, 11 - 16 * v + 8 * v**3 - 3 * v**4, u**4]
        values = torch.stack(areas, -1) / (24 * self.n_pieces)
        return u.new_zeros(*u.shape, self.size).scatter_add_(-1, self._alive(piece), values)
