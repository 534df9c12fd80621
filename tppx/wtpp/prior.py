"""What holds the coefficients where the weighted data says little."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.intensity.splines import SplineBasis

# Events credited to each coefficient, which keep it above zero: for a spline, at its component's
# mean level; for the excitation, at a typical value.
_PSEUDO_EVENTS = 0.05
_PSEUDO_OFFSPRING, _TYPICAL_OFFSPRING = 1e-3, 0.1
# Degrees of freedom below which a curve is as good as straight, and its stiffness stops growing.
_STRAIGHT = 0.1


class Prior(nn.Module):
    """Pseudo-events, and a penalty on the second differences of each curve's root.

    On the root scale Poisson noise is the same at every rate, so one stiffness suits a curve's
    peaks and its nights. It also carries a curve across a time of which every gap is discounted.

    Attributes:
        differences: ``[H or H - 2, H]`` takes second differences.
        stiffness: ``[K, R]`` the weight of each curve's penalty.
    """

    differences: Tensor
    stiffness: Tensor

    def __init__(self, basis: SplineBasis) -> None:
        super().__init__()
        identity = torch.eye(basis.size, dtype=torch.float64)
        differences = identity.roll(1, 0) - 2 * identity + identity.roll(-1, 0)
        self.register_buffer(
            "differences", differences if basis.periodic else differences[1:-1], False
        )
        self.register_buffer("stiffness", identity.new_zeros(()))
        self.rank = basis.size - (1 if basis.periodic else 2)

    def derivatives(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The log prior's ``[K, R, D]`` gradient and ``[K, R, D, D]`` Gauss-Newton curvature."""
        size = self.differences.shape[1]
        baseline, excitation = coefficients[..., :size], coefficients[..., size:]
        pseudo = torch.full_like(coefficients, _PSEUDO_OFFSPRING)
        pseudo[..., :size] = _PSEUDO_EVENTS
        level = baseline.mean(dim=(1, 2), keepdim=True)
        relative = torch.cat([baseline / level, excitation / _TYPICAL_OFFSPRING], dim=2)
        bends, slopes = self._bends(coefficients)
        pulls = self.stiffness[..., None, None] * slopes.mT
        gradient = pseudo * (1 - relative) / coefficients - (pulls @ bends)[..., 0]
        return gradient, (pseudo / coefficients.square()).diag_embed() + pulls @ slopes

    def adapt(self, coefficients: Tensor, curvature: Tensor) -> None:
        """Move the stiffness towards the top of the marginal likelihood (Fellner-Schall update).

        Args:
            coefficients: ``[K, R, D]`` the best coefficients at the present stiffness.
            curvature: ``[K, R, D, D]`` the information, with the prior's curvature.
        """
        bends, slopes = self._bends(coefficients)
        spread = (slopes.mT * torch.linalg.solve_ex(curvature, slopes.mT).result).sum(dim=(2, 3))
        freedom = (self.rank - self.stiffness * spread).clamp(min=0)
        penalty = self.stiffness * bends.square().sum(dim=(2, 3))
        self.stiffness = self.stiffness * ((freedom + 1e-9) / (penalty + _STRAIGHT)).clamp(0.1, 10)

    def _bends(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Second differences of the roots, as a column, and their Jacobian."""
        size = self.differences.shape[1]
        roots = coefficients[..., :size].sqrt()
        slopes = self.differences / (2 * roots[..., None, :])
        return self.differences @ roots[..., None], pad(slopes, (0, coefficients.shape[2] - size))
