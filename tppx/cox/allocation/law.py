"""Learning the prior of the weights: ``[..., 3]`` alpha, and the shape and rate of the gamma."""

from dataclasses import replace

import torch
from torch import Tensor

from tppx.cox.allocation.blend import Blend, Mixture
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import StickWeights
from tppx.training import Shard

# The bound has no maximum in alpha if one curve explains all, nor in the gamma's shape if all
# subjects are equally busy.
ALPHA_LIMITS, SHAPE_LIMITS = (0.01, 100.0), (0.001, 1e4)
# Multiples of the EM step that are tried. The first must be the step itself.
_STRIDES = (1.0, 5.0, 25.0)
# For the gamma's shape. Each step about doubles the correct digits of a close first guess.
_NEWTON_STEPS = 5


def refit_law(law: Tensor, moments: Tensor, learn_alpha: bool) -> Tensor:
    """The EM step, given the subjects' mean of `StickWeights.moments`, or of its first alone."""
    log_rest, *volumes = moments.unbind(-1)
    alpha = (-1 / log_rest).clamp(*ALPHA_LIMITS) if learn_alpha else law[..., 0]  # Eq. 4.17.
    if not volumes:
        return torch.cat([alpha[..., None], law[..., 1:]], -1)
    volume, log_volume = volumes
    shape = _gamma_shape(volume.log() - log_volume)
    return torch.stack([alpha, shape, shape / volume], -1)


def improve_law(
    fits: Shard[tuple[Tally, Tensor]], mixture: Mixture, learn_alpha: bool
) -> tuple[Tensor, Shard[Tensor]]:
    """A better prior, and the states that go with it, from pairs of a batch and its state.

    The breaks of unused components only repeat the prior, and so does a subject with few events.
    They make the EM step far too short. So longer ones are tried, with the posteriors carried
    along, and the one with the highest bound is taken.
    """

    def moments(fit: tuple[Tally, Tensor]) -> Tensor:
        exposure = fit[0].integrate(mixture.mean)
        return StickWeights(mixture.law, fit[0].totals, exposure, fit[1]).moments.sum(0)

    step = refit_law(mixture.law, fits.sum(moments) / len(fits.data), learn_alpha)
    further = (step / mixture.law) ** (step.new_tensor(_STRIDES)[:, None] - 1)
    alpha, shape, _ = (step * further).unbind(-1)
    alpha = alpha.clamp(*ALPHA_LIMITS) if learn_alpha else alpha
    shape = shape.clamp(*SHAPE_LIMITS)
    laws = torch.stack([alpha, shape, shape * step[2] / step[1]], -1)

    def carry(state: Tensor, law: Tensor) -> Tensor:
        taken, left = state.tensor_split(2, -1)
        left = left + (law[..., None, :1] / step[0] - 1) * left.clamp(max=step[0])
        return torch.cat([taken.expand_as(left), left], -1)

    def bounds(fit: tuple[Tally, Tensor]) -> Tensor:
        blend = Blend(replace(mixture, law=laws), fit[0])
        return blend.value(blend.weights(carry(fit[1], laws))).sum(-1)

    best = laws.index_select(0, fits.sum(bounds).argmax()[None])[0]
    return best, fits.map(lambda fit: carry(fit[1], best))


def _gamma_shape(spread: Tensor) -> Tensor:
    """The solution of ``log(a) - digamma(a) = spread``, by Newton's method on ``1 / a``."""
    spread = spread.clamp(min=0.1 / SHAPE_LIMITS[1])
    shape = 0.5 / spread
    for _ in range(_NEWTON_STEPS):
        error = shape.log() - shape.digamma() - spread
        shape = shape / (1 + error / (1 - shape * shape.polygamma(1)))
    return shape.clamp(*SHAPE_LIMITS)
