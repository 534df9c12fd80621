"""Kernel sums over the cells of a day, of events and of pairs of events."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

# Pairs added to both sides of a ratio, so that a covariance is 0 where there is no evidence.
_PSEUDO_PAIRS = 1.0
# Six bandwidths out, a Gaussian adds nothing but denormal numbers to the products.
_NEGLIGIBLE = 1e-8


@dataclass(frozen=True)
class Kernel:
    """A Gaussian kernel with a peak of 1, so that its sums are on the scale of counts.

    Every estimate divides a sum of events by the same sum of exposures. For whole days that is
    the edge correction ``g(t; h)`` of eq. 7, and it holds for part days too.

    Attributes:
        weights: ``[G, G]`` the kernel between the cells.
    """

    weights: Tensor

    @classmethod
    def of(cls, bandwidth: Tensor, n_cells: int) -> Self:
        """The kernel whose standard deviation is the share ``bandwidth`` of a day."""
        position = torch.arange(n_cells, device=bandwidth.device).to(bandwidth) / n_cells
        weights = ((position[:, None] - position) / bandwidth).square().div(-2).exp()
        return cls(weights.where(weights > _NEGLIGIBLE, 0))

    @property
    def smoother(self) -> Tensor:
        """``[G, G]`` the edge-corrected kernel: each row sums to one."""
        return self.weights / self.weights.sum(dim=1, keepdim=True)

    def singles(self, values: Tensor) -> Tensor:
        """Smooth ``[..., G]`` sums."""
        return values @ self.weights

    def pairs(self, values: Tensor) -> Tensor:
        """Smooth ``[..., R * G, R * G]`` sums over pairs in both times, within each mark."""
        for _ in range(2):
            values = self.singles(values.unflatten(-1, (-1, len(self.weights)))).flatten(-2).mT
        return values


def outer(values: Tensor) -> Tensor:
    """``[..., D]`` to ``[..., D, D]`` products."""
    return values[..., :, None] * values[..., None, :]


def log_ratio(observed: Tensor, expected: Tensor) -> Tensor:
    """The covariance of the log intensity, from pairs seen and pairs expected without it."""
    return ((observed.clamp(min=0) + _PSEUDO_PAIRS) / (expected.clamp(min=0) + _PSEUDO_PAIRS)).log()
