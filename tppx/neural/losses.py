"""What a minibatch costs: plainly, or with odd stretches or odd sequences discounted."""

import torch
from torch import Tensor

from tppx.losses.catoni import CatoniMean
from tppx.losses.weights import block_weights, weighted_loss
from tppx.training.pieces import Pieces

Terms = tuple[Tensor, Tensor]

# Catoni's scale, in median absolute deviations: two standard deviations of a normal law.
_SCALE = 3.0


class Plain:
    """Minus the log-likelihood.

    Args:
        log_unit: The log of the mean gap, which frees log-likelihoods of the time unit.
    """

    def __init__(self, log_unit: float) -> None:
        self._log_unit = log_unit

    def __call__(self, terms: Terms, pieces: Pieces) -> Tensor:
        """The sum over the pieces."""
        return -pieces.log_likelihood(*terms).sum()

    def weights(self, terms: Terms, pieces: Pieces) -> Tensor:
        """``[B, M + 1]`` how much each gap counts."""
        return pieces.scored.to(terms[1])


class Weighted(Plain):
    """Discounts blocks of gaps that are too short or too long for the model."""

    def __call__(self, terms: Terms, pieces: Pieces) -> Tensor:
        return weighted_loss(*terms, pieces.batch.mask, without=~pieces.scored).sum()

    def weights(self, terms: Terms, pieces: Pieces) -> Tensor:
        return block_weights(terms[1], pieces.batch.mask, without=~pieces.scored)


class Catoni(Plain):
    """Discounts pieces whose log-likelihood a gap is far from the others'."""

    _mean = CatoniMean()

    def __call__(self, terms: Terms, pieces: Pieces) -> Tensor:
        values, sizes, scale = self._standing(terms, pieces)
        return -self._mean(values, sizes, scale) * sizes.sum()

    def weights(self, terms: Terms, pieces: Pieces) -> Tensor:
        values, sizes, scale = self._standing(terms, pieces)
        residuals = (values - self._mean(values, sizes, scale)) / scale
        return self._mean.weights(residuals)[:, None] * pieces.scored

    def _standing(self, terms: Terms, pieces: Pieces) -> tuple[Tensor, Tensor, Tensor]:
        sizes = pieces.scored.sum(dim=1).double()
        values = pieces.log_likelihood(terms[0] + self._log_unit, terms[1]) / sizes
        deviation = (values - values.quantile(0.5)).abs().quantile(0.5).detach()
        return values, sizes, (_SCALE * deviation).clamp(min=torch.finfo(torch.float32).eps)


LOSSES = {"plain": Plain, "weighted": Weighted, "catoni": Catoni}
