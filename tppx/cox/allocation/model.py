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
# Steps with momentum, and then checked ones, that get as far.
_HASTY_STEPS, _LAST_STEPS = 30, 2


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
        profile: ``[G]`` the weights of the cells in a volume.
        hasty: Whether steps have momentum. A model that is given no profile does without.
        law: ``[3]`` the stick-breaking ``alpha``, and the shape and rate of the volumes' gamma.
        usage: ``[L]`` the training subjects' mean weights, each times the spans watched.
        bound: The bound on the training data in the last iteration, with time in spans.
    """

    profile: Tensor
    law: Tensor
    usage: Tensor
    bound: Tensor

    def __init__(
        self,
        grid: Grid,
        gp: SparseGP,
        kind: type[Weights],
        constrained: bool,
        alpha: float,
        profile: Tensor | None,
    ) -> None:
        super().__init__()
        self.grid, self.gp, self.kind, self.constrained = grid, gp, kind, constrained
        self.hasty = profile is not None
        profile = gp.mean.new_ones(grid.n_cells) if profile is None else profile
        self.register_buffer("profile", profile, persistent=False)
        self.register_buffer("law", gp.mean.new_tensor([alpha, 1.0, 1.0]))
        self.register_buffer("usage", gp.mean.new_ones(len(gp.mean)))
        self.register_buffer("bound", gp.mean.new_full((), -torch.inf))

    def summarize(self, batch: EventBatch | PanelBatch) -> Tally:
        return Tally.of(batch, self.grid, self.gp.dtype, self.profile)

    def divisor(self, square: Tensor) -> Tensor:
        """``[L, 1]`` what turns ``f^2`` into the curves, given its ``[L, G]`` expectation."""
        if not self.constrained:
            return torch.ones_like(square[:, :1])
        return (square * self.profile).mean(-1, keepdim=True)

    def curves(self, marginals: Marginals) -> tuple[Tensor, Tensor]:
        """``[L, G]`` the curves' expected logarithms, and their means."""
        square = marginals.square()
        divisor = self.divisor(square)
        return marginals.log_square() - divisor.log(), square / divisor

    @torch.no_grad()
    def forward(self) -> Mixture:
        """The curves and the prior as they stand."""
        logs, means = self.curves(self.gp())
        return Mixture(self.kind, self.law, means, logs.exp(), self.constrained)

    def curve_likelihood(self, marginals: Marginals, events: Tensor, exposure: Tensor) -> Tensor:
        """``[L]`` the expected log-likelihood of ``[L, G]`` attributed events and exposures."""
        logs, means = self.curves(marginals)
        return (events * logs - exposure * means).sum(-1)

    def infer(self, shard: Shard[Tally]) -> Inferred:
        """The blends of any subjects, each from its own events alone."""
        mixture = self()
        volumes = mixture.mean.mean(-1)

        def solve(tally: Tally) -> Inferred:
            blend = Blend(mixture, tally)
            state = blend.start(self.usage)
            if self.hasty:
                state = blend.improve(blend.hasten(state, _HASTY_STEPS), _LAST_STEPS)
            else:
                state = blend.improve(state, _INFERENCE_STEPS)
            weights = blend.weights(state)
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
