"""Fisher scoring for positive coefficients and the decay that they share: the M-step."""

import torch
from torch import Tensor

from tppx.intensity.spline_family import SplineFamily
from tppx.intensity.spline_gaps import SplineGaps, SplineTerms

# A step may shrink a coefficient to a tenth or grow it fivefold, and halve or double the decay.
_SHRINK, _GROW, _DECAY_STEP = 0.9, 4.0, 0.7
# Curvature added for the log decay, which the data leaves free when nothing excites.
_DECAY_DAMPING = 1.0


def scoring_step(
    coefficients: Tensor,
    gradient: Tensor,
    decay_gradient: Tensor,
    information: Tensor,
    n_refinements: int,
) -> tuple[Tensor, Tensor]:
    """Steps for the coefficients and for the log decay, from ``[K, R, D, D]`` information.

    A coefficient on its way down gets the curvature of Coleman and Li's affine scaling. That makes
    the step multiplicative near zero, and vanishes at an optimum inside the bounds. Each refinement
    keeps only as much of it as holds the coefficient off zero, which suits a sparse excitation.
    """
    barrier = (-gradient).clamp(min=0) / coefficients
    steps = _solve(gradient, decay_gradient, information, barrier)
    for _ in range(n_refinements):
        barrier = barrier * (-steps[0] / (_SHRINK * coefficients)).clamp(min=0)
        steps = _solve(gradient, decay_gradient, information, barrier)
    return steps[0].clamp(-_SHRINK * coefficients, _GROW * coefficients), steps[1]


def _solve(
    gradient: Tensor, decay_gradient: Tensor, information: Tensor, barrier: Tensor
) -> tuple[Tensor, Tensor]:
    curvature, coupling = (
        information[..., :-1, :-1] + barrier.diag_embed(),
        information[..., :-1, -1],
    )
    sides = torch.stack([gradient, coupling], dim=-1)
    step, response = torch.linalg.solve_ex(curvature, sides).result.unbind(-1)
    # The decay is all that ties marks and components together: eliminate them, and solve for it.
    left = (information[..., -1, -1].sum() - (coupling * response).sum()).clamp(min=0)
    decay_step = (decay_gradient - (coupling * step).sum()) / (left + _DECAY_DAMPING)
    decay_step = decay_step.clamp(-_DECAY_STEP, _DECAY_STEP)
    return step - response * decay_step, decay_step


def fisher_information(
    family: SplineFamily, gaps: SplineGaps, terms: SplineTerms, weights: Tensor
) -> Tensor:
    """``[K, R, D, D]`` Fisher information of a mark's coefficients and, last, the log decay.

    It is the sum over events, by ``[K, B, M + 1]`` weights, of the outer product of the gradient of
    the log intensity. Few splines are alive at an event, so the products are summed per piece of
    the spline first.
    """
    slopes, (n_components, n_marks, size) = family.slopes(gaps, terms), family.linear().shape
    groups = family.splines.groups(gaps.at, gaps.marks).expand(n_components, -1)
    pull = weights / terms.rates.double().square()
    local = pull.new_zeros(len(slopes), len(slopes), n_components, n_marks * family.basis.n_pieces)
    for i, slope in enumerate(slopes):
        pulled = pull * slope
        for j in range(i + 1):
            local[j, i] = local[i, j].scatter_add_(1, groups, (pulled * slopes[j]).flatten(1))
    return _assemble(family, local.unflatten(-1, (n_marks, -1)), size + 1)


def _assemble(family: SplineFamily, local: Tensor, size: int) -> Tensor:
    """``[K, R, D, D]`` from ``[J, J, K, R, P]`` products of the slopes on each piece."""
    alive = family.splines.alive
    everywhere = torch.arange(family.basis.size, size, device=alive.device)
    places = torch.cat([alive, everywhere[:, None].expand(-1, alive.shape[1])])[: len(local)]
    entries = (places[:, None] * size + places).flatten()
    whole = local.new_zeros(*local.shape[2:4], size * size)
    whole.index_add_(2, entries, local.permute(2, 3, 0, 1, 4).flatten(2))
    return whole.unflatten(2, (size, size))
