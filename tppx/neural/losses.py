"""What a minibatch costs: plainly, or with odd stretches or odd sequences discounted."""

from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.functional import max_pool1d

from tppx.losses.catoni import CatoniMean
from tppx.losses.weights import block_weights, weighted_loss
from tppx.training.pieces import Pieces

Terms = tuple[Tensor, Tensor]

# Catoni's scale, in median absolute deviations: two standard deviations of a normal law.
_SCALE = 3.0
# Of the weight function. A narrower one also discounts the tails of clean gaps, which a flexible
# hazard then loses.
_WIDTH = 2.0
# The blocks beside a rejected one hold the edges of its burst, so this many gaps go with it.
_MARGIN = 8


class Plain(nn.Module):
    """Minus the log-likelihood.

    Attributes:
        n_processes: How many share each minibatch out.
    """

    n_processes = 1

    def forward(self, terms: Terms, pieces: Pieces) -> Tensor:
        """The sum over the pieces."""
        return -pieces.log_likelihood(*terms).sum()

    def weights(self, terms: Terms, pieces: Pieces) -> Tensor:
        """``[B, M + 1]`` how much each gap counts."""
        return pieces.scored.to(terms[1])


class Weighted(Plain):
    """Discounts blocks of gaps that are too short or too long for the model.

    Args:
        pilot: A fixed model. What it rejects is left out, however well the learner explains it.
    """

    def __init__(self, pilot: nn.Module | None) -> None:
        super().__init__()
        self.pilot = pilot

    def forward(self, terms: Terms, pieces: Pieces) -> Tensor:
        left_out = self._left_out(pieces)
        return weighted_loss(*terms, pieces.batch.mask, width=_WIDTH, without=left_out).sum()

    def weights(self, terms: Terms, pieces: Pieces) -> Tensor:
        left_out = self._left_out(pieces)
        return block_weights(terms[1], pieces.batch.mask, width=_WIDTH, without=left_out)

    def _left_out(self, pieces: Pieces) -> Tensor:
        if self.pilot is None:
            return ~pieces.scored
        compensators = self.pilot.eval()(*pieces.inputs)[1]
        weights = block_weights(compensators, pieces.batch.mask, width=_WIDTH)
        rejected = (weights == 0) & Pieces.whole(pieces.batch).scored
        near = max_pool1d(rejected.to(weights)[:, None], 2 * _MARGIN + 1, 1, _MARGIN)[:, 0]
        return ~pieces.scored | (near > 0)


class Catoni(Plain):
    """Discounts pieces whose log-likelihood a gap is far from the others'.

    Args:
        log_unit: The log of the mean gap, which frees log-likelihoods of the time unit.
    """

    def __init__(self, log_unit: float) -> None:
        super().__init__()
        self._log_unit, self._mean = log_unit, CatoniMean()

    def forward(self, terms: Terms, pieces: Pieces) -> Tensor:
        values, sizes, scale = self._standing(terms, pieces)
        return -self._mean(values, sizes, scale) * sizes.sum()

    def weights(self, terms: Terms, pieces: Pieces) -> Tensor:
        values, sizes, scale = self._standing(terms, pieces)
        residuals = (values - self._mean(values, sizes, scale)) / scale
        return self._mean.weights(residuals)[: len(pieces.scored), None] * pieces.scored

    def _standing(self, terms: Terms, pieces: Pieces) -> tuple[Tensor, Tensor, Tensor]:
        """The whole minibatch's values and sizes, this process's first, and their scale."""
        sizes = pieces.scored.sum(dim=1).double()
        values = pieces.log_likelihood(terms[0] + self._log_unit, terms[1]) / sizes.clamp(min=1)
        if self.n_processes > 1:
            shares: list[Any] = [None] * self.n_processes
            dist.all_gather_object(shares, torch.stack([values.detach(), sizes]).cpu())
            del shares[dist.get_rank()]
            others = torch.cat(shares, dim=1).to(values)
            values, sizes = torch.cat([values, others[0]]), torch.cat([sizes, others[1]])
        real = values.detach().where(sizes > 0, torch.nan)
        deviation = (real - real.nanquantile(0.5)).abs().nanquantile(0.5)
        return values, sizes, (_SCALE * deviation).clamp(min=torch.finfo(torch.float32).eps)
