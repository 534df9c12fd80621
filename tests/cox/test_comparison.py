from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import torch
from scipy import stats

from experiments.studies.trials import p_value, trials
from tppx import CoxProcess, DataError
from tppx.cox.comparison import Tallies
from tppx.cox.contrasts import posterior_test
from tppx.simulate import cox_scenario, sample_poisson
from tppx.training.randomness import Draws


def test_the_level_p_value_is_that_of_all_relabellings():
    counts = np.array([9.0, 14, 6, 11, 3, 7, 1, 5])
    tallies = Tallies(torch.tensor(counts)[:, None], torch.ones(8, 1, dtype=torch.float64))
    first = torch.arange(8) < 4
    _, level, shape = tallies.test(first, ~first, 20_000, Draws(0))
    gaps = [abs(counts[list(rows)].sum() - 28) for rows in combinations(range(8), 4)]
    assert level.item() == pytest.approx(np.mean(np.array(gaps) >= gaps[0]), abs=0.007)
    assert shape == 1


def test_true_nulls_with_unlike_subjects_are_seldom_rejected():
    found = [p_value(next(trials(seed))[1], seed) for seed in range(60)]
    assert np.mean(np.less_equal(found, 0.05)) <= 0.1
    assert np.mean(found) == pytest.approx(0.5, abs=0.1)


def test_a_change_of_level_is_found_and_its_ratio_covered():
    data = cox_scenario("B", n_subjects=120, weight_shape=3.0, ratio=0.5, random_state=0).data
    model = CoxProcess(10, subject_weights=True, n_draws=300, random_state=0).fit(data)
    row, curve = model.tables()["comparison"].row(0, named=True), model.tables()["ratio"]
    assert (row["component"], row["reference"]) == ("treatment", "control")
    assert row["lower"] < 0.5 < row["upper"] < 1
    assert model.metrics_["p_value"] == row["p_value"] < 0.01 < row["p_shape"]
    assert ((curve["lower"] < 0.5) & (curve["upper"] > 0.5)).mean() > 0.7

    assert model.tables(data.subset([0, 2]))["comparison"]["p_value"].item() is None
    for labels, message in ((None, "Name this data's"), (np.full(120, "other"), "has not seen")):
        with pytest.raises(DataError, match=message):
            model.score(replace(data, labels=labels))


def test_curves_that_cross_differ_in_shape_alone():
    group = np.arange(45) % 3
    data = sample_poisson([[3, 1], [1, 3], [1, 3]], end=10, component=group, random_state=0)
    model = CoxProcess(6, reference=2, n_draws=50, random_state=0).fit(replace(data, labels=group))
    crossing, same = model.tables()["comparison"].rows(named=True)
    assert (crossing["component"], same["component"], same["reference"]) == ("0", "1", "2")
    assert crossing["p_value"] < 0.01 < min(crossing["p_level"], same["p_value"])
    assert model.metrics_["p_value"] == pytest.approx(2 * crossing["p_value"])
    assert crossing["p_posterior"] < 0.05 < same["p_posterior"]


def test_the_posterior_test_is_the_chi_square_of_the_directions_that_vary():
    directions = torch.linalg.qr(Draws(0).normal(64, 3, like=torch.zeros(()).double())).Q
    scores = Draws(1).normal(20_000, 3, like=directions) + torch.tensor([2.0, 1.0, 0.0])
    draws = scores * 3 @ directions.mT
    assert posterior_test(draws) == pytest.approx(stats.chi2.sf(5, 3), abs=0.02)
