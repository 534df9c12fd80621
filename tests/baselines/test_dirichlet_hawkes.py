import numpy as np
import pytest

from tests.contract.checks import assert_no_nan, fit
from tppx import EventData
from tppx.baselines import DirichletHawkesMixture
from tppx.simulate import sample_hawkes


@pytest.fixture(scope="module")
def fitted():
    """Two clusters with the same mean rate, one bursty and one not."""
    labels = np.repeat([1, 0], [20, 40])
    options = {"end": 150, "component": labels, "random_state": 0}
    data = sample_hawkes([[0.9], [0.3]], [[[0.1]], [[0.7]]], 0.2, **options)
    return data, labels, DirichletHawkesMixture(2, random_state=0).fit(data)


def test_clusters_that_differ_in_excitation_alone_are_recovered(fitted):
    _, labels, model = fitted
    np.testing.assert_array_equal(model.labels_, labels)
    table = model.tables()["excitation"]
    np.testing.assert_allclose(table["excitation"], [0.1, 0.7], atol=0.06)
    np.testing.assert_allclose(table["decay_time"], 0.2, rtol=0.15)
    np.testing.assert_allclose(model.model_.dirichlet.detach(), [40.5, 20.5], atol=0.1)


def test_the_bound_rises(fitted):
    assert fitted[2].tables()["history"]["objective"].diff().min() > -0.01


def test_the_score_is_the_mixture_of_hawkes_likelihoods(fitted):
    data, _, model = fitted
    times, family, delay = data.sequence(0), model.model_, model.metrics_["decay_time"]
    baseline = family.coefficients.detach().numpy().ravel() / 150
    offspring, weights = family.excitation.detach().numpy().ravel(), family.dirichlet.detach()
    pull = np.array([np.exp((times[times < t] - t) / delay).sum() / delay for t in times])
    reach = (1 - np.exp((times - 150) / delay)).sum()
    events = np.log(baseline + offspring * pull[:, None]).sum(axis=0)
    joint = events - 150 * baseline - offspring * reach + np.log((weights / weights.sum()).numpy())
    assert model.score(data.subset([0])) == pytest.approx(np.logaddexp(*joint))


def test_identical_and_empty_sequences_give_a_finite_result():
    data = EventData.from_sequences([[0.5, 0.5]] * 3 + [[]], end=1)
    model = fit(DirichletHawkesMixture(3, max_iter=20, random_state=0), data)
    assert_no_nan(model.tables())
    assert np.isfinite(model.score(data))
