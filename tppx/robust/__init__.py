"""Robust Catoni-EM clustering, after Zhang, Fang and Yu."""

from tppx.losses.catoni import CatoniMean
from tppx.robust.distance import shift_invariant_distance, spline_distance
from tppx.robust.estimator import RobustClustering

__all__ = ["CatoniMean", "RobustClustering", "shift_invariant_distance", "spline_distance"]
