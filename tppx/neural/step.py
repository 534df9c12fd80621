"""An epoch of AdamW, judged on validation data."""

import copy
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.neural.losses import Plain, Terms
from tppx.neural.model import Process
from tppx.neural.split import Split
from tppx.training import Progress, Shard
from tppx.training.gradient import GradientStep
from tppx.training.pieces import Cutter, Pieces

# The average of the weights reaches back over about this share of the steps so far.
_AVERAGED = 0.1
# Real logs have few subjects beside a network's weights, so the decay is strong.
_WEIGHT_DECAY = 0.1
# What an epoch that brings no gain leaves of the learning rate.
_SLOWING = 0.7
_GAPS_AT_ONCE = 2**14
# In nats a gap. One silence that the model thought impossible would otherwise undo many epochs.
_LONGEST_GRADIENT = 1.0


class _ClippedAdamW(torch.optim.AdamW):
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure and closure()
        learned = [parameter for group in self.param_groups for parameter in group["params"]]
        nn.utils.clip_grad_norm_(learned, _LONGEST_GRADIENT, foreach=True)
        super().step()
        return loss


class EarlyStopping(GradientStep):
    """Trains a copy of the family, and gives the model the best average of that copy's weights.

    Averaging over steps removes the noise that a falling learning rate would, without a length of
    the fit being fixed in advance.

    Attributes:
        learner: The copy that the optimiser moves.
        average: Its running average.
        gains: What each of the last ``patience`` epochs added to the best validation score.
        n_steps: The optimiser's steps so far.
    """

    model: Process
    descent: Split
    gains: Tensor
    n_steps: Tensor

    def __init__(self, model: Process, descent: Split, cost: Plain, patience: int) -> None:
        super().__init__(model, descent)
        self._cost = cost
        self.learner, self.average = copy.deepcopy(model.family), copy.deepcopy(model.family)
        self.register_buffer("gains", torch.full((patience,), torch.inf, dtype=torch.float64))
        self.register_buffer("n_steps", torch.zeros((), dtype=torch.int64))

    def learned(self) -> list[nn.Parameter]:
        return [parameter for parameter in self.learner.parameters() if parameter.requires_grad]

    def optimizer(self) -> torch.optim.Optimizer:
        # Only layers' weights are drawn to zero: a rate or a shape has no reason to be small.
        named = self.learner.named_parameters()
        layers = {id(p) for name, p in named if "weight" in name and p.ndim == 2}
        groups = [
            {
                "params": [p for p in self.learned() if (id(p) in layers) == decays],
                "weight_decay": rate,
            }
            for decays, rate in ((True, _WEIGHT_DECAY), (False, 0.0))
        ]
        optimizer = _ClippedAdamW(groups, self.descent.learning_rate, (0.9, 0.99), foreach=True)
        optimizer.register_step_post_hook(lambda *_: self._update_average())
        return optimizer

    def begin(self, shard: Shard[Any]) -> None:
        self._steps, self._cost.n_processes = int(self.n_steps), shard.placement.world_size

    def loss(self, pieces: Pieces) -> Tensor:
        return self._cost(self.learner(*pieces.inputs), pieces)

    def adapt_stride(self, move: Tensor) -> None:
        """The stride follows the validation score instead."""

    def iterate(self, shard: Shard[Any]) -> Progress:
        self.n_steps.fill_(self._steps)
        for ours, theirs in zip(self.average.buffers(), self.learner.buffers(), strict=True):
            ours.copy_(theirs)
        new, best, gain = self._mean(self._compare, self.descent.validation, shard)
        (trained,) = self._mean(self._score, self.descent.monitor, shard)
        better = gain > 0
        kept = self.model.family.state_dict()
        for name, value in self.average.state_dict().items():
            kept[name].copy_(value.where(better, kept[name]))
        self.gains = torch.cat([self.gains[1:], gain.where(better, 0)[None]])
        self.stride = self.stride.where(better, self.stride * _SLOWING)
        self.read_stride()
        extras = {"training_log_likelihood": trained, "validation_log_likelihood": new}
        # A NaN is passed on, so that the loop reports it.
        return Progress(best.where(gain <= 0, new), self.gains.sum(), extras)

    @torch.no_grad()
    def _update_average(self) -> None:
        self._steps += 1
        share = 1 / (1 + _AVERAGED * self._steps)
        torch._foreach_lerp_(
            list(self.average.parameters()), list(self.learner.parameters()), share
        )

    def _mean(self, function: Any, cutter: Cutter, shard: Shard[Any]) -> Tensor:
        """The sums that ``function`` makes of all the pieces, for each of their events."""
        order, sums = np.argsort(cutter.sizes, kind="stable"), []
        n_groups = math.ceil(cutter.sizes.sum() / _GAPS_AT_ONCE)
        for group in np.array_split(order, min(len(order), n_groups)):
            pieces, weight = cutter.take_share(group, shard.placement)
            n_events = (pieces.batch.mask & pieces.scored[:, :-1]).sum()
            parts = [part.sum().double() for part in (*function(pieces), n_events)]
            sums.append(weight * torch.stack(parts))
        total = shard._reduce(torch.stack(sums).sum(dim=0))
        return total[:-1] / total[-1].clamp(min=1)

    def _score(self, pieces: Pieces) -> tuple[Tensor]:
        return (_by_gap(self.average(*pieces.inputs), pieces),)

    def _compare(self, pieces: Pieces) -> tuple[Tensor, Tensor, Tensor]:
        """The log-likelihoods of the average and of the best so far, and the gain between them.

        A robust loss has weights that follow the model, so its own value compares nothing. The gain
        is over the gaps that both models count.
        """
        both = self.average(*pieces.inputs), self.model.family(*pieces.inputs)
        weights = torch.minimum(*(self._cost.weights(terms, pieces) for terms in both))
        new, best = (_by_gap(terms, pieces) for terms in both)
        return new, best, weights * (new - best)


def _by_gap(terms: Terms, pieces: Pieces) -> Tensor:
    events = pad(terms[0].where(pieces.batch.mask, 0), (0, 1))
    return (events.double() - terms[1]).where(pieces.scored, 0)
