"""The E-step: each row's likelihood under each cluster, with its scores integrated out."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from tppx.data import Tensors
from tppx.data.batches import map_tensors
from tppx.intensity.spline_family import Binned
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.laplace import LOG2_E, MAX_RISE, Laplace, Newton
from tppx.mmmpp.mixture import Mixture
from tppx.mmmpp.scales import with_free_level
from tppx.training.randomness import Draws

# Around a Laplace fit nearly every draw counts; from the prior, this is the paper's number.
SAMPLES = {"importance": 64, "prior": 10_000, "laplace": 0}
# Importance sampling refines this many of a row's likeliest clusters. The Laplace values of the
# others are close enough for clusters that hold little of the row, and cost no draws.
_CONTENDERS = 2
# Smaller log weights add nothing, and their denormal squares are slow.
_MIN_LOG_WEIGHT = -40.0
# Tensors of a row's size that are alive at once in a Newton step, with its line search.
_NEWTON_COPIES = 9


@dataclass(frozen=True)
class Posterior(Tensors):
    """What the E-step finds for ``B`` rows.

    Attributes:
        log_joint: ``[B, C]`` log of a cluster's weight times the row's likelihood under it.
        effective_samples: ``[B]`` the effective sample size for the row's likeliest cluster;
            0 without sampling.
        correction: ``[B, C]`` what sampling added to the Laplace values in ``log_joint``.
    """

    log_joint: Tensor
    effective_samples: Tensor
    correction: Tensor

    @property
    def responsibilities(self) -> Tensor:
        """``[B, C]`` cluster probabilities (eq. 9)."""
        return self.log_joint.softmax(dim=1)

    @property
    def log_likelihood(self) -> Tensor:
        """The total over the rows, with time measured in days."""
        return self.log_joint.logsumexp(dim=1).sum()


class EStep(nn.Module):
    """Integrates rows' likelihoods over the scores of each cluster.

    All rows and iterations share the draws, so a row's result does not depend on its batch, and
    an iteration is a deterministic map that can converge.

    Args:
        budget: The memory for a chunk of rows or draws.
        method: ``"laplace"``; ``"importance"``, which samples from the Laplace fit;
            ``"prior"``; or ``"rough"``, a cheaper Laplace fit.
        draws: ``[Q, at least P]`` standard normal scores, for the last two.
        row_scale: Whether each row's level is free.
    """

    draws: Tensor

    def __init__(
        self,
        budget: Budget,
        method: str = "laplace",
        draws: Tensor | None = None,
        row_scale: bool = False,
    ) -> None:
        super().__init__()
        self.budget, self.method, self.row_scale = budget, method, row_scale
        self.register_buffer("draws", draws, persistent=False)

    def unsampled(self, rough: bool = False) -> "EStep":
        """The same step, stopping at the Laplace fit."""
        return EStep(self.budget, "rough" if rough else "laplace", row_scale=self.row_scale)

    def forward(self, mixture: Mixture, rows: Binned) -> Posterior:
        """The posterior of some rows, computed in their dtype."""
        mixture = with_free_level(mixture) if self.row_scale else mixture
        offset = rows.counts.flatten(1).double() @ mixture.mean.flatten(1).T + mixture.weights.log()
        rates, loadings = mixture.mean.exp().to(rows.counts), mixture.loadings.to(rows.counts)
        if self.method == "prior":
            log_marginal, sizes = self._from_prior(rows, rates, loadings)
            correction = torch.zeros_like(offset)
        else:
            log_marginal, sizes, correction = self._around_modes(rows, rates, loadings, offset)
        log_joint = offset + log_marginal + correction
        likeliest = log_joint.argmax(dim=1, keepdim=True)
        return Posterior(log_joint, sizes.gather(1, likeliest)[:, 0], correction)

    def _from_prior(self, rows: Binned, rates: Tensor, loadings: Tensor) -> tuple[Tensor, Tensor]:
        """Eq. 10. A log-likelihood is linear in a row's summed loadings and its exposure."""
        signal = rows.counts.flatten(1) @ loadings
        exposure = rows.exposure.expand(len(rates), len(rows.counts), -1)
        draws = self.draws[:, : loadings.shape[-1]].to(rates)
        size = self.budget.fits(len(rates) * (len(rows.counts) + 2 * rates[0].numel()), rates)
        sums = []
        for scores in draws.T.split(size, dim=1):
            curves = _growth(loadings, scores).view(*rates.shape, -1).mul_(rates[..., None])
            log_weights = (signal @ scores).baddbmm_(exposure, curves.sum(dim=1), alpha=-1)
            sums.append(_log_sums(log_weights))
        log_mean, sizes = _summarize(torch.stack(sums).logsumexp(dim=0), len(draws))
        return log_mean.T, sizes.T

    def _around_modes(
        self, rows: Binned, rates: Tensor, loadings: Tensor, offset: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        n_clusters, n_cells, rank = loadings.shape
        height = self.budget.fits(n_clusters * (_NEWTON_COPIES * n_cells + 3 * rank**2), rates)
        exposure = rows.exposure.expand(len(rows.counts), -1)
        newton, log_marginal = Newton(loadings, self.method == "rough"), torch.empty_like(offset)
        sizes, corrections = torch.zeros_like(offset), torch.zeros_like(offset)
        for first in range(0, len(offset), height):
            part = slice(first, first + height)
            fit = newton(rows.counts[part], rates[:, None] * exposure[part, None])
            log_marginal[part] = fit.log_marginal.T
            if self.method == "importance":
                log_joint = offset[part] + log_marginal[part]
                best = log_joint.topk(min(_CONTENDERS, n_clusters), dim=1).indices
                correction, size = self._reweigh(fit, loadings, best)
                corrections[part].scatter_(1, best, correction)
                sizes[part].scatter_(1, best, size)
        return log_marginal, sizes, corrections

    def _reweigh(self, fit: Laplace, loadings: Tensor, clusters: Tensor) -> tuple[Tensor, Tensor]:
        """Log ratios of the likelihood to its Laplace value, and sample sizes, for ``[B, K]``."""
        n_cells, rank = loadings.shape[1:]
        draws = self.draws[:, :rank].to(loadings)
        cluster = clusters.flatten()
        row = torch.arange(len(cluster), device=cluster.device) // clusters.shape[1]
        width = min(len(draws), self.budget.fits(n_cells + 3 * rank, draws))
        height = self.budget.fits((n_cells + 3 * rank) * width + n_cells * rank, draws)
        sums = []
        for at in zip(cluster.split(height), row.split(height), strict=True):
            chosen, basis = map_tensors(lambda x, at=at: x[at], fit), loadings[at[0]]
            parts = [_log_sums(_log_weights(chosen, basis, z)) for z in draws.split(width)]
            sums.append(torch.stack(parts).logsumexp(dim=0))
        log_mean, sizes = _summarize(torch.cat(sums), len(draws))
        return log_mean.view_as(clusters), sizes.view_as(clusters)


def antithetic_draws(n_samples: int, rank: int, seed: int) -> Tensor:
    """``[n_samples, rank]`` standard normal scores in opposite pairs, which cancel skewness."""
    like = torch.empty(0, dtype=torch.float64, device="cpu")
    half = Draws(seed, 1).normal((n_samples + 1) // 2, rank, like=like)
    return torch.cat([half, -half])[:n_samples]


def _log_weights(fit: Laplace, loadings: Tensor, draws: Tensor) -> Tensor:
    """``[B, Q]`` log importance weights of ``[Q, P]`` draws; 0 where the posterior is Gaussian."""
    offsets = torch.linalg.solve_triangular(fit.cholesky, draws, upper=False, left=False)
    compensator = _growth(offsets, loadings.mT).mul_(fit.expected[:, None]).sum(dim=2)
    rest = (((fit.signal - fit.mode)[:, None] - offsets / 2) * offsets).sum(dim=2)
    extra = compensator - fit.expected.sum(dim=1, keepdim=True)
    return rest - extra + draws.square().sum(dim=1) / 2


def _growth(left: Tensor, right: Tensor) -> Tensor:
    """``exp(left @ right)``, which stays finite."""
    return ((left * LOG2_E) @ right).clamp_(max=MAX_RISE).exp2_()


def _log_sums(log_weights: Tensor) -> Tensor:
    """``[..., 2]`` logs of the sums of ``[..., Q]`` weights and of their squares; in place."""
    peak = log_weights.amax(dim=-1, keepdim=True)
    weights = log_weights.sub_(peak).clamp_(min=_MIN_LOG_WEIGHT).mul_(LOG2_E).exp2_()
    norms = torch.stack([weights.sum(dim=-1), torch.linalg.vector_norm(weights, dim=-1)], dim=-1)
    logs = norms.double().log() + peak
    logs[..., 1] *= 2
    return logs


def _summarize(log_sums: Tensor, n_samples: int) -> tuple[Tensor, Tensor]:
    """The log of the mean weight, and Kish's effective sample size."""
    total, squares = log_sums.unbind(dim=-1)
    return total - math.log(n_samples), (2 * total - squares).exp()
