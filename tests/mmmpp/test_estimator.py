from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from tests.contract.checks import assert_no_nan
from tppx import DataError, EventData, MultilevelClustering, RobustClustering
from tppx.baselines import BinnedKMeans
from tppx.data import load_flights
from tppx.metrics import purity
from tppx.simulate import equal_means_scenario, multilevel_scenario, sample_poisson
from tppx.simulate.robust import class_intensities


def fit(data, n_clusters=2, **options):
    options = {"n_cells": 16, "n_init": 2, "random_state": 0} | options
    return MultilevelClustering(n_clusters, **options).fit(data)


@pytest.fixture(scope="module")
def simulation():
    return multilevel_scenario(n_clusters=3, n_per_cluster=120, n_marks=3, random_state=0)


@pytest.fixture(scope="module")
def model(simulation):
    return fit(simulation.data.subset(np.r_[0:60, 120:240, 240:330]), 3)


def test_clusters_are_numbered_by_size_and_hold_for_new_rows(simulation, model):
    assert model.tables()["clusters"]["size"].to_list() == [120, 90, 60]
    unseen = simulation.data.subset(np.r_[60:120, 330:360])
    assert np.mean(model.predict(unseen) == np.array([2, 0, 1])[unseen.labels]) > 0.97
    assert model.metrics_["effective_samples"] > 64 / 5


def test_the_intensity_adds_up_to_each_clusters_events(model):
    tables = model.tables()
    rates = tables["intensity"].group_by("component").agg(pl.col("mean").mean()).sort("component")
    events = tables["assignments"].group_by("cluster").agg(pl.col("n_events").mean())
    np.testing.assert_allclose(rates["mean"] * 3 * 40, events.sort("cluster")["n_events"], 0.01)


def test_eigenfunctions_and_correlations_describe_the_covariance(model):
    tables = {
        name: model.tables()[name].filter(component=0)
        for name in ("covariance", "eigenfunctions", "correlation", "log_intensity")
    }
    blocks = tables["covariance"]["covariance"].to_numpy().reshape(3, 3, 16, 16)
    covariance = blocks.transpose(0, 2, 1, 3).reshape(48, 48)
    np.testing.assert_allclose(tables["log_intensity"]["sd"] ** 2, covariance.diagonal())
    for _, function in tables["eigenfunctions"].group_by("order"):
        values = function["value"].to_numpy()
        assert values @ values / 16 == pytest.approx(1)
        np.testing.assert_allclose(covariance @ values / 16, function["variance"] * values)
    block = blocks[1, 1]
    lagged = [block[t, t + 3] / np.sqrt(block[t, t] * block[t + 3, t + 3]) for t in range(13)]
    found = tables["correlation"].filter(mark="1", lag=3 / 8)["correlation"].item()
    assert found == pytest.approx(np.mean(lagged))


def test_errors_fall_as_rows_and_days_grow():
    errors = []
    for rows, days in (25, 4), (200, 100):
        sizes = {"n_clusters": 2, "n_per_cluster": rows, "n_days": days, "n_marks": 2}
        simulation = multilevel_scenario(**sizes, random_state=0)
        errors.append(simulation.evaluate(fit(simulation.data, n_cells=48).tables()))
    for name in "mean", "row_covariance", "day_covariance", "residual_covariance":
        assert errors[1][f"{name}_error"] < 0.7 * errors[0][f"{name}_error"], name


def test_clusters_with_equal_means_are_told_apart():
    data = equal_means_scenario(n_per_cluster=250, random_state=0).data
    model = fit(data, n_init=5)
    assert purity(data.labels, model.labels_) > 0.93
    assert purity(data.labels, BinnedKMeans(2, random_state=0).fit_predict(data)) < 0.6
    assert model.tables()["covariance"]["level"].unique().to_list() == ["row"]


def test_quiet_rows_of_very_different_volume_cluster_by_rhythm():
    labels, volumes = np.arange(400) % 4, np.random.default_rng(2).lognormal(-3, 1.3, 400)
    rates = class_intensities(np.arange(0.125, 24, 0.25)) + 0.02
    options = {"component": labels, "scale": volumes, "random_state": 2}
    data = sample_poisson(rates, end=168, period=24, **options)
    assert purity(labels, fit(data, 4, n_cells=48).labels_) > 0.8


def test_auto_finds_the_number_of_clusters(simulation):
    model = fit(simulation.data, "auto", max_clusters=5)
    selection = model.tables()["selection"]
    assert model.n_clusters_ == 3
    assert selection["n_clusters"].to_list() == [1, 2, 3, 4, 5]
    assert selection["chosen"].arg_true().to_list() == [selection["criterion"].arg_min()]


def test_a_sharp_rhythm_gets_a_narrower_kernel_than_a_flat_one():
    rates = np.array([[[10.0] * 16], [[18.0, 18.0, 2.0, 2.0] * 4]])
    flat, sharp = (
        fit(sample_poisson(rate, end=1, component=[0] * 100, random_state=0), 1) for rate in rates
    )
    assert sharp.metrics_["bandwidth"] < flat.metrics_["bandwidth"] / 2


def test_the_score_of_poisson_rows_is_their_poisson_likelihood():
    data = sample_poisson([[0.5]], end=120, period=24, component=[0] * 200, random_state=0)
    rate = data.n_events / (200 * 120)
    expected = data.n_events * (np.log(rate) - 1)
    assert fit(data, 1, bandwidth=0.5).score(data) == pytest.approx(expected, abs=3)


def test_rows_cluster_by_rate_and_not_by_the_length_of_their_windows(simulation):
    data, rng = simulation.data, np.random.default_rng(0)
    start = rng.uniform(0, 10, len(data))
    end = start + rng.uniform(8, 30, len(data))
    owner = np.repeat(np.arange(len(data)), data.event_counts)
    kept = (data.times >= start[owner]) & (data.times <= end[owner])
    offsets = np.searchsorted(owner[kept], np.arange(len(data) + 1))
    events = {"times": data.times[kept], "marks": data.marks[kept], "offsets": offsets}
    assert purity(data.labels, fit(replace(data, start=start, end=end, **events), 3).labels_) > 0.95


def test_a_mark_that_a_cluster_never_uses_has_almost_no_rate():
    rates = np.array([[[5.0], [5.0], [0]], [[5.0], [0], [0]]])
    labels = np.repeat([0, 1], [30, 20])
    data = sample_poisson(rates, end=5, period=1, component=labels, random_state=0)
    model = fit(data)
    np.testing.assert_array_equal(model.labels_, labels)
    assert model.tables()["intensity"].filter(component=1, mark="1")["mean"].max() < 0.01
    stranger = EventData.from_sequences([[0.5, 1.5]], end=5, period=1, marks=[["2", "2"]])
    assert np.isfinite(model.score(stranger))


def test_curves_keep_the_time_of_day_when_days_start_at_another_hour():
    rng = np.random.default_rng(0)
    times = [rng.normal(3, 0.5, 40) + 24 * rng.integers(1, 4, 40) for _ in range(10)]
    tables = fit(EventData.from_sequences(times, start=7, end=79, period=24), 1).tables()
    for name in "intensity", "log_intensity":
        assert tables[name]["time"].is_sorted()
        assert tables[name]["time"][tables[name]["mean"].arg_max()] == pytest.approx(3, abs=0.8)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_real_rows_of_very_different_volume_converge(dtype):
    model = fit(load_flights(id="destination", mark="origin"), 4, n_cells=None, dtype=dtype)
    assert model.converged_
    assert model.metrics_["effective_samples"] > 64 / 5
    assert_no_nan(model.tables())


@pytest.mark.parametrize(
    ("times", "options", "n_clusters"),
    [
        ([[0.5, 1.5, 1.6]], {"period": 1}, "auto"),
        ([[1.0, 1.0, 2.0]] * 5, {"period": 1}, 3),
        ([[], [0.2], [], [1.9, 2.0]], {}, 2),
        ([[0.0], [0.3] * 100_000, [1.2]], {"period": 1, "end": [0, 2, 2]}, 2),
        ([[1e9 + 0.1], [1e9 + 1.7]], {"period": 24, "start": 1e9, "end": 1e9 + 2}, 2),
    ],
    ids=["one row", "identical", "empty rows", "no window and a spike", "part of a late day"],
)
def test_degenerate_data_gives_a_finite_result(times, options, n_clusters):
    data = EventData.from_sequences(times, **{"end": 2} | options)
    model = fit(data, n_clusters)
    assert_no_nan(model.tables())
    assert np.isfinite(model.score(data))


@pytest.mark.parametrize(
    ("times", "period", "options", "message"),
    [
        ([[], []], 1, {}, "sequences with events"),
        ([[0.5], [0.7]], 1e-8, {}, "too many to tabulate"),
        ([[0.5], [0.7]], 1, {"n_cells": 5000}, "lower n_cells"),
    ],
)
def test_data_that_will_not_do_is_refused(times, period, options, message):
    with pytest.raises(DataError, match=message):
        fit(EventData.from_sequences(times, end=1, period=period), **options)


def shapes_of_any_volume(seed):
    """Morning and evening rows, whose volumes span a factor of 100."""
    rng = np.random.default_rng(seed)
    sizes, labels = rng.permutation(np.geomspace(15, 1500, 120)).astype(int), np.arange(120) % 2
    phases = [rng.normal(0.45 + 0.1 * k, 0.15, n) % 1 for n, k in zip(sizes, labels, strict=True)]
    times = [rng.integers(10, size=len(row)) + row for row in phases]
    return EventData.from_sequences([*times, []], end=10, period=1, labels=[*labels, 0])


def test_with_row_scales_volume_plays_no_part():
    data = shapes_of_any_volume(0)
    model = MultilevelClustering(2, row_scale=True, n_cells=24, random_state=0).fit(data)
    assert purity(data.labels, model.labels_) > 0.95
    assert abs(np.corrcoef(model.labels_, np.log1p(data.event_counts))[0, 1]) < 0.2
    # Here rows differ in scale alone, which is the frailty model.
    frailty = RobustClustering(2, family="frailty", influence="none", n_basis=12, random_state=0)
    assert (model.score(data) - frailty.fit(data).score(data)) / len(data) == pytest.approx(
        0, abs=2
    )
