import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from tppx import DataError
from tppx.metrics import match_curves
from tppx.simulate import allocation_scenario


@pytest.mark.parametrize(("name", "n_curves"), {"A": 4, "B": 6, "C": 6, "D": 8, "E": 10}.items())
def test_events_follow_the_blends_of_unit_curves(name, n_curves):
    simulation = allocation_scenario(name, random_state=0)
    times = np.linspace(0, simulation.data.schema.end, 2001)
    curves = simulation.curves(times)
    np.testing.assert_allclose(trapezoid(curves, times), np.ones(n_curves), rtol=1e-5)
    cumulative = (simulation.volumes @ simulation.shares @ curves).cumsum()
    for data in simulation.data, simulation.test:
        uniform = np.interp(data.times, times, cumulative / cumulative[-1])
        assert stats.kstest(uniform, "uniform").pvalue > 0.001
        assert np.var((data.event_counts - simulation.volumes) / simulation.volumes**0.5) < 1.3
    assert simulation.data.n_events != simulation.test.n_events


def test_set_a_has_the_size_and_peaks_of_the_thesis():
    simulation = allocation_scenario(n_sequences=5000, random_state=0)
    assert simulation.data.n_events / 5000 == pytest.approx(6304 / 200, rel=0.03)
    peaks = simulation.curves([5, 15, 25, 35, 45, 55]) > 0.05
    assert [row.nonzero()[0].tolist() for row in peaks] == [[1, 5], [0, 4], [3], [2]]


def test_the_truth_scores_perfectly_in_any_order():
    simulation, order = allocation_scenario(n_intervals=10, random_state=0), [2, 0, 3, 1]
    times, shares = np.linspace(0, 60, 50), simulation.shares[:, order]
    tables = {
        "allocation": pl.DataFrame({"component": [0, 1, 2, 3] * 200, "share": shares.ravel()}),
        "intensity": pl.DataFrame(
            {"time": np.tile(times, 4), "mean": 7 * simulation.curves(times)[order].ravel()}
        ),
    }
    perfect = {"n_notable": 4, "worst_cosine": 1, "mean_cosine": 1, "share_error": 0}
    assert simulation.evaluate(tables) == pytest.approx(perfect)
    assert simulation.evaluate({}) == {}
    assert len(simulation.data.count) == 2000


def test_one_fitted_curve_cannot_match_two_true_ones():
    partner, cosine = match_curves([[1, 0], [1, 1]], [[3, 4]])
    assert partner.tolist() == [-1, 0]
    assert cosine == pytest.approx([0, 7 / 50**0.5])


@pytest.mark.parametrize("params", [{"name": "F"}, {"n_sequences": 0}, {"n_events": -1}])
def test_bad_arguments_are_named(params):
    with pytest.raises(DataError, match=next(iter(params))):
        allocation_scenario(**params)
