"""The default family: what it chooses, counts, saved models, and real logs."""

from datetime import date, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import tppx
from tests.anomalies.logs import between, counted, rebuilt, sequences, silenced
from tests.contract.checks import assert_same_tables
from tppx import DataError, DataWarning, WeightedTPP
from tppx.data import load_flights
from tppx.intensity import Poisson
from tppx.report.finding import finding
from tppx.report.results import Results
from tppx.simulate import contaminated_scenario, planted_scenario, sample_poisson
from tppx.simulate.logs import sample_log

pytestmark = pytest.mark.filterwarnings("error::tppx.DataWarning")
RHYTHMS = 5 + 4 * np.sin(np.arange(96) * np.pi / 48 + np.array([[0], [np.pi]]))


def fit(data, *args, **options):
    return WeightedTPP(*args, random_state=0, **options).fit(data)


def test_where_poisson_fits_nothing_is_lost():
    data = contaminated_scenario(n_sequences=20, random_state=0).data
    model, named = fit(data), fit(data, family="poisson").tables()
    assert (model.family_, model.null_) == ("poisson", "model")
    for name in "anomalies", "intensity":
        assert_same_tables({name: model.tables()[name]}, {name: named[name]})


def test_unlike_volumes_get_frailty():
    scale = np.geomspace(0.2, 5, 20)
    data = sample_poisson(
        RHYTHMS, end=96, period=24, component=[0] * 20, scale=scale, random_state=0
    )
    assert fit(data).tables()["choices"].row(0) == ("frailty", "model", None)


def test_sessions_get_a_learned_null_and_a_curve_without_the_script():
    clean = sample_log(n_subjects=20, n_days=70, random_state=0)
    times = sequences(clean)
    times[0] = np.append(times[0], np.linspace(500, 503, clean.n_events))
    model = fit(data := rebuilt(clean, times))
    tables = model.tables()
    assert (model.family_, model.null_) == ("frailty", "learned")
    assert tables["anomalies"].select("id", "kind").row(0) == (0, "commission")
    mean = clean.n_events / (20 * 70 * 24)
    assert tables["intensity"]["mean"].mean() == pytest.approx(mean, rel=0.1)
    assert "events in sessions" in " ".join(finding(Results(tables, data.schema)))


@pytest.mark.parametrize(("sessions", "null"), [(False, "model"), (True, "learned")])
def test_a_module_is_the_judge_only_where_it_fits(sessions, null):
    data = contaminated_scenario(n_sequences=10, random_state=0).data
    data = sample_log(n_subjects=10, n_days=42, random_state=0) if sessions else data
    assert fit(data, family=Poisson(12)).null_ == null


def test_long_mild_bursts_do_not_capture_the_fit():
    options = {"silent_share": 0, "burst_share": 0.3, "burst_rate": 2, "random_state": 1}
    simulation = contaminated_scenario(n_sequences=30, **options)
    ours, plain = (
        simulation.evaluate(fit(simulation.data, weighted=x).tables())["l1_error"]
        for x in (True, False)
    )
    assert ours < 1.02 * plain
    with pytest.warns(DataWarning, match="family='auto'"):
        fit(simulation.data, family="poisson")


def test_counts_give_the_rhythms_and_the_outage():
    labels = np.arange(10) % 2
    data = sample_poisson(RHYTHMS, end=168, period=24, component=labels, random_state=0)
    times = sequences(data)
    times[0] = silenced(times[0], 72, 96)
    model = fit(counted(rebuilt(data, times), 1), 2)
    tables = model.tables()
    assert adjusted_rand_score(labels, model.labels_) == 1
    assert tables["anomalies"].select("id", "start", "end", "observed").rows() == [(0, 72, 96, 0)]
    curve = tables["intensity"].filter(component=model.labels_[0])
    np.testing.assert_allclose(curve["mean"], 5 + 4 * np.sin(curve["time"] * np.pi / 12), atol=0.8)


def test_the_score_of_counts_has_its_closed_form():
    events = sample_poisson([[3.0]], end=50, component=[0] * 4, random_state=0)
    data = counted(events, 2)
    model = fit(data, family="poisson", weighted=False, n_basis=1)
    exact = stats.poisson.logpmf(data.count, data.count.mean()).sum()
    assert model.score(data) == pytest.approx(exact)
    with pytest.raises(DataError, match="fitted on counts"):
        model.score(events)
    with pytest.raises(DataError, match="needs the times of events"):
        fit(data, family="hawkes")


@pytest.mark.parametrize("session_size", [1, 3])
def test_a_saved_model_sees_a_subject_run_high_all_day(session_size, tmp_path):
    calm = {"day_spread": 0, "shared_day_spread": 0, "drift": 0, "session_size": session_size}
    log = sample_log(n_subjects=6, n_days=29, daily_events=100, random_state=0, **calm)
    fit(between(log, 0, 672)).save(tmp_path / "model")
    today, rng = between(log, 672, 696), np.random.default_rng(0)
    times, row = sequences(today), int(today.event_counts.argmax())
    times[row] = (times[row].repeat(4) + rng.normal(0, 0.5, 4 * len(times[row]))).clip(672, 696)
    model = tppx.load(tmp_path / "model")
    assert model.tables(today)["anomalies"].is_empty()
    assert model.tables(rebuilt(today, times))["anomalies"].select("id", "kind").row(0) == (
        row,
        "commission",
    )


def test_the_blizzard_is_first_and_the_report_opens_with_it():
    model = fit(load_flights(id="origin"))
    tables = model.tables()
    assert tables["incidents"]["start"][0].date() == date(2013, 2, 8)
    assert sorted(tables["anomalies"]["id"][:3]) == ["EWR", "JFK", "LGA"]
    headline, strongest, *_ = finding(Results(tables, model.schema_))
    assert "incident" in headline
    assert "a drop in 3 subjects, from 8 Feb" in strongest
    assert list(model.plot())[:3] == ["incidents", "activity", "timeline"]


def test_the_commits_get_a_short_list(real_data):
    data = tppx.read_events(real_data("commits.csv.gz"), period="1w")
    plain, planted = (planted_scenario(data, plant=x, random_state=0) for x in (False, True))
    scores = plain.evaluate(fit(data).tables())
    assert max(scores["events_flagged"], scores["subjects_flagged"]) <= 0.15
    assert planted.evaluate(fit(planted.data).tables())["average_precision"] >= 0.35


def test_the_bikes_holidays_storm_and_new_stations(real_data):
    data = tppx.read_events(real_data("bikes.csv.gz"), id="station", period="1w")
    tables = fit(data).tables()
    for month, day, within in (11, 27, 5), (12, 11, 5), (5, 26, 15), (7, 4, 15), (9, 1, 15):
        morning = datetime(2014, month, day, 9)
        assert (
            tables["incidents"]
            .head(within)
            .filter(pl.col("start") < morning, pl.col("end") > morning)
            .height
        )
    arrivals = dict(tables["changes"].filter(kind="arrival").select("id", "time").rows())
    assert min(arrivals.values()) > datetime(2014, 1, 10)  # New Year's Day is no arrival
    for station, installed in ("82", datetime(2014, 1, 22)), ("84", datetime(2014, 4, 9)):
        assert abs(arrivals[station] - installed) < timedelta(days=2)
    anomalies = tables["anomalies"]
    assert anomalies["observed"].sum() <= 0.08 * data.n_events
    bursts = pl.concat(
        [
            x.filter(kind="commission").select("start", "end")
            for x in (anomalies, tables["incidents"])
        ]
    )
    assert (bursts["end"] - bursts["start"] < timedelta(days=7)).all()


def test_the_mine_disasters_change_once(real_data):
    (time,) = fit(tppx.read_events(real_data("coal.csv"))).tables()["changes"]["time"]
    assert 1886 < time < 1895
