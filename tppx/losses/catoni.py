"""Catoni's robust mean, which the M-step maximises in place of the mean log-likelihood."""

import torch
from torch import Tensor, nn

from tppx.losses.influence import INFLUENCES
from tppx.training.rules import one_of

# Enough halvings to narrow any range of float64 values down to rounding.
_BISECTIONS = 64


class CatoniMean(nn.Module):
    """The ``mu`` that solves ``sum_n mass_n * phi((value_n - mu) / rho) = 0`` (eq. 3.13).

    It is differentiable in the values: the gradient is ``mass * phi'``, normalised to sum to one
    (eq. 3.14), so values far from the rest have no pull. Sums run over the first axis.

    Args:
        influence: ``"catoni"``, the wider ``"dull"``, the narrower ``"sharp"``, or ``"none"``.
    """

    def __init__(self, influence: str = "catoni") -> None:
        super().__init__()
        one_of(*INFLUENCES).check("influence", influence)
        self.influence = INFLUENCES[influence]

    def forward(self, values: Tensor, mass: Tensor, rho: Tensor | float) -> Tensor:
        """The ``[...]`` robust mean of ``[N, ...]`` values with masses, at the scale ``rho``."""
        with torch.no_grad():
            low, high = values.aminmax(dim=0)
            for _ in range(_BISECTIONS):
                mean = (low + high) / 2
                below = self.balance((values - mean) / rho, mass)[0] > 0
                low, high = mean.where(below, low), high.where(below, mean)
            pull = mass * self.weights((values - mean) / rho)
            pull = pull / pull.sum(dim=0).clamp(min=torch.finfo(pull.dtype).tiny)
        # Implicit differentiation: the term is zero, and carries the gradient.
        return mean + (pull * (values - values.detach())).sum(dim=0)

    def weights(self, residuals: Tensor) -> Tensor:
        """``phi'`` of standardised residuals: 1 at the centre, and near 0 for outliers."""
        return self.influence(residuals.abs())[1]

    def balance(self, residuals: Tensor, mass: Tensor) -> tuple[Tensor, Tensor]:
        """The sums of ``mass * phi(x)`` and ``mass * phi(x) / x``, which add over batches.

        Their ratio is a step towards the root that, unlike Newton's, converges from anywhere.
        """
        size = residuals.abs().clamp(min=torch.finfo(residuals.dtype).eps ** 0.5)
        secant = mass * self.influence(size)[0] / size
        return (secant * residuals).sum(dim=0), secant.sum(dim=0)
