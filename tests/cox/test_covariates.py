from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from scipy.stats import norm
from scipy.stats import t as student

from experiments.studies.people import EFFECTS, people
from tests.report.reading import flaws
from tppx import CoxProcess, DataError, read_events
from tppx.report.results import Results
from tppx.report.topics.rates import TOPICS


@cache
def study(kind="events"):
    data = people(0, 150, covariates=True, n_intervals=None if kind == "events" else 10).data
    return data, CoxProcess(n_draws=300, random_state=0).fit(data)


def andersen_gill(data):
    """Cox's partial likelihood and Lin and Wei's sandwich, event by event."""
    x = np.c_[data.covariates["age"].to_numpy() - 60, data.covariates["arm"] == "treated"][:, ::-1]
    owner, at_risk = np.arange(len(data)).repeat(data.event_counts), data.times[:, None] <= data.end

    def shares(beta):
        risk = at_risk * np.exp(x @ beta)
        return risk / risk.sum(1, keepdims=True)

    beta = optimize.fsolve(lambda b: (x[owner] - shares(b) @ x).sum(0), np.zeros(2))
    share = shares(beta)
    gaps = x - (share @ x)[:, None]
    inverse = np.linalg.inv(np.einsum("en,enp,enq->pq", share, gaps, gaps))
    scores = np.einsum("en,enp->np", np.eye(len(data))[owner] - share, gaps)
    return beta, np.sqrt(np.diag(inverse @ scores.T @ scores @ inverse))


def test_effects_are_andersen_and_gills():
    data, model = study()
    effects, (beta, errors) = model.tables()["effects"], andersen_gill(data)
    assert effects["covariate"].to_list() == list(EFFECTS)
    assert (np.abs(effects["estimate"].to_numpy() - beta) < 0.05 * errors).all()
    np.testing.assert_allclose(effects["std_error"], errors, rtol=0.08)


@pytest.mark.parametrize(
    "params",
    [{}, {"subject_weights": True}, {"inference": "variational", "subject_weights": True}],
    ids=["default", "weights", "variational"],
)
def test_counts_give_the_true_effects(params):
    effects = CoxProcess(12, n_draws=2, **params).fit(study("counts")[0]).tables()["effects"]
    assert (
        (effects["estimate"] - pl.Series(EFFECTS.values())).abs() < 2.5 * effects["std_error"]
    ).all()
    np.testing.assert_allclose(
        effects["std_error"], study()[1].tables()["effects"]["std_error"], rtol=0.25
    )


@pytest.mark.parametrize("kind", ["events", "counts"])
def test_predictions_and_scores_follow_the_covariates(kind):
    data, model = study(kind)
    assert model.predict(data).sum() == pytest.approx(data.n_events)
    one = data[[0]]
    older = replace(one, covariates=one.covariates.with_columns(pl.col("age") + 10))
    factor = np.exp(10 * model.tables()["effects"]["estimate"][1])
    np.testing.assert_allclose(model.predict(older), factor * model.predict(one))
    # With the curve all but known, the score changes as a Poisson likelihood does.
    tight = replace(one, covariates=one.covariates.with_columns(pl.col("age") + 0.1))
    logs = [stats.poisson.logpmf(one.n_events, model.predict(x).sum()) for x in (tight, one)]
    assert model.score(tight) - model.score(one) == pytest.approx(logs[0] - logs[1], abs=0.03)


AGE, ROW = pl.col("age"), pl.int_range(pl.len())
FAULTS = {
    "missing": (pl.when(ROW != 3).then(AGE), "'bad' is missing .* first '3'"),
    "nan": (pl.when(ROW != 3).then(AGE).otherwise(np.nan), "'bad' is missing"),
    "constant": (pl.lit("x"), "'bad' is constant"),
    "collinear": (12 * AGE + 1, "'bad' is collinear with 'age',"),
    "same category": (pl.col("arm") == "control", "'bad' is collinear with 'arm=treated',"),
    "ids": (ROW.cast(pl.String), "Merge categories"),
    "dates": (ROW.cast(pl.Date), "Give numbers or text"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_column_that_cannot_be_used_is_named(fault):
    data, (column, message) = study()[0], FAULTS[fault]
    with pytest.raises(DataError, match=message):
        CoxProcess().fit(replace(data, covariates=data.covariates.with_columns(bad=column)))


def test_effects_that_the_data_cannot_tell_are_refused():
    data, model = study("counts")
    with pytest.raises(DataError, match="collinear with the groups"):
        CoxProcess().fit(replace(data, labels=data.covariates["arm"].to_numpy()))
    treated = (data.covariates["arm"] == "treated").to_numpy().repeat(np.diff(data.offsets))
    with pytest.raises(DataError, match="No subject with arm='treated' has an event"):
        CoxProcess().fit(replace(data, count=data.count * ~treated))
    for frame, message in [
        (None, "has the covariate 'arm'"),
        (data.covariates.with_columns(arm=pl.lit("other")), "has not seen arm='other'"),
    ]:
        with pytest.raises(DataError, match=message):
            model.score(replace(data, covariates=frame))


def test_the_report_shows_the_effects_and_the_visits():
    data, model = study("counts")
    figures = model.plot(data)
    assert not flaws(figures["effects"]) + flaws(figures["visits"])
    assert figures["effects"].axes[0].lines[-1].get_xdata() == pytest.approx(
        np.exp(model.tables()["effects"]["estimate"].to_numpy())
    )
    results = Results(model.tables(), model.schema_)
    assert "With one unit more of age, the rate is 1.0" in " ".join(
        s for t in TOPICS for s in t(results)
    )


def test_bladder_recurrences_give_the_figures_of_rs_survival(real_data):
    data = read_events(real_data("bladder_recurrences.csv"), covariates=["rx", "number", "size"])
    effects = CoxProcess(n_draws=2, random_state=0).fit(data).tables()["effects"]
    errors = np.array([0.258, 0.061, 0.076])
    assert (np.abs(effects["estimate"].to_numpy() - [-0.460, 0.172, -0.043]) < errors / 4).all()
    np.testing.assert_allclose(effects["std_error"], errors, rtol=0.2)


def test_an_interval_from_few_subjects_is_wider_than_the_normal_one():
    def in_errors(data, **params):
        table = CoxProcess(8, n_draws=2, **params).fit(data).tables()["effects"]
        return ((table["upper"] - table["estimate"]) / table["std_error"]).to_numpy()

    data = study()[0]
    few = data.subset(np.arange(10))
    assert (in_errors(few) >= student.ppf(0.95, 10 - 3) - 1e-9).all()
    assert (in_errors(data) < student.ppf(0.95, 10)).all()
    np.testing.assert_allclose(in_errors(few, evidence="events"), norm.ppf(0.95), rtol=1e-6)
