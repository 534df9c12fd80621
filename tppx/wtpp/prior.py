"""What holds the coefficients where the weighted data says little."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.intensity.offspring import pseudo_offspring, typical_excitation
from tppx.intensity.splines import SplineBasis

# Events credited to each spline, at its component's mean level, which keep it above zero.
_PSEUDO_EVENTS = 0.05
# Degrees of freedom below which a curve is as good as straight, and its stiffness stops growing.
_STRAIGHT = 0.1


class Prior(nn.Module):
    """Pseudo-events, and a penalty on the second differences of each curve's root.

    On the root scale Poisson noise is the same at every rate, so one stiffness suits a curve's
    peaks and its nights. It also carries a curve across a time of which every gap is discounted.

    Attributes:
        differences: ``[H or H - 2, H]`` takes second differences.
        stiffness: ``[K, R]`` the weight of each curve's penalty.
        format_1: 1 in a fit resumed from that format, which goes on by its rules; else 0.
    """

    differences: Tensor
    stiffness: Tensor
    format_1: Tensor

    def __init__(self, basis: SplineBasis) -> None:
        super().__init__()
        identity = torch.eye(basis.size, dtype=torch.float64)
        differences = identity.roll(1, 0) - 2 * identity + identity.roll(-1, 0)
        self.register_buffer(
            "differences", differences if basis.periodic else differences[1:-1], False
        )
        self.register_buffer("stiffness", identity.new_zeros(()))
        self.register_buffer("format_1", identity.new_zeros(()))
        self.rank = basis.size - (1 if basis.periodic else 2)

    def derivatives(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """The log prior's ``[K, R, D]`` gradient and ``[K, R, D, D]`` Gauss-Newton curvature."""
        size = self.differences.shape[1]
        baseline, rest = coefficients[..., :size], (0, coefficients.shape[2] - size)
        level = baseline.mean(dim=(1, 2), keepdim=True)
        bends, slopes = self._bends(coefficients)
        pulls = self.stiffness[..., None, None] * slopes.mT
        smoothing = -(pulls @ bends)[..., :size, 0]
        # A lower curve bends less. That must be no reason to lower it, or every curve would lose
        # about an event for each degree of freedom.
        lowering = (smoothing * baseline).sum(2, True) / baseline.sum(2, True)
        smoothing = smoothing - (1 - self.format_1) * lowering
        gradient = smoothing + _PSEUDO_EVENTS * (1 / baseline - 1 / level)
        curvature = pad(_PSEUDO_EVENTS / baseline.square(), rest).diag_embed()
        return pad(gradient, rest), curvature + pulls @ slopes

    def shrinkage(
        self, coefficients: Tensor, gradient: Tensor, information: Tensor
    ) -> tuple[Tensor, Tensor]:
        """``[K, R, D]`` gradient and curvature that draw the excitation to its typical entries."""
        size = self.differences.shape[1]
        excitation = coefficients[..., size:]
        if not excitation.shape[2]:
            return torch.zeros_like(coefficients), torch.zeros_like(coefficients)
        # The rate is linear, so this is the gradient's part from events; the rest is exposure.
        at_events = (information[..., size:-1, :-1] @ coefficients[..., None])[..., 0]
        parents = (at_events - gradient[..., size:]).mean(dim=1).clamp(min=0)
        typical = typical_excitation((excitation * at_events).mT, parents)
        credit = pseudo_offspring(typical, parents).mT
        pull = credit * (1 / excitation - 1 / typical.mT)
        return pad(pull, (size, 0)), pad(credit / excitation.square(), (size, 0))

    def adapt(self, coefficients: Tensor, step: Tensor, curvature: Tensor) -> None:
        """Move the stiffness towards the top of the marginal likelihood (Fellner-Schall update).

        Args:
            coefficients: ``[K, R, D]`` where the curvature was taken.
            step: From there to the best coefficients at the present stiffness.
            curvature: ``[K, R, D, D]`` the information, with the prior's curvature.
        """
        bends = self._bends(coefficients + step)[0]
        slopes = self._bends(coefficients + self.format_1 * step)[1]
        spread = (slopes.mT * torch.linalg.solve_ex(curvature, slopes.mT).result).sum(dim=(2, 3))
        freedom = (self.rank - self.stiffness * spread).clamp(min=0)
        penalty = self.stiffness * bends.square().sum(dim=(2, 3))
        self.stiffness = self.stiffness * ((freedom + 1e-9) / (penalty + _STRAIGHT)).clamp(0.1, 10)

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        state.setdefault(f"{prefix}format_1", torch.ones_like(self.format_1))

    def _bends(self, coefficients: Tensor) -> tuple[Tensor, Tensor]:
        """Second differences of the roots, as a column, and their Jacobian."""
        size = self.differences.shape[1]
        roots = coefficients[..., :size].sqrt()
        slopes = self.differences / (2 * roots[..., None, :])
        return self.differences @ roots[..., None], pad(slopes, (0, coefficients.shape[2] - size))
