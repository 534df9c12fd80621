"""Scores for clusterings, curves and goodness of fit."""

from tppx.metrics.clustering import adjusted_rand_index, purity

__all__ = [
    "adjusted_rand_index",
    "purity",
]
