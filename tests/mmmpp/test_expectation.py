import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.special import logsumexp

from tppx import DataError
from tppx.intensity.spline_family import Binned
from tppx.mmmpp import LogGaussianLikelihood
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.expectation import EStep, antithetic_draws
from tppx.mmmpp.laplace import Newton
from tppx.mmmpp.mixture import Mixture

CELLS = 6


def problem(days, n_clusters=2, spread=0.5):
    """Rows of two marks with different windows, under clusters with two scores each."""
    rng = np.random.default_rng(0)
    mean = rng.normal(1, 0.1, (n_clusters, 2, CELLS))
    loadings = rng.normal(0, spread, (n_clusters, 2 * CELLS, 2))
    exposure = days * rng.uniform(0.5, 1.5, (7, CELLS)) / CELLS
    curves = mean[0] + (rng.normal(size=(7, 2)) @ loadings[0].T).reshape(7, 2, CELLS)
    counts = rng.poisson(np.exp(curves) * exposure[:, None]).astype(float)
    counts[-1, 0] = 0
    weights = np.full(n_clusters, 1 / n_clusters)
    return (
        Mixture(*map(torch.from_numpy, (weights, mean, loadings))),
        Binned(torch.from_numpy(counts), torch.from_numpy(exposure)),
    )


def log_likelihoods(mixture, rows, scores):
    """[B, C, Q] Poisson log-likelihoods at [Q, P] scores, written out plainly."""
    curves = (mixture.mean.flatten(1)[..., None] + mixture.loadings @ scores.T).numpy()
    counts, exposure = rows.counts.flatten(1).numpy(), rows.exposure.repeat(1, 2).numpy()
    return np.einsum("bd,cdq->bcq", counts, curves) - np.einsum(
        "bd,cdq->bcq", exposure, np.exp(curves)
    )


def quadrature(mixture, rows):
    axis = torch.linspace(-7, 7, 281, dtype=torch.float64)
    scores = torch.cartesian_prod(axis, axis)
    log_prior = -scores.square().sum(1).numpy() / 2 + np.log(0.05**2 / (2 * np.pi))
    return logsumexp(log_likelihoods(mixture, rows, scores) + log_prior, axis=2)


def estimate(mixture, rows, method, n_samples=64, megabytes=None):
    posterior = EStep(Budget(megabytes), method, antithetic_draws(n_samples, 2, 0))(mixture, rows)
    return (posterior.log_joint - mixture.weights.log()).numpy(), posterior.effective_samples


@pytest.mark.parametrize(
    ("method", "n_samples", "days", "tolerance"),
    [
        ("importance", 64, 1, 0.05),
        ("importance", 64, 50, 0.01),
        ("importance", 20_000, 1, 0.004),
        ("laplace", 0, 1, 0.05),
        ("laplace", 0, 50, 0.005),
        ("prior", 100_000, 1, 0.05),
    ],
)
def test_the_marginal_likelihood_agrees_with_quadrature(method, n_samples, days, tolerance):
    mixture, rows = problem(days)
    found, _ = estimate(mixture, rows, method, n_samples)
    np.testing.assert_allclose(found, quadrature(mixture, rows), atol=tolerance, rtol=0)


def test_sampling_removes_the_error_of_a_skewed_posterior():
    mixture, rows = problem(0.3, spread=1.0)
    exact = quadrature(mixture, rows)
    laplace, sampled = (estimate(mixture, rows, m, 50_000)[0] for m in ("laplace", "importance"))
    assert np.abs(sampled - exact).max() < np.abs(laplace - exact).max() / 3


def test_the_prior_sampler_is_the_plain_mean_of_eq_10():
    mixture, rows = problem(5)
    terms = log_likelihoods(mixture, rows, antithetic_draws(301, 2, 0))
    found, sizes = estimate(mixture, rows, "prior", 301)
    np.testing.assert_allclose(found, logsumexp(terms, axis=2) - np.log(301), rtol=1e-12)
    weights = np.exp(terms - terms.max(axis=2, keepdims=True))[np.arange(7), found.argmax(1)]
    np.testing.assert_allclose(sizes, weights.sum(1) ** 2 / (weights**2).sum(1))


def test_on_busy_rows_only_importance_sampling_keeps_its_draws():
    mixture, rows = problem(500)
    assert estimate(mixture, rows, "importance", 1000)[1].min() > 900
    assert estimate(mixture, rows, "prior", 1000)[1].median() < 10


@pytest.mark.parametrize("method", ["laplace", "importance", "prior"])
def test_the_memory_budget_does_not_change_the_result(method):
    mixture, rows = problem(5, n_clusters=4)
    whole, chunked = (estimate(mixture, rows, method, 40, size) for size in (None, 0.001))
    np.testing.assert_allclose(chunked[0], whole[0], rtol=1e-9)
    np.testing.assert_allclose(chunked[1], whole[1], rtol=1e-7)


@pytest.mark.parametrize("volume", [0.0, 1.0, 300.0])
def test_newton_finds_the_mode_of_rows_far_from_the_mean(volume):
    mixture, rows = problem(20, n_clusters=1)
    loadings = torch.cat([mixture.loadings, torch.ones(1, 2 * CELLS, 1)], dim=2)
    counts, baseline = rows.counts * volume, mixture.mean.exp()[:, None] * rows.exposure[:, None]
    fit = Newton(loadings)(counts, baseline)
    basis = loadings[0].numpy()
    for y, mu, mode in zip(counts.flatten(1), baseline[0].flatten(1), fit.mode[0], strict=True):

        def loss(x, y=y.numpy(), mu=mu.numpy()):  # noqa: B008
            return mu @ np.exp(basis @ x) - y @ basis @ x + x @ x / 2

        best = minimize(loss, np.zeros(3), method="Nelder-Mead", options={"fatol": 1e-8})
        assert loss(mode.numpy()) < best.fun + 1e-3


@pytest.mark.parametrize("method", ["importance", "laplace", "prior"])
def test_the_public_likelihood_is_the_integral_over_the_score(method):
    counts, exposure = torch.tensor([[[3.0, 9, 4]]]).double(), torch.tensor([[1.0, 2, 1]]).double()
    mean, loading = torch.tensor([1.0, 1.2, 0.7]).double(), torch.tensor([0.5, 0.3, -0.2]).double()
    z = torch.linspace(-8, 8, 4001).double()
    logs = mean + z[:, None] * loading
    joint = (counts[0] * logs - exposure * logs.exp()).sum(1) - z**2 / 2
    expected = torch.trapezoid(joint.exp(), z).log() - np.log(2 * np.pi) / 2
    likelihood = LogGaussianLikelihood(method)
    found = likelihood(counts, exposure, mean[None, None], loading[None, :, None])
    assert found.item() == pytest.approx(expected.item(), abs=0.02)
    with pytest.raises(DataError, match="shapes must be"):
        likelihood(counts, exposure, mean, loading)
