"""Many cheap steps of EM with momentum, between the iterations that are checked against the bound.

With few events per subject, weights and curves hold each other back, and EM creeps. A sweep moves
the weights, alpha and the curves' means once each; covariances and hyperparameters stay.
"""

from functools import partial

import torch
from torch import Tensor

from tppx.cox.allocation.blend import MOMENTUM, Blend, Mixture, Sums, ahead
from tppx.cox.allocation.law import refit_law
from tppx.cox.allocation.model import Allocation
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import StickWeights
from tppx.cox.gp import Marginals
from tppx.training import Shard

# The curves take Newton's steps, with a curvature that is worked out anew every few sweeps.
SWEEPS, _REFRESH = 16, 8
# The curvature of E log f^2 in the mean is at most about this over E f^2.
_BARRIER = 3.0


@torch.no_grad()
def hasten(model: Allocation, shard: Shard[Tally], states: Tensor, learn_alpha: bool) -> Tensor:
    """Move the model's curves and alpha, and return the new ``[N, S]`` states. Unchecked."""
    gp, basis, mixture = model.gp, model.gp.basis(), model()
    features = basis.features.double()
    variance = basis.marginals(gp.mean, gp.root).variance
    pairs = shard.map(lambda x: (Blend(mixture, x).step(states[x.index]),) * 2)
    mean = last_mean = gp.mean.detach().clone()
    law = last_law = model.law
    for done in range(SWEEPS):
        mean, last_mean = mean.lerp(last_mean, -MOMENTUM), mean
        law, last_law = ahead(law, last_law), law
        root = (1 + (features @ mean[..., None])[..., 0]).requires_grad_()
        with torch.enable_grad():
            logs, curves = model.curves(Marginals(root, variance))
        mixture = Mixture(model.kind, law, curves.detach(), logs.detach().exp(), model.constrained)
        results = shard.zip(pairs).map(partial(_sweep, mixture))
        pairs, (sums, rest) = results.map(lambda x: x[0]), results.sum(lambda x: x[1:])
        (slope,) = torch.autograd.grad([logs, curves], root, [sums.events, -sums.exposure])
        if done % _REFRESH == 0:
            square = root.square() + variance
            curvature = 2 * sums.exposure / model.divisor(square) + _BARRIER * sums.events / square
            factor = torch.linalg.cholesky_ex(basis.precision(curvature)).L
        move = torch.cholesky_solve((basis.project(slope) - mean)[..., None], factor)
        mean = mean + move[..., 0]
        if rest is not None:
            law = refit_law(law, rest / len(shard.data), learn_alpha)
    gp.posterior.variational_mean.copy_(mean)
    model.law = law
    return pairs.collect(lambda pair: pair[0])


def _sweep(
    mixture: Mixture, batch: tuple[Tally, tuple[Tensor, Tensor]]
) -> tuple[tuple[Tensor, Tensor], Sums, Tensor | None]:
    """The batch's next state with its present one; its totals; and its sum of `log_rest`."""
    blend, (state, last) = Blend(mixture, batch[0]), batch[1]
    weights = blend.weights(ahead(state, last), stepped=True)
    slope = blend.tally.slope(blend.rates(weights.geometric))
    following = blend.propose(weights, blend.allocate(weights.geometric, slope))
    # Alpha follows the new weights. A step behind, it would swing ever wider under momentum.
    moved = blend.weights(following, stepped=True)
    rest = moved.log_rest.sum(0) if isinstance(moved, StickWeights) else None
    return (following, state), blend.sums(weights, slope, slope[:0, 0]), rest
