import numpy as np
import pytest
from scipy.stats import chisquare

from tppx import DataError
from tppx.simulate import robust_scenario, sample_poisson


def test_counts_follow_the_rates_per_mark_through_a_part_period():
    rates = np.array([[[1.0, 0.0, 3.0], [2.0, 2.0, 0.5]]])
    data = sample_poisson(rates, end=4, period=3, component=np.zeros(2000, int), random_state=0)
    found, *_ = np.histogram2d(data.marks, data.times, ([0, 1, 2], range(5)))
    expected = 2000 * rates[0][:, [0, 1, 2, 0]]
    assert found[0, 1] == 0
    busy = expected > 0
    assert chisquare(found[busy], expected[busy], sum_check=False).pvalue > 0.001
    assert data.event_counts.var() == pytest.approx(data.event_counts.mean(), rel=0.1)


def test_the_papers_shifts_delay_the_peaks():
    truth = robust_scenario(shifted=True, n_periods=20, random_state=0)
    row = np.flatnonzero(truth.data.labels == 1)[0]
    hours = (truth.data.sequence(row) - truth.shifts[row]) % 24
    assert np.bincount(hours.astype(int)).argmax() in (20, 21, 22)
    with pytest.raises(DataError, match="outlier_type"):
        robust_scenario(outlier_type=4)
