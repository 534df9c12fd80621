import warnings
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache, partial

import numpy as np
import polars as pl
import pytest
import torch
from scipy import integrate, special, stats

from tests.contract.checks import assert_no_nan
from tppx import CoxProcess, DataError, DataWarning, EventData, read_events, read_panel
from tppx.cox.square import expected_log_square
from tppx.data import censor
from tppx.simulate import cox_scenario, sample_poisson

Variational = partial(CoxProcess, inference="variational", kernel="rbf")


@cache
def smooth():
    return cox_scenario("B", n_subjects=30, random_state=1)


@cache
def gp3():
    return Variational(15, random_state=0).fit(smooth().events)


@cache
def unlike():
    truth = cox_scenario("B", n_subjects=60, weight_shape=1.5, random_state=2)
    return truth, CoxProcess(15, subject_weights=True, n_draws=200, random_state=0).fit(truth.data)


def width(model):
    table = model.tables()["intensity"]
    return (table["upper"] - table["lower"]).to_numpy()


def test_the_square_wave_is_recovered_from_times_and_from_counts():
    """One data set's error from counts varies by 14, so the limits are for a mean."""
    truths = [cox_scenario("A", random_state=seed) for seed in range(5)]
    for kind, limit in (("events", 16), ("data", 40.2)):
        fits = [CoxProcess(n_draws=2).fit(getattr(truth, kind)).tables() for truth in truths]
        assert np.mean([t.evaluate(x)["ise"] for t, x in zip(truths, fits, strict=True)]) < limit


def test_the_gridded_bound_is_the_closed_form_one():
    """Equation 3.8 of the thesis for the integral, and E log f^2 at every event's own time."""
    model, data = gp3(), smooth().events
    gp, scale = model.model_.gp, model.model_.scale.item()
    z, length = gp.inducing.numpy()[:, 0], gp.lengthscale.item()
    amplitude, mean, root = gp.log_amplitude.exp().item(), gp.mean[0], gp.root[0]
    mean, root = mean.detach().numpy(), root.detach().numpy()

    def kernel(x):
        return np.exp(-((x[:, None] - z) ** 2) / (2 * length**2))

    def gaussian_area(centre, deviation):
        tails = stats.norm.cdf((1 - centre) / deviation) - stats.norm.cdf(-centre / deviation)
        return deviation * np.sqrt(2 * np.pi) * tails

    whiten = amplitude * np.linalg.inv(np.linalg.cholesky(kernel(z) + 1e-6 * np.eye(len(z))))
    features = np.pad(kernel(data.times / 60) @ whiten.T, ((0, 0), (1, 0)), constant_values=1)
    variance = amplitude**2 - (features[:, 1:] ** 2).sum(1) + ((features @ root) ** 2).sum(1)
    at_events = expected_log_square(torch.tensor(1 + features @ mean), torch.tensor(variance))

    phi = np.sqrt(kernel(z)) * gaussian_area((z + z[:, None]) / 2, length / np.sqrt(2))
    first, second = whiten @ gaussian_area(z, length), whiten @ phi @ whiten.T
    gram = np.block([[1, first], [first[:, None], second]])
    shifted = mean + np.eye(len(mean))[0]
    volume = shifted @ gram @ shifted + np.trace(root.T @ gram @ root)
    volume += amplitude**2 - np.trace(second)
    exact = at_events.sum() + data.n_events * np.log(scale / 60) - len(data) * scale * volume
    assert model.metrics_["bound"] == pytest.approx((exact - gp.penalty()).item(), rel=1e-3)


def test_nuts_gives_the_variational_band_and_leaves_the_generator_alone():
    state = torch.get_rng_state()
    with torch.device("meta"):
        nuts = Variational(15, inference="nuts", n_draws=250, random_state=0).fit(smooth().events)
    assert torch.equal(torch.get_rng_state(), state)
    assert nuts.metrics_["divergences"] == 0
    assert width(nuts).mean() == pytest.approx(width(gp3()).mean(), rel=0.1)
    means = [model.tables()["intensity"]["mean"].to_numpy() for model in (nuts, gp3())]
    assert (np.abs(means[0] - means[1]) < 0.15 * width(gp3())).all()


def test_many_visits_give_the_band_of_exact_times():
    counts = censor(smooth().events, np.arange(1, 60))
    calibrated, plain = (Variational(15, calibrate=c, n_draws=2).fit(counts) for c in (True, False))
    np.testing.assert_allclose(width(calibrated), width(gp3()), rtol=0.08)
    assert width(plain).mean() > 1.3 * width(gp3()).mean()


@pytest.mark.parametrize("weights", [False, True])
def test_a_flat_rate_has_the_standard_error_of_a_mean(weights):
    scale = np.random.default_rng(0).gamma(2, 0.5, 200) if weights else 1.0
    data = sample_poisson([[3.0]], end=10, component=[0] * 200, scale=scale, random_state=0)
    model = CoxProcess(8, subject_weights=weights, random_state=0).fit(data)
    _, _, _, mean, lower, upper = model.expected_counts(0, 10).row(0)
    assert mean == pytest.approx(data.event_counts.mean(), rel=0.02)
    assert upper - lower == pytest.approx(2 * 1.645 * stats.sem(data.event_counts), rel=0.12)


def test_the_score_integrates_gamma_weights_out_or_fits_them():
    truth, model = unlike()
    assert model.model_.log_shape.exp().item() == pytest.approx(1.5, rel=0.3)
    one, times = truth.data.subset([3]), np.linspace(0, 60, 3001)
    running = integrate.cumulative_trapezoid(model.sample(times)[:, 0], times, initial=0)
    expected = np.diff([np.interp([0, *one.end], times, row) for row in running])
    weights = np.linspace(0, 12, 601)[1:]
    given = stats.poisson.logpmf(one.count, expected[:, None] * weights[:, None]).sum(-1)
    prior = stats.gamma(shape := model.model_.log_shape.exp().item(), scale=1 / shape).pdf(weights)
    assert model.score(one) == pytest.approx(np.log((np.exp(given) @ prior).mean() / 50), abs=0.02)
    fitted = expected * one.n_events / expected.sum(1, keepdims=True)
    best = special.logsumexp(stats.poisson.logpmf(one.count, fitted).sum(1), b=1 / len(fitted))
    assert model.score(one, fit_weights=True) == pytest.approx(best, abs=0.02)


def test_the_score_of_events_is_the_mean_likelihood_of_the_draws():
    model, some = gp3(), smooth().events.subset([0, 1])
    volume = model.sample(np.arange(0.05, 60, 0.1))[:, 0].mean(1) * 60
    each = np.log(model.sample(some.times)[:, 0]).sum(1) - 2 * volume
    assert model.score(some) == pytest.approx(special.logsumexp(each, b=1 / len(each)), abs=0.15)


def test_point_weights_are_counts_over_expected_counts():
    truth, integrated = unlike()
    model = CoxProcess(15, subject_weights="point", n_draws=200, random_state=0).fit(truth.data)
    subjects = model.tables()["subjects"]
    np.testing.assert_allclose(subjects["weight"] * subjects["expected"], subjects["n_events"])
    assert subjects["weight"].mean() == pytest.approx(1, abs=0.01)
    assert model.score(truth.data) == pytest.approx(integrated.score(truth.data), abs=6)


def test_the_models_own_band_warns_of_unlike_subjects():
    with pytest.warns(DataWarning, match="subject_weights=True"):
        CoxProcess(5, evidence="events", n_draws=2).fit(unlike()[0].data)


def test_counts_curves_and_tables_tell_one_story():
    model, times = gp3(), np.linspace(7, 31, 500)
    area = np.trapezoid(model.intensity(times)["mean"], times)
    assert model.expected_counts(7, 31)["mean"].item() == pytest.approx(area, rel=1e-4)
    tables, counts = model.tables(), smooth().data
    assert tables["cumulative"]["mean"][-1] == pytest.approx(tables["subjects"]["expected"][0])
    assert tables["observed"]["events"].sum() == pytest.approx(counts.n_events)
    assert tables["observed"]["exposure"].sum() == pytest.approx(30 * 60)
    each = model.expected_counts(counts.start, counts.end)["mean"]
    np.testing.assert_allclose(model.predict(counts), each)
    for start, end in ((5, 4), ([1, 2], [3, 4, 5]), ("noon", 4), (0, np.inf)):
        with pytest.raises(DataError, match=r"`start`|`end`"):
            model.expected_counts(start, end)


def test_periodic_data_is_folded_whatever_its_windows():
    rate = 2 + 1.5 * np.sin(2 * np.pi * (np.arange(240) + 0.5) / 240)
    whole = sample_poisson([rate], end=240, period=24, component=[0] * 30, random_state=0)
    start, end = 5.0 + np.arange(30), 100.0 + 4 * np.arange(30)
    rows = [whole.sequence(i) for i in range(30)]
    rows = [row[(row >= a) & (row <= b)] for row, a, b in zip(rows, start, end, strict=True)]
    data = EventData.from_sequences(rows, start=start, end=end, period=24)
    table = CoxProcess(12, kernel="periodic", n_draws=2).fit(data).tables()["intensity"]
    np.testing.assert_allclose(
        table["mean"], 2 + 1.5 * np.sin(table["time"] * np.pi / 12), atol=0.2
    )
    assert table["mean"][0] == pytest.approx(table["mean"][-1])
    with pytest.raises(DataError, match="needs a period"):
        CoxProcess(kernel="periodic").fit(smooth().events)


def test_dates_go_in_and_come_out():
    first = datetime(2024, 3, 1)
    stamps = [first + timedelta(hours=hours) for hours in smooth().events.sequence(0)]
    model = CoxProcess(5, n_draws=20).fit(read_events(pl.DataFrame({"id": "a", "time": stamps})))
    row = model.tables()["intensity"][100]
    assert model.intensity(row["date"].to_list())["mean"].item() == pytest.approx(
        row["mean"].item()
    )


AWKWARD = {
    "no events": EventData.from_sequences([[], []], end=10),
    "one event": EventData.from_sequences([[3.0]], end=10),
    "ties": EventData.from_sequences([[5.0] * 400] * 2, end=10),
    "long silence": EventData.from_sequences([np.linspace(0, 1, 300)], end=1e6),
    "far apart": EventData.from_sequences([[0.5], [1e5]], start=[0, 1e5], end=[1, 1e5 + 1]),
    "near 1e9": EventData.from_sequences([1e9 + np.arange(9.0)], start=1e9, end=1e9 + 9),
    "silent group": EventData.from_sequences([[1, 2], [3], []], end=5, labels=["a", "a", "b"]),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("build", [CoxProcess, partial(Variational, 8)], ids=["auto", "bound"])
def test_awkward_data_gives_a_finite_fit(name, counted, build):
    data = censor(AWKWARD[name], 4, random_state=0) if counted else AWKWARD[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = build(subject_weights=counted, n_draws=20, random_state=0).fit(data)
    assert_no_nan(model.tables())
    assert np.isfinite([model.score(data), *model.metrics_.values()]).all()
    assert model.tables()["intensity"].select((pl.col("lower") < pl.col("upper")).all()).item()
    if not counted:
        assert model.predict(data).sum() == pytest.approx(data.n_events, rel=0.1, abs=1.5)


def test_weights_predict_new_bladder_patients_better(real_data):
    data = replace(read_panel(real_data("bladder.csv")), labels=None)
    train, test = data.subset(np.arange(0, 85, 2)), data.subset(np.arange(1, 85, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        scores = [
            CoxProcess(18, 0.3, w, random_state=0).fit(train).score(test) for w in (False, True)
        ]
    assert scores[1] > scores[0] + 50


@pytest.mark.parametrize("weights", [True, "point"])
def test_the_level_stays_put_when_a_few_patients_have_most_events(real_data, weights):
    data = read_panel(real_data("nausea.csv"), group="group")
    model = CoxProcess(subject_weights=weights, n_draws=20, random_state=0).fit(data)
    assert model.converged_
    assert 0.5 < model.predict(data).sum() / data.n_events < 4
