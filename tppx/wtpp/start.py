"""A start that bursts and silences cannot move: trimmed counts per time of day."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from tppx.data import EventData
from tppx.data.limits import GRID_CELLS
from tppx.intensity.grid import Grid
from tppx.intensity.spline_family import SplineFamily
from tppx.intensity.splines import SplineBasis

# The start is chosen on at most about this much data, but on enough sequences for every cluster.
_SAMPLE_EVENTS, _SAMPLE_SEQUENCES, _SEQUENCES_PER_CLUSTER = 100_000, 2_000, 25
# The span is cut into at least so many bins, and those into cells until each has so many counts.
_BINS, _COUNTS_PER_BIN = 24, 16
# With fewer passes over the span than this, one outage can fill a bin, so bins are pooled with
# their neighbours over this share of the span.
_FEW_PASSES, _POOLED_SHARE = 3, 0.4
# Counts further from their median than this many Poisson standard deviations are trimmed.
_DEVIATIONS = 3
# For clustering, counts are capped at this quantile of those that are not zero.
_CAP = 0.75
# The number of gaps over which the pace between silences is measured.
_RUN = 8
# Of k-means, whose single runs often merge two clusters.
_RESTARTS = 10


def sample_rows(data: EventData, n_clusters: int, seed: int) -> NDArray[np.intp]:
    """The positions of a random sample of the sequences, enough of them with events."""
    order = np.random.default_rng(seed).permutation(len(data))
    fitting = int(np.searchsorted(data.event_counts[order].cumsum(), _SAMPLE_EVENTS))
    size = max(min(fitting, _SAMPLE_SEQUENCES), _SEQUENCES_PER_CLUSTER * n_clusters)
    busy = order[data.event_counts[order] > 0]
    return np.union1d(order[:size], busy[:n_clusters])


@dataclass(frozen=True)
class Visits:
    """Passes of sequences through the cells of a grid. Only those with events are held.

    Attributes:
        owner: ``[V]`` the sequence of each visit with events.
        cell: ``[V]`` its cell.
        count: ``[V]`` its number of events.
        passes: ``[N, G]`` how often each sequence passes through each cell, events or not.
    """

    owner: NDArray[np.int64]
    cell: NDArray[np.int64]
    count: NDArray[np.int64]
    passes: NDArray[np.float64]

    @classmethod
    def of(cls, data: EventData, grid: Grid) -> Self:
        """Count the data's events on the grid."""
        times, start, end = (
            torch.tensor(x, device="cpu") for x in (data.times, data.start, data.end)
        )
        owner, cell = np.repeat(np.arange(len(data)), data.event_counts), grid.cell(times).numpy()
        lap = (grid.cycles(times).numpy() - (cell + 0.5) / grid.n_cells).round()
        first = np.flatnonzero(np.diff([owner, cell, lap], prepend=-1).any(axis=0))
        # Rounding keeps the choices below the same in any time unit.
        passes = (grid.exposure(start, end).numpy() * grid.n_cells).round(6)
        return cls(owner[first], cell[first], np.diff(first, append=len(cell)), passes)


def choose_start(
    family: SplineFamily, data: EventData, n_clusters: int, seed: int, mostly_silent: bool
) -> None:
    """Group the sequences, and set each component to the ordinary rate of a group."""
    basis, like = family.basis, family.splines.polynomials
    grid = replace(family.grid, n_cells=max(_BINS, basis.n_pieces))
    labels = np.zeros(len(data), dtype=np.int64)
    if n_clusters > 1:
        labels = _group(data, grid, n_clusters, family.scale_free, seed)
    # A cluster that nobody fell in starts from all the data.
    groups = [data.subset(labels == k) if k in labels else data for k in range(n_clusters)]
    curve = _between_silences if mostly_silent else _trimmed
    rates = np.stack([_mark_shares(group) * curve(group, grid, basis) for group in groups])
    steps = np.diff(data.times) / grid.length
    gap = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
    family.start_at(like.new_tensor(rates), like.new_tensor(gap))


def group_by_rhythm(data: EventData, grid: Grid, n_clusters: int, seed: int) -> NDArray[np.int64]:
    """A label for each sequence, by its rhythm and volume."""
    return _group(data, replace(grid, n_cells=_BINS), n_clusters, False, seed)


def k_means(
    points: NDArray[np.float64],
    n_clusters: int,
    seed: int,
    trust: NDArray[np.float64] | None = None,
) -> NDArray[np.int64]:
    """A label for each of ``[N, D]`` points."""
    kmeans = KMeans(n_clusters, n_init=_RESTARTS, random_state=seed % 2**32)
    with warnings.catch_warnings():
        # Identical sequences leave clusters empty, which the fit copes with.
        warnings.simplefilter("ignore", ConvergenceWarning)
        return kmeans.fit_predict(points, sample_weight=trust)


def _trimmed(data: EventData, grid: Grid, basis: SplineBasis) -> NDArray[np.float64]:
    """``[H]`` events per span, from the counts near the median one under each spline."""
    passes = round((data.end - data.start).sum() / grid.length, 6)
    grid = replace(grid, n_cells=grid.n_cells * math.ceil(_COUNTS_PER_BIN / max(passes, 1)))
    pooling = _pooling(grid, basis)
    if passes < _FEW_PASSES and not grid.periodic:
        pooling = uniform_filter1d(pooling, int(_POOLED_SHARE * grid.n_cells), mode="reflect")

    visits = Visits.of(data, grid)
    counts, level = np.unique(np.append(visits.count, 0), return_inverse=True)
    histogram = np.zeros((grid.n_cells, len(counts)))
    np.add.at(histogram, (visits.cell, level[:-1]), 1)
    histogram[:, 0] = (visits.passes.sum(axis=0) - histogram.sum(axis=1)).clip(min=0)
    pooled = pooling @ histogram
    # Just over a half, so that rounding cannot decide an even split.
    median = counts[(pooled.cumsum(axis=1) >= 0.5001 * pooled.sum(axis=1)[:, None]).argmax(axis=1)]
    reach = _DEVIATIONS * np.sqrt(median.clip(min=1))
    kept = pooled * (np.abs(counts - median[:, None]) <= reach[:, None])
    # Half an event, in the time that the mean rate takes for it, keeps every coefficient positive.
    mean = (data.n_events + 0.5) / max(passes * grid.n_cells, 1e-6)
    return (kept @ counts + 0.5) / (kept.sum(axis=1) + 0.5 / mean) * grid.n_cells


def _between_silences(data: EventData, grid: Grid, basis: SplineBasis) -> NDArray[np.float64]:
    """``[H]`` events per span: the shape of all events, at the pace of the median run of them."""
    visits, pooling = Visits.of(data, grid), _pooling(grid, basis)
    counts = np.bincount(visits.cell, visits.count, grid.n_cells)
    rates = (pooling @ counts + 0.5) / (pooling @ visits.passes.sum(axis=0) + 0.5) * grid.n_cells
    owner = np.repeat(np.arange(len(data)), data.event_counts)
    runs = (data.times[_RUN:] - data.times[:-_RUN])[owner[_RUN:] == owner[:-_RUN]]
    if not (runs > 0).any():
        return rates
    return rates / rates.mean() * _RUN * grid.length / np.median(runs[runs > 0])


def _pooling(grid: Grid, basis: SplineBasis) -> NDArray[np.float64]:
    """``[H, G]`` the mean of each spline in each cell."""
    edges = grid.edges(torch.zeros((), dtype=torch.float64, device="cpu"))
    return basis.cell_means(edges).numpy().T


def _mark_shares(data: EventData) -> NDArray[np.float64]:
    counts = np.bincount(_marks(data), minlength=data.schema.n_marks) + 0.5
    return counts[:, None] / counts.sum()


def _group(
    data: EventData, grid: Grid, n_clusters: int, frailty: bool, seed: int
) -> NDArray[np.int64]:
    """Labels from k-means on the roots of capped counts per cell and mark."""
    visits = Visits.of(data, grid)
    shape = (*visits.passes.shape, data.schema.n_marks)
    GRID_CELLS.check(
        math.prod(shape), "The grid of the start", "Merge rare marks, or lower n_basis."
    )
    shares = np.minimum(1, max(2, np.quantile(visits.count, _CAP)) / visits.count)
    owner, cell, share = (x.repeat(visits.count) for x in (visits.owner, visits.cell, shares))
    profiles = np.zeros(shape)
    np.add.at(profiles, (owner, cell, _marks(data)), share)
    # A shape is known the better, the more events it is made of.
    trust = np.sqrt(profiles.sum(axis=(1, 2))) if frailty else None
    profiles = (profiles / visits.passes.clip(min=1)[..., None]).reshape(len(data), -1)
    if frailty:
        profiles /= profiles.sum(axis=1, keepdims=True).clip(min=1e-12)
    return k_means(np.sqrt(profiles), n_clusters, seed, trust)


def _marks(data: EventData) -> NDArray[np.int64]:
    return np.zeros(data.n_events, dtype=np.int64) if data.marks is None else data.marks
