"""Poisson process allocation: subjects as blends of a few shared curves."""

from tppx.cox.allocation.estimator import PoissonAllocation

__all__ = ["PoissonAllocation"]
