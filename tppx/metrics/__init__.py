"""Scores for clusterings, curves and goodness of fit."""

from tppx.metrics.anomalies import stretch_scores
from tppx.metrics.bands import band_coverage, integrated_squared_error
from tppx.metrics.clustering import adjusted_rand_index, purity
from tppx.metrics.components import expected_responsibility, match_curves
from tppx.metrics.consistency import clustering_consistency
from tppx.metrics.curves import relative_l1_error
from tppx.metrics.rescaling import ks_statistic
from tppx.metrics.robust import l1_error, likelihood_wins

__all__ = [
    "adjusted_rand_index",
    "band_coverage",
    "clustering_consistency",
    "expected_responsibility",
    "integrated_squared_error",
    "ks_statistic",
    "l1_error",
    "likelihood_wins",
    "match_curves",
    "purity",
    "relative_l1_error",
    "stretch_scores",
]
