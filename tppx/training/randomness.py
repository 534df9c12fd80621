"""Seeded draws that are the same on every device and leave torch's global state alone."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor


class Draws:
    """A stream of random numbers, named by a seed and further keys such as the iteration.

    Numbers are drawn on the CPU in float64, then take the device and dtype of ``like``.
    """

    def __init__(self, seed: int, *keys: int) -> None:
        self._generator = torch.Generator("cpu").manual_seed(_state(seed, keys))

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


@contextmanager
def seeded(device: torch.device, seed: int, *keys: int) -> Iterator[None]:
    """Seed the global generators for a while, for layers that draw from them, as dropout does."""
    generators = [torch.default_generator]
    if device.type == "cuda" and torch.cuda.is_initialized():
        generators.append(torch.cuda.default_generators[device.index or 0])
    before = [generator.get_state() for generator in generators]
    for generator in generators:
        generator.manual_seed(_state(seed, keys))
    try:
        yield
    finally:
        for generator, state in zip(generators, before, strict=True):
            generator.set_state(state)


def _state(seed: int, keys: tuple[int, ...]) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=keys).generate_state(1)[0])
