"""Curves on the grid from their values at inducing points, and waves to take them apart."""

import math
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from torch import Tensor

from tppx.intensity.grid import Grid


def spline_basis(grid: Grid, n_knots: int, like: Tensor) -> Tensor:
    """``[G, M]`` cubic interpolation to the cells, from the centres of ``M`` equal bins."""
    return like.new_tensor(_splines(grid.n_cells, n_knots, grid.periodic))


def waves(size: int, periodic: bool, like: Tensor) -> Tensor:
    """``[size, size]`` orthonormal columns; number ``j`` has about ``j`` half-waves in a span."""
    order = torch.arange(size, dtype=like.dtype, device=like.device)
    position, phase = (order[:, None] + 0.5) / size, torch.zeros_like(order)
    if periodic:
        odd = order % 2
        order, phase = order + odd, odd * math.pi / 2
    columns = (math.pi * position * order - phase).cos()
    return columns / columns.norm(dim=0)


@lru_cache(maxsize=8)
def _splines(n_cells: int, n_knots: int, periodic: bool) -> NDArray[np.float64]:
    centres, knots = (np.arange(n_cells) + 0.5) / n_cells, (np.arange(n_knots + 1) + 0.5) / n_knots
    values = np.eye(n_knots)
    if periodic:
        basis = CubicSpline(knots, np.vstack([values, values[:1]]), bc_type="periodic")(centres)
    else:
        basis = CubicSpline(knots[:-1], values, bc_type="natural")(centres)
    # Tails this small would make denormal products, which slow a CPU many times over.
    return np.where(np.abs(basis) < 1e-15, 0, basis)
