from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats

from tppx.intensity.frailty import Frailty
from tppx.intensity.grid import Grid
from tppx.intensity.hawkes import Hawkes
from tppx.intensity.integrals import GapSplines
from tppx.intensity.poisson import Poisson
from tppx.intensity.rescaling import rescale
from tppx.intensity.splines import SplineBasis
from tppx.metrics.rescaling import join_censored, rescaling_tables
from tppx.simulate import sample_poisson
from tppx.simulate.hawkes import sample_hawkes


@pytest.mark.parametrize(
    "basis", [SplineBasis(7, True), SplineBasis(7, False), SplineBasis(1, True)]
)
def test_gap_splines_agree_with_the_dense_basis(basis):
    rng = np.random.default_rng(0)
    edges = torch.tensor(np.sort(np.c_[rng.uniform(-1.5, 3, (2, 30)), [[0, 1], [1, 2]]]))
    coefficients, marks = (
        torch.tensor(rng.random((2, 3, basis.size))),
        torch.tensor(rng.integers(3, size=(2, 31))),
    )
    splines = GapSplines(basis)
    at = splines.locate(edges, torch.float64)
    rates = (coefficients[:, marks] * basis.design(edges[:, 1:])).sum(-1)
    torch.testing.assert_close(splines.rates(coefficients, at, marks), rates)
    integrals = (basis.integral(edges).diff(dim=1) @ coefficients[:, 0].T).permute(2, 0, 1)
    torch.testing.assert_close(splines.integrals(coefficients[:, 0], at), integrals)


@pytest.mark.parametrize("kind", [Poisson, Frailty, Hawkes])
def test_the_true_model_passes_and_a_wrong_shift_fails(kind):
    family = kind().on(Grid(0.0, 24.0, True, 240), SplineBasis(6, True), 1, 2)
    family.coefficients = torch.tensor([[[90.0, 5, 1, 1, 5, 20]], [[3.0, 3, 70, 9, 2, 3]]]).double()
    component, shift = torch.arange(40) % 2, torch.arange(40) // 20
    rates = family.shifted(family.curves().detach()).flatten(0, 1) / 24
    options = {"end": 120, "period": 24, "component": component * 2 + shift, "random_state": 0}
    if kind is Hawkes:
        family.excitation, family.decay = (
            torch.full((2, 1, 1), 0.5).double(),
            torch.tensor(48.0),
        )
        data = sample_hawkes(rates, 0.5, 0.5, **options)
    else:
        scale = np.geomspace(0.3, 9, 40) if kind is Frailty else 1
        data = sample_poisson(rates, scale=scale, **options)
    data = replace(data, times=np.floor(data.times * 30) / 30)
    samples = {
        "true": rescale(family, data, component, shift, 0).sample(),
        "wrong": rescale(family, data, component, 1 - shift, 0).sample(),
    }
    true, wrong = rescaling_tables(samples)["goodness_of_fit"]["p_value"]
    assert true > 0.05
    assert wrong < 1e-6


def test_the_tables_agree_with_scipy():
    gaps = np.random.default_rng(0).exponential(size=500)
    tables, expected = (
        rescaling_tables({"all": gaps, "none": gaps[:0]}),
        stats.kstest(gaps, "expon"),
    )
    assert tables["goodness_of_fit"].rows() == [
        ("all", 500, pytest.approx(expected.statistic), pytest.approx(expected.pvalue))
    ]
    qq = tables["qq"]
    assert (qq["observed"][0], qq["observed"][-1]) == (gaps.min(), gaps.max())
    assert qq["expected"][0] == pytest.approx(np.log(2) / 500)


def test_the_band_covers_95_percent():
    samples = np.random.default_rng(0).exponential(size=(200, 40))
    qq = rescaling_tables({str(i): sample for i, sample in enumerate(samples)})["qq"]
    assert qq["observed"].is_between(qq["lower"], qq["upper"]).mean() == pytest.approx(0.95, 0.02)


def test_censored_gaps_join_the_next_sequence():
    assert join_censored([1, 2, 4, 8, 16, 32], [0, 1, 1, 0, 0, 1]).tolist() == [1, 14, 16]


@pytest.mark.parametrize("scale", [1, 1.03], ids=["true", "too long"])
def test_the_p_value_of_a_large_sample_is_the_exact_one(scale):
    gaps = np.random.default_rng(0).exponential(scale, 60_000)
    found = rescaling_tables({"all": gaps})["goodness_of_fit"]["p_value"].item()
    assert found == pytest.approx(stats.kstest(gaps, "expon", method="exact").pvalue, rel=0.01)
