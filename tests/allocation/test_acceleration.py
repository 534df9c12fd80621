import numpy as np
import pytest
import torch

from tests.allocation.cases import blends, own_windows, part_days, visits
from tests.contract.checks import fit
from tests.report.reading import flaws
from tppx import PoissonAllocation
from tppx.cox.allocation.weights import ConjugateWeights, StickWeights
from tppx.simulate import sample_poisson
from tppx.training.randomness import Draws


@pytest.mark.parametrize("n_components", [2, 6])
def test_the_shortcut_for_conjugate_weights_is_exact(n_components):
    law = torch.tensor([0.7, 1.0, 1.0], dtype=torch.float64)
    counts = Draws(0).normal(5, n_components, like=law).exp()
    arguments = law, counts.sum(1, True), counts, StickWeights.guess(law, counts, counts)
    for name in ("geometric", "log_rest"):
        torch.testing.assert_close(
            *(getattr(kind(*arguments), name) for kind in (ConjugateWeights, StickWeights))
        )


@pytest.mark.parametrize("make_data", [blends, own_windows, visits])
def test_momentum_gets_further_than_plain_em(make_data):
    common = {"n_inducing": 10, "kernel": "rbf", "search": False, "tol": 0, "random_state": 0}
    fast, plain = (
        fit(PoissonAllocation(4, accelerate=flag, max_iter=n, **common), make_data())
        for flag, n in ((True, 5), (False, 8))
    )
    assert fast.metrics_["bound"] > plain.metrics_["bound"]


def test_a_window_of_part_periods_keeps_the_exact_step_and_the_totals():
    data = part_days()
    model = fit(PoissonAllocation(2, n_inducing=10, kernel="rbf", random_state=0), data)
    assert model.model_.summarize(data.batch()).even
    assert model.tables()["subjects"]["expected"].sum() == pytest.approx(data.n_events, rel=0.01)


def test_narrow_peaks_get_more_inducing_points():
    comb = np.tile(np.repeat([0.05, 1.0], 4), 20)
    data = sample_poisson([comb], end=160, component=[0] * 30, random_state=0)
    model = fit(PoissonAllocation(1, max_iter=3, random_state=0), data)
    low, high = model.subject_intensity(data, [82, 86]).mean(0)
    assert model.n_inducing_ > 32
    assert low < 0.15 < 0.8 < high


def test_the_figure_of_a_blend_draws_the_subjects_own_rate():
    data = blends()
    model = fit(PoissonAllocation(3, n_inducing=10, kernel="rbf", random_state=0), data)
    figure = model.plot(data)["blends"]
    times, rates = figure.axes[0].lines[0].get_data()
    own = model.subject_intensity(data[[int(data.event_counts.argmax())]], times)[0]
    np.testing.assert_allclose(rates, own, rtol=0.02)
    assert not flaws(figure)
