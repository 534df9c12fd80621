"""Weights that discount gaps too long or too short for the model, and the loss that uses them.

These are plain functions of tensors, for any model of an intensity. A batch of sequences padded to
``M`` events has ``M + 1`` compensators a sequence: entry ``i`` integrates the intensity over the
gap that event ``i`` ends, and with ``n`` events, entry ``n`` runs on to the end of the window.
Whatever the padding holds is ignored.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import DataError
from tppx.training.rules import POSITIVE, integer

# The weight follows the slope of Catoni's function up to the knee, then a parabola down to zero.
# This end makes the two slopes meet.
_KNEE, _END = 1.0, 23 / 3
# From the series start, three steps reach float64 precision for every deviance.
_NEWTON_STEPS = 3

Width = float | tuple[float, float]


def gap_weight(compensator: Tensor, *, size: Tensor | int = 1, width: Width = 1.0) -> Tensor:
    """The weight of a gap, or of a block of gaps: 1 where it is typical, and 0 far from that.

    With equal widths, ``E[(u - 1) w(u)] = 0`` under the model, so clean data stays unbiased.

    Args:
        compensator: The integral of the intensity over the gap, or its mean over a block.
        size: The number of gaps in the block.
        width: Larger is more tolerant. A pair gives the widths for short and for long gaps.
    """
    short, long = width if isinstance(width, tuple) else (width, width)
    POSITIVE.check("width", short)
    POSITIVE.check("width", long)
    limits = torch.finfo(compensator.dtype)
    mean = compensator.clamp(limits.tiny, limits.max**0.5)
    excess = _excess((size * (mean - 1 - mean.log())).clamp(min=limits.eps))
    x = torch.where(mean < 1, excess / short, excess / long)
    near = x.clamp(max=_KNEE)
    taper = (_END - x.clamp(_KNEE, _END)) / (_END - _KNEE)
    return torch.where(x < _KNEE, _slope(near), _slope(_KNEE) * taper.square())


def block_weights(
    compensators: Tensor,
    mask: Tensor,
    *,
    block: int = 8,
    width: Width = 1.0,
    without: Tensor | None = None,
) -> Tensor:
    """``[..., M + 1]`` a weight per gap, shared by blocks of consecutive gaps; 0 in the padding.

    The block that ends with the window is censored: it can be too long, but never too short.

    Args:
        compensators: ``[..., M + 1]`` integrals of the intensity over the gaps.
        mask: ``[..., M]``, true at real events, which come before the padding.
        block: The number of gaps in a block.
        width: See `gap_weight`.
        without: ``[..., M + 1]``, true at gaps to leave out altogether.
    """
    if compensators.shape[-1:] != (mask.shape[-1] + 1,):
        raise DataError(
            f"`compensators` needs {mask.shape[-1] + 1} entries a sequence, one per event and one "
            f"for the rest of the window, not shape {tuple(compensators.shape)}."
        )
    blocks = Blocks.of(mask, block, without)
    return blocks.spread(blocks.weights(blocks.sums(compensators), width))


def weighted_loss(
    log_intensities: Tensor,
    compensators: Tensor,
    mask: Tensor,
    *,
    block: int = 8,
    width: Width = 1.0,
    without: Tensor | None = None,
) -> Tensor:
    """``[...]`` minus each sequence's log-likelihood, with its gaps weighted by `block_weights`.

    No gradient passes through the weights. They follow the model, so start it near the clean
    rate, and watch the parameters rather than this value, which need not fall.

    Args:
        log_intensities: ``[..., M]`` the log of the intensity at each event.
        compensators: ``[..., M + 1]`` integrals of the intensity over the gaps.
        mask: ``[..., M]``, true at real events, which come before the padding.
        block: The number of gaps in a block.
        width: See `gap_weight`.
        without: ``[..., M + 1]``, true at gaps to leave out altogether.
    """
    if log_intensities.shape[-1:] != mask.shape[-1:]:
        raise DataError(
            f"`log_intensities` needs one entry per event, {mask.shape[-1]} as in `mask`, "
            f"not shape {tuple(log_intensities.shape)}."
        )
    weights = block_weights(compensators.detach(), mask, block=block, width=width, without=without)
    counted = weights > 0
    events = weights[..., :-1] * log_intensities.where(counted[..., :-1], 0).where(mask.bool(), 0)
    return (weights * compensators.where(counted, 0)).sum(dim=-1) - events.sum(dim=-1)


@dataclass(frozen=True)
class Blocks:
    """Padded sequences' gaps, cut into ``L`` blocks each.

    Attributes:
        length: The number of gaps in a full block.
        real: ``[..., M + 1]``, true at the gaps that count.
        n_gaps: ``[..., L]`` such gaps in each block.
        n_events: ``[..., L]`` those of them that an event ends.
    """

    length: int
    real: Tensor
    n_gaps: Tensor
    n_events: Tensor

    @classmethod
    def of(cls, mask: Tensor, length: int, without: Tensor | None = None) -> Self:
        """The blocks of sequences whose events ``[..., M]`` marks, less some of their gaps."""
        integer(1).check("block", length)
        real = pad(mask.bool(), (1, 0), value=True)
        real = real if without is None else real & ~without
        length = min(length, real.shape[-1])
        ended = real & pad(mask.bool(), (0, 1))
        return cls(length, real, _block_sums(real, length), _block_sums(ended, length))

    def sums(self, values: Tensor) -> Tensor:
        """``[..., L]`` sums of ``[..., M + 1]`` values."""
        return _block_sums(values.where(self.real, 0), self.length)

    def weights(self, expected: Tensor, width: Width) -> Tensor:
        """``[..., L]`` weights of blocks in which so many events are expected."""
        size = self.n_gaps.clamp(min=1)
        mean = expected / size
        mean = mean.where(self.n_events == size, mean.clamp(min=1))
        return gap_weight(mean, size=size, width=width)

    def spread(self, values: Tensor) -> Tensor:
        """``[..., M + 1]`` each block's value at its real gaps."""
        return values.repeat_interleave(self.length, dim=-1)[..., : self.real.shape[-1]] * self.real


def _block_sums(values: Tensor, length: int) -> Tensor:
    return pad(values, (0, -values.shape[-1] % length)).unflatten(-1, (-1, length)).sum(dim=-1)


def _slope(x: Tensor | float) -> Tensor | float:
    return (1 + x) / (1 + x + x * x / 2)


def _excess(deviance: Tensor) -> Tensor:
    """The ``x > 0`` with ``x - log(1 + x) = deviance``: a gap of ``1 + x`` is as surprising."""
    x = (2 * deviance).sqrt() + 2 * deviance / 3
    for _ in range(_NEWTON_STEPS):
        x = x - (x - x.log1p() - deviance) * (1 + 1 / x)
    return x
