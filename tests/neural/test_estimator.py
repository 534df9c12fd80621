"""NeuralTPP."""

import numpy as np
import pytest
import torch

import tppx
from tests.contract.checks import fit
from tests.neural.cases import paired_events
from tppx import NeuralTPP
from tppx.report.finding import finding
from tppx.report.results import Results
from tppx.simulate import contaminate


def poisson(seed, size, n_marks=5):
    """Events at rate 2 for 25 time units."""
    rng = np.random.default_rng(seed)
    times = [rng.uniform(0, 25, rng.poisson(50)) for _ in range(size)]
    marks = [rng.integers(0, n_marks, len(row)) for row in times]
    return tppx.EventData.from_sequences(times, marks=marks, end=25)


@pytest.mark.parametrize(("size", "n_marks"), [(20, 5), (30, 100)])
def test_on_poisson_data_it_scores_as_the_truth_does(size, n_marks):
    model, test = (
        fit(NeuralTPP(random_state=0), poisson(0, size, n_marks)),
        poisson(1, 100, n_marks),
    )
    truth = np.log(2 / n_marks) - 50 * len(test) / test.n_events
    assert -0.03 < model.score(test) / test.n_events - truth < 0.003


def test_evaluate_leaves_out_first_events_and_expects_the_mean_gap():
    test = poisson(1, 40)
    scores = fit(NeuralTPP(random_state=0), poisson(0, 60)).evaluate(test)
    gaps = np.concatenate([np.diff(test.sequence(row)) for row in range(len(test))])
    assert scores["log_likelihood"] == pytest.approx(np.log(2 / 5) - 2 * gaps.mean(), abs=0.01)
    assert scores["rmse"] == pytest.approx(np.sqrt(np.mean((gaps - 0.5) ** 2)), rel=0.01)
    assert scores["accuracy"] == pytest.approx(0.2, abs=0.03)


class Constant(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.log_rates = torch.nn.Parameter(torch.zeros(5))

    def forward(self, batch):
        gaps = torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], 1).diff()
        return self.log_rates[batch.marks], self.log_rates.exp().sum() * gaps


def test_a_module_of_one_s_own_is_fitted_evaluated_and_forecast():
    data = poisson(0, 20)
    model = fit(NeuralTPP(Constant(), learning_rate=0.1, random_state=0), data)
    assert model.family_.log_rates.exp().sum().item() == pytest.approx(2, rel=0.1)
    assert model.evaluate(data)["rmse"] == pytest.approx(0.5, rel=0.1)
    assert model.forecast(data[:2], 3, n_paths=200)["mean"].mean() == pytest.approx(6, rel=0.15)


def test_it_keeps_the_epoch_that_is_best_on_the_validation_data():
    data = paired_events()
    model = fit(NeuralTPP(patience=3, random_state=0), data[:3], validation=data[3:])
    curve = model.tables()["history"]["validation_log_likelihood"]
    assert curve[-1] < curve.max()
    assert model.score(data[3:]) / data[3:].n_events == pytest.approx(curve.max(), abs=1e-4)

    tables = model.tables() | model._forecast_tables(data, 1, n_paths=20)
    assert {"forecast", "learning"} <= tppx.report.figures(tables, model.schema_, data).keys()
    assert finding(Results(tables, model.schema_, data))[0].startswith("The forecast is")


def test_the_weighted_loss_learns_less_of_planted_bursts():
    dirty, clean = contaminate(poisson(0, 40), burst_share=0.02, random_state=0)[0], poisson(1, 60)
    plain, weighted = (
        fit(NeuralTPP(loss=loss, max_iter=8, random_state=0), dirty).score(clean) / clean.n_events
        for loss in ("plain", "weighted")
    )
    assert weighted > plain + 0.01


@pytest.mark.parametrize(
    "times",
    [[[1.0]], [[0.0, 0.0, 0.0], []], [[0.0], [0.0]], [[1.0, 2.0, 3.0, 4.0]] * 5],
    ids=["one-event", "all-tied", "only-openings", "one-gap-length"],
)
def test_degenerate_data_gives_finite_answers(times):
    data = tppx.EventData.from_sequences(times, end=5)
    model = fit(NeuralTPP(max_iter=2, random_state=0), data)
    assert np.isfinite(model.score(data))
    assert model.forecast(data, 2, n_paths=10)["mean"].is_between(0, 50).all()


@pytest.mark.parametrize("kind", [tppx.RobustClustering, tppx.WeightedTPP])
def test_the_robust_methods_take_the_neural_family(kind):
    rng = np.random.default_rng(0)
    times = [(rng.gamma(shape, 1 / shape, 30)).cumsum() for shape in [0.4, 8.0] * 8]
    data = tppx.EventData.from_sequences(times, end=[row[-1] + 0.1 for row in times])
    options = {"n_init": 1} if kind is tppx.RobustClustering else {}
    model = fit(kind(2, family="neural", max_iter=2, random_state=0, **options), data)
    assert tppx.metrics.purity([0, 1] * 8, model.labels_) > 0.9
