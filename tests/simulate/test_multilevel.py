import numpy as np
import pytest

from tppx import DataError
from tppx.simulate import equal_means_scenario, multilevel_scenario


def counts(data, n_bins):
    """[N, R, n_bins] over the whole window."""
    owner = np.repeat(np.arange(len(data)), data.event_counts)
    table = np.zeros((len(data), data.schema.n_marks, n_bins))
    np.add.at(table, (owner, data.marks, (data.times / data.end[0] * n_bins).astype(int)), 1)
    return table


def test_one_day_has_the_log_gaussian_first_and_second_moments():
    sizes = {"n_clusters": 1, "n_per_cluster": 4000, "n_days": 1, "n_marks": 2}
    simulation = multilevel_scenario(**sizes, events_per_day=100, random_state=0)
    found = counts(simulation.data, 4).reshape(4000, 8)
    loadings = simulation.loadings[0].reshape(800, -1)
    covariance = loadings @ loadings.T
    rates = np.exp(simulation.means.ravel() + covariance.diagonal() / 2) / 200
    mean = rates.reshape(8, 100).sum(axis=1)
    excess = (np.outer(rates, rates) * np.expm1(covariance)).reshape(8, 100, 8, 100).sum((1, 3))
    assert mean.sum() == pytest.approx(100)
    np.testing.assert_allclose(found.mean(axis=0), mean, rtol=0.025)
    scale = np.outer(mean, mean)
    np.testing.assert_allclose(
        (np.cov(found.T) - np.diag(mean)) / scale, excess / scale, atol=0.015
    )


def test_days_share_their_level_across_rows_and_carry_it_over():
    sizes = {"n_clusters": 1, "n_per_cluster": 5, "n_days": 2000, "n_marks": 1}
    data = multilevel_scenario(**sizes, events_per_day=50, random_state=0).data
    level = np.log(counts(data, 2000).sum(axis=(0, 1)))
    assert level.var() == pytest.approx(0.2, abs=0.04)
    assert np.corrcoef(level[1:], level[:-1])[0, 1] == pytest.approx(0.48, abs=0.07)


def test_equal_means_differ_in_the_sign_of_the_correlation_alone():
    data = equal_means_scenario(n_per_cluster=2000, random_state=0).data
    totals = counts(data, 1).reshape(2, 2000, 2)
    np.testing.assert_allclose(totals.mean(axis=1), 120, rtol=0.025)
    together, opposed = (np.corrcoef(np.log(rows).T)[0, 1] for rows in totals)
    assert together > 0.7
    assert opposed < -0.6


@pytest.mark.parametrize("options", [{"n_days": 0}, {"events_per_day": -1}])
def test_impossible_sizes_are_refused(options):
    with pytest.raises(DataError, match=next(iter(options))):
        multilevel_scenario(**options)
