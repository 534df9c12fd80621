import re
import warnings
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import torch
from scipy import stats

import tppx
from tests.contract.checks import assert_no_nan
from tppx import DataError, DataWarning, EventData, WeightedTPP
from tppx.data import load_flights
from tppx.metrics import stretch_scores
from tppx.simulate import contaminate, contaminated_scenario, hawkes_scenario, sample_poisson

CLEAN = {"silent_share": 0, "burst_share": 0}
DIRTY = [
    CLEAN | {"silent_share": 0.2},
    CLEAN | {"burst_share": 0.02, "burst_rate": 30},
    CLEAN | {"burst_share": 0.02, "burst_rate": 100},
    CLEAN | {"burst_share": 0.1, "burst_rate": 10},
]
FAMILIES = pytest.mark.parametrize("family", ["auto", "poisson", "frailty", "hawkes"])


def fit(data, *args, **options):
    return WeightedTPP(*args, random_state=0, **options).fit(data)


def scores(simulation, *args, **options):
    return simulation.evaluate(fit(simulation.data, *args, **options).tables())


@pytest.mark.parametrize("resolution", [0, 1 / 60])
@pytest.mark.parametrize("case", DIRTY)
def test_the_curve_and_the_stretches_are_recovered(case, resolution):
    found = scores(contaminated_scenario(resolution=resolution, random_state=1, **case))
    assert found["l1_error"] < 0.06
    assert min(found["precision"], found["recall"], found["overlap"]) > 0.9


@pytest.mark.parametrize("resolution", [0, 1 / 60, 0.5])
def test_clean_data_costs_little_and_ties_are_not_bursts(resolution):
    simulation = contaminated_scenario(resolution=resolution, random_state=1, **CLEAN)
    model = fit(simulation.data)
    found = simulation.evaluate(model.tables())
    assert model.resolution_ == pytest.approx(resolution)
    assert found["l1_error"] < 1.15 * scores(simulation, weighted=False)["l1_error"]
    assert found["n_false"] <= 5


@pytest.mark.parametrize("scenario", [{"scale": 0.2}, {"classes": [2]}])
@pytest.mark.parametrize("case", [DIRTY[0], DIRTY[3]])
def test_few_events_still_beat_the_plain_fit(case, scenario):
    simulation = contaminated_scenario(random_state=1, **case, **scenario)
    assert scores(simulation)["l1_error"] < 0.7 * scores(simulation, weighted=False)["l1_error"]


def test_a_given_block_is_used_alone():
    simulation = contaminated_scenario(n_sequences=15, random_state=1, **DIRTY[3])
    assert scores(simulation, block=8)["l1_error"] < 0.1
    with pytest.warns(DataWarning, match="does not follow"):
        assert scores(simulation, family="poisson", block=1)["l1_error"] > 1


def test_a_fit_to_the_quiet_subjects_alone_is_doubted():
    scale = np.where(np.arange(100) < 10, 100, 1)
    data = sample_poisson([np.ones(4)], end=20, component=[0] * 100, scale=scale, random_state=0)
    with pytest.warns(DataWarning, match="family='frailty' if subjects differ"):
        fit(data, family="poisson")


def test_subjects_who_are_mostly_away_get_the_rate_while_they_are_there():
    rates = 2 + np.sin(np.linspace(0, 2 * np.pi, 100))
    stays = sample_poisson([rates], end=120, period=24, component=[0] * 30, random_state=0)
    arrivals = 24 * np.random.default_rng(0).integers(95, size=30)
    times = [stays.sequence(row) + arrival for row, arrival in enumerate(arrivals)]
    with pytest.warns(DataWarning, match="window='own'"):
        model = fit(EventData.from_sequences(times, end=2400, period=24), family="poisson")
    curve = model.tables()["intensity"]
    np.testing.assert_allclose(curve["mean"], 2 + np.sin(curve["time"] * np.pi / 12), atol=0.4)
    assert model.metrics_["n_omissions"] >= 50


def test_a_mixture_sees_through_contamination():
    simulation = contaminated_scenario(
        classes=range(4), n_sequences=25, n_periods=2, random_state=1
    )
    assert scores(simulation, 4)["purity"] > 0.93
    assert scores(simulation, 4, weighted=False)["purity"] < 0.85


def test_one_long_outage_is_not_absorbed_without_a_period():
    rates = 10 + 5 * np.sin(np.linspace(0, 5, 100))
    data, true = contaminate(
        sample_poisson([rates], end=500, random_state=0), silent_share=0.15, random_state=1
    )
    (found,) = fit(data).tables()["anomalies"].rows(named=True)
    assert (found["start"], found["end"]) == pytest.approx(true.row(0)[2:], abs=0.5)
    assert found["expected"] == pytest.approx(
        rates[int(found["start"] / 5) : int(found["end"] / 5)].sum() * 5, rel=0.15
    )


def test_frailty_finds_each_subjects_scale_and_poisson_warns():
    scales = np.geomspace(0.5, 20, 15)
    clean = sample_poisson(
        [[8, 2, 5]], end=96, period=24, component=[0] * 15, scale=scales, random_state=0
    )
    data, true = contaminate(clean, silent_share=0.2, burst_share=0.02, random_state=0)
    tables = fit(data, family="frailty").tables()
    np.testing.assert_allclose(tables["assignments"]["scale"], scales / scales.mean(), 0.25)
    assert stretch_scores(true, tables["anomalies"])["precision"] > 0.9
    with pytest.warns(DataWarning, match="family='frailty'"):
        fit(clean, family="poisson", block=8, tol=0.05)


@pytest.mark.parametrize("family", ["poisson", "frailty"])
@pytest.mark.parametrize("rate", [0.1, 3])
def test_short_sequences_are_unbiased_and_pass_the_test_of_fit(family, rate):
    data = sample_poisson([[rate]], end=1, component=[0] * 1500, random_state=0)
    tables = fit(data, family=family, n_basis=1).tables()
    assert tables["intensity"]["mean"][0] == pytest.approx(data.n_events / 1500, rel=0.02)
    assert tables["goodness_of_fit"]["p_value"][0] > 0.01


def test_the_score_of_a_constant_rate_has_its_closed_form():
    data = sample_poisson(
        [[2.0]], end=7, component=[0] * 30, scale=np.geomspace(0.2, 5, 30), random_state=0
    )
    counts, total = data.event_counts, data.n_events
    assert fit(data, family="poisson", weighted=False, n_basis=1).score(data) == pytest.approx(
        total * np.log(total / 210) - total
    )
    model = fit(data, family="frailty", n_basis=1)
    shape, mean = model.volume_law_
    number = stats.nbinom.logpmf(counts, shape, shape / (shape + 7 * mean))
    times = [np.log(np.arange(1, n + 1) / 7).sum() for n in counts]
    assert model.score(data) == pytest.approx(number.sum() + sum(times))


def test_the_hawkes_score_equals_a_double_loop():
    data = hawkes_scenario(n_sequences=1, end=300, random_state=0).data
    model = fit(data, family="hawkes", weighted=False, n_basis=1)
    table = model.tables()["excitation"]
    matrix, decay = table["excitation"].to_numpy().reshape(3, 3), 1 / table["decay_time"][0]
    baseline = model.families_[0].coefficients.detach().numpy().ravel() / 300
    events = list(zip(data.times, data.marks, strict=True))
    total = -baseline.sum() * 300
    for i, (time, mark) in enumerate(events):
        excited = sum(matrix[s, mark] * decay * np.exp(-decay * (time - t)) for t, s in events[:i])
        total += np.log(baseline[mark] + excited) - matrix[mark].sum() * -np.expm1(
            -decay * (300 - time)
        )
    assert model.score(data) == pytest.approx(total, rel=1e-10)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_excitation_is_recovered_over_a_million_decay_times(dtype):
    simulation = hawkes_scenario(n_sequences=1, end=1e4, decay_time=0.01, random_state=0)
    model = fit(simulation.data, family="hawkes", weighted=False, dtype=dtype)
    assert max(simulation.evaluate(model.tables()).values()) < 0.05
    assert np.isfinite(model.score(simulation.data))
    assert model.tables()["goodness_of_fit"]["p_value"][0] > 0.05
    assert model.tables()["intensity"]["mean"].mean() == pytest.approx(1 / 3, rel=0.1)


def test_the_calm_after_a_spurious_burst_is_no_silence():
    simulation = hawkes_scenario(n_marks=1, n_sequences=12, random_state=0)
    data, true = contaminate(simulation.data, burst_share=0.002, burst_rate=100, random_state=0)
    tables = fit(data, family="hawkes").tables()
    found = stretch_scores(true, tables["anomalies"])
    assert found["recall"] == 1
    assert found["n_false"] <= 2
    assert max(simulation.evaluate(tables).values()) < 0.1


def test_ties_in_new_data_are_spread_too():
    data = contaminated_scenario(n_sequences=10, random_state=0, **CLEAN).data
    tables = fit(data).tables(replace(data, times=np.floor(data.times)))
    assert tables["anomalies"].height <= 2


@FAMILIES
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "data",
    [
        EventData.from_sequences([[1.0]], end=2),
        EventData.from_sequences([[1.0] * 50, []], end=2),
        EventData.from_sequences([[1.0, 2, 3]] * 5, end=4, period=2),
        EventData.from_sequences([[1.0, 1], [1, 2, 3], []], start=[1, 0, 0], end=[1, 4, 0]),
        EventData.from_sequences([1e9 + np.arange(20) // 2 * 1e-3], start=1e9, end=1e9 + 0.01),
    ],
)
def test_degenerate_data_gives_finite_results(family, data):
    model = fit(data, min(2, np.count_nonzero(data.event_counts)), family, max_iter=10)
    assert_no_nan(model.tables())
    assert np.isfinite(model.score(data))
    silent = EventData.from_sequences([[]], start=data.start[0], end=data.end.max())
    assert_no_nan(model.tables(silent))


def test_data_that_cannot_be_fitted_is_refused(monkeypatch):
    with pytest.raises(DataError, match="no events"):
        fit(EventData.from_sequences([[], []], end=1))
    with pytest.raises(DataError, match="fewer clusters"):
        fit(EventData.from_sequences([[0.5], []], end=1), 2)
    monkeypatch.setenv("TPPX_MAX_GRID_CELLS", "1000")
    with pytest.raises(DataError, match="Merge rare marks"):
        fit(hawkes_scenario(n_marks=10, end=10, random_state=0).data, family="hawkes")


def test_the_blizzard_is_the_strongest_omission_and_nights_are_ordinary():
    omissions = (
        fit(load_flights(id="origin"), family="poisson")
        .tables()["anomalies"]
        .filter(kind="omission")
    )
    strongest = omissions.unique("id", keep="first")
    assert sorted(strongest["id"]) == ["EWR", "JFK", "LGA"]
    assert (strongest["start"].dt.day() == 8).all()
    assert strongest["end"].is_between(datetime(2013, 2, 9, 12), datetime(2013, 2, 10, 12)).all()
    # The rest are the thin schedule of Saturday afternoons.
    rest = omissions.filter(pl.col("start").dt.day() != 8)["start"]
    assert ((rest.dt.weekday() == 6) & (rest.dt.hour() < 20)).all()


def test_anomalies_in_the_commits_hold_the_events_they_claim(real_data):
    data = tppx.read_events(real_data("commits.csv.gz"), period="1d")
    with pytest.warns(DataWarning, match="family='hawkes'"):
        tables = fit(data, family="frailty").tables()
    for row in tables["anomalies"].rows(named=True):
        times = data.clock.in_user_terms(data.sequence(list(data.ids).index(row["id"])))
        inside, touching = (
            times.is_between(row["start"], row["end"], closed).sum() for closed in ("none", "both")
        )
        assert inside <= row["observed"] <= touching
        assert (row["observed"] > row["expected"]) == (row["kind"] == "commission")
    assert tables["anomalies"]["expected"][:20].min() > 1e-3, "a scale has collapsed"


def test_the_manuals_neural_model_fits_through_contamination():
    manual = (Path(__file__).parents[2] / "docs" / "wtpp.md").read_text()
    (example,) = [
        code for code in re.findall(r"```python\n(.*?)```", manual, re.S) if "torch.nn" in code
    ]
    names = {}
    with torch.random.fork_rng():
        exec(example, names)
    assert names["error"] < 0.12


@pytest.mark.parametrize("n_sessions", [1, 12], ids=["one session", "many sessions"])
def test_a_weighted_hawkes_fit_explains_sessions_rather_than_setting_the_rest_aside(n_sessions):
    rng = np.random.default_rng(0)
    times = [
        np.concatenate([at + rng.exponential(0.01, rng.geometric(0.05)).cumsum() for at in starts])
        for starts in rng.uniform(0, 9000, (60, n_sessions))
    ]
    data = EventData.from_sequences(times, end=10_000, period=24)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weighted, plain = (
            fit(data, family="hawkes", weighted=x).score(data) for x in (True, False)
        )
    assert (plain - weighted) / data.n_events < 0.5


def test_a_weighted_hawkes_fit_does_not_set_the_nights_aside():
    # Without its nights, each airline's volume is best explained by explosive excitation.
    airlines = load_flights(id="carrier", mark="origin")
    tables = fit(airlines, family="hawkes").tables()
    rate = tables["intensity"].group_by("time").agg(pl.sum("mean"))["mean"]
    assert rate.mean() == pytest.approx(airlines.n_events / len(airlines) / (28 * 24), rel=0.1)
    assert tables["anomalies"].height < 2 * len(airlines)
