"""Catoni's influence functions: odd, of slope 1 at 0, and flatter further out.

Each is given on ``x >= 0``, as its value and its slope.
"""

from collections.abc import Callable

import torch
from torch import Tensor

Influence = Callable[[Tensor], tuple[Tensor, Tensor]]


def dull(x: Tensor) -> tuple[Tensor, Tensor]:
    """``log(1 + x + x^2 / 2)``: the widest that Catoni's bounds allow. It never levels off."""
    growth = torch.addcmul(x, x, x, value=0.5)
    return growth.log1p(), (1 + x) / (1 + growth)


def catoni(x: Tensor) -> tuple[Tensor, Tensor]:
    """`dull` up to 2, then a cubic that levels off at 9.5, with two continuous derivatives."""
    value, slope = dull(x.clamp(max=2))
    left = ((9.5 - x) / 7.5).clamp(0, 1)
    squared = left * left
    return value + 1.5 * (1 - squared * left), slope * squared


def sharp(x: Tensor) -> tuple[Tensor, Tensor]:
    """``-log(1 - x + x^2 / 2)`` up to 1, and level beyond: the narrowest."""
    value, slope = dull(-x.clamp(max=1))
    return -value, slope


def identity(x: Tensor) -> tuple[Tensor, Tensor]:
    """No robustness: the ordinary mean."""
    return x, torch.ones_like(x)


INFLUENCES: dict[str, Influence] = {
    "catoni": catoni,
    "dull": dull,
    "sharp": sharp,
    "none": identity,
}
