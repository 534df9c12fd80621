"""Subjects, or periods, as the unit of evidence; and detail where there is some."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from experiments.studies.cox import agreement
from experiments.studies.people import people
from tppx import CoxProcess, EventData, read_events, read_panel
from tppx.data import censor
from tppx.report.results import Results
from tppx.report.topics.shapes import shape
from tppx.simulate import cox_scenario, sample_poisson


def fit(data, **params):
    return CoxProcess(**{"n_draws": 2, "random_state": 0} | params).fit(data)


def curve(model, column="mean"):
    return model.tables()["intensity"][column].to_numpy()


def half_width(model, start, end):
    *_, lower, upper = model.expected_counts(start, end).row(0)
    return (upper - lower) / 2


@pytest.mark.filterwarnings("ignore:Subjects' totals")
def test_bands_cover_the_population_where_the_models_own_do_not():
    truths = [people(seed) for seed in range(6)]
    ours, own = (
        np.mean([t.evaluate(fit(t.data, evidence=unit).tables())["coverage"] for t in truths])
        for unit in ("subjects", "events")
    )
    assert own < 0.7 < 0.8 < ours


def test_poisson_subjects_get_the_models_own_band():
    data = cox_scenario("B", random_state=0).events
    np.testing.assert_allclose(
        curve(fit(data), "upper"), curve(fit(data, evidence="events"), "upper")
    )


def test_repeating_every_event_adds_no_evidence():
    once = cox_scenario("B", random_state=0).events
    repeated = fit(replace(once, times=once.times.repeat(8), offsets=8 * once.offsets))
    for column in ("lower", "mean", "upper"):
        np.testing.assert_allclose(curve(repeated, column) / 8, curve(fit(once), column), rtol=0.06)


@pytest.mark.parametrize("counted", [False, True], ids=["events", "counts"])
def test_a_total_has_the_standard_error_of_the_subjects_mean(counted):
    scale = np.random.default_rng(0).gamma(2, 0.5, 700)
    events = sample_poisson([[3.0]], end=10, component=[0] * 700, scale=scale, random_state=0)
    model = fit(censor(events, 4, random_state=0) if counted else events, n_draws=2000)
    assert half_width(model, 0, 10) == pytest.approx(
        1.645 * stats.sem(events.event_counts), rel=0.12
    )


@pytest.mark.parametrize("counted", [False, True], ids=["events", "counts"])
def test_one_subjects_periods_are_its_evidence(counted):
    days = np.random.default_rng(0).gamma(3, 1 / 3, 40)
    events = replace(sample_poisson([4 * days], end=960, random_state=0), period=24.0)
    model = fit(censor(events, np.arange(4, 960, 4)) if counted else events, n_draws=2000)
    daily = np.bincount((events.times // 24).astype(int))
    assert half_width(model, 0, 24) == pytest.approx(1.645 * stats.sem(daily), rel=0.15)


@pytest.mark.parametrize("counted", [False, True], ids=["events", "hourly counts"])
def test_a_shop_has_its_steady_rate_while_open_and_none_while_closed(counted):
    week = np.r_[np.tile(np.repeat([0, 10, 0], [9, 9, 6]), 6), np.zeros(24)]
    events = sample_poisson([week], end=12 * 168, period=168, random_state=0)
    model = fit(censor(events, np.arange(1, 12 * 168)) if counted else events)
    days = 24 * np.arange(6)
    np.testing.assert_allclose(model.intensity(np.r_[days + 10, days + 13])["mean"], 10, rtol=0.12)
    assert model.intensity(np.r_[days + 7, days + 20, 156])["mean"].max() < 0.1


def test_the_resolution_follows_the_detail():
    wave = 5 + 3 * np.sin(2 * np.pi * 40 * (np.arange(2000) + 0.5) / 2000)
    fine, flat = (
        fit(sample_poisson([rate], end=40, component=[0] * 30, random_state=0))
        for rate in (wave, [5])
    )
    assert fine.n_inducing_ >= 160 > flat.n_inducing_
    np.testing.assert_allclose(fine.intensity([10.25, 10.75])["mean"], [8, 2], rtol=0.3)
    np.testing.assert_allclose(curve(flat), 5, rtol=0.06)


@pytest.mark.filterwarnings("ignore:Subjects' totals")
@pytest.mark.parametrize("kind", ["rush hours", "opening hours"])
def test_one_busy_subject_among_quiet_ones_keeps_the_detail_that_all_share(kind):
    hours = np.arange(336) / 2 + 0.25
    rush = sum(np.exp(-(((hours % 24 - peak) / 0.8) ** 2)) for peak in (8, 17))
    day = rush if kind == "rush hours" else 0.4 * (abs(hours % 24 - 13) < 5)
    rates, sizes = 0.02 + day * (hours < 144), [60] + [0.1] * 20
    options = {"end": 168 * 12, "period": 168, "component": [0] * 21, "random_state": 0}
    data = sample_poisson([rates], scale=sizes, **options)

    def error(data):
        found = fit(data).intensity(hours)["mean"].to_numpy()
        return np.abs(found / found.mean() - rates / rates.mean()).mean()

    assert error(data) < 1.5 * error(data[0])


def test_rounded_times_are_no_rhythm():
    exact = sample_poisson([[0.3]], end=40, component=[0] * 100, random_state=0)
    rows = [np.unique(np.floor(exact.sequence(row))) for row in range(100)]
    model = fit(EventData.from_sequences(rows, end=40))
    assert model.resolution_ == 1
    np.testing.assert_allclose(curve(model), 1 - np.exp(-0.3), rtol=0.15)


def test_only_peaks_that_the_band_bears_out_are_named():
    times = np.arange(11.0)
    mean = np.array([1, 1, 9, 1, 1, 8, 5, 7.9, 1, 1, 1])

    def words(margin):
        columns = {"component": 0, "time": times, "mean": mean}
        table = pl.DataFrame(columns | {"lower": mean - margin, "upper": mean + margin})
        schema = EventData.from_sequences([[]], end=10).schema
        return shape(Results({"intensity": table}, schema), 0)

    assert words(0.5) == "peaks around time 2.0, 5.0 and 7.0"
    assert words(2) == "peaks around time 2.0 and 5.0"
    assert words(5) == "has no peak that stands out of its band"


def test_clumps_of_tumours_are_no_peaks(real_data):
    model = fit(read_panel(real_data("bladder.csv"), group="group"), n_draws=300)
    results = Results(model.tables(), model.schema_)
    assert "peaks" not in shape(results, "placebo") + shape(results, "treatment")
    assert model.tables()["ratio"]["median"].max() < 2


def test_halves_of_the_commits_agree(real_data):
    data = read_events(real_data("commits.csv.gz"), period="1d")
    shares = []
    for seed in range(4):
        first, second = np.array_split(np.random.default_rng(seed).permutation(len(data)), 2)
        model = CoxProcess(n_draws=2, random_state=seed).fit(data[first])
        shares.append(agreement(model, data[second])["agreement"])
    assert np.mean(shares) > 0.7
