"""The methods that the papers compare against, with the interface of every other estimator."""

from tppx.baselines.kmeans import BinnedKMeans

__all__ = [
    "BinnedKMeans",
]
