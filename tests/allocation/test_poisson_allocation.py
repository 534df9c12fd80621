from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import torch
from scipy.integrate import trapezoid

from experiments.studies.allocation import shared_histogram
from tests.allocation.cases import blends, own_windows, visits
from tests.contract.checks import assert_no_nan, fit
from tppx import DataError, EventData, PoissonAllocation, read_events
from tppx.data import split_events
from tppx.metrics import expected_responsibility, match_curves
from tppx.simulate import allocation_scenario
from tppx.training.randomness import Draws

TIMES = np.linspace(0, 60, 257)


@pytest.fixture(scope="module")
def simulation():
    return allocation_scenario(random_state=0)


@pytest.fixture(scope="module")
def model(simulation):
    return PoissonAllocation(random_state=0).fit(simulation.data)


def quick(n_components=3, **params):
    params = {"n_inducing": 8, "search": False, "max_iter": 4, "random_state": 0} | params
    return PoissonAllocation(n_components, **params)


def rates_of(model):
    return model.tables()["intensity"]["mean"].to_numpy().reshape(model.n_components, -1)


def test_four_of_fourteen_curves_are_used_and_are_the_true_ones(simulation, model):
    scores = simulation.evaluate(model.tables())
    assert scores["n_notable"] == model.n_in_use_ == 4
    assert scores["worst_cosine"] > 0.95


def test_the_curves_are_found_in_panel_counts():
    simulation = allocation_scenario(n_intervals=10, random_state=1)
    model = PoissonAllocation(tol=1e-4, random_state=1).fit(simulation.data)
    assert simulation.evaluate(model.tables())["worst_cosine"] > 0.85


def test_subjects_who_leave_early_do_not_bend_the_curves():
    simulation = allocation_scenario("C", n_events=60, random_state=0)
    end = np.linspace(20, 80, 200).clip(max=60)
    times = [(row := simulation.data.sequence(i))[row <= end[i]] for i in range(200)]
    model = PoissonAllocation(8, tol=1e-4, random_state=0)
    model.fit(EventData.from_sequences(times, end=end))
    truth = (simulation.volumes @ simulation.shares / 200) @ simulation.curves(TIMES)
    late, total = TIMES > 40, rates_of(model).sum(0)
    assert match_curves(simulation.curves(TIMES), rates_of(model))[1].min() > 0.95
    assert total[late].sum() == pytest.approx(truth[late].sum(), rel=0.2)


def test_the_prior_predicts_better_than_as_many_free_weights(simulation, model):
    lppa = fit(PoissonAllocation(14, "none", False, max_iter=15, random_state=0), simulation.data)
    train, test = (
        x.subset(simulation.data.event_counts > 0) for x in (simulation.data, simulation.test)
    )
    assert model.score_held_out(train, test) > lppa.score_held_out(train, test)


def test_unseen_subjects_get_their_shares_and_curves(simulation, model):
    unseen = allocation_scenario(n_sequences=20, n_events=2000, random_state=5)
    partner, _ = match_curves(simulation.curves(TIMES), rates_of(model))
    shares = model.transform(unseen.data)
    assert np.abs(shares[:, partner] - unseen.shares).mean() < 0.03
    truth = unseen.volumes[:, None] * unseen.shares @ unseen.curves(TIMES)
    assert np.abs(model.subject_intensity(unseen.data, TIMES) - truth).sum() < 0.15 * truth.sum()
    np.testing.assert_allclose(model.transform(unseen.data.subset([7]))[0], shares[7], atol=1e-12)


def test_every_curve_has_the_same_expected_volume(model):
    """Eq. 4.9, from draws of the processes rather than from their moments."""
    gp = model.model_.gp
    volumes = (gp.sample(1000, Draws(0)).square() / model.model_.divisor(gp().square())).mean(-1)
    assert ((volumes.mean(0) - 1).abs() < 4 * volumes.std(0) / 1000**0.5).all()
    assert (volumes.std(0) > 0).all()
    np.testing.assert_allclose(model.ner_, model.uner_, atol=1e-12)
    free = fit(quick(constrained=False), blends())
    assert np.ptp(free.tables()["components"]["volume"].to_numpy()) > 0.01
    assert np.abs(free.ner_ - free.uner_).max() > 0.001


def test_the_tables_add_up(simulation, model):
    tables, data = model.tables(), simulation.data
    np.testing.assert_allclose(tables["allocation"].group_by("id").sum()["share"], 1)
    np.testing.assert_allclose(expected_responsibility(tables["allocation"]), model.ner_)
    assert tables["components"]["event_share"].sum() == pytest.approx(1)
    assert tables["subjects"]["expected"].sum() == pytest.approx(data.n_events, rel=1e-3)
    total = rates_of(model).sum(0)
    assert trapezoid(total, TIMES) == pytest.approx(data.n_events / len(data), rel=1e-3)
    np.testing.assert_allclose(model.subject_intensity(data, TIMES).mean(0), total)
    assert tables["intensity"].select(pl.col("mean").is_between("lower", "upper").all()).item()


def test_the_held_out_score_is_equation_4_12(simulation, model):
    train, test = simulation.data.subset(range(9)), simulation.test.subset(range(9))
    marginals, tables = model.model_.gp(), model.tables(train)
    geometric = (marginals.log_square().exp() / marginals.square().mean(1, True)).detach().numpy()
    weights = 3 * model.transform(train) * tables["subjects"]["volume"].to_numpy()[:, None]
    total = -weights.sum()
    for row in range(9):
        for time in test.sequence(row):
            total += np.log(weights[row] @ geometric[:, int(time / 60 * 128)] / 60)
    assert model.score_held_out(train, test, ratio=3, n_draws=0) == pytest.approx(total)
    # Jensen's inequality; the gap is about half a nat for each free share.
    assert 0 < total - model.score_held_out(train, test, ratio=3) < 9 * 3


@pytest.mark.parametrize("make_data", [blends, own_windows, visits])
@pytest.mark.parametrize("params", [{}, {"constrained": False, "alpha": 4}, {"prior": "none"}])
def test_the_bound_never_falls_in_a_fixed_order(make_data, params):
    model = fit(quick(4, reorder=False, max_iter=12, tol=0, **params), make_data())
    bounds = model.tables()["history"]["objective"]
    assert bounds.diff().min() > -1e-12 * abs(bounds[-1])
    assert bounds[-1] > bounds[0]
    if "alpha" in params:
        assert model.metrics_["alpha"] == 4


def test_the_reported_bound_is_the_score_less_the_curves_divergence(simulation, model):
    with torch.no_grad():
        bound = model.score(simulation.data) - model.model_.gp.penalty().sum().item()
    assert model.metrics_["bound"] == pytest.approx(bound, abs=1)


@pytest.mark.parametrize("prior", ["stick_breaking", "none"])
@pytest.mark.parametrize(
    ("times", "window"),
    [
        ([[0.5]], {"end": 1}),
        ([[], [0.2, 0.2, 0.2], []], {"end": [1, 1, 0]}),
        ([[1e9 + 1, 1e9 + 2]] * 3, {"start": 1e9, "end": 1e9 + 3}),
        ([[1, 2], [3]], {"end": 4, "period": 24}),
    ],
)
def test_degenerate_data_gives_finite_results(prior, times, window):
    data = EventData.from_sequences(times, **window)
    model = fit(quick(2, prior=prior, search=True, max_iter=2), data)
    assert_no_nan(model.tables())
    assert np.isfinite([model.score(data), model.score_held_out(data, data, n_draws=2)]).all()
    np.testing.assert_allclose(model.transform(data).sum(1), 1)


def test_one_component_is_one_curve_scaled_per_subject():
    model = fit(quick(1), own_windows())
    assert (model.transform(visits()) == 1).all()
    assert np.isfinite(model.score_held_out(blends(), blends(), n_draws=2))


def test_what_cannot_be_done_is_explained(simulation, model):
    instant = EventData.from_sequences([[1.0], [2.0]], start=[0, 2], end=[3, 2])
    for estimator, data, message in [
        (quick(), EventData.from_sequences([[]], end=1), "no events"),
        (quick(), replace(instant, start=instant.times, end=instant.times), "for any time"),
        (quick(kernel="periodic"), blends(), "needs a period"),
        (quick(prior="none", alpha=2), blends(), "has no alpha"),
        (quick(prior="none"), instant, "'1' has events in a window of no length"),
    ]:
        with pytest.raises(DataError, match=message):
            estimator.fit(data)
    strangers = replace(simulation.test, ids=simulation.test.ids[::-1])
    with pytest.raises(DataError, match="same subjects"):
        model.score_held_out(simulation.data, strangers)


def test_authors_blends_predict_their_commits_better_than_one_curve(real_data):
    train, test = split_events(
        read_events(real_data("commits.csv.gz"), period="1d"), random_state=0
    )
    model = PoissonAllocation(6, n_inducing=16, tol=1e-3, random_state=0).fit(train)
    assert model.score_held_out(train, test, n_draws=10) > shared_histogram(train, test)
