"""Whether a clusterer finds the same groups in different samples of the subjects."""

from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.metrics.cluster import pair_confusion_matrix

from tppx.data import DataError, EventData
from tppx.metrics.clustering import adjusted_rand_index


def clustering_consistency(
    clusterer: Any,
    data: EventData,
    *,
    n_trials: int = 10,
    train_share: float = 0.8,
    adjusted: bool = False,
    random_state: int | None = None,
) -> float:
    """The share of a trial's same-cluster pairs that other trials keep, for the worst trial.

    Each trial fits a clone of ``clusterer`` to a random sample of the subjects, and predicts a
    cluster for all of them (Yin et al., section 7.4). It needs no known classes.

    Args:
        clusterer: Any scikit-learn style estimator with ``fit`` and ``predict``.
        data: The subjects.
        n_trials: The number of samples.
        train_share: The share of the subjects in each.
        adjusted: Compare trials by the adjusted Rand index instead. The plain share is near 1
            for any clusterer that puts nearly everybody in one cluster.
        random_state: The seed of the samples.
    """
    size = round(train_share * len(data))
    if n_trials < 2 or not 0 < size < len(data):
        raise DataError(
            "Consistency needs n_trials of at least 2 and a train_share that leaves subjects on "
            f"both sides, not n_trials={n_trials} and {size} of {len(data)} subjects."
        )
    rng = np.random.default_rng(random_state)
    samples = (np.sort(rng.permutation(len(data))[:size]) for _ in range(n_trials))
    labels = [clone(clusterer).fit(data.subset(rows)).predict(data) for rows in samples]
    agreement = adjusted_rand_index if adjusted else _pairs_kept
    scores = [agreement(*pair) for pair in permutations(labels, 2)]
    return float(np.reshape(scores, (n_trials, -1)).mean(axis=1).min())


def _pairs_kept(first: NDArray[Any], second: NDArray[Any]) -> float:
    parted, kept = pair_confusion_matrix(first, second)[1]
    return kept / (parted + kept) if parted else 1.0
