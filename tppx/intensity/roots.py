"""Inverts many compensators at once, from their values alone."""

from collections.abc import Callable

import torch
from torch import Tensor

# Of the logarithms of waits and compensators, so relative. It is above float32's rounding.
_TOLERANCE = 1e-6
# The shortest wait that is tried, as a logarithm of its share of the longest.
_SHORTEST = -36.0
# Bisection alone needs 26 steps for that range.
_MOST_STEPS = 60

Compensator = Callable[[Tensor], Tensor]


def invert(
    compensator: Compensator,
    target: Tensor,
    longest: Tensor,
    among: Callable[[Tensor], Compensator] | None = None,
) -> Tensor:
    """``[B]`` the waits at which rising compensators reach ``target``; infinite beyond ``longest``.

    This is Chandrupatla's method (1997) on logarithmic axes, where most compensators are nearly
    straight. It keeps the root bracketed, so flat stretches and jumps only slow it.

    Args:
        compensator: From ``[B]`` waits to the ``[B]`` integrals of the intensity over them.
        target: ``[B]`` positive values.
        longest: ``[B]`` the longest wait of interest.
        among: Gives the compensator of some rows, so that the few slow ones go on alone.
    """

    def excess(log_share: Tensor) -> Tensor:
        return (
            (compensator(longest[rows] * log_share.exp()) / target[rows]).clamp(1e-30, 1e30).log()
        )

    rows, found = torch.arange(len(target), device=target.device), torch.empty_like(target)
    far, new = torch.zeros_like(target), torch.full_like(target, _SHORTEST)
    at_far, at_new = excess(far), excess(new)
    reached = at_far >= 0
    done = ~reached | (at_new >= 0)
    # The first guess is right for a constant rate.
    share = (1 + at_far / _SHORTEST).clamp(0.01, 1 - _TOLERANCE)
    for _ in range(_MOST_STEPS):
        if not (n_left := len(done) - int(done.sum())):
            break
        if among and 2 * n_left < len(done):
            found[rows], (left,) = new, (~done).nonzero(as_tuple=True)
            state = (x[left] for x in (rows, far, new, at_far, at_new, share, done))
            rows, far, new, at_far, at_new, share, done = state
            compensator = among(rows)
        trial = new.where(done, new + share * (far - new))
        at_trial = excess(trial)
        same_side = (at_trial < 0) == (at_new < 0)
        old, at_old = new.where(same_side, far), at_new.where(same_side, at_far)
        far, at_far = far.where(same_side, new), at_far.where(same_side, at_new)
        new, at_new = trial, at_trial
        width = (far - new).abs()
        done |= (at_new.abs() < _TOLERANCE) | (width < _TOLERANCE)

        place, rise = (new - far) / (old - far), (at_new - at_far) / (at_old - at_far)
        smooth = (rise.square() < place) & ((1 - rise).square() < 1 - place)
        quadratic = at_new / (at_far - at_new) * at_old / (at_far - at_old)
        quadratic += (
            (old - new) / (far - new) * at_new / (at_old - at_new) * at_far / (at_old - at_far)
        )
        margin = (_TOLERANCE / 2 / width).clamp(max=0.5)
        share = quadratic.where(smooth, 0.5).clamp(margin, 1 - margin)
    found[rows] = new
    return (longest * found.exp()).where(reached, torch.inf)
