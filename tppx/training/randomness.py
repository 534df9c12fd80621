"""Seeded draws that are the same on every device and leave torch's global state alone."""

import numpy as np
import torch
from torch import Tensor


class Draws:
    """A stream of random numbers, named by a seed and further keys such as the iteration.

    Numbers are drawn on the CPU in float64, then take the device and dtype of ``like``.
    """

    def __init__(self, seed: int, *keys: int) -> None:
        state = np.random.SeedSequence(seed, spawn_key=keys).generate_state(1)
        self._generator = torch.Generator("cpu").manual_seed(int(state[0]))

    def uniform(self, *shape: int, like: Tensor) -> Tensor:
        """Uniform on [0, 1)."""
        draws = torch.rand(shape, generator=self._generator, dtype=torch.float64, device="cpu")
        return draws.to(like)

    def normal(self, *shape: int, like: Tensor) -> Tensor:
        """Standard normal."""
        draws = torch.randn(shape, generator=self._generator, dtype=torch.float64, device="cpu")
        return draws.to(like)

    def permutation(self, size: int) -> Tensor:
        """The numbers below ``size`` in random order, on the CPU."""
        return torch.randperm(size, generator=self._generator, device="cpu")
