from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from tests.contract.checks import assert_no_nan
from tests.cox.test_estimator import AWKWARD
from tppx import DataError
from tppx.baselines import ConstantRate, KernelSmoother, LocalEM, LocalLikelihood
from tppx.data import censor
from tppx.simulate import cox_scenario, sample_poisson

TRUTH = cox_scenario("B", n_subjects=10, random_state=1)
EVENTS, TIMES = TRUTH.events, np.array([0.5, 17.0, 42.0, 59.5])


def watched(times, bandwidth):
    return len(EVENTS) * np.diff(stats.norm.cdf([[0], [60]], times, bandwidth), axis=0)[0]


def test_the_constant_rate_is_events_over_exposure():
    rate, counts = EVENTS.n_events / 600, TRUTH.data
    model = ConstantRate().fit(counts)
    assert model.score(EVENTS) == pytest.approx(EVENTS.n_events * (np.log(rate) - 1))
    each = stats.poisson.logpmf(counts.count, rate * (counts.end - counts.start))
    assert model.score(counts) == pytest.approx(each.sum())


def test_kernel_smoothing_is_the_edge_corrected_sum():
    expected = stats.norm.pdf(TIMES[:, None], EVENTS.times, 3).sum(1) / watched(TIMES, 3)
    found = KernelSmoother(3.0).fit(EVENTS).intensity(TIMES)["mean"]
    np.testing.assert_allclose(found, expected, rtol=0.005)


def test_the_bandwidth_maximises_the_leave_one_out_likelihood():
    model, nodes = KernelSmoother().fit(EVENTS), np.arange(0.1, 60, 0.2)

    def left_out(h):
        others = stats.norm.pdf(EVENTS.times[:, None], EVENTS.times, h).sum(1) - stats.norm.pdf(
            0, 0, h
        )
        curve = stats.norm.pdf(nodes[:, None], EVENTS.times, h).sum(1) / watched(nodes, h)
        return np.log(others / watched(EVENTS.times, h)).sum() - 600 * curve.mean()

    best = max(60 * model.model_.candidates.numpy()[:13], key=left_out)
    assert model.bandwidth_.item() == pytest.approx(best)


@pytest.mark.parametrize("degree", [1, 2])
def test_local_likelihood_maximises_its_objective(degree):
    nodes = np.arange(0.01, 60, 0.02)

    def at(time):
        seen, lags = (EVENTS.times - time) / 6, (nodes - time) / 6

        def loss(polynomial):
            volume = np.exp(np.polyval(polynomial, lags) - lags**2 / 2).mean() * 600
            return volume - np.exp(-(seen**2) / 2) @ np.polyval(polynomial, seen)

        return np.exp(optimize.minimize(loss, np.zeros(degree + 1), method="Nelder-Mead").x[-1])

    found = LocalLikelihood(6.0, degree).fit(EVENTS).intensity(TIMES)["mean"]
    np.testing.assert_allclose(found, [at(time) for time in TIMES], rtol=0.03)


def test_local_em_is_a_fixed_point_of_sharing_and_smoothing():
    counts, nodes = TRUTH.data, np.arange(0.005, 60, 0.01)
    model = LocalEM(3.0).fit(counts)
    inside = (counts.start[:, None] <= nodes) & (nodes < counts.end[:, None])
    shares = inside * model.intensity(nodes)["mean"].to_numpy()
    events = counts.count @ (shares / (shares.sum(1, keepdims=True) + 1e-300))
    expected = stats.norm.pdf(TIMES[:, None], nodes, 3) @ events / watched(TIMES, 3)
    np.testing.assert_allclose(model.intensity(TIMES)["mean"], expected, rtol=0.005)


def test_cross_validation_gives_each_group_its_own_bandwidth():
    wave, group = cox_scenario("A", n_subjects=40, random_state=0).data, np.arange(40) % 2
    flat = np.random.default_rng(0).poisson(wave.end - wave.start)
    data = replace(wave, count=np.where(group.repeat(10), flat, wave.count), labels=group)
    rough, level = LocalEM(n_cells=64, random_state=0).fit(data).bandwidth_
    assert rough < 2 < 6 < level


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_data_gives_finite_curves(name):
    events = AWKWARD[name]
    counts = censor(events, 4, random_state=0)
    for model in ConstantRate(), KernelSmoother(n_cells=32), LocalLikelihood("auto", 2, n_cells=32):
        assert_no_nan(model.fit(events).tables())
        assert np.isfinite(model.score(events))
    assert np.isfinite(LocalEM(1.0, n_cells=32).fit(counts).score(counts))


def test_the_wrong_kind_of_data_is_refused():
    with pytest.raises(DataError, match="use LocalEM"):
        KernelSmoother().fit(TRUTH.data)
    with pytest.raises(DataError, match="use KernelSmoother"):
        LocalEM().fit(EVENTS)
    with pytest.raises(DataError, match="at least 2"):
        LocalEM().fit(TRUTH.data.subset([0]))


@pytest.mark.parametrize("degree", [1, 2])
def test_local_em_on_counts_per_cell_is_local_likelihood_of_that_degree(degree):
    events = cox_scenario("B", n_subjects=10, random_state=0).events
    counts = censor(events, np.arange(1, 32) * 60 / 32)
    ours = LocalEM(5.0, degree=degree, n_cells=32, tol=1e-7).fit(counts)
    theirs = LocalLikelihood(5.0, degree, n_cells=32).fit(events)
    np.testing.assert_allclose(
        *(m.tables()["intensity"]["mean"] for m in (ours, theirs)), rtol=1e-4
    )


def test_a_local_slope_allows_a_wider_kernel_on_a_steady_rise():
    rate = np.exp(np.linspace(-1, 2, 100))
    events = sample_poisson([rate], end=20, component=[0] * 30, random_state=0)
    counts = censor(events, 6, random_state=0)
    level, sloped = (
        LocalEM(degree=d, n_folds=2, n_cells=32, random_state=0).fit(counts) for d in (0, 1)
    )
    assert sloped.bandwidth_ > 2 * level.bandwidth_
    np.testing.assert_allclose(sloped.intensity([1, 19])["mean"], np.exp([-0.85, 1.85]), rtol=0.15)
