"""Samples and forecasts, of every family and of the estimators that hold families."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

import tppx
from tests.contract.checks import fit
from tests.neural.cases import paired_events
from tppx import NeuralTPP
from tppx.intensity.catalogue import FAMILIES, working_model
from tppx.intensity.contract import initialize
from tppx.intensity.neural import Neural
from tppx.intensity.sampling import blank, sample
from tppx.intensity.stepping import Rereader, stepper_of
from tppx.metrics.rescaling import join_censored
from tppx.training.pieces import Pieces
from tppx.training.randomness import Draws, seeded

MODULES = {
    **FAMILIES,
    "neural": Neural,
    "gru": lambda: Neural("gru", width=8),
    "attention": lambda: Neural("attention", width=8),
}


def jolted(name, data):
    """A family that is far from its start, so that every part of it matters."""
    with seeded(torch.device("cpu"), 0), torch.no_grad():
        family = working_model(MODULES[name](), data.schema)
        initialize(family, data)
        for parameter in family.parameters():
            parameter += 0.1 * parameter.requires_grad * torch.randn_like(parameter)
    return family.eval()


@pytest.mark.parametrize("name", MODULES)
@torch.no_grad()
def test_stepping_from_event_to_event_agrees_with_forward(name):
    data = paired_events()
    family, batch = jolted(name, data), data.batch()
    stepper, rows = stepper_of(family, 2), torch.arange(len(data))
    reread, compensators = Rereader(family, 2), family(batch)[1]
    state = stepper.recall(batch, rows, torch.full_like(rows, 25))
    for event in range(25, 36):
        times, marks = batch.times[:, event], batch.marks[:, event]
        past = reread.recall(batch, rows, torch.full_like(rows, event))
        chances = stepper.log_chances(state, times).softmax(1)
        np.testing.assert_allclose(chances, reread.log_chances(past, times).softmax(1), atol=1e-4)
        np.testing.assert_allclose(
            stepper.integral(state, times), compensators[:, event], 1e-3, 1e-5
        )
        found = stepper.arrival(state, compensators[:, event].double(), batch.end)
        np.testing.assert_allclose(found, times, atol=1e-3)
        state = stepper.observe(state, times, marks)


@pytest.mark.parametrize("name", ["neural", "gru", "hawkes", "frailty"])
@torch.no_grad()
def test_the_rescaled_gaps_of_a_family_s_own_samples_are_exponential(name):
    family, start = jolted(name, paired_events()), torch.zeros(200, dtype=torch.float64)
    batch = sample(family, blank(start), start + 3, 2, Draws(0))
    real = Pieces.whole(batch).scored
    censored = ~torch.nn.functional.pad(batch.mask, (0, 1))
    gaps = join_censored(family(batch)[1][real], censored[real])
    assert len(gaps) > 2000
    assert stats.kstest(gaps, "expon").pvalue > 0.01


@pytest.fixture(scope="module")
def two_rates():
    rng, rates = np.random.default_rng(0), np.tile([1.0, 5.0], 20)
    times = [rng.uniform(0, 40, rng.poisson(40 * rate)) for rate in rates]
    return tppx.EventData.from_sequences(times, end=40, period=1), rates


@pytest.mark.parametrize(
    "model",
    [
        tppx.RobustClustering(2, family="poisson", random_state=0),
        tppx.WeightedTPP(2, family="poisson", random_state=0),
        tppx.WeightedTPP(family="frailty", random_state=0),
        NeuralTPP("frailty", random_state=0),
        NeuralTPP(random_state=0),
    ],
    ids=["robust", "wtpp", "wtpp-frailty", "neural-frailty", "neural"],
)
def test_forecasts_find_each_subject_s_rate_and_its_poisson_interval(model, two_rates):
    data, rates = two_rates
    table = fit(model, data).forecast(data, 6, n_paths=60)
    assert table.columns == ["id", "mean", "lower", "upper"]
    assert table["id"].to_list() == data.ids.tolist()
    assert np.abs(np.log(table["mean"] / (6 * rates))).mean() < 0.15
    busy = table.filter(rates == 5).mean()
    assert [busy["lower"][0], busy["upper"][0]] == pytest.approx([21, 39], abs=3)

    more = model.sample(data, 6)
    assert (more.start == 40).all()
    assert (more.end == 46).all()
    assert more.event_counts[1::2].mean() == pytest.approx(30, rel=0.15)
    assert model.sample(150, 4).event_counts.mean() == pytest.approx(12, rel=0.25)


def test_horizons_and_seeds(two_rates):
    data = two_rates[0].subset([0, 1])
    dated = replace(data, clock=tppx.data.load_flights().clock)
    model = fit(tppx.WeightedTPP(family="poisson", random_state=0), dated)
    assert model.forecast(dated, "90m").equals(model.forecast(dated, 1.5))
    assert not model.forecast(dated, 1.5, random_state=1).equals(model.forecast(dated, 1.5))
    plain = fit(tppx.WeightedTPP(family="poisson", random_state=0), data)
    for horizon, cause in [("1d", "plain numbers"), (0, "positive"), (None, "horizon")]:
        with pytest.raises(tppx.DataError, match=cause):
            plain.forecast(data, horizon)
    with pytest.raises(tppx.DataError, match="number of sequences"):
        plain.sample(0)


def test_a_shifted_subject_is_continued_on_its_own_clock():
    rng, delays = np.random.default_rng(0), np.tile([0.0, 0.5], 10)
    times = [rng.integers(0, 10, 60) + (rng.normal(0.25, 0.04, 60) + late) for late in delays]
    data = tppx.EventData.from_sequences(times, end=10, period=1)
    more = fit(tppx.RobustClustering(1, shifts=4, random_state=0), data).sample(data, 5)
    medians = [np.median(more.sequence(row) % 1) for row in range(len(data))]
    np.testing.assert_allclose(medians, 0.25 + delays, atol=0.05)
