import numpy as np
import polars as pl
import pytest

from tppx.simulate import cox_scenario


def test_the_root_of_b_has_the_stated_prior():
    curves = [cox_scenario("B", n_subjects=1, random_state=seed).rates[0] for seed in range(150)]
    deviations = np.sqrt(curves) - 1
    assert deviations.std() == pytest.approx(0.3, rel=0.05)
    one_lengthscale_apart = np.mean(deviations[:, 300:] * deviations[:, :-300]) / deviations.var()
    assert one_lengthscale_apart == pytest.approx(np.exp(-0.5), abs=0.04)


def test_a_flat_curve_is_scored_against_the_square_wave():
    flat = pl.DataFrame({"component": 0, "time": [0, 60], "mean": 4.5, "lower": 1.0, "upper": 5.0})
    assert cox_scenario("A").evaluate({"intensity": flat}) == {
        "ise": 60 * 2.5**2,
        "coverage": 0.5,
        "band_width": 4,
    }
