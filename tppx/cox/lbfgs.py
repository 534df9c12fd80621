"""L-BFGS for a batch of problems at once, without a word to the host."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

# Values that differ by less than this share are equal but for rounding. Near the maximum only the
# gradient still tells steps apart, and refusing such steps would stop the ascent at 1e-7.
_ROUNDING = 1e-13
# A refused step is tried again at this share of its length; an accepted one earns the length back.
_RETREAT = 0.25
# A longer step in a logarithm can leap over the nearest maximum, or land where the exponential
# drowns the objective in rounding error, which can look like a gain.
_LONGEST_LOG_STEP = 0.3


def maximise(
    objective: Callable[[], Tensor],
    parameters: Sequence[Tensor],
    scales: Sequence[Tensor | float],
    n_steps: int,
    logarithms: Sequence[Tensor] = (),
) -> Tensor:
    """Raise ``objective()`` by changing ``parameters`` in place, and return its last value.

    Every step is one evaluation. A problem whose value would fall, or not be finite, stays where
    it is and shortens its next step, so no value ever falls beyond rounding. Nothing is remembered
    between calls.

    Args:
        objective: Returns a scalar, or ``[C]`` values of independent problems. In that case the
            first dimension of every parameter is ``C``.
        parameters: Leaf tensors that require gradients.
        scales: For each parameter, about the change that costs half a unit at the maximum.
        n_steps: The number of steps.
        logarithms: Those of the parameters that may change only a little in one step.
    """
    with torch.enable_grad():
        first = objective()
    shape, n_problems = first.shape, first.numel()

    def flatten(tensors: Sequence[Tensor]) -> Tensor:
        return torch.cat([tensor.detach().reshape(n_problems, -1) for tensor in tensors], 1)

    def measure(value: Tensor) -> tuple[Tensor, Tensor]:
        gradients = torch.autograd.grad(
            value, parameters, torch.ones_like(value), materialize_grads=True
        )
        return value.detach().reshape(-1, 1), flatten(gradients) * scale

    def move(point: Tensor) -> None:
        for parameter, part in zip(parameters, point.split(sizes, 1), strict=True):
            parameter.detach().copy_(part.reshape(parameter.shape))

    sizes = [parameter.numel() // n_problems for parameter in parameters]
    scale = flatten([torch.ones_like(p) * s for p, s in zip(parameters, scales, strict=True)])
    capped = [torch.full_like(p, any(p is other for other in logarithms)) for p in parameters]
    point, capped_scale = flatten(parameters), flatten(capped) * scale / _LONGEST_LOG_STEP
    value, gradient = measure(first)
    memory = _Memory(point, n_steps)
    length = torch.ones_like(value)
    for _ in range(n_steps):
        step = memory.direction(gradient)
        step = step * (length / (step * capped_scale).abs().amax(1, keepdim=True).clamp(min=1))
        trial = torch.addcmul(point, step, scale)
        move(trial)
        with torch.enable_grad():
            new_value, new_gradient = measure(objective())
        finite = (new_value + new_gradient.sum(1, keepdim=True)).isfinite()
        better = finite & (new_value >= value - _ROUNDING * (1 + value.abs()))
        memory.add(step, gradient - new_gradient, better)
        point, value = trial.where(better, point), new_value.where(better, value)
        gradient = new_gradient.where(better, gradient)
        length = (length / _RETREAT).clamp(max=1).where(better, length * _RETREAT)
    move(point)
    return value.reshape(shape)


class _Memory:
    """Steps and the falls in gradient along them. A pair that was of no use is a row of zeros."""

    def __init__(self, like: Tensor, capacity: int) -> None:
        self.steps, self.falls = like.new_zeros(2, len(like), capacity, like.shape[1])
        self.products = torch.diag_embed(like.new_ones(len(like), capacity))
        self.size = 0

    def add(self, step: Tensor, fall: Tensor, usable: Tensor) -> None:
        curvature = (step * fall).sum(1, keepdim=True)
        usable = usable & (curvature > 1e-10 * fall.square().sum(1, keepdim=True))
        row = self.size
        self.steps[:, row], self.falls[:, row] = step.where(usable, 0), fall.where(usable, 0)
        self.products[:, :row, row] = (self.falls[:, row, None] @ self.steps[:, :row].mT)[:, 0]
        self.products[:, row, row] = curvature.where(usable, 1)[:, 0]
        self.size += 1

    def direction(self, gradient: Tensor) -> Tensor:
        """The two-loop recursion, with each loop written as a triangular solve."""
        steps, falls = self.steps[:, : self.size], self.falls[:, : self.size]
        products = self.products[:, : self.size, : self.size]
        solve, row = torch.linalg.solve_triangular, gradient[:, None]
        back = solve(products.mT, row @ steps.mT, upper=False, left=False)
        row = row - back @ falls
        surplus = back * products.diagonal(dim1=1, dim2=2)[:, None] - row @ falls.mT
        return (row + solve(products, surplus, upper=True, left=False) @ steps)[:, 0]
