"""How the clusters lie to each other: their groups, and a map of the subjects."""

import numpy as np
import polars as pl
from numpy.typing import NDArray
from torch import Tensor

from tppx.robust.valleys import group_clusters
from tppx.robust.verdict import Verdict
from tppx.training.tables import to_numpy

# With fewer events a subject can lie in only a few places, and the space between is no valley.
_TELLING = 5.0
# So many subjects show any valley that is deep enough to count.
_ENOUGH = 20_000
# The most that one member is taken to have shaped its cluster.
_MOST_LEVERAGE = 0.5


def groups(verdict: Verdict, inlier: Tensor) -> NDArray[np.int64]:
    """The ``[K]`` group of each cluster: those with no valley between them share one."""
    fits, sizes = to_numpy(verdict.fits).copy(), to_numpy(verdict.evidence)
    cluster, kept = to_numpy(verdict.clusters.argmax(dim=1)), to_numpy(inlier)
    # A member has drawn its cluster towards itself, which in small ones would open a valley. This
    # is the fit that it would have if it were left out.
    totals = np.bincount(cluster, sizes * kept, fits.shape[1]).clip(min=1)
    leverage = (sizes / totals[cluster]).clip(max=_MOST_LEVERAGE)
    own = fits[np.arange(len(fits)), cluster]
    fits[np.arange(len(fits)), cluster] = np.minimum(own, own / (1 - leverage) ** 2)
    (rows,) = (kept & (to_numpy(verdict.volume) >= _TELLING)).nonzero()
    rows = rows[:: 1 + len(rows) // _ENOUGH]
    return group_clusters(fits[rows], sizes[rows], cluster[rows])


def clusters_table(
    assignments: pl.DataFrame, stability: NDArray[np.float64] | None, group: NDArray[np.int64]
) -> pl.DataFrame:
    """``cluster, size, stability, group``. An outlier counts towards its nearest cluster's size."""
    sizes = np.bincount(assignments["cluster"].to_numpy(), minlength=len(group))
    known = pl.Series([None] * len(group) if stability is None else stability, dtype=pl.Float64)
    return pl.DataFrame(
        {"cluster": range(len(group)), "size": sizes, "stability": known, "group": group}
    )


def map_axes(verdict: Verdict, inlier: Tensor) -> NDArray[np.float64]:
    """``[K + 1, 2]`` the affine map onto the inliers' first two principal components."""
    leanings = _leanings(verdict)[to_numpy(inlier | ~inlier.any())]
    centre = leanings.mean(axis=0)
    axes = np.linalg.eigh((leanings - centre).T @ (leanings - centre))[1][:, :-3:-1]
    # A component's sign is arbitrary, and must not hang on rounding.
    axes = axes * np.where(np.sqrt(np.arange(len(axes))) @ axes < 0, -1, 1)
    return np.vstack([axes, -centre @ axes])


def map_table(assignments: pl.DataFrame, verdict: Verdict, axes: NDArray) -> pl.DataFrame:
    """``id, x, y``. Two clusters span only a line, so ``y`` is then the outlier score."""
    x, y = (_leanings(verdict) @ axes[:-1] + axes[-1]).T
    y = assignments["outlier_score"] if verdict.fits.shape[1] == 2 else y
    return pl.DataFrame({"id": assignments["id"], "x": x, "y": y})


def _leanings(verdict: Verdict) -> NDArray[np.float64]:
    """``[N, K]`` log-likelihood per event under each cluster, less its mean over them."""
    fits = to_numpy(verdict.fits)
    return (fits - fits.mean(axis=1, keepdims=True)) / (to_numpy(verdict.evidence)[:, None] + 1)
