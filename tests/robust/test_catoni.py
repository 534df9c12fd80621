import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from tppx.intensity.poisson import Poisson
from tppx.losses.influence import INFLUENCES
from tppx.robust import CatoniMean
from tppx.robust.distance import time_axis
from tppx.simulate import robust_scenario


def printed_phi(x):
    """Eq. 2 of the preprint."""
    size = np.abs(x)
    cubic = 0.032 / 9 * (np.minimum(size, 9.5) - 9.5) ** 3 + 1.5 + np.log(5)
    return np.sign(x) * np.where(size <= 2, np.log(1 + size + size**2 / 2), cubic)


@pytest.mark.parametrize("name", INFLUENCES)
def test_slope_is_the_derivative_and_the_value_keeps_to_catonis_bounds(name):
    x = torch.linspace(0.013, 12, 400, dtype=torch.float64, requires_grad=True)
    value, slope = INFLUENCES[name](x)
    torch.testing.assert_close(slope, torch.autograd.grad(value.sum(), x)[0])
    within = (value >= -(1 - x + x**2 / 2).log() - 1e-12) & (
        value <= (x + x**2 / 2).log1p() + 1e-12
    )
    assert within.all() == (name != "none")


@given(st.integers(0, 1000), st.floats(0.5, 20))
def test_the_mean_solves_its_equation(seed, rho):
    rng = np.random.default_rng(seed)
    values, mass = rng.standard_t(2, 40), rng.random(40)
    expected = brentq(lambda mu: mass @ printed_phi((values - mu) / rho), -1e3, 1e3, xtol=1e-12)
    found = CatoniMean()(torch.tensor(values), torch.tensor(mass), rho)
    assert found.item() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", INFLUENCES)
def test_gradient_matches_finite_differences(name):
    rng = np.random.default_rng(0)
    values = torch.tensor(rng.standard_t(2, (15, 2)), requires_grad=True)
    mass = torch.tensor(rng.random((15, 2)))
    assert torch.autograd.gradcheck(lambda x: CatoniMean(name)(x, mass, 0.8), values)


def test_gradient_in_the_coefficients_is_equation_3_14():
    data = robust_scenario(n_per_class=5, n_outliers=4, random_state=0).data
    family = Poisson().on(*time_axis(data.schema, 8, 1), 1)
    family.coefficients *= torch.linspace(10, 30, 8)
    binned, rho = family.summarize(data.batch()), 15.0
    periods, responsibility = binned.n_spans, torch.linspace(0.1, 1, len(data)).double()
    per_period = family.log_likelihood(binned)[:, 0, 0] / periods
    mean = CatoniMean()(per_period, responsibility * periods, rho)
    found = torch.autograd.grad(mean, family.log_coefficients)[0] / family.coefficients

    residual = ((per_period - mean) / rho).detach().numpy()
    weight = (printed_phi(residual + 1e-6) - printed_phi(residual - 1e-6)) / 2e-6
    scores = (binned.counts[:, 0] / family.curves()[0].detach() - binned.exposure) @ family.design
    pull = responsibility * torch.tensor(weight)
    assert weight.min() == 0
    torch.testing.assert_close(found[0, 0], pull @ scores / (pull @ periods))
