"""Fisher scoring for positive coefficients and the decay that they share: the M-step."""

import torch
from torch import Tensor

# A step may shrink a coefficient to a tenth or grow it fivefold, and halve or double the decay.
_SHRINK, _GROW, _DECAY_STEP = 0.9, 4.0, 0.7
# Curvature added for the log decay, which the data leaves free when nothing excites.
_DECAY_DAMPING = 1.0


def scoring_step(
    coefficients: Tensor, gradient: Tensor, decay_gradient: Tensor, information: Tensor
) -> tuple[Tensor, Tensor]:
    """Steps for the coefficients and for the log decay, from ``[K, R, D, D]`` information.

    A coefficient on its way down gets the curvature of Coleman and Li's affine scaling. That makes
    the step multiplicative near zero, and vanishes at an optimum inside the bounds.
    """
    barrier = (-gradient).clamp(min=0) / coefficients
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
    step = (step - response * decay_step).clamp(-_SHRINK * coefficients, _GROW * coefficients)
    return step, decay_step
