from functools import cache
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppx import EventData
from tppx.baselines import FrechetKMedoids
from tppx.baselines.frechet import Medoids, partition_around_medoids
from tppx.simulate import sample_poisson

events = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 1)), max_size=10)


def frechet(first, second):
    """The dynamic programme over couplings."""

    @cache
    def leash(i, j):
        before = [leash(*at) for at in ((i - 1, j), (i, j - 1), (i - 1, j - 1)) if min(at) >= 0]
        return max(abs(first[i] - second[j]), min(before, default=0))

    if not first or not second:
        return float(first != second)
    return leash(len(first) - 1, len(second) - 1)


@given(events, events)
def test_the_distance_is_the_discrete_frechet_distance(first, second):
    rows = [first, second, [(0, 0), (0, 1)]]
    times, marks = ([[event[i] for event in row] for row in rows] for i in (0, 1))
    data, model = EventData.from_sequences(times, end=40, marks=marks), Medoids(40.0, 2)
    model.medoids = model.summarize(data.batch([1]))
    by_mark = [
        frechet(*(sorted(t / 40 for t, m in row if m == mark) for row in (first, second)))
        for mark in (0, 1)
    ]
    assert float(model(model.summarize(data.batch([0])))) == pytest.approx(np.mean(by_mark))


def test_pam_finds_the_best_medoids_of_a_small_problem():
    points = np.random.default_rng(0).normal(size=18) + np.repeat([0, 5, 10], 6)
    distances = np.abs(points[:, None] - points)
    best = min(distances[list(trio)].min(axis=0).sum() for trio in combinations(range(18), 3))
    assert distances[partition_around_medoids(distances, 3)].min(0).sum() == pytest.approx(best)


def test_early_and_late_sequences_are_told_apart_from_a_sample():
    labels = np.repeat([1, 0], [15, 25])
    data = sample_poisson([[30, 0], [0, 30]], end=1, component=labels, random_state=0)
    model = FrechetKMedoids(2, sample_size=12, random_state=0).fit(data)
    np.testing.assert_array_equal(model.labels_, labels)
    assert (model.tables()["assignments"]["distance"] == 0).sum() == 2


def test_identical_and_empty_sequences_are_at_no_distance():
    data = EventData.from_sequences([[], [0.5], [], [0.5], [0.5]], end=1)
    model = FrechetKMedoids(3, random_state=0).fit(data)
    assert model.labels_.tolist() == [1, 0, 1, 0, 0]
    assert model.score(data) == 0
