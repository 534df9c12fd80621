"""How well clusters match known classes."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix


def purity(classes: ArrayLike, clusters: ArrayLike) -> float:
    """The share of subjects that belong to the commonest class of their cluster."""
    table = contingency_matrix(np.asarray(classes), np.asarray(clusters), sparse=True)
    return float(table.max(axis=0).sum() / table.sum())


def adjusted_rand_index(classes: ArrayLike, clusters: ArrayLike) -> float:
    """Agreement on which pairs belong together: 1 is perfect, 0 is chance."""
    return float(adjusted_rand_score(np.asarray(classes), np.asarray(clusters)))
