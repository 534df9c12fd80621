import numpy as np
import pytest
import torch
from scipy import optimize, stats

from tppx import EventData
from tppx.intensity.frailty import Frailty
from tppx.intensity.gamma_poisson import fit_gamma, gamma_poisson_log_prob
from tppx.intensity.grid import Grid
from tppx.intensity.poisson import Poisson
from tppx.intensity.splines import SplineBasis
from tppx.simulate import robust_scenario


def random_family(kind, n_cells=96, n_shifts=1):
    family = kind().on(Grid(0.0, 24.0, True, n_cells), SplineBasis(24, True), 1, n_shifts)
    family.coefficients = torch.tensor(np.random.default_rng(0).uniform(5, 60, (2, 1, 24)))
    return family.requires_grad_(False)


def exact_log_likelihood(family, times, start, end, delay=0.0):
    """The spline at every event, less its integral by the trapezoid rule."""
    fine = torch.linspace(start, end, 20_001, dtype=torch.float64)
    integral = torch.trapezoid(family.mean_rates(fine - delay)[:, 0], fine)
    return family.mean_rates(torch.tensor(times) - delay)[:, 0].log().sum(dim=1) - integral


def test_gridded_likelihood_is_exact_in_the_limit_with_shifts_and_part_periods():
    times = np.random.default_rng(1).uniform(5.3, 61.1, 50)
    data = EventData.from_sequences([times, []], start=[5.3, 0], end=[61.1, 9], period=24)
    family = random_family(Poisson, 24_000, 4)
    binned = family.summarize(data.batch())
    found = family.log_likelihood(binned)[0] + family.log_constant(binned)[0]
    for shift in range(4):
        expected = exact_log_likelihood(family, times, 5.3, 61.1, 6.0 * shift)
        np.testing.assert_allclose(found[:, shift], expected, atol=0.01)


def test_the_default_grid_loses_under_a_hundredth_of_a_nat_per_event():
    data = robust_scenario(n_outliers=0, random_state=0).data
    peaked = data.subset(data.labels == 2)
    family = random_family(Poisson).requires_grad_(True)
    binned = family.summarize(peaked.batch())
    for _ in range(20):
        family.update(family.accumulate(binned, torch.ones(60, 2, 1).double()))
    family.requires_grad_(False)
    found = (family.log_likelihood(binned)[:, 0, 0] + family.log_constant(binned)).sum()
    exact = sum(exact_log_likelihood(family, peaked.sequence(i), 0, 48)[0] for i in range(60))
    assert abs(found - exact) / peaked.n_events < 0.01


@pytest.mark.parametrize("kind", [Poisson, Frailty])
def test_updates_climb_to_where_the_gradient_vanishes(kind):
    rng = np.random.default_rng(2)
    ends = rng.uniform(10, 90, 30)
    data = EventData.from_sequences([rng.uniform(0, e, 3000) for e in ends], end=ends, period=24)
    family, weights = random_family(kind, n_shifts=3), torch.tensor(rng.random((30, 2, 3)))
    family.requires_grad_(True)
    binned = family.summarize(data.batch())

    def objective():
        return (weights * family.log_likelihood(binned)).sum()

    def slope():
        return torch.autograd.grad(objective(), family.log_coefficients)[0]

    values, first = [], slope().abs().max()
    for _ in range(40):
        values.append(objective().item())
        with torch.no_grad():
            family.update(family.accumulate(binned, weights))
    assert np.diff(values).min() > -1e-3
    assert slope().abs().max() < 1e-3 * first


def test_frailty_is_poisson_with_its_gamma_scale_integrated_out():
    data = EventData.from_sequences([[1.0, 7.5, 30.2, 31.0]], end=48, period=24)
    poisson, frailty = random_family(Poisson), random_family(Frailty)
    frailty.shape, frailty.mean_rate = torch.tensor([1.7, 3.0]).double()
    binned = poisson.summarize(data.batch())
    unit_curve = poisson.coefficients / poisson.curves().mean(dim=2, keepdim=True)
    scales, terms = np.linspace(0.005, 20, 2000), []
    for scale in scales:
        poisson.coefficients = scale * unit_curve
        terms.append(
            (poisson.log_likelihood(binned)[0, 0, 0] + poisson.log_constant(binned)).item()
        )
    expected = np.trapezoid(np.exp(terms) * stats.gamma(1.7, scale=3 / 1.7).pdf(scales), scales)
    found = frailty.log_likelihood(binned)[0, 0, 0] + frailty.log_constant(binned)
    assert found.item() == pytest.approx(np.log(expected), abs=1e-4)


def test_gamma_fit_maximises_scipys_negative_binomial():
    rng = np.random.default_rng(3)
    exposure = torch.tensor(rng.uniform(1, 5, 400))
    counts = torch.tensor(rng.poisson(exposure.numpy() * rng.gamma(2, 1.5, 400))).double()
    shape, mean = fit_gamma(counts, exposure)

    def log_prob(a):
        return stats.nbinom.logpmf(counts, a, a / (a + (mean * exposure).numpy()))

    best = optimize.minimize_scalar(lambda a: -log_prob(a).sum(), bounds=(0.1, 50)).x
    assert shape == pytest.approx(best, rel=1e-4)
    found = gamma_poisson_log_prob(counts, mean * exposure, shape)
    np.testing.assert_allclose(found, log_prob(shape.item()))
