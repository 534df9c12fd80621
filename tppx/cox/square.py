"""The square of a normal variable: the mean of its logarithm, and its quantiles."""

from functools import cache

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from scipy.special import dawsn
from torch import Tensor

# With this many pieces, the table is good to 1e-12 in value and 1e-9 in slope.
_PIECES = 1024
# Each halves a bracket that starts about one standard deviation wide.
_BISECTIONS = 40


def expected_log_square(mean: Tensor, variance: Tensor) -> Tensor:
    """``E log f^2`` for ``f ~ N(mean, variance)``, elementwise and twice differentiable.

    It equals ``log(var / 2) - euler_gamma + 4 * integral of Dawson's function from 0 to z``, with
    ``z = |mean| / sqrt(2 var)``. Its excess over ``log E f^2`` is a smooth function of the share
    ``var / E f^2``, which lies in [0, 1], so one short table serves every mean.
    """
    second_moment = torch.addcmul(variance, mean, mean)
    position = _PIECES * variance / second_moment
    piece = position.detach().nan_to_num().clamp(0, _PIECES - 1).long()
    offset = position - piece
    excess, *coefficients = _excess_table(mean.device, mean.dtype)[:, piece]
    for coefficient in coefficients:
        excess = torch.addcmul(coefficient, excess, offset)
    return second_moment.log() + excess


def square_quantile(mean: Tensor, variance: Tensor, probability: Tensor | float) -> Tensor:
    """The value that ``f^2`` stays below with the given probability, elementwise."""
    deviation = variance.sqrt()
    centre = mean.abs() / deviation
    # P(|f| < x) lies between the one-sided and the two-sided normal probability of x - |mean|.
    probability = torch.as_tensor(probability, dtype=mean.dtype, device=mean.device)
    low, high = torch.special.ndtri(torch.stack([probability, (1 + probability) / 2]))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        short = torch.special.ndtr(middle) - torch.special.ndtr(-middle - 2 * centre) < probability
        low, high = middle.where(short, low), high.where(short, middle)
    return ((centre + high) * deviation).square()


@cache
def best_b() -> float:
    """The ``b`` at which ``log(mean^2 + b * variance)`` runs most nearly parallel to ``E log f^2``.

    This is the heuristic of Ding (2018), section 3.3.4, on its grids of ``b`` and of the ratio of
    ``mean^2`` to the variance.
    """
    ratio = torch.logspace(-6, 6, 5000, dtype=torch.float64, device="cpu")
    exact = expected_log_square(ratio.sqrt(), torch.ones_like(ratio)).numpy()
    choices = np.linspace(0, 1, 50)
    return float(choices[(np.log(ratio.numpy() + choices[:, None]) - exact).var(1).argmin()])


@cache
def _excess_table(device: torch.device, dtype: torch.dtype) -> Tensor:
    """``[5, pieces]`` quartics for ``E log f^2 - log E f^2``, highest power first."""
    knots = np.arange(_PIECES + 1)
    share = knots[1:-1] / _PIECES
    z = np.sqrt((1 / share - 1) / 2)
    slope = np.pad(1 / share - dawsn(z) / (z * share**2), 1, constant_values=(-2, 0))
    pieces = CubicSpline(knots, slope / _PIECES).antiderivative().c
    return torch.tensor(pieces, device=device, dtype=dtype)
