import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from tests.anomalies.logs import counted
from tppx import EventData, RobustClustering, read_events
from tppx.data import Clock

RNG = np.random.default_rng(0)
END = 24 * 20


def ordinary(size=200):
    return RNG.uniform(0, END, RNG.poisson(size))


NIGHTLY = 24 * RNG.integers(20, size=100) + RNG.uniform(3, 4, 100)
ODD = {
    "hours": ("frailty", np.r_[ordinary(100), NIGHTLY], 0.5, "events from 03:00 to 04:00, against"),
    "marks": ("frailty", ordinary(), 1.0, "events of web, against"),
    "volume": ("poisson", RNG.uniform(0, END, 1500), 0.5, "1,500 events, against 20"),
    "gaps": ("renewal", np.add.outer(ordinary(100), [0, 1 / 360]).ravel(), 0.5, "10 seconds"),
}


@pytest.mark.parametrize("kind", ODD)
def test_an_outlier_is_told_what_was_planted_in_it(kind):
    family, planted, share, words = ODD[kind]
    rng = np.random.default_rng(1)
    times = [planted, *(rng.uniform(0, END, rng.poisson(200)) for _ in range(60))]
    marks = [
        np.where(rng.random(len(t)) < (0.5 if i else share), "web", "app")
        for i, t in enumerate(times)
    ]
    data = EventData.from_sequences(times, marks=marks, end=END + 1, period=24)
    data = replace(data, clock=Clock(datetime(2024, 1, 1)))
    table = RobustClustering(1, family=family, random_state=0).fit(data).tables()["assignments"]
    assert table["odd_in"][0] == kind
    assert words in table["reason"][0]
    assert table["reason"].is_not_null().equals(table["is_outlier"], check_names=False)


@pytest.mark.parametrize("totals", [False, True], ids=["events", "daily totals"])
@pytest.mark.parametrize(
    ("period", "extra", "words"),
    [
        (168, 2 + 7 * np.arange(10), "on Wed"),
        (168, np.add.outer([6, 7], 7 * np.arange(9)).ravel(), "from Sun to Mon"),
        (None, np.array([31, 32, 33]), "from 2024-02-01 to 2024-02-03"),
    ],
    ids=["a weekday", "over the week's end", "dates"],
)
def test_with_dates_alone_a_reason_names_whole_days_and_their_true_count(
    period, extra, words, totals
):
    rng = np.random.default_rng(2)
    days = [rng.integers(70, size=rng.poisson(100)) for _ in range(60)]
    days[0] = np.append(days[0], rng.choice(extra, 150))
    data = EventData.from_sequences([24.0 * x for x in days], end=24 * 70, period=period)
    data = replace(data, clock=Clock(datetime(2024, 1, 1)))
    model = RobustClustering(1, random_state=0).fit(counted(data, 24) if totals else data)
    inside = np.isin(days[0] % 7, extra % 7) if period else np.isin(days[0], extra)
    reason = model.tables()["assignments"]["reason"][0]
    assert reason.startswith(f"{inside.sum()} events {words}, against")


def test_a_stretch_of_the_year_is_named_by_its_dates():
    rng = np.random.default_rng(3)
    days = [rng.integers(3650, size=200) for _ in range(40)]
    days[0][:120] = 365.25 * rng.integers(10, size=120) + rng.integers(156, 178, size=120)
    dates = np.datetime64("2001-01-01") + np.concatenate(days)
    data = read_events(pl.DataFrame({"id": np.arange(40).repeat(200), "date": dates}), period="1y")
    reason = RobustClustering(1, random_state=0).fit(data).tables()["assignments"]["reason"][0]
    assert re.fullmatch(r"1\d\d events from \d Jun to 2\d Jun, against \d+ expected", reason)


def test_clusters_of_one_do_not_make_outliers_of_the_rest():
    flagged = 0
    for rng in map(np.random.default_rng, range(4)):
        times = [rng.uniform(0, END, size) for size in (3000, 2000, 1000, 40, 8)]
        data = EventData.from_sequences(times, end=END, period=24)
        table = RobustClustering(3, random_state=0).fit(data).tables()["assignments"]
        flagged += table["is_outlier"].sum()
    assert flagged <= 1
