"""The fit to counts: the same splines and scoring steps, on the ordinary rows summed per cell."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import PanelBatch, Tensors
from tppx.intensity.intervals import Intervals
from tppx.intensity.spline_family import Binned, SplineFamily
from tppx.training import Progress, Shard
from tppx.training.tables import to_numpy
from tppx.wtpp.model import GapModel
from tppx.wtpp.start import k_means
from tppx.wtpp.step import Sums, WeightedStep
from tppx.wtpp.weighing import Weighing

# Cells of the grid for each piece of the spline.
CELLS_PER_PIECE = 4


@dataclass(frozen=True)
class Rows(Tensors):
    """A batch of counts, placed on the grid.

    Attributes:
        index: ``[B]`` position of each subject in its data set.
        intervals: ``[B, M]`` the rows. The padding has no length.
        count: ``[B, M]`` their events.
    """

    index: Tensor
    intervals: Intervals
    count: Tensor


class CountModel(GapModel):
    """``K`` curves, of which only integrals over rows are seen."""

    family: SplineFamily

    def summarize(self, batch: PanelBatch) -> Rows:  # type: ignore[override]
        return Rows(batch.index, Intervals.on(self.grid, batch.start, batch.end), batch.count)

    def binned(self, weighing: Weighing, rows: Rows) -> Binned:
        """The rows that count, each shared out evenly among the cells that it covers."""
        kept = torch.ones_like(rows.count)
        if weighing.kept is not None:
            kept = weighing.kept.of(rows.index, kept)
        size, n_cells = len(rows.index), self.grid.n_cells
        lengths = rows.intervals.integrate(rows.count.new_ones(n_cells))
        rates = (rows.count / lengths).where(lengths > 0, 0)
        subjects = torch.arange(size, device=kept.device)
        weights = torch.stack([rates * kept, kept])
        counts, exposure = rows.intervals.spread(weights, subjects, size, n_cells)
        return Binned(counts[:, None].to(self.family.design), exposure.to(self.family.design))

    def responsibilities(self, weighing: Weighing, stats: Binned) -> Tensor:
        """``[B, K]`` the probability of each component."""
        scores = self.family.log_likelihood(stats)[..., 0]
        return (weighing.worth * scores + self.log_prior).softmax(dim=1)

    def judge(self, weighing: Weighing, rows: Rows) -> tuple[Tensor, Tensor, Tensor]:
        """``[B, K]`` probabilities, ``[B]`` shares of time that count, and ``[B]`` own scales."""
        stats = self.binned(weighing, rows)
        probabilities = self.responsibilities(weighing, stats)
        expected = stats.exposure @ self.family.curves()[:, 0].T
        own = expected.take_along_dim(probabilities.argmax(dim=1, keepdim=True), 1)[:, 0]
        watched = self.binned(replace(weighing, kept=None), rows).n_spans
        share = stats.n_spans / watched.clamp(min=1e-12)
        return probabilities, share, stats.n_events / own.clamp(min=1e-12)

    def log_likelihood(self, rows: Rows) -> Tensor:
        """That of all rows; with frailty, of how each subject's events fall among them."""
        expected = rows.intervals.integrate(self.family.curves()[:, 0]).clamp(min=1e-300)
        total = expected.sum(dim=2)
        if self.family.scale_free:
            total = rows.count.sum(dim=1) * total.log()
        joint = (rows.count * expected.log() - (rows.count + 1).lgamma()).sum(dim=2) - total
        return (joint + self.log_prior[:, None]).logsumexp(dim=0).sum()


class CountStep(WeightedStep):
    """Fisher scoring whose iterations cost by the subject and the cell, not by the row."""

    model: CountModel
    _cells: Shard[Binned] | None = None

    @torch.no_grad()
    def start(self, shard: Shard[Any]) -> None:
        model, size = self.model, self.n_clusters
        stats, labels = (
            self._binned(shard).collect(lambda x: x),
            np.zeros(len(shard.data), np.int64),
        )
        if size > 1:
            profiles = stats.counts[:, 0] / (stats.exposure + 1e-3 * stats.exposure.mean())
            if self.weighing.frailty:
                profiles /= profiles.sum(dim=1, keepdim=True).clamp(min=1e-12)
            trust = to_numpy(stats.n_events.sqrt()) + 1e-6
            labels = k_means(to_numpy(profiles.sqrt()), size, model.seed, trust)
        # The sliver of everybody starts a cluster that nobody fell in.
        members = stats.counts.new_tensor(np.eye(size)[labels].T + 1e-6)
        self.family.start_from(
            Binned((members @ stats.counts[:, 0])[:, None], members @ stats.exposure)
        )
        model.set_shares(members.sum(dim=1))
        self.weighing.give_to(model)
        stiffness = stats.n_spans.sum() / size / self.family.basis.size
        self.prior.stiffness = stiffness.expand(size, 1).clone()

    def iterate(self, shard: Shard[Any]) -> Progress:
        return super().iterate(self._binned(shard))  # type: ignore[arg-type]

    def _binned(self, shard: Shard[Rows]) -> Shard[Binned]:
        self._cells = self._cells or shard.map(partial(self.model.binned, self.weighing))
        return self._cells

    def _accumulate(self, weighing: Weighing, gaps: Binned) -> Sums:
        family, members = self.family, self.model.responsibilities(weighing, gaps)
        weights, curves = weighing.worth * members, family.curves()
        pooled = family.accumulate(gaps, weights[..., None])
        slopes = pooled.counts / curves
        information = (family.design.T * (slopes / curves)[..., None, :]) @ family.design
        return Sums(
            (pooled.counts * curves.log() - pooled.exposure[:, None] * curves).sum(),
            (slopes - pooled.exposure[:, None]) @ family.design,
            curves.new_zeros(()),
            pad(information, (0, 1, 0, 1)),
            members.sum(dim=0),
            pooled.n_events,
            (weights.T @ gaps.exposure * curves[:, 0]).sum(dim=1),
        )
