"""Step II's unknowns, and the closed-form S-step that solves for them (eq. 7 and 12-14)."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor

from tppx.data import Tensors
from tppx.data.batches import map_tensors
from tppx.intensity.spline_family import Binned
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.fpca import principal_components
from tppx.mmmpp.kernel import Kernel, log_ratio, outer

# Events added to each cluster and mark, spread evenly, so that an unused mark stays possible.
_PSEUDO_EVENTS = 0.5
# Responsibilities below this count as 0, and no cluster holds less than this many rows.
_TINY = 1e-12


@dataclass(frozen=True)
class Mixture(Tensors):
    """``C`` Gaussian processes for the log of a row's events per day.

    Attributes:
        weights: ``[C]`` the share of rows in each cluster.
        mean: ``[C, R, G]`` the mean on each mark and cell.
        loadings: ``[C, R * G, P]``; a row deviates by these times ``P`` standard normal scores.
            A cluster of lower rank has columns of zeros.
    """

    weights: Tensor
    mean: Tensor
    loadings: Tensor

    @property
    def variance(self) -> Tensor:
        """``[C, R, G]`` the variance between rows."""
        return self.loadings.square().sum(dim=-1).view_as(self.mean)

    @property
    def ranks(self) -> Tensor:
        """``[C]`` the number of principal components in use."""
        return self.loadings.ne(0).any(dim=1).sum(dim=1)

    def select(self, clusters: Tensor | slice) -> Self:
        """Keep or reorder clusters."""
        return map_tensors(lambda values: values[clusters], self)


@dataclass(frozen=True)
class Moments(Tensors):
    """Sums over each cluster's rows, before smoothing. They add over batches.

    Attributes:
        rows: ``[C]`` the number of rows.
        counts: ``[C, R, G]`` events.
        exposure: ``[C, G]`` days observed.
        pairs: ``[C, R * G, R * G]`` pairs of distinct events in a row, over the row's days.
        pair_exposure: ``[C, G, G]`` the same sum for pairs of exposures.
    """

    rows: Tensor
    counts: Tensor
    exposure: Tensor
    pairs: Tensor
    pair_exposure: Tensor

    @classmethod
    def of(cls, rows: Binned, responsibilities: Tensor, budget: Budget) -> Self:
        """Sum some rows by their ``[B, C]`` responsibilities."""
        counts = rows.counts.flatten(1)
        exposure = rows.exposure.expand(len(counts), -1)
        weights = responsibilities.where(responsibilities > _TINY, 0).T.to(counts)
        # Pairs grow as the square of a window. Dividing by its length gives a row the same say in
        # both moments, so that their ratio is a variance even if long windows are the busy ones.
        pair_weights = weights / rows.n_spans.clamp(min=1)
        pairs = _weighted_squares(counts, pair_weights, budget)
        pairs.diagonal(dim1=1, dim2=2).sub_(pair_weights @ counts)
        moments = cls(
            rows=weights.sum(dim=1),
            counts=(weights @ counts).unflatten(1, rows.counts.shape[1:]),
            exposure=weights @ exposure,
            pairs=pairs,
            pair_exposure=_weighted_squares(exposure, pair_weights, budget),
        )
        return map_tensors(Tensor.double, moments)


@dataclass(frozen=True)
class Solver:
    """The S-step.

    Attributes:
        max_rank: The most principal components in a cluster.
        shrinkage: A factor on the eigenvalue below which a component counts as noise.
        rough: Whether the components may be approximate, as for ranking starts.
    """

    max_rank: int
    shrinkage: float
    rough: bool = False

    def __call__(self, moments: Moments, kernel: Kernel) -> Mixture:
        """The mixture whose first two moments are the smoothed ``moments``."""
        n_marks = moments.counts.shape[1]
        rows = moments.rows.clamp(min=_TINY)
        rates = mean_rates(moments.counts, moments.exposure, kernel)
        chances = kernel.pairs(moments.pair_exposure).tile(n_marks, n_marks)
        days = (moments.exposure.sum(dim=1) / rows).clamp(min=1)[:, None, None]
        expected = outer(rates.flatten(1)) * chances
        covariance = log_ratio(days * kernel.pairs(moments.pairs), days * expected)

        counts = (rates * moments.exposure[:, None]).flatten(1) / rows[:, None]
        noise = self.shrinkage * _noise_edge(kernel, n_marks, rows)
        leading = self.max_rank if self.rough else None
        loadings = principal_components(covariance, counts, noise[:, None], leading)
        loadings = loadings[..., : self.max_rank]
        rank = int(loadings.ne(0).any(dim=(0, 1)).sum())
        loadings = loadings[..., : max(rank, 1)].contiguous()
        mean = rates.log() - loadings.square().sum(dim=-1).view_as(rates) / 2
        return Mixture(rows / rows.sum(), mean, loadings)


def mean_rates(counts: Tensor, exposure: Tensor, kernel: Kernel) -> Tensor:
    """``[C, R, G]`` smooth, positive events per day from ``[C, R, G]`` and ``[C, G]`` sums."""
    _, n_marks, n_cells = counts.shape
    level = (counts.sum() + _PSEUDO_EVENTS) / (n_marks * exposure.sum().clamp(min=_TINY))
    pseudo = _PSEUDO_EVENTS / n_cells
    return kernel.singles(counts + pseudo) / kernel.singles(exposure + pseudo / level)[:, None]


def _noise_edge(kernel: Kernel, n_marks: int, rows: Tensor) -> Tensor:
    """The Marchenko-Pastur edge: the top eigenvalue of pure Poisson noise, after smoothing."""
    dimension = n_marks * (kernel.smoother @ kernel.smoother.T).square().sum()
    return (1 + (dimension / rows).sqrt()).square() - 1


def _weighted_squares(values: Tensor, weights: Tensor, budget: Budget) -> Tensor:
    """``[C, D, D]`` sums of the outer products of ``[B, D]`` values, by ``[C, B]`` weights."""
    size = values.shape[1]
    total = values.new_zeros(len(weights) * size, size)
    height = budget.fits(len(total), values)
    for part, weight in zip(values.split(height), weights.T.split(height), strict=True):
        total.addmm_((weight[:, :, None] * part[:, None]).flatten(1).T, part)
    return total.unflatten(0, (-1, size))
