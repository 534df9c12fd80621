"""Samplers, and the papers' scenarios with their ground truth."""

from tppx.simulate.poisson import sample_poisson
from tppx.simulate.simulation import Simulation

__all__ = [
    "Simulation",
    "sample_poisson",
]
