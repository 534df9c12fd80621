"""The lattice of priors for a choice of kernel."""

from functools import partial

import torch
from torch import Tensor

from tppx.cox.averaged.evidence import Lattice, Regression
from tppx.cox.kernels import AMPLITUDE, CORRELATIONS, LOG_SPREAD, Copies, inputs
from tppx.cox.lbfgs import maximise
from tppx.intensity.grid import Grid

# Evaluations of the evidence that a kernel object gets in a round.
_STEPS = 20
# About the posterior standard deviation of a kernel's raw parameter.
_PARAMETER_SCALE = 0.2


def named_lattice(names: list[str], knots: Grid, hyperprior: bool, like: Tensor) -> Lattice:
    """Stationary kernels at the centres of the cells of ``knots``, with any length scale."""
    points = inputs(knots.centres(like), knots.periodic)
    distance = (points - points[0]).norm(dim=1)

    def correlations(name: str, lengthscale: Tensor) -> Tensor:
        by_lag = CORRELATIONS[name](distance / lengthscale[:, None])
        both_ways = torch.cat([by_lag[:, 1:].flip(1), by_lag], 1)
        return both_ways.unfold(1, len(distance), 1).flip(1)

    kernels = [partial(correlations, name) for name in names]
    return Lattice(kernels, Lattice.lengths_for(knots.n_cells), hyperprior)


def learned_lattice(kernel: Copies, knots: Grid, hyperprior: bool, seen: Regression) -> Lattice:
    """One copy of a kernel object, fitted to the regression. Only its amplitude is left open."""
    points = inputs(knots.centres(seen.values), knots.periodic)
    height = seen.values.new_zeros(1, requires_grad=True)

    def evidence() -> Tensor:
        prior = 1 + (AMPLITUDE * height.exp()).square() * kernel(points, points)
        penalty = hyperprior * (height / LOG_SPREAD).square() / 2
        return seen.evidence(prior) + kernel.log_prior() - penalty

    def state() -> tuple[float, list[Tensor]]:
        return float(evidence()), [parameter.clone() for parameter in kernel.learned]

    # The length scale has local optima: the kernel's own competes with one in each octave.
    starts = [state()]
    for octave in range(knots.n_cells.bit_length()):
        kernel.set_lengthscale(height.new_full((1,), 0.5**octave))
        starts.append(state())
    _, values = max(starts, key=lambda start: start[0])
    for parameter, value in zip(kernel.learned, values, strict=True):
        parameter.copy_(value)
    parameters = [*kernel.learned, height]
    maximise(evidence, parameters, [_PARAMETER_SCALE] * len(parameters), _STEPS, parameters)
    covariance = kernel(points, points)
    return Lattice([lambda _: covariance], range(1), hyperprior)
