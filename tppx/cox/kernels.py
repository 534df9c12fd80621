"""Kernels over one span: those with a name, and copies of any GPyTorch kernel."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from gpytorch.kernels import Kernel, MaternKernel, RBFKernel
from torch import Tensor, nn
from torch.func import functional_call

from tppx.data import DataError
from tppx.training.rules import Rule, one_of

# On a circle the squared-exponential kernel is the usual periodic one.
KERNELS = {
    "rbf": RBFKernel,
    "matern12": partial(MaternKernel, nu=0.5),
    "matern32": partial(MaternKernel, nu=1.5),
    "matern52": partial(MaternKernel, nu=2.5),
    "periodic": RBFKernel,
}
# What "auto" weighs, from the smoothest to the roughest.
_AUTO = ("rbf", "matern32", "matern12")
KERNEL = one_of("auto", *KERNELS) | Rule(
    lambda value: isinstance(value, Kernel) and not value.batch_shape,
    "a GPyTorch kernel without batch dimensions",
)
# The same as functions of the distance in length scales, for trying many length scales at once.
CORRELATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "rbf": lambda d: _decay(d * d / 2),
    "matern12": lambda d: _decay(d),
    "matern32": lambda d: (1 + 3**0.5 * d) * _decay(3**0.5 * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 / 3 * d * d) * _decay(5**0.5 * d),
    "periodic": lambda d: _decay(d * d / 2),
}
# Medians of the log-normal hyperpriors, and the standard deviation of their logarithms. They are
# vague, but give the evidence a maximum when the data is flat or scarce.
LENGTHSCALE, AMPLITUDE, LOG_SPREAD = 0.1, 0.3, 1.0


def kernel_names(kernel: str | Kernel) -> list[str]:
    """The named kernels that an estimator's argument stands for."""
    if kernel == "auto":
        return list(_AUTO)
    return [kernel] if isinstance(kernel, str) else []


def check_period(kernel: str | Kernel, period: float | None) -> None:
    """Raise `DataError` if the kernel insists on a period that the data lacks."""
    if kernel == "periodic" and period is None:
        raise DataError("kernel='periodic' needs a period. Read the data with `period`.")


def inputs(position: Tensor, periodic: bool) -> Tensor:
    """What a kernel is given: ``[..., 1]`` positions, or ``[..., 2]`` points of a unit loop."""
    if not periodic:
        return position[..., None]
    angle = 2 * math.pi * position
    return torch.stack([angle.cos(), angle.sin()], -1) / (2 * math.pi)


class Copies(nn.Module):
    """``C`` copies of a GPyTorch kernel. Each parameter has the copies first."""

    def __init__(self, kernel: Kernel, n_copies: int) -> None:
        super().__init__()
        self.one = _Applied(copy.deepcopy(kernel).double())
        for parameter in self.parameters():
            parameter.data = parameter.data.expand(n_copies, *parameter.shape).clone()
        # Counts the copies, even of a kernel that has no parameters.
        self.places = nn.Parameter(torch.zeros(n_copies, dtype=torch.float64), requires_grad=False)

    @property
    def learned(self) -> list[Tensor]:
        """The parameters that the user has not frozen."""
        return [parameter for parameter in self.parameters() if parameter.requires_grad]

    def forward(self, first: Tensor, second: Tensor, diag: bool = False) -> Tensor:
        """``[C, A, B]`` covariances of two sets of inputs; with ``diag``, ``[C, A]`` of pairs."""
        return self._each(lambda kernel: kernel(first, second, diag=diag).to_dense())

    def log_prior(self) -> Tensor:
        """``[C]`` log density of the priors that the kernel came with."""

        def density(kernel: Kernel) -> Tensor:
            priors = kernel.named_priors()
            terms = (prior.log_prob(value(owner)).sum() for _, owner, prior, value, _ in priors)
            return sum(terms, self.places.new_zeros(()))

        return self._each(density)

    @torch.no_grad()
    def set_lengthscale(self, lengthscale: Tensor) -> None:
        """Give ``[C]`` values to every length scale that is learned, where its limits allow."""
        for part in self.one.modules():
            raw = getattr(part, "raw_lengthscale", None)
            if raw is not None and raw.requires_grad:
                wanted = lengthscale.view(-1, 1, 1).expand_as(raw)
                new = part.raw_lengthscale_constraint.inverse_transform(wanted)  # type: ignore[union-attr, operator]
                raw.copy_(new.where(new.isfinite(), raw))

    def reach(self, centres: Tensor) -> Tensor:
        """``[C]`` the spans in which the correlation falls as an RBF's does in a length scale."""
        middle = len(centres) // 2
        covariance = self(centres[middle:], centres[middle : middle + 1])[..., 0]
        near = covariance > math.exp(-0.5) * covariance[:, :1]
        return (near.double().cumprod(1).sum(1) - 0.5).clamp(min=0.5) / len(centres)

    def _each(self, function: Callable[[Kernel], Tensor]) -> Tensor:
        parameters = dict(self.one.named_parameters())
        own = ({k: v[c] for k, v in parameters.items()} for c in range(len(self.places)))
        return torch.stack([functional_call(self.one, values, (function,)) for values in own])


class _Applied(nn.Module):
    """GPyTorch evaluates lazily. This finishes the work while one copy's parameters are in."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, function: Callable[[Kernel], Any]) -> Any:
        return function(self.kernel)


def _decay(exponent: Tensor) -> Tensor:
    # The floor keeps clear of denormal numbers, which slow a CPU many times over.
    return (-exponent.clamp(max=60)).exp()
