"""Ordinary exports, from the file to the answer. What needs no fit is tested with the readers."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from tests.data.equality import note
from tppx import DataError, DataWarning, RobustClustering, WeightedTPP, read_counts, read_events

pytestmark = pytest.mark.filterwarnings("error::tppx.DataWarning")
MONDAY = datetime(2024, 3, 4)
ZONES = [
    "UTC",
    "Europe/London",
    "America/New_York",
    "Australia/Lord_Howe",
    "America/Santiago",
    "Asia/Kolkata",
]


def dated(hours, first=MONDAY):
    elapsed = pl.Series(np.floor(3600 * hours).astype(np.int64) * 1000).cast(pl.Duration("ms"))
    return pl.select(pl.lit(first) + elapsed).to_series()


def steady(n_subjects, rate, hours, first=MONDAY, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.poisson(n_subjects * rate * hours)
    times = dated(rng.uniform(0, hours, size), first)
    return pl.DataFrame({"user_id": rng.integers(n_subjects, size=size), "timestamp": times})


def search(data):
    return WeightedTPP(random_state=0).fit(data).tables()


def n_alarms(tables):
    return len(tables["anomalies"]) + len(tables["incidents"]) + len(tables["changes"])


def rate_at(tables, *times):
    return np.interp(times, tables["intensity"]["time"], tables["intensity"]["mean"])


@settings(max_examples=20)
@given(
    first=st.datetimes(datetime(2024, 2, 20), datetime(2024, 4, 5))
    | st.datetimes(datetime(2024, 9, 1), datetime(2024, 11, 2)),
    cycles=st.floats(2.1, 9),
    period=st.sampled_from(
        [("1d", 24), ("1w", 168), ("5h", 5), ("1mo", 730), ("1y", 8766), (None, 24)]
    ),
    zone=st.sampled_from(ZONES),
)
@example(datetime(2024, 3, 28, 7), 6.0, ("1d", 24), "Europe/London")
@example(datetime(2024, 10, 24, 7), 6.0, ("1d", 24), "Europe/London")
def test_a_steady_process_gives_its_rate_and_only_chance_anomalies(first, cycles, period, zone):
    (period, length), size = period, 8000
    hours = cycles * length
    rate = size / 2 / hours
    log = steady(
        2, rate, hours, first.replace(tzinfo=UTC, microsecond=0), seed=first.minute + first.day
    )
    events = read_events(log, period=period, timezone=zone)
    assert (events.end - events.start) == pytest.approx(hours, rel=10 / size)
    tables = search(events)
    curve = tables["intensity"]["mean"].to_numpy() / rate
    assert curve.mean() == pytest.approx(1, abs=4 / np.sqrt(size))
    assert curve.std() < 0.1
    assert n_alarms(tables) <= 1


@pytest.mark.parametrize("period", ["1d", "1w"])
def test_a_log_cut_in_mid_period(period):
    tables = search(read_events(steady(4, 5, 336, MONDAY + timedelta(hours=62)), period=period))
    assert n_alarms(tables) == 0
    assert tables["intensity"]["mean"].mean() == pytest.approx(5, rel=0.04)


@pytest.mark.parametrize("month", [3, 10], ids=["spring", "autumn"])
def test_a_change_of_the_clocks_is_no_anomaly(month):
    log = steady(1, 60, 10 * 24, datetime(2024, month, 24, tzinfo=UTC))
    assert n_alarms(search(read_events(log, period="1d", timezone="Europe/London"))) == 0


def test_hourly_totals():
    hours, shop = np.tile(np.arange(168), 10), np.arange(10).repeat(168)
    rates = 0.5 + 12 * np.exp(-(((hours % 24 - np.where(shop % 2, 19, 9)) / 2.5) ** 2))
    counts = np.random.default_rng(0).poisson(rates * ((shop > 0) | (hours // 24 != 3)))
    log = pl.DataFrame({"user_id": shop, "timestamp": dated(hours), "count": counts})
    with pytest.raises(DataError, match="read_counts"):
        read_events(log, period="1d")
    totals = read_counts(log, period="1d")
    clusters = RobustClustering("auto", random_state=0).fit(totals).labels_
    assert adjusted_rand_score(clusters, np.arange(10) % 2) == 1
    top = WeightedTPP(2, random_state=0).fit(totals).tables()["anomalies"].row(0, named=True)
    assert (top["id"], top["kind"]) == ("0", "omission")
    assert top["start"] <= datetime(2024, 3, 7, 8) < datetime(2024, 3, 7, 11) <= top["end"]


def test_the_lines_of_orders():
    orders = steady(40, 0.02, 90 * 24)
    lines = orders[
        np.arange(len(orders)).repeat(np.random.default_rng(0).geometric(1 / 6, len(orders)))
    ]
    with pytest.warns(DataWarning, match="repeats="):
        read_events(lines, period="1d")
    assert n_alarms(search(read_events(lines, period="1d", repeats="drop"))) <= 3


def test_jittered_ties_give_what_plain_ties_do():
    rng = np.random.default_rng(0)
    plain = pl.DataFrame({"id": rng.integers(10, size=6000), "time": rng.integers(200, size=6000)})
    nudged = plain.with_columns(pl.col("time") + 1e-9 * rng.random(6000))
    ours, theirs = search(read_events(nudged)), search(read_events(plain))
    assert n_alarms(ours) == n_alarms(theirs) <= 2
    np.testing.assert_allclose(ours["intensity"]["mean"], theirs["intensity"]["mean"], rtol=1e-3)


def test_a_shop_s_hours():
    at = pl.col("timestamp")
    down = at.is_between(datetime(2024, 2, 14, 11), datetime(2024, 2, 14, 15))
    log = steady(1, 10, 12 * 168, datetime(2024, 1, 1))
    log = log.filter(at.dt.hour().is_between(9, 17), at.dt.weekday() < 7, ~down)
    assert 'period="1w"' in note(read_events(log, period="1d"), "Rhythm")
    tables = search(read_events(log, period="1w"))
    top = tables["anomalies"].row(0, named=True)
    assert (top["kind"], top["start"].date()) == ("omission", datetime(2024, 2, 14).date())
    for hour in (10, 13):
        assert rate_at(tables, *(hour + 24 * np.arange(6))).mean() == pytest.approx(10, rel=0.12)


@pytest.mark.parametrize("period", ["1M", "1mo"])
def test_days_of_the_month(period):
    rng = np.random.default_rng(0)
    rows = [
        (user, datetime(2023, month, 1 + 14 * (user % 2) + rng.integers(3), 10))
        for user in range(10)
        for month in range(1, 13)
    ]
    events = read_events(pl.DataFrame(rows, ["user_id", "timestamp"], orient="row"), period=period)
    model = RobustClustering("auto", random_state=0).fit(events)
    assert adjusted_rand_score(model.labels_, np.arange(10) % 2) == 1
