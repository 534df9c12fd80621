"""Around each cell, a log-polynomial rate fitted to kernel-weighted events."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tppx.baselines.smoothing import SmoothCurves

# A slope and a curvature, per bandwidth, cost as if this many events had found them to be zero.
# Without it they are infinite beside a lone event.
_RIDGE = 0.1


@dataclass(frozen=True)
class Windows:
    """The kernel around each cell, for one bandwidth or for one in each of ``K`` groups.

    Attributes:
        powers: ``[1 or K, G, G, degree]`` of the lags, from the first.
        weighted: ``[1 or K, G, G, 2 * degree + 1]`` the kernel times the powers from 0.
    """

    powers: Tensor
    weighted: Tensor

    @classmethod
    def of(cls, model: SmoothCurves, bandwidths: Tensor, degree: int) -> Self:
        """The windows for ``[1 or K]`` bandwidths."""
        # Where the kernel is nothing, the polynomial must not grow into something.
        near = model.lags(bandwidths).clamp(-6, 6)
        powers = torch.stack([near**power for power in range(2 * degree + 1)], -1)
        return cls(
            powers[..., 1 : degree + 1].contiguous(), model.kernel(bandwidths)[..., None] * powers
        )

    def newton(
        self, slopes: Tensor, events: Tensor, exposure: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The rates and leverages ``[K, G]`` at ``[K, G, degree]`` slopes, and the slopes' step."""
        degree = slopes.shape[-1]
        tilt = torch.einsum("kxp,kxtp->kxt", slopes, self.powers).exp()
        both = torch.stack([events[:, None].expand_as(tilt), tilt * exposure[:, None]])
        seen, mass = torch.einsum("skxt,kxtp->skxp", both, self.weighted)
        rates = seen[..., 0] / mass[..., 0]
        expected = rates[..., None] * mass
        order = torch.arange(degree + 1, device=slopes.device)
        ridge = torch.diag(_RIDGE * (order > 0).to(slopes))
        inverse = torch.linalg.inv_ex(expected[..., order + order[:, None]] + ridge).inverse
        gradient = (seen - expected)[..., 1 : degree + 1] - _RIDGE * slopes
        step = (inverse[..., 1:, 1:] @ gradient[..., None])[..., 0]
        # Far from the maximum, the exponential makes a full step overshoot.
        reach = 0.5 + 0.25 * slopes.norm(dim=-1, keepdim=True)
        return rates, inverse[..., 0, 0], step / (1 + step.norm(dim=-1, keepdim=True) / reach)
