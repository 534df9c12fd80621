import gpytorch
import numpy as np
import pytest
import torch

from tppx.cox.ascent import ascend
from tppx.cox.gp import JITTER, SparseGP
from tppx.cox.kernels import KERNELS
from tppx.cox.lbfgs import maximise
from tppx.intensity.grid import Grid
from tppx.training.randomness import Draws

LIKE = torch.zeros((), dtype=torch.float64)


def some_gp(kernel="rbf", periodic=False, n_components=2):
    gp = SparseGP(Grid(0, 1, periodic, 48), n_components, 7, kernel, hyperprior=False)
    values = 1 + Draws(0).normal(n_components, 48, like=LIKE)
    gp.regress(values, torch.full_like(values, 3.0), 0.15)
    return gp


class Reference(gpytorch.models.ApproximateGP):
    def __init__(self, gp):
        values = gpytorch.variational.CholeskyVariationalDistribution(7).double()
        values.variational_mean.data = gp.mean[0, 1:].detach()
        values.chol_variational_covar.data = gp.root[0, 1:, 1:].detach()
        strategy = gpytorch.variational.VariationalStrategy(
            self, gp.inducing, values, jitter_val=JITTER * 0.09
        )
        strategy.variational_params_initialized.fill_(1)
        super().__init__(strategy)
        self.kernel = gp.kernel

    def forward(self, x):
        covariance = self.kernel(x).evaluate_kernel()[0] * 0.09
        return gpytorch.distributions.MultivariateNormal(x.new_ones(len(x)), covariance)


@pytest.mark.parametrize("kernel", KERNELS)
def test_marginals_and_divergence_are_gpytorchs(kernel):
    gp = some_gp(kernel, periodic=kernel == "periodic", n_components=1)
    # GPyTorch's model has no random constant, so ours keeps its prior, which adds variance 1.
    mean, root = gp.mean.detach().clone(), gp.root.detach().clone()
    mean[:, 0], root[:, :, 0], root[:, 0, 0] = 0, 0, 1
    gp.assign(mean, root)
    reference = Reference(gp)
    theirs, ours = reference(gp.centres), gp()
    torch.testing.assert_close(ours.mean[0], theirs.mean)
    torch.testing.assert_close(ours.variance[0], 1 + theirs.variance)
    torch.testing.assert_close(gp.penalty()[0], reference.variational_strategy.kl_divergence())


def test_the_kernel_on_the_circle_is_the_periodic_kernel():
    gp = some_gp("periodic", periodic=True)
    lags = np.arange(48) / 48
    expected = 0.09 * np.exp(-2 * (np.sin(np.pi * lags) / (2 * np.pi * 0.15)) ** 2)
    np.testing.assert_allclose(gp.autocovariance()[0].detach(), expected, rtol=1e-9)


def test_draws_have_the_marginals_and_fill_the_band():
    gp = some_gp("matern32")
    draws, f = gp.sample(20_000, Draws(1)), gp()
    torch.testing.assert_close(draws.mean(0), f.mean, rtol=0, atol=0.01)
    torch.testing.assert_close(draws.var(0), f.variance, rtol=0.05, atol=0)
    lower, upper = f.band(0.8)
    for outside in (draws.square() < lower, draws.square() > upper):
        assert outside.double().mean().item() == pytest.approx(0.1, abs=0.005)


def test_selected_components_are_the_same_processes():
    gp = some_gp()
    before, order = gp().mean, torch.tensor([1, 1, 0])
    gp.select(order)
    torch.testing.assert_close(gp().mean, before[order])


def test_ascent_reaches_the_closed_form_bound_of_a_gaussian_likelihood():
    gp = some_gp()
    values = torch.sin(9 * gp.centres.T) + 0.3 * Draws(2).normal(2, 48, like=LIKE)

    def likelihood(f):
        return -5 * ((f.mean - values).square() + f.variance).sum(-1)

    wrong_information = torch.full_like(values, 25.0)
    bounds = torch.stack([ascend(gp, likelihood, wrong_information, 15) for _ in range(4)])
    assert (bounds.diff(dim=0) > -1e-10).all()
    # Titsias' collapsed bound, which must also be level in the hyperparameters.
    basis = gp.basis()
    covariance = basis.features @ basis.features.mT + torch.eye(48).double() / 10
    collapsed = torch.distributions.MultivariateNormal(torch.ones_like(values), covariance)
    best = collapsed.log_prob(values) + 24 * np.log(2 * np.pi / 10) - 5 * basis.residual.sum(-1)
    torch.testing.assert_close(bounds[-1], best.detach())
    assert all(g.abs().max() < 1e-4 for g in torch.autograd.grad(best.sum(), gp.hyperparameters))


def test_problems_in_a_batch_are_solved_apart_and_recover_from_nan():
    x = torch.tensor([[3.0, 3.0], [0.5, 0.1]], dtype=torch.float64, requires_grad=True)
    rates = torch.tensor([[50.0, 1.0], [0.5, 9.0]], dtype=torch.float64)
    # The first step takes the first problem below zero.
    maximise(lambda: (x.log() - rates * x).sum(1), [x], [1.0], 80)
    torch.testing.assert_close(x.detach(), 1 / rates)
