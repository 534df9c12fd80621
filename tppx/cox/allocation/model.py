"""Shared curves, each the square of a Gaussian process, and the prior on subjects' weights."""

from dataclasses import dataclass

import torch
from torch import Tensor

from tppx.cox.allocation.blend import Blend, Mixture
from tppx.cox.allocation.tally import Tally
from tppx.cox.allocation.weights import FreeWeights, Weights
from tppx.cox.gp import Marginals, SparseGP
from tppx.data import EventBatch, PanelBatch, Tensors
from tppx.intensity.grid import Grid
from tppx.training import Model, Shard

# A fixed number, so that a subject's result does not depend on who else is in the data.
_INFERENCE_STEPS = 200


@dataclass(frozen=True)
class Inferred(Tensors):
    """What a fitted model makes of some subjects.

    Attributes:
        state: ``[N, S]`` the parameters of their `Weights`.
        weights: ``[N, L]`` the expected weights.
        theta: ``[N, L]`` the same without the subjects' volumes.
        shares: ``[N, L]`` each component's part of the subject's rate over a span (eq. 4.13).
        events: ``[N, L]`` the events attributed to each component.
        exposure: ``[N, L]`` the integral of each curve over the time watched.
        value: ``[N]`` a bound on the log-likelihood, with time in spans.
    """

    state: Tensor
    weights: Tensor
    theta: Tensor
    shares: Tensor
    events: Tensor
    exposure: Tensor
    value: Tensor


class Allocation(Model):
    """Subject ``k`` has the rate ``sum_l w_kl * f_l^2 / divisor_l``, in events per span.

    Under the constraint the divisor is the expected volume of ``f_l^2``. That rescales the prior
    and the posterior of ``f_l`` alike, which leaves their divergence as it is, and meets eq. 4.9
    exactly at every step.

    Attributes:
        law: ``[3]`` the stick-breaking ``alpha``, and the shape and rate of the volumes' gamma.
        usage: ``[L]`` the training subjects' mean weights, each times the spans watched.
        bound: The bound on the training data in the last iteration, with time in spans.
    """

    law: Tensor
    usage: Tensor
    bound: Tensor

    def __init__(
        self, grid: Grid, gp: SparseGP, kind: type[Weights], constrained: bool, alpha: float
    ) -> None:
        super().__init__()
        self.grid, self.gp, self.kind, self.constrained = grid, gp, kind, constrained
        self.register_buffer("law", gp.mean.new_tensor([alpha, 1.0, 1.0]))
        self.register_buffer("usage", gp.mean.new_ones(len(gp.mean)))
        self.register_buffer("bound", gp.mean.new_full((), -torch.inf))

    def summarize(self, batch: EventBatch | PanelBatch) -> Tally:
        return Tally.of(batch, self.grid, self.gp.dtype)

    def divisor(self, square: Tensor) -> Tensor:
        """``[L, 1]`` what turns ``f^2`` into the curves, given its ``[L, G]`` expectation."""
        return square.mean(-1, keepdim=True) if self.constrained else torch.ones_like(square[:, :1])

    @torch.no_grad()
    def forward(self) -> Mixture:
        """The curves and the prior as they stand."""
        marginals = self.gp()
        square = marginals.square()
        divisor = self.divisor(square)
        geometric = marginals.log_square().exp() / divisor
        return Mixture(self.kind, self.law, square / divisor, geometric, self.constrained)

    def curve_likelihood(self, marginals: Marginals, events: Tensor, exposure: Tensor) -> Tensor:
        """``[L]`` the expected log-likelihood of ``[L, G]`` attributed events and exposures."""
        square = marginals.square()
        divisor = self.divisor(square)
        log_curves = marginals.log_square() - divisor.log()
        return (events * log_curves - exposure * square / divisor).sum(-1)

    def infer(self, shard: Shard[Tally]) -> Inferred:
        """The blends of any subjects, each from its own events alone."""
        mixture = self()
        volumes = mixture.mean.mean(-1)

        def solve(tally: Tally) -> Inferred:
            blend = Blend(mixture, tally)
            weights = blend.weights(blend.improve(blend.start(self.usage), _INFERENCE_STEPS))
            mean = weights.mean
            # Without a prior, a subject with no events has no weights. It gets the usual shares.
            parts = volumes * mean.where(
                (tally.totals > 0) | (self.kind is not FreeWeights), self.usage
            )
            return Inferred(
                state=weights.state,
                weights=mean,
                theta=weights.theta,
                shares=parts / parts.sum(1, keepdim=True),
                events=blend.allocate(weights.geometric),
                exposure=blend.exposure,
                value=blend.value(weights),
            )

        return shard.collect(solve)
