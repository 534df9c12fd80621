"""Multivariate functional principal components of an estimated covariance."""

import torch
from torch import Tensor

from tppx.training.randomness import Draws

# No cell weighs less than this share of the average, so that undoing the weights is stable.
_MIN_WEIGHT = 0.02
# Subspace iteration takes so many rounds, on twice the directions that are wanted.
_ROUNDS = 3


def principal_components(
    covariance: Tensor, counts: Tensor, noise: Tensor | float = 0.0, leading: int | None = None
) -> Tensor:
    """Project covariances onto the positive semi-definite ones, over all marks at once.

    Cells are weighted by their expected counts. That makes the error of a moment estimate alike
    everywhere, and an eigenvalue the ratio of a component's variance to the Poisson noise.

    Args:
        covariance: ``[..., D, D]`` symmetric estimates.
        counts: ``[..., D]`` expected events in each cell.
        noise: ``[..., 1]`` the largest eigenvalue that sampling error alone would give.
            Eigenvalues shrink continuously, to 0 at this level.
        leading: Only about so many components are wanted, and roughly.

    Returns:
        ``[..., D, D]`` loadings, the strongest column first; ``loadings @ loadings.mT`` is the
        projected covariance.
    """
    scale = (counts + _MIN_WEIGHT * counts.mean(dim=-1, keepdim=True)).clamp(min=1e-12).sqrt()
    values, vectors = _eigh(scale[..., :, None] * covariance * scale[..., None, :], leading)
    values, vectors = values.flip(-1), vectors.flip(-1)
    values = (values - noise**2 / values).where(values > noise, 0)
    return oriented(vectors) * values.sqrt()[..., None, :] / scale[..., :, None]


def _eigh(matrices: Tensor, leading: int | None) -> tuple[Tensor, Tensor]:
    """Rising eigenvalues and their vectors: all, or the leading ones by subspace iteration."""
    size = matrices.shape[-1]
    if leading is None or size <= 4 * leading:
        values, vectors = torch.linalg.eigh(matrices)
        return values, vectors
    basis = Draws(0).normal(size, 2 * leading, like=matrices)
    for _ in range(_ROUNDS):
        basis = torch.linalg.qr(matrices @ basis).Q
    values, vectors = torch.linalg.eigh(basis.mT @ matrices @ basis)
    return values, basis @ vectors


def oriented(vectors: Tensor) -> Tensor:
    """``[..., D, P]`` eigenvectors with signs that do not depend on the solver's rounding."""
    ramp = torch.arange(1, vectors.shape[-2] + 1, device=vectors.device).to(vectors).sqrt()
    return vectors.where((ramp @ vectors)[..., None, :] >= 0, -vectors)
