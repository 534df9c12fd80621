import numpy as np
import pytest
import torch
from gpytorch.kernels import LinearKernel, MaternKernel, RBFKernel, RQKernel
from gpytorch.priors import LogNormalPrior
from sklearn.base import clone

import tppx
from tests.contract.checks import assert_same_tables, fit
from tppx import CoxProcess, PoissonAllocation
from tppx.cox.averaged.evidence import Regression
from tppx.cox.averaged.fixed_point import solve
from tppx.cox.kernels import CORRELATIONS, KERNELS
from tppx.cox.square import best_b
from tppx.simulate import cox_scenario

EVENTS = cox_scenario("B", n_subjects=30, random_state=0).events
SMALL = {"n_inducing": 12, "random_state": 0}


@pytest.mark.parametrize("name", KERNELS)
def test_correlations_are_gpytorchs(name):
    kernel, x = KERNELS[name]().double(), torch.linspace(0, 4, 9, dtype=torch.float64)
    theirs = kernel(x, x[:1]).to_dense()[:, 0]
    torch.testing.assert_close(CORRELATIONS[name](x / kernel.lengthscale[0]), theirs)


@pytest.mark.parametrize("inference", ["auto", "variational"])
def test_a_kernel_object_learns_what_its_name_does(inference):
    named, given = (
        CoxProcess(kernel=kernel, inference=inference, hyperprior=False, n_draws=2, **SMALL).fit(
            EVENTS
        )
        for kernel in ("matern52", MaternKernel(2.5))
    )
    assert given.lengthscale_ == pytest.approx(named.lengthscale_, rel=0.35)
    np.testing.assert_allclose(
        *(m.tables()["intensity"]["mean"] for m in (given, named)), rtol=0.04
    )


def test_frozen_parameters_and_priors_are_respected():
    frozen, held = RBFKernel(), RBFKernel(lengthscale_prior=LogNormalPrior(np.log(0.2), 0.01))
    frozen.lengthscale, frozen.raw_lengthscale.requires_grad = 0.2, False
    for kernel in (frozen, held):
        model = CoxProcess(kernel=kernel, n_draws=2, **SMALL).fit(EVENTS)
        assert model.lengthscale_ == pytest.approx([12], rel=0.06)


@pytest.mark.parametrize(
    "model",
    [CoxProcess(n_draws=9, **SMALL), PoissonAllocation(2, search=False, max_iter=3, **SMALL)],
    ids=["cox", "allocation"],
)
def test_a_kernel_object_is_cloned_resumed_and_saved(model, tmp_path):
    def kernel():
        return RQKernel() + LinearKernel()

    model = clone(model).set_params(kernel=kernel())
    whole = fit(clone(model), EVENTS)
    fit(clone(model).set_params(max_iter=1), EVENTS, checkpoint=tmp_path / "last.ckpt")
    fit(model, EVENTS, checkpoint=tmp_path / "last.ckpt").save(tmp_path / "model")
    assert not any(parameter.any() for parameter in model.kernel.parameters())
    assert_same_tables(
        tppx.load(tmp_path / "model", kernel=kernel()).tables(EVENTS), whole.tables()
    )
    with pytest.raises(tppx.DataError, match="kernel"):
        tppx.load(tmp_path / "model")


def test_the_regression_is_the_textbook_one():
    generator = torch.Generator().manual_seed(0)
    roots = torch.randn(2, 5, 5, generator=generator, dtype=torch.float64)
    (prior, noise), values = roots @ roots.mT, roots[0, 0]
    law = torch.distributions.MultivariateNormal(0 * values, prior + noise)
    regression = Regression(values, noise)
    torch.testing.assert_close(
        regression.evidence(prior[None])[0], law.log_prob(values) + 2.5 * np.log(2 * np.pi)
    )
    (mean,), (covariance,) = regression.posteriors(prior[None])
    torch.testing.assert_close(covariance, (prior.inverse() + noise.inverse()).inverse())
    torch.testing.assert_close(mean, covariance @ noise.inverse() @ values)


def test_a_fixed_point_is_found_where_plain_iteration_diverges():
    gains = torch.tensor([-6.0, 0.95, 0.3], dtype=torch.float64)
    found, error = solve(lambda x: gains * x + 1, torch.zeros_like(gains), 1e-9, 60)
    assert error < 1e-9
    torch.testing.assert_close(found, 1 / (1 - gains))


def test_the_heuristic_gives_the_thesis_value_of_b():
    assert best_b() == pytest.approx(0.3061, abs=1e-4)
    assert CoxProcess(5, "auto", n_draws=2).fit(EVENTS).model_.likelihood.b == best_b()
