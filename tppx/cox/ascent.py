"""Raising the bound of a sparse GP, in coordinates where it is nearly a round bowl."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch
from torch import Tensor

from tppx.cox.gp import Basis, Marginals, SparseGP, covariance_root
from tppx.cox.lbfgs import maximise
from tppx.training import Shard

T = TypeVar("T")

# About the posterior standard deviation of the logarithm of a length scale or an amplitude.
_HYPERPARAMETER_SCALE = 0.2


def ascend(
    gp: SparseGP,
    likelihood: Callable[[Marginals], Tensor],
    information: Tensor,
    n_steps: int,
    others: Sequence[tuple[Tensor, Tensor | float]] = (),
    correction: Callable[[Basis, Marginals], Tensor] | None = None,
) -> Tensor:
    """Raise ``likelihood(gp()) - gp.penalty()`` over all of the GP's parameters; return it.

    Whitened values are badly conditioned when events are many, and must all move when the length
    scale does. So the likelihood is replaced by a Gaussian with the same slope, the posterior under
    that is worked out for any hyperparameters, and L-BFGS moves only the departure from it, in its
    standard deviations. The objective is unchanged, and takes tens of steps instead of thousands.

    Args:
        gp: Changed in place.
        likelihood: The expected log-likelihood: ``[C]`` values if the components are independent
            problems, else a scalar.
        information: ``[C, G]`` rough curvature of the likelihood in ``f``. A Poisson rate
            ``exposure * f^2`` has ``4 * exposure``, whatever ``f`` is. It affects only the speed.
        n_steps: The number of evaluations.
        others: Logarithms of further parameters, each with its scale as in `maximise`.
        correction: A further term, shaped like the likelihood, that may depend on the prior.
    """

    def reference(basis: Basis) -> tuple[Tensor, Tensor]:
        root = covariance_root(basis.precision(information))
        return root, (basis.project(pull)[:, None] @ root).mT

    def posterior(basis: Basis) -> tuple[Tensor, Tensor]:
        root, centre = reference(basis)
        return (root @ (centre + shift))[..., 0], root @ (widened @ stretch.tril())

    def bound() -> Tensor:
        basis = gp.basis()
        mean, root = posterior(basis)
        f = basis.marginals(mean, root)
        value = likelihood(f)
        if correction is not None:
            value = value + correction(basis, f)
        return value - gp.penalty(mean, root).sum_to_size(value.shape)

    with torch.no_grad():
        basis = gp.basis()
        now = basis.marginals(gp.mean, gp.root)
        with torch.enable_grad():
            (slope,) = torch.autograd.grad(
                likelihood(Marginals(now.mean.requires_grad_(), now.variance)).sum(), now.mean
            )
        pull = information * (now.mean - 1) + slope
        root, centre = reference(basis)
        shift = torch.linalg.solve_triangular(root, gp.mean[..., None], upper=False) - centre
        widened = torch.linalg.solve_triangular(root, gp.root, upper=False)
        stretch = torch.diag_embed(torch.ones_like(gp.mean))

        scaled = [(shift.requires_grad_(), 1.0), (stretch.requires_grad_(), 1.0), *others]
        scaled += [(parameter, _HYPERPARAMETER_SCALE) for parameter in gp.hyperparameters]
        parameters, scales = zip(*scaled, strict=True)
        value = maximise(bound, parameters, scales, n_steps, logarithms=parameters[2:])
        gp.assign(*posterior(gp.basis()))
    return value


def differentiable_sum(shard: Shard[T], function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """The sum of ``function(batch, *inputs)`` over all the data, with a gradient for ``inputs``.

    Gradients are taken batch by batch and summed with the values, so no graph outlives its batch
    and every process gets the same. If the result is not a scalar, every input starts with its
    dimensions, and each of its entries depends on the inputs at that index alone.
    """
    if not (torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)):
        return shard.sum(lambda batch: function(batch, *inputs))
    leaves = [tensor.detach().requires_grad_() for tensor in inputs]

    @torch.enable_grad()
    def measure(batch: T) -> tuple[Tensor, ...]:
        value = function(batch, *leaves)
        return value.detach(), *torch.autograd.grad(value.sum(), leaves, materialize_grads=True)

    total, *gradients = shard.sum(measure)
    for tensor, gradient in zip(inputs, gradients, strict=True):
        total = total + ((tensor - tensor.detach()) * gradient).reshape(*total.shape, -1).sum(-1)
    return total
