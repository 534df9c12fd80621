"""Clustering the rows of a subjects x days matrix of marked events (Yin et al., NeurIPS 2021)."""

from tppx.mmmpp.estimator import MultilevelClustering

__all__ = ["MultilevelClustering"]
