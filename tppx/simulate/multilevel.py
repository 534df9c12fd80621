"""The simulation of Yin et al. (section 7.3): a matrix of marked log-Gaussian Cox processes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from tppx.data import DataError, EventData
from tppx.metrics.clustering import adjusted_rand_index, purity
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.simulation import Simulation

Array = NDArray[np.float64]

DAY = 2.0
# Curves are constant on these cells: eight to a wave of the highest harmonic.
_CELLS = 400
_TIMES = (np.arange(_CELLS) + 0.5) * DAY / _CELLS
_HARMONICS = np.arange(51)
_DECAY = (_HARMONICS + 1.0) ** -2
_DAY_BASIS = np.sqrt(0.2) * np.stack([np.ones(_CELLS), np.sin(2 * np.pi * _TIMES)])
# The residual is this wave, with its own standard normal amplitude in each quarter of a day.
_WAVE = np.sqrt(0.05) * 2 * np.sin(4 * np.pi * _TIMES)
_QUARTERS = 4
_RESIDUAL_BASIS = _WAVE * np.eye(_QUARTERS).repeat(_CELLS // _QUARTERS, axis=1)
# Rows are drawn in blocks of about this many quarter days and marks, which bounds the memory.
_BLOCK = 2**16


@dataclass(frozen=True, eq=False)
class MultilevelSimulation(Simulation[EventData]):
    """Rows whose ``data.labels`` are their clusters. Curves are on ``G`` equal cells of a day.

    Attributes:
        means: ``[C, R, G]`` the mean of the row-level log intensity.
        loadings: ``[C, R, G, P]``; a row deviates by these times ``P`` standard normal scores.
    """

    means: Array
    loadings: Array

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """Purity and ARI; and root mean square errors of the means and the covariances."""
        if (assignments := tables.get("assignments")) is None:
            return {}
        classes, clusters = np.asarray(self.data.labels), assignments["cluster"].to_numpy()
        scores = {
            "purity": purity(classes, clusters),
            "ari": adjusted_rand_index(classes, clusters),
        }
        size = len(self.means)
        if "covariance" not in tables or tables["clusters"].height != size:
            return scores
        overlap = np.bincount(clusters * size + classes, minlength=size**2).reshape(size, size)
        _, class_of = linear_sum_assignment(overlap, maximize=True)
        curves = tables["log_intensity"]
        truth = self.means[class_of][:, :, _cells(curves)]
        scores["mean_error"] = _error(curves["mean"], truth)
        for (level,), table in tables["covariance"].group_by("level", maintain_order=True):
            truth = self._covariance(str(level), _cells(table), class_of)
            scores[f"{level}_covariance_error"] = _error(table["covariance"], truth)
        return scores

    def _covariance(self, level: str, cells: NDArray[np.intp], order: NDArray[np.intp]) -> Array:
        """``[C or 1, R, R, T, T]`` the covariance of a level between some cells."""
        if level == "row":
            loadings = self.loadings[order][:, :, cells]
            return loadings[:, :, None] @ loadings[:, None].swapaxes(-1, -2)
        basis = (_DAY_BASIS if level == "day" else _RESIDUAL_BASIS)[:, cells]
        return np.eye(self.means.shape[1])[None, :, :, None, None] * (basis.T @ basis)


def multilevel_scenario(
    *,
    n_clusters: int = 3,
    n_per_cluster: int = 500,
    n_days: int = 20,
    n_marks: int = 5,
    events_per_day: float | None = None,
    random_state: int | None = None,
) -> MultilevelSimulation:
    """Draw the MM-MPP paper's data. A day is 2 time units long.

    Each seed has its own means and covariances, whatever the number of rows and days.

    Args:
        n_clusters: The number of clusters.
        n_per_cluster: The number of rows in each.
        n_days: The number of days, the paper's ``m``. One day has no day or residual effects.
        n_marks: The number of marks.
        events_per_day: Scale all rates to about this many events per row and day. The paper's
            rates give about eight per mark.
        random_state: The seed.
    """
    if min(n_clusters, n_per_cluster, n_days, n_marks) < 1:
        raise DataError("n_clusters, n_per_cluster, n_days and n_marks must be at least 1.")
    if events_per_day is not None and not 0 < events_per_day < np.inf:
        raise DataError(f"events_per_day must be a positive number, not {events_per_day!r}.")
    rng = np.random.default_rng(random_state)
    means, loadings = _means(n_clusters, n_marks, rng), _loadings(n_clusters, n_marks, rng)
    innovations = rng.standard_normal((n_days, n_marks, len(_DAY_BASIS))) @ _DAY_BASIS
    days = np.concatenate([innovations[:1], 0.8 * innovations[1:] + 0.6 * innovations[:-1]])
    wave = _WAVE
    if n_days == 1:
        days, wave = np.zeros_like(days), np.zeros_like(wave)
    if events_per_day is not None:
        rates = np.exp(means + (loadings**2).sum(-1) / 2 + wave**2 / 2) * np.exp(days).mean(0)
        means += np.log(events_per_day / (rates.mean() * n_marks * DAY))

    blocks = []
    block = max(1, _BLOCK // (_QUARTERS * n_marks * max(n_days, _CELLS // _QUARTERS)))
    for mean, loading in zip(means, loadings, strict=True):
        for first in range(0, n_per_cluster, block):
            scores = rng.standard_normal((min(block, n_per_cluster - first), loading.shape[-1]))
            blocks.append(_thin(mean + np.tensordot(scores, loading, (1, 2)), days, wave, rng))
    lengths, times, marks = map(np.concatenate, zip(*blocks, strict=True))
    data = EventData(
        ids=np.arange(len(lengths)),
        offsets=np.concatenate([[0], lengths.cumsum()]),
        times=times,
        marks=marks,
        mark_names=tuple(map(str, range(n_marks))),
        start=np.zeros(len(lengths)),
        end=np.full(len(lengths), n_days * DAY),
        period=DAY,
        labels=np.arange(n_clusters).repeat(n_per_cluster),
    )
    return MultilevelSimulation(data, means, loadings)


def equal_means_scenario(
    *, n_per_cluster: int = 500, random_state: int | None = None
) -> MultilevelSimulation:
    """Two clusters that only their covariance tells apart, on one day of 2 time units.

    Each of two marks has about 120 events a row, and three orthonormal components (level, sine
    and cosine) of s.d. 0.3. Their scores correlate across the marks by +0.9 in one cluster and
    by -0.9 in the other.

    Args:
        n_per_cluster: The number of rows in each cluster.
        random_state: The seed.
    """
    if n_per_cluster < 1:
        raise DataError("n_per_cluster must be at least 1.")
    rng = np.random.default_rng(random_state)
    waves = np.sqrt(2) * np.stack([np.sin(np.pi * _TIMES), np.cos(np.pi * _TIMES)], axis=1)
    basis = 0.3 * np.column_stack([np.ones(_CELLS), waves])
    roots = np.linalg.cholesky([[[1, rho], [rho, 1]] for rho in (0.9, -0.9)])
    loadings = np.einsum("crq,gk->crgqk", roots, basis).reshape(2, 2, _CELLS, -1)
    means = np.log(120 / DAY) - (loadings**2).sum(-1) / 2
    scores = rng.standard_normal((2, n_per_cluster, loadings.shape[-1]))
    curves = means[:, None] + np.einsum("crgp,cnp->cnrg", loadings, scores)
    data = sample_poisson(np.exp(np.concatenate(curves)), end=DAY, period=DAY, random_state=rng)
    labels = np.arange(2).repeat(n_per_cluster)
    return MultilevelSimulation(replace(data, labels=labels), means, loadings)


def _means(n_clusters: int, n_marks: int, rng: np.random.Generator) -> Array:
    cosine, sine = rng.uniform(-1, 1, (2, n_clusters, n_marks, len(_DECAY))) * _DECAY
    angles = np.pi * _HARMONICS[:, None] * _TIMES
    return 1 + cosine @ np.cos(angles) + sine @ np.sin(angles)


def _loadings(n_clusters: int, n_marks: int, rng: np.random.Generator) -> Array:
    """Harmonics with random sizes and phases; each is correlated with itself across the marks."""
    harmonics, decay = _HARMONICS[1:], _DECAY[1:]
    sizes = rng.uniform(0, 0.3, (n_clusters, n_marks, 1, len(harmonics)))
    waves = np.sqrt(sizes * decay) * np.sin(np.pi * (harmonics * _TIMES[:, None] + sizes))
    upper = np.triu(rng.uniform(-1, 1, (n_clusters, len(harmonics), n_marks, n_marks)), 1)
    # Uniform correlations need not be consistent: project them, and restore the unit diagonal.
    values, vectors = np.linalg.eigh(upper + upper.swapaxes(-1, -2) + np.eye(n_marks))
    roots = (vectors * np.sqrt(values.clip(min=0))[..., None, :]) @ vectors.swapaxes(-1, -2)
    roots /= np.linalg.norm(roots, axis=-1, keepdims=True)
    return np.einsum("crgk,ckrq->crgkq", waves, roots).reshape(n_clusters, n_marks, _CELLS, -1)


def _thin(
    rows: Array, days: Array, wave: Array, rng: np.random.Generator
) -> tuple[NDArray[np.int64], Array, NDArray[np.int64]]:
    """Lengths, times and marks for ``[B, R, G]`` row effects and ``[m, R, G]`` day effects.

    Candidates come at a constant rate in each quarter of a day, so the cost follows the number
    of events and not the number of cells.
    """
    width = _CELLS // _QUARTERS
    row_peak, day_peak = (x.reshape(len(x), -1, _QUARTERS, width).max(-1) for x in (rows, days))
    amplitude = rng.standard_normal((len(rows), *day_peak.shape))
    ceiling = row_peak[:, None] + day_peak + np.abs(amplitude) * wave.max()
    counts = rng.poisson(np.exp(ceiling) * (DAY / _QUARTERS)).ravel()
    (used,) = counts.nonzero()
    fields = *np.unravel_index(used, ceiling.shape), amplitude.take(used), ceiling.take(used)
    row, day, mark, quarter, amplitude, ceiling = (x.repeat(counts[used]) for x in fields)
    phase = (quarter + rng.random(len(row))) / _QUARTERS
    cell = (phase * _CELLS).astype(np.intp).clip(max=_CELLS - 1)
    column, size = mark * _CELLS + cell, rows[0].size
    log_rate = rows.take(row * size + column) + days.take(day * size + column)
    slack = ceiling - log_rate - amplitude * wave[cell]
    (kept,) = (rng.standard_exponential(len(row)) > slack).nonzero()
    row, mark, times = row[kept], mark[kept], (day[kept] + phase[kept]) * DAY
    by_time = np.argsort(times)
    order = by_time[np.argsort(row[by_time].astype(np.uint16), kind="stable")]
    return np.bincount(row, minlength=len(rows)), times[order], mark[order]


def _cells(table: pl.DataFrame) -> NDArray[np.intp]:
    """The cells of a table's distinct times."""
    times = table["time"].unique(maintain_order=True).to_numpy()
    return (times * _CELLS / DAY).astype(np.intp) % _CELLS


def _error(estimate: pl.Series, truth: Array) -> float:
    return float(np.sqrt(np.mean((estimate.to_numpy() - truth.ravel()) ** 2)))
