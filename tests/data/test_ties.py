from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from scipy.stats import kstest

import tppx
from tppx.data import Clock, EventData
from tppx.data.ties import as_recorded, clock_resolution, spread
from tppx.simulate import sample_poisson

DATED = Clock(datetime(2024, 1, 1))


@pytest.mark.parametrize("fine_share", [0, 0.05])
def test_the_resolution_is_the_tick_that_most_times_lie_on(fine_share):
    rng = np.random.default_rng(0)
    seconds = rng.integers(10**6, size=3000)
    times = 1.7e9 + np.where(rng.random(3000) < fine_share, seconds, seconds // 60 * 60)
    assert clock_resolution(EventData.from_sequences([times], start=1.7e9, end=1.8e9)) == 60


def test_one_tie_in_a_long_log_shows_its_tick():
    times = np.random.default_rng(0).integers(1, 4, 300_000).cumsum() / 4
    assert clock_resolution(EventData.from_sequences([times], end=10**6)) == 0
    assert clock_resolution(EventData.from_sequences([[*times, times[1]]], end=10**6)) == 0.25


def test_equal_times_in_different_sequences_are_no_ties():
    assert clock_resolution(EventData.from_sequences([[1, 2], [], [2, 3]], end=4)) == 0


def test_spreading_restores_exponential_gaps_whatever_the_other_subjects():
    data = sample_poisson(np.ones((3, 2, 1)) / 2, end=2000, random_state=0)
    data = replace(data, times=np.floor(data.times / 4) * 4)
    moved = spread(data, clock_resolution(data), seed=1)
    assert kstest(np.diff(moved.sequence(0)), "expon").pvalue > 0.01
    assert np.array_equal(np.floor(moved.times / 4) * 4, data.times)
    assert np.array_equal(
        np.sort(moved.marks + 2 * data.times), np.sort(data.marks + 2 * data.times)
    )
    assert np.array_equal(spread(data.subset([1]), 4.0, seed=1).times, moved.sequence(1))
    assert np.array_equal(as_recorded(moved.subset([1])).times, data.sequence(1))


def test_identical_sequences_are_scattered_inside_their_windows():
    data = EventData.from_sequences([[3.0]] * 1000 + [[4.0]] * 1000, end=4)
    assert kstest(spread(data, 1.0, seed=0).times - 3, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "model",
    [
        tppx.RobustClustering(1),
        tppx.WeightedTPP(),
        tppx.CoxProcess(),
        tppx.PoissonAllocation(1),
        tppx.MultilevelClustering(1),
    ],
    ids=lambda model: type(model).__name__,
)
def test_dates_alone_give_a_weekly_curve_without_spikes_at_midnight(model):
    rates = np.array([2, 2, 2, 2, 2, 1, 1]) / 24
    data = sample_poisson(np.tile(rates, (100, 4)), end=4 * 168, random_state=0)
    data = replace(data, times=data.times // 24 * 24, period=168.0, clock=DATED)
    curve = model.set_params(random_state=0).fit(data).tables()["intensity"]
    truth = rates[(curve["time"] // 24 % 7).cast(int)]
    assert np.abs(curve["mean"].to_numpy() / truth - 1).mean() < 0.15


def test_a_model_of_times_of_day_takes_midnight_at_its_word():
    people = sample_poisson(np.tile([0, 0.3, 0.3, 0], (40, 14)), end=336, random_state=0)
    sequences = [people.sequence(row) for row in range(40)] + [np.arange(14) * 24.0]
    data = replace(EventData.from_sequences(sequences, end=336, period=168), clock=DATED)
    model = tppx.RobustClustering(1, random_state=0).fit(data)
    alone = model.tables(data.subset([40]))["assignments"]["outlier_score"][0]
    assert alone == pytest.approx(model.tables()["assignments"]["outlier_score"][40])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "model",
    [
        tppx.RobustClustering(1, n_resamples=0),
        tppx.WeightedTPP(family="poisson"),
        tppx.NeuralTPP(width=4, max_iter=1),
        tppx.baselines.DirichletHawkesMixture(1, tol=1e-2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_fit_to_dates_alone_leaves_the_times_of_later_data_alone(model):
    times = np.random.default_rng(0).uniform(0, 720, (6, 20))
    timed = replace(EventData.from_sequences(list(times), end=720), clock=DATED)
    dates = replace(timed, times=timed.times // 24 * 24)
    model.set_params(random_state=0).fit(dates)
    assert model.resolution_ == 24
    np.testing.assert_array_equal(model._shard(timed).data.times, timed.times)
    assert (model._shard(dates).data.times % 24).all()
