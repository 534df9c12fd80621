"""Clustering the rows of a subjects x days matrix of marked events (Yin et al., NeurIPS 2021)."""

from tppx.mmmpp.estimator import MultilevelClustering
from tppx.mmmpp.likelihood import LogGaussianLikelihood

__all__ = ["LogGaussianLikelihood", "MultilevelClustering"]
