"""First guesses at the clusters, from cheap features of the rows."""

import warnings
from collections.abc import Iterator

import numpy as np
import torch
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from torch import Tensor

from tppx.intensity.spline_family import Binned
from tppx.mmmpp.fpca import oriented
from tppx.mmmpp.kernel import Kernel
from tppx.mmmpp.mixture import mean_rates
from tppx.training.tables import to_numpy

# Partitions that agree this well (adjusted Rand index) lead to the same fit.
_ALIKE = 0.9
# Principal components that a partition is drawn on, beyond one for each cluster.
_SPARE_FEATURES = 4
# Days of the average row in every row's shape, which fill in the hours that it was not watched.
_FILL = 1e-5


class Partitioner:
    """Partitions rows in three ways, since clusters can differ in three.

    k-means on log rates sees means. k-means on shapes ignores volume, which otherwise drowns the
    rhythm of quiet rows. Gaussian mixtures on log rates also see covariances.
    """

    def __init__(self, rows: Binned, kernel: Kernel, seed: int) -> None:
        self.seed = seed
        counts, exposure = rows.counts.double(), rows.exposure.double()
        average = mean_rates(counts.sum(0, keepdim=True), exposure.sum(0, keepdim=True), kernel)
        seen, exposure = kernel.singles(counts), exposure[:, None]
        ratios = (seen + 1) / (kernel.singles(average * exposure) + 1)
        self.log_rates = _scores(ratios.log() * (average / average.mean()).sqrt())
        rates = (seen + _FILL * average) / (kernel.singles(exposure) + _FILL)
        self.shapes = _scores((rates / rates.sum(dim=(1, 2), keepdim=True)).sqrt())
        self.shape_weights = to_numpy((rows.n_events + 2).log())

    def distinct(self, n_clusters: int, n_init: int) -> Iterator[np.ndarray]:
        """The ``[N]`` labels of ``n_init`` tries, less those that repeat an earlier one."""
        found: list[np.ndarray] = []
        for attempt in range(n_init if n_clusters > 1 else 1):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                labels = self._partition(n_clusters, attempt)
            if not any(alike(labels, other) for other in found):
                found.append(labels)
                yield labels

    def _partition(self, n_clusters: int, attempt: int) -> np.ndarray:
        seed = np.random.SeedSequence(self.seed, spawn_key=(n_clusters, attempt)).generate_state(1)
        leading = np.s_[:, : n_clusters + _SPARE_FEATURES]
        kmeans = KMeans(n_clusters, n_init=10, random_state=seed[0])
        if attempt == 0:
            return kmeans.fit_predict(self.log_rates[leading])
        if attempt == 1:
            return kmeans.fit_predict(self.shapes[leading], sample_weight=self.shape_weights)
        mixture = GaussianMixture(n_clusters, init_params="k-means++", n_init=2)
        return mixture.set_params(random_state=seed[0]).fit_predict(self.log_rates[leading])


def alike(labels: np.ndarray, others: np.ndarray) -> bool:
    """Whether two partitions are nearly the same."""
    return adjusted_rand_score(labels, others) >= _ALIKE


def _scores(curves: Tensor) -> np.ndarray:
    """The principal component scores of ``[N, R, G]`` curves, the strongest first."""
    centred = curves.flatten(1) - curves.flatten(1).mean(dim=0)
    directions = torch.linalg.eigh(centred.T @ centred).eigenvectors.flip(1)
    # Equal rows must stay equal, and a direction without variance must not split them.
    return to_numpy(centred @ oriented(directions)).round(9)
