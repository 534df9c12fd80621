"""What is known of each subject's weights on the components, with a prior or without."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

# A weight that reached 0 could never grow again, and one near it would be a slow denormal.
_SMALLEST_WEIGHT, _SMALLEST_LOG_SHARE = 1e-8, -50.0


@dataclass(frozen=True)
class Weights(ABC):
    """A posterior over the weights ``w`` in a subject's rate ``sum_l w_l * curve_l``.

    Attributes:
        law: ``[..., 3]`` the prior's ``alpha``, and the shape and rate of its gamma.
        totals: ``[B, 1]`` the number of events.
        exposure: ``[..., B, L]`` the integral of each curve over the time watched.
        state: ``[..., B, S]`` the posterior's parameters, all positive.
    """

    law: Tensor
    totals: Tensor
    exposure: Tensor
    state: Tensor

    @staticmethod
    @abstractmethod
    def guess(law: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        """The state given ``[..., B, L]`` events per component; the best if exposures are equal."""

    @staticmethod
    @abstractmethod
    def order(usage: Tensor) -> Tensor:
        """The components, from most to least of ``[..., L]`` usage."""

    @property
    @abstractmethod
    def geometric(self) -> Tensor:
        """``[..., B, L]`` ``exp E log w``, up to a factor per subject that `value` makes good."""

    @property
    @abstractmethod
    def mean(self) -> Tensor:
        """``[..., B, L]`` ``E w``."""

    @property
    @abstractmethod
    def theta(self) -> Tensor:
        """``[..., B, L]`` the expected weights without the subject's volume, as UNER takes them."""

    @property
    @abstractmethod
    def value(self) -> Tensor:
        """``[..., B]`` the bound, but for the log rates at the events."""

    @abstractmethod
    def propose(self, counts: Tensor) -> Tensor:
        """A state in the direction of ascent, given ``[..., B, L]`` events per component."""

    @staticmethod
    def draw(state: Tensor, mean: Tensor, rng: np.random.Generator) -> Tensor:
        """``[B, L]`` weights with the volume of ``mean``, and shares drawn from the posterior."""
        return mean


class FreeWeights(Weights):
    """LPPA: no prior. The state is the weights themselves, at their most likely values."""

    @staticmethod
    def guess(law: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        return (counts / exposure).where(exposure > 0, 0).clamp(min=_SMALLEST_WEIGHT)

    @staticmethod
    def order(usage: Tensor) -> Tensor:
        return usage.argsort(descending=True, stable=True)

    @property
    def geometric(self) -> Tensor:
        return self.state

    mean = theta = geometric

    @property
    def value(self) -> Tensor:
        return -(self.state * self.exposure).sum(-1)

    def propose(self, counts: Tensor) -> Tensor:
        return self.guess(self.law, counts, self.exposure)


class StickWeights(Weights):
    """BaNPPA: a gamma volume times shares broken off a stick, each break from Beta(1, alpha).

    The state is the two parameters of each of ``L - 1`` beta posteriors; the last component takes
    what is left. The volume's posterior is the gamma that is best for them.
    """

    @staticmethod
    def guess(law: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
        return torch.cat([1 + counts[..., :-1], law[..., None, :1] + _later(counts)], -1)

    @staticmethod
    def order(usage: Tensor) -> Tensor:
        # The last place gets the rest of the stick, so sorting it would swap it out every time.
        return FreeWeights.order(pad(usage[..., :-1], (0, 1), value=-1.0))

    @cached_property
    def geometric(self) -> Tensor:
        log_break, log_rest = self._logs
        log_shares = pad(log_break, (0, 1)) + pad(log_rest.cumsum(-1), (1, 0))
        return log_shares.clamp(min=_SMALLEST_LOG_SHARE).exp()

    @cached_property
    def theta(self) -> Tensor:
        taken, left = self._betas
        return _shares(taken / (taken + left))

    @property
    def mean(self) -> Tensor:
        shape, rate = self._gamma
        return self.theta * (shape / rate)

    @property
    def value(self) -> Tensor:
        alpha, prior_shape, prior_rate = self.law[..., None, :].split(1, -1)
        (taken, left), (log_break, log_rest), (shape, rate) = self._betas, self._logs, self._gamma
        log_beta = taken.lgamma() + left.lgamma() - (taken + left).lgamma()
        divergence = (taken - 1) * log_break + (left - alpha) * log_rest - log_beta - alpha.log()
        volume = shape.lgamma() - shape * rate.log()
        volume = volume - prior_shape.lgamma() + prior_shape * prior_rate.log()
        return volume[..., 0] - divergence.sum(-1)

    @property
    def log_rest(self) -> Tensor:
        """``[..., B, 1]`` the mean of ``E log (1 - v)`` over the breaks ``v``."""
        return self._logs[1].mean(-1, keepdim=True)

    @property
    def moments(self) -> Tensor:
        """``[..., B, 3]`` `log_rest`, and the volume's mean and mean log."""
        shape, rate = self._gamma
        return torch.cat([self.log_rest, shape / rate, shape.digamma() - rate.log()], -1)

    def propose(self, counts: Tensor) -> Tensor:
        """A natural-gradient step, written as a product so that the state stays positive.

        Unequal exposures charge each break for moving weight to a curve that is seen for longer.
        """
        taken, left = self._betas
        whole, mean = taken + left, self.mean
        charge = left * (mean * self.exposure)[..., :-1] - taken * _later(mean * self.exposure)
        # The gradient of the expected count is `charge / whole * (1 / taken, -1 / left)`.
        of_taken, of_left, of_whole = (x.polygamma(1) for x in (taken, left, whole))
        determinant = of_taken * of_left - of_whole * (of_taken + of_left)
        towards_taken = (of_whole - of_left) / taken + of_whole / left
        towards_left = (of_taken - of_whole) / left - of_whole / taken
        force = charge / (whole * determinant)
        tilt = torch.cat([force * towards_taken, force * towards_left], -1)
        conjugate = self.guess(self.law, counts, self.exposure)
        return (conjugate + tilt.clamp(min=0)) / (1 - tilt.clamp(max=0) / self.state)

    @staticmethod
    def draw(state: Tensor, mean: Tensor, rng: np.random.Generator) -> Tensor:
        breaks = rng.beta(*np.hsplit(state.numpy(force=True), 2))
        return _shares(state.new_tensor(breaks)) * mean.sum(-1, keepdim=True)

    @property
    def _betas(self) -> tuple[Tensor, ...]:
        return self.state.tensor_split(2, -1)

    @cached_property
    def _logs(self) -> tuple[Tensor, Tensor]:
        """``E log v`` and ``E log (1 - v)`` of each break ``v``."""
        taken, left = self._betas
        whole = (taken + left).digamma()
        return taken.digamma() - whole, left.digamma() - whole

    @cached_property
    def _gamma(self) -> tuple[Tensor, Tensor]:
        """``[..., B, 1]`` the shape and rate of the volume's posterior."""
        _, shape, rate = self.law[..., None, :].split(1, -1)
        return shape + self.totals, rate + (self.theta * self.exposure).sum(-1, keepdim=True)


class ConjugateWeights(StickWeights):
    """The same for a state from `guess`, with a third of the digamma functions.

    There, what one break leaves is one less than the whole of the next, so their terms cancel.
    """

    @cached_property
    def geometric(self) -> Tensor:
        taken, left = self._betas
        passed = pad(left[..., :-1].reciprocal(), (1, 1)).cumsum(-1)
        whole = (taken[..., :1] + left[..., :1]).digamma()
        log_shares = torch.cat([taken, left[..., -1:]], -1).digamma() - passed - whole
        return log_shares.clamp(min=_SMALLEST_LOG_SHARE).exp()

    @property
    def log_rest(self) -> Tensor:
        taken, left = self._betas
        ends = left[..., -1:].digamma() - (taken[..., :1] + left[..., :1]).digamma()
        return (ends - left[..., :-1].reciprocal().sum(-1, keepdim=True)) / left.shape[-1]


def _later(values: Tensor) -> Tensor:
    """``[..., L - 1]`` sums of the values after each place."""
    return values[..., 1:].flip(-1).cumsum(-1).flip(-1)


def _shares(breaks: Tensor) -> Tensor:
    """``[..., L]`` pieces of a stick, from ``[..., L - 1]`` breaks."""
    return pad(breaks, (0, 1), value=1.0) * pad((1 - breaks).cumprod(-1), (1, 0), value=1.0)
