"""The Gaussian approximation to the scores of every row under every cluster, batched."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from tppx.data import Tensors

# A fixed number, so that nothing waits for the device. Smooth rows need three, and timetabled
# flights, with rates that span six orders of magnitude, need six.
_NEWTON_STEPS = 6
# A rough fit keeps the last curvature through these steps, and takes no last one.
_CHORD_STEPS = (1, 3)
# The shorter steps keep a spike of events from overshooting.
_STEP_LENGTHS = (1.0, 0.5, 0.15, 0.02)
# No step or draw multiplies a rate by more than 2 to this power, so float32 cannot overflow.
MAX_RISE = 60.0
# Exponentials are most of the E-step, and on a CPU exp2 is about three times as fast as exp.
LOG2_E = 1 / math.log(2)


@dataclass(frozen=True)
class Laplace(Tensors):
    """A Gaussian for each cluster and row, in the cluster's standard normal scores.

    Attributes:
        mode: ``[C, B, P]`` the likeliest scores.
        cholesky: ``[C, B, P, P]`` the lower factor of the precision.
        expected: ``[C, B, D]`` expected events per cell at the mode.
        signal: ``[C, B, P]`` the loadings summed over each row's events.
        log_marginal: ``[C, B]`` the approximation to the log of the row's likelihood, less the
            sum of the cluster's mean over the row's events.
    """

    mode: Tensor
    cholesky: Tensor
    expected: Tensor
    signal: Tensor
    log_marginal: Tensor


class Newton:
    """Fits rows to clusters with ``[C, D, P]`` loadings; ``rough`` is enough to rank starts."""

    def __init__(self, loadings: Tensor, rough: bool = False) -> None:
        self.loadings, self.rough = loadings, rough
        # With the products of the columns, all the rows' Hessians are one matrix product. Only
        # a triangle is computed, and `self.mirror` unfolds it.
        index = torch.arange(loadings.shape[-1], device=loadings.device)
        high, low = index.maximum(index[:, None]), index.minimum(index[:, None])
        self.mirror = (high * (high + 1) // 2 + low).flatten()
        rows, columns = torch.tril_indices(len(index), len(index), device=index.device)
        self.squares = (loadings.mT[:, rows] * loadings.mT[:, columns]).mT
        self.single_squares = self.squares.float()
        self.lengths = loadings.new_tensor(_STEP_LENGTHS)

    def __call__(self, counts: Tensor, baseline: Tensor) -> Laplace:
        """Fit ``[B, R, G]`` counts, of which ``[C, B, R, G]`` are expected at scores of 0."""
        signal = counts.flatten(1) @ self.loadings
        mode, expected = torch.zeros_like(signal), baseline.flatten(2)
        # Rows differ a hundredfold in volume. The first step therefore expands the likelihood
        # around the row's own total for each mark, as a GLM's first iteration does.
        ratio = (counts.sum(-1, keepdim=True) + 1) / (baseline.sum(-1, keepdim=True) + 1)
        weights = (baseline * ratio).flatten(2)
        pull = (baseline * (ratio * (1 - ratio.log()))).flatten(2)
        for step in range(_NEWTON_STEPS - self.rough):
            if step == _NEWTON_STEPS - 1:
                cholesky = self._factor(weights, self.squares)
            elif not (self.rough and step in _CHORD_STEPS):
                # Until the last step the curvature only steers, and half the digits will do.
                cholesky = self._factor(weights.float(), self.single_squares).to(weights)
            gradient = signal - pull @ self.loadings - mode
            half = torch.linalg.solve_triangular(cholesky, gradient[..., None], upper=False)
            direction = torch.linalg.solve_triangular(cholesky.mT, half, upper=True)[..., 0]
            mode, expected = self._advance(mode, expected, signal, direction)
            weights = pull = expected
        log_joint = ((signal - mode / 2) * mode).sum(dim=-1) - expected.sum(dim=-1)
        log_volume = cholesky.diagonal(dim1=-2, dim2=-1).log().sum(dim=-1)
        return Laplace(mode, cholesky, expected, signal, log_joint - log_volume)

    def _factor(self, weights: Tensor, squares: Tensor) -> Tensor:
        rank = self.loadings.shape[-1]
        mirror = self.mirror.expand(*weights.shape[:-1], -1)
        precision = (weights @ squares).gather(-1, mirror).unflatten(-1, (rank, rank))
        # The margin keeps the matrix positive where rounding is as large as the prior's 1.
        precision.diagonal(dim1=-2, dim2=-1).mul_(1 + 64 * torch.finfo(weights.dtype).eps).add_(1)
        return torch.linalg.cholesky_ex(precision.mT).L

    def _advance(
        self, mode: Tensor, expected: Tensor, signal: Tensor, direction: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Move by the best of the step lengths."""
        change = (direction * LOG2_E) @ self.loadings.mT
        rise = change.amax(dim=-1, keepdim=True)
        lengths = self.lengths * (MAX_RISE / rise.clamp(min=MAX_RISE))
        trials = (lengths[..., None] * change[..., None, :]).exp2_().mul_(expected[..., None, :])
        slope = ((signal - mode) * direction).sum(dim=-1, keepdim=True)
        curvature = direction.square().sum(dim=-1, keepdim=True)
        gain = lengths * (slope - lengths * curvature / 2) - trials.sum(dim=-1)
        best = gain.argmax(dim=-1, keepdim=True)
        chosen = torch.arange(best.numel(), device=best.device) * len(self.lengths) + best.flatten()
        expected = trials.flatten(0, -2).index_select(0, chosen).view_as(expected)
        return mode + lengths.gather(-1, best) * direction, expected
