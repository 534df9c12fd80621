from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import nbinom

from tests.anomalies.logs import DATED, between, counted, rebuilt, search, sequences, silenced
from tests.contract.checks import assert_no_nan
from tppx import EventData
from tppx.anomalies.changes import find_changes
from tppx.anomalies.null import surprise
from tppx.anomalies.spans import Spans
from tppx.anomalies.survey import Survey
from tppx.metrics.anomalies import average_precision
from tppx.simulate.logs import plant_anomalies, sample_log

BOTH = pytest.mark.parametrize(
    "form", [lambda x: x, lambda x: counted(x, 2)], ids=["events", "counts"]
)
UNRULY = {
    "sessions": {"session_size": 12, "day_spread": 0, "drift": 0},
    "own days": {"day_spread": 0.8, "shared_day_spread": 0},
    "shared days": {"shared_day_spread": 0.5},
    "drift": {"session_size": 1, "drift": 0.8},
    "sparse": {"n_subjects": 400, "daily_events": 0.3},
}


def steady(size, rate, end, seed=0, period=None):
    rng = np.random.default_rng(seed)
    times = [rng.uniform(0, end, n) for n in rng.poisson(rate * end, size)]
    return EventData.from_sequences(times, end=end, period=period)


@pytest.mark.parametrize(
    ("count", "mean", "dispersion"), [(0, 40, 3), (9, 40, 1.5), (90, 20, 4), (200, 2, 10)]
)
def test_the_tail_is_the_negative_binomial_one(count, mean, dispersion):
    law = nbinom(mean / (dispersion - 1), 1 / dispersion)
    exact = -(law.logsf(count - 1) if count > mean else law.logcdf(count))
    found = surprise(*(np.array([x], float) for x in (count, mean, dispersion)))
    assert found == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("kind", UNRULY)
def test_clean_unruly_logs_get_chance_alarms_only(kind):
    options = {"n_subjects": 25, "n_days": 100} | UNRULY[kind]
    runs = [search(sample_log(**options, random_state=100 + seed)) for seed in range(4)]
    assert np.mean([x["anomalies"].height for x in runs]) <= 0.1 * options["n_subjects"]
    assert sum(x["incidents"].height for x in runs) <= 1


def test_planted_anomalies_come_first_and_hold_the_events_they_claim():
    data, true = plant_anomalies(sample_log(n_subjects=30, random_state=0), 0)
    table = search(data)["anomalies"]
    assert average_precision(true, table) > 0.7
    assert table["p_value"].is_between(0, 0.05).all()
    for row in table.rows(named=True):
        times = pl.Series(data.sequence(row["id"]))
        closed = "both" if row["kind"] == "commission" else "none"
        assert row["observed"] == times.is_between(row["start"], row["end"], closed).sum()


def test_average_precision_counts_a_miss_and_a_late_hit():
    true = pl.DataFrame({"id": [0, 1, 2], "kind": "omission", "start": 0.0, "end": 10.0})
    found = pl.DataFrame({"id": [0, 2, 1], "kind": "omission", "start": [1.0, 9, 0], "end": 10.0})
    assert average_precision(true, found) == pytest.approx((1 + 2 / 3) / 3)


@BOTH
def test_a_drop_that_no_subject_shows_is_an_incident(form):
    data, rng = steady(300, 0.1, 720), np.random.default_rng(1)
    times = [x[(np.abs(x - 310) > 10) | (rng.random(len(x)) < 0.4)] for x in sequences(data)]
    (row,) = search(form(rebuilt(data, times)))["incidents"].rows(named=True)
    assert row["kind"] == "omission"
    assert (row["start"], row["end"]) == pytest.approx((300, 320), abs=2)
    assert row["expected"] == pytest.approx(600, rel=0.15)


@pytest.mark.parametrize(("size", "down"), [(20, 20), (150, 6)], ids=["everyone", "a few"])
def test_a_shared_outage_is_one_row(size, down):
    data = steady(size, 2, 500)
    times = [silenced(x, 300, 325) if i < down else x for i, x in enumerate(sequences(data))]
    tables = search(rebuilt(data, times))
    assert tables["incidents"].select("kind", "n_subjects").rows() == [("omission", down)]
    assert tables["anomalies"].filter(pl.col("start") < 325, pl.col("end") > 300).is_empty()


def test_one_subjects_script_is_no_incident():
    data = steady(20, 1, 500)
    times = sequences(data)
    times[3] = np.append(times[3], np.linspace(200, 203, 2000))
    tables = search(rebuilt(data, times))
    assert tables["incidents"].is_empty()
    assert tables["anomalies"].select("id", "kind").row(0) == (3, "commission")


def test_single_session_users_show_an_outage_and_little_else():
    rng = np.random.default_rng(0)
    starts = silenced(rng.uniform(0, 719, 5000), 300, 312)
    times = [start + rng.exponential(0.02, rng.geometric(0.2)).cumsum() for start in starts]
    tables = search(EventData.from_sequences(times, end=722, period=24))
    assert tables["incidents"].select("start", "end").row(0) == pytest.approx((300, 312), abs=1.5)
    assert tables["anomalies"].height + tables["changes"].height < 10


@BOTH
def test_changes_are_told_from_stretches(form):
    data = steady(6, 2, 1000)
    times = sequences(data)
    times[0], times[1] = silenced(times[0], 0, 300), silenced(times[1], 800, 1000)
    times[2] = np.append(times[2][times[2] < 600], times[2][times[2] >= 600][::3])
    times[3] = silenced(times[3], 400, 520)
    tables = search(form(rebuilt(data, times)))
    changes = tables["changes"].sort("id")
    assert changes.select("id", "kind").rows() == [(0, "arrival"), (1, "departure"), (2, "level")]
    np.testing.assert_allclose(changes["time"], [300, 800, 600], atol=6)
    rates = changes.select("before", "after").to_numpy()
    np.testing.assert_allclose(rates, [[0, 2], [2, 0], [2, 2 / 3]], rtol=0.12)
    assert tables["anomalies"].select("id", "kind").rows() == [(3, "omission")]


@BOTH
def test_a_quiet_first_and_last_day_make_no_arrival_or_departure(form):
    data, rng = steady(40, 2, 1000), np.random.default_rng(2)
    null = Survey.of(form(data), 0, 0.05).norm.subjects.null
    times = [x[(np.abs(x - 500) < 490) | (rng.random(len(x)) < 0.1)] for x in sequences(data)]
    times[0] = silenced(times[0], 0, 100)
    # Directly, so that no incident takes those days out first.
    spans = Spans.of(form(rebuilt(data, times)))
    changes = find_changes(spans, null, 0.01, 0, np.zeros(40, bool))
    assert changes.select("row", "kind").rows() == [(0, "arrival")]


def test_subjects_who_come_one_by_one_all_arrive():
    data = steady(12, 2, 1000)
    times = [silenced(x, 0, 60 * row) for row, x in enumerate(sequences(data))]
    changes = search(rebuilt(data, times))["changes"]
    assert sorted(changes.filter(kind="arrival")["id"]) == list(range(1, 12))


@pytest.mark.parametrize("seed", range(3))
def test_two_steps_do_not_hide_each_other(seed):
    rng = np.random.default_rng(seed)
    levels = (0, 300, 0.5), (300, 650, 2), (650, 1000, 1)
    times = np.concatenate([rng.uniform(a, b, rng.poisson((b - a) * x)) for a, b, x in levels])
    tables = search(EventData.from_sequences([times], end=1000))
    assert sorted(tables["changes"]["time"]) == pytest.approx([300, 650], abs=25)
    assert tables["anomalies"].is_empty()


RISES = {
    "adoption": lambda x: 0.002 + 1 / (1 + np.exp(-30 * (x - 0.7))),
    "a trial, then a launch": lambda x: np.select([x < 0.7, x < 0.8], [0.003, 0.07], 1),
    "from nothing": np.square,
    "old stray rows": lambda x: np.where(x < 0.7, 1e-4, 1),
}


@pytest.mark.parametrize("reverse", [False, True], ids=["rise", "fall"])
@pytest.mark.parametrize("shape", RISES)
def test_a_steep_slope_has_no_silence_at_its_foot_or_burst_at_its_top(shape, reverse):
    grid, rng = np.linspace(0, 1, 4001), np.random.default_rng(0)
    mass = RISES[shape](grid).cumsum()
    times = [np.interp(rng.uniform(0, mass[-1], 20_000), mass, grid) for _ in range(5)]
    logs = [EventData.from_sequences([1 - x if reverse else x], end=1) for x in times]
    assert sum(search(log)["anomalies"].height for log in logs) == 0


def test_steady_growth_is_neither_burst_nor_change():
    rng = np.random.default_rng(0)
    times = [silenced(1000 + 400 * np.log(rng.random(3000)), -np.inf, 0) for _ in range(10)]
    tables = search(EventData.from_sequences(times, end=1000))
    assert sum(tables[name].height for name in ("incidents", "anomalies", "changes")) <= 1


@pytest.mark.parametrize("tick", [0, 12], ids=["events", "counts"])
@pytest.mark.parametrize("chance_loss", [0, 0.005])
def test_a_heartbeat_that_loses_five_beats(tick, chance_loss):
    rng = np.random.default_rng(0)
    beats = [np.arange(0.5, 2400) + rng.normal(0, 0.02, 2400) for _ in range(8)]
    beats[2] = silenced(beats[2], 1203, 1208)
    data = EventData.from_sequences([x[rng.random(len(x)) >= chance_loss] for x in beats], end=2400)
    (row,) = search(counted(data, tick) if tick else data)["anomalies"].rows(named=True)
    assert (row["id"], row["kind"]) == (2, "omission")
    assert row["expected"] - row["observed"] == pytest.approx(5, abs=1)


def test_dates_bring_their_nights_and_sundays_without_a_period():
    data = steady(1, 10, 12 * 168)
    (times,) = sequences(data)
    times = times[(times % 24 >= 9) & (times % 24 < 18) & (times % 168 < 144)]
    data = replace(rebuilt(data, [silenced(times, 1067, 1071)]), clock=DATED)
    (start,) = search(data)["anomalies"]["start"]
    assert abs(start - DATED.origin - timedelta(hours=1067)) < timedelta(hours=1)


@BOTH
def test_a_later_day_is_judged_by_the_log_before_it(form):
    log = sample_log(
        n_subjects=12,
        n_days=64,
        daily_events=80,
        session_size=1.5,
        day_spread=0.1,
        shared_day_spread=0.05,
        drift=0.1,
        random_state=0,
    )
    norm, first = Survey.of(form(between(log, 0, 56 * 24)), 0, 0.05).norm, 56 * 24
    days = [search(form(between(log, first + x, first + x + 24)), norm) for x in range(0, 168, 24)]
    assert sum(x["incidents"].height for x in days) == 0
    assert sum(x["anomalies"].height for x in days) <= 0.05 * 12 * 7

    slow = rebuilt(log, [row[::4] for row in sequences(log)])
    (row,) = search(form(between(slow, first, first + 24)), norm)["incidents"].rows(named=True)
    assert row["observed"] / row["expected"] == pytest.approx(0.25, abs=0.08)


def test_a_subject_missing_from_todays_export_was_silent():
    log = steady(10, 3, 31 * 24, period=24)
    norm, today = Survey.of(between(log, 0, 720), 0, 0.05).norm, between(log, 720, 744)
    row = search(today.subset(np.arange(10) != 4), norm)["anomalies"].row(0, named=True)
    assert (row["id"], row["kind"], row["start"], row["end"]) == (4, "omission", 720, 744)
    assert row["expected"] == pytest.approx(72, rel=0.25)


@settings(max_examples=25)
@given(
    times=st.lists(st.lists(st.integers(0, 96), max_size=60), min_size=1, max_size=6),
    period=st.sampled_from([None, 7, 24, 500]),
    dated=st.booleans(),
    tick=st.sampled_from([0, 1, 48]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_small_log_gives_finite_tables_that_add_up(times, period, dated, tick):
    data = EventData.from_sequences([[48], *times], end=96, period=period)
    data = replace(data, clock=DATED) if dated else data
    data = counted(data, tick) if tick else data
    survey = Survey.of(data, 0, 0.05)
    tomorrow = replace(data, **{name: getattr(data, name) + 96 for name in data._temporal})
    for tables in search(data), search(data, survey.norm), search(tomorrow, survey.norm):
        assert_no_nan(tables)
        assert tables["overview"]["observed"].sum() == pytest.approx(data.n_events)
