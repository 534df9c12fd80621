from itertools import permutations, product

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tppx import EventData
from tppx.intensity.grid import Grid
from tppx.intensity.spline_family import Binned
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.fpca import principal_components
from tppx.mmmpp.kernel import Kernel
from tppx.mmmpp.levels import Calendar, level_covariances
from tppx.mmmpp.mixture import Moments, Solver
from tppx.simulate import sample_poisson


def kernel(bandwidth, n_cells):
    return Kernel.of(torch.tensor(bandwidth, dtype=torch.float64), n_cells)


def totals(data, n_cells, n_days, megabytes=None):
    grid = Grid(0.0, data.period, True, n_cells)
    return Calendar(grid, data.schema.n_marks, n_days, Budget(megabytes)).totals(data.batch())


def kind(first, second):
    """A to D of eq. 18, for two (row, day, ...) tuples."""
    return 2 * (first[0] != second[0]) + (first[1] != second[1])


@settings(max_examples=25)
@given(st.integers(0, 2**20), st.sampled_from([2, 20]), st.sampled_from([None, 0.0002]))
def test_factorised_sums_equal_sums_over_pairs(seed, n_cells, megabytes):
    rng = np.random.default_rng(seed)
    windows = np.sort(rng.integers(0, 17, (4, 2)) / 4)
    windows[0] = 0, 4
    times = [rng.uniform(a, b, rng.integers(9) * (a < b)) for a, b in windows]
    times[0] = np.array([0.3, 0.3, 2.0])
    marks = [np.arange(len(row)) % 2 for row in times]
    start, end = windows.T
    data = EventData.from_sequences(times, start=start, end=end, period=1, marks=marks)
    events, exposure = totals(data, n_cells, 4, megabytes)

    points = [
        (i, int(t), mark * n_cells + int(t % 1 * n_cells + 1e-9))
        for i in range(4)
        for t, mark in zip(times[i], marks[i], strict=True)
    ]
    pairs = np.zeros((4, 2 * n_cells, 2 * n_cells))
    for u, v in product(points, repeat=2):
        pairs[kind(u, v), u[2], v[2]] += 1
    np.testing.assert_array_equal(events.pairs(), pairs)

    edges = np.arange(n_cells + 1) / n_cells
    entries = [(i, j, np.diff((j + edges).clip(*windows[i]))) for i, j in np.ndindex(4, 4)]
    chances = np.zeros((4, n_cells, n_cells))
    for u, v in product(entries, repeat=2):
        chances[kind(u, v)] += np.outer(u[2], v[2])
    np.testing.assert_allclose(exposure.pairs(), chances, atol=1e-12)


def test_step_one_separates_the_levels_when_windows_differ():
    rng = np.random.default_rng(0)
    row, day = rng.normal(0, 0.7, (200, 1)), rng.normal(0, 0.5, 60)
    rates = 10 * np.exp(row + day + rng.normal(0, 0.3, (200, 60)))
    full = sample_poisson(rates, end=60, random_state=rng)
    start, end = rng.uniform(0, 5, 200), rng.uniform(55, 60, 200)
    times = [t[(t > start[i]) & (t < end[i])] for i, t in enumerate(map(full.sequence, range(200)))]
    data = EventData.from_sequences(times, start=start, end=end, period=1)
    found = level_covariances(*totals(data, 4, 60), kernel(0.2, 4))
    realised = np.log(np.mean(np.exp(2 * day)) / np.mean(np.exp(day)) ** 2)
    np.testing.assert_allclose(found[0], realised, atol=0.04)
    np.testing.assert_allclose(found[1], 0.3**2, atol=0.02)


def test_without_a_second_row_all_variation_between_days_is_residual():
    rates = np.tile([50.0, 150.0], 50)[None]
    times = sample_poisson(rates, end=100, random_state=0).times
    data = EventData.from_sequences([times], end=100, period=1)
    day, residual = level_covariances(*totals(data, 2, 100), kernel(0.5, 2))
    assert not day.any()
    np.testing.assert_allclose(residual, np.log(1.25), atol=0.03)


def test_the_s_step_is_eq_7_and_12_to_14():
    rng = np.random.default_rng(1)
    n_cells, bandwidth = 5, 0.2
    cells = [rng.integers(n_cells, size=size) for size in (20, 60, 110, 35)]
    weights = rng.dirichlet([1, 1], size=4)
    counts = torch.tensor(np.array([np.bincount(c, minlength=n_cells) for c in cells])).double()
    rows = Binned(counts[:, None], counts.new_full((1, n_cells), 1 / n_cells))
    moments = Moments.of(rows, torch.from_numpy(weights), Budget(1e-4))
    mixture = Solver(n_cells, shrinkage=0)(moments, kernel(bandwidth, n_cells))

    centres = np.arange(n_cells) / n_cells
    bumps = np.exp(-(((centres[:, None] - centres) / bandwidth) ** 2) / 2)
    bumps /= bumps.mean(axis=0)
    b = np.array([bumps[c].sum(axis=0) for c in cells])
    a = np.array([sum(np.outer(bumps[u], bumps[v]) for u, v in permutations(c, 2)) for c in cells])
    np.testing.assert_allclose(mixture.weights, weights.mean(axis=0))
    for cluster, share in enumerate((weights / weights.sum(axis=0)).T):
        rate = share @ b
        covariance = np.log(np.tensordot(share, a, 1) / np.outer(rate, rate))
        values, vectors = np.linalg.eigh(covariance)
        covariance = vectors * values.clip(min=0) @ vectors.T
        loadings = mixture.loadings[cluster]
        # The tolerance covers the half pseudo-event, and the weights of the projection.
        np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=0.01)
        mean = np.log(rate) - covariance.diagonal() / 2
        np.testing.assert_allclose(mixture.mean[cluster, 0], mean, atol=0.01)


@pytest.mark.parametrize(("shrinkage", "limits"), [(1.0, (0, 0.01)), (0.0, (0.02, 1))])
def test_shrinkage_removes_the_variance_that_poisson_noise_fakes(shrinkage, limits):
    counts = torch.from_numpy(np.random.default_rng(0).poisson(0.3, (400, 3, 16)).astype(float))
    rows = Binned(counts, counts.new_full((1, 16), 1 / 16))
    moments = Moments.of(rows, counts.new_ones(400, 1), Budget())
    variance = Solver(24, shrinkage)(moments, kernel(0.05, 16)).variance.mean()
    assert limits[0] <= variance < limits[1]


@settings(max_examples=25)
@given(st.integers(0, 2**20), st.integers(1, 6))
def test_projection_keeps_a_valid_covariance_as_it_is(seed, rank):
    rng = np.random.default_rng(seed)
    root, counts = torch.from_numpy(rng.normal(size=(6, rank))), torch.from_numpy(rng.random(6))
    loadings = principal_components(root @ root.T, counts * (counts > 0.2))
    np.testing.assert_allclose(loadings @ loadings.T, root @ root.T, atol=1e-9)
    assert principal_components(-root @ root.T, counts).abs().max() < 1e-6
