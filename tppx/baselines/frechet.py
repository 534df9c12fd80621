"""k-medoids under the discrete Fréchet distance between event sequences (Pei et al., 2013)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import polars as pl
import torch
from torch import Tensor

from tppx.data import EventBatch, EventData
from tppx.training import Clusterer, Model, Progress, Shard, Step
from tppx.training.randomness import Draws
from tppx.training.rules import Rule, check_cluster_count, integer
from tppx.training.tables import assignments_table, to_numpy

# Positions lie in [0, 1]. Marks lie this far apart on one line, so another mark is never near.
_MARK_GAP = 3
# Lookups per chunk of a comparison: 16 MB a temporary.
_CHUNK = 2**21


def directed_distances(lines: Tensor, targets: Tensor, n_marks: int) -> Tensor:
    """``[B, K, R]`` the farthest that an event of each mark lies from the target's nearest one.

    ``lines`` ``[B, M]`` and ``targets`` ``[K, L]`` come from `Medoids.summarize`. The distance
    is 1 where only the line has the mark, and 0 where it has not.
    """
    marks = (lines / _MARK_GAP).long()
    parts = []
    for chunk in targets.split(max(1, _CHUNK // lines.numel())):
        points = lines.flatten().repeat(len(chunk), 1)
        after = torch.searchsorted(chunk, points).clamp_(max=chunk.shape[1] - 1)
        left, right = (chunk.gather(1, i).sub_(points).abs_() for i in ((after - 1).relu_(), after))
        gaps = left.minimum(right).clamp_(max=1).view(len(chunk), *lines.shape)
        farthest = gaps.new_zeros(len(chunk), len(lines), n_marks + 1)
        parts.append(farthest.scatter_reduce_(2, marks.expand_as(gaps), gaps, "amax"))
    return torch.cat(parts)[..., :n_marks].transpose(0, 1)


class Medoids(Model):
    """The sequences ``[K, L]`` that stand for the clusters.

    Between two rising sequences the best coupling pairs each event with its nearest, so the
    discrete Fréchet distance is the Hausdorff distance: a binary search, not a dynamic programme.
    """

    medoids: Tensor

    def __init__(self, span: float, n_marks: int) -> None:
        super().__init__()
        self.span, self.n_marks = span, n_marks
        self.padding = float(_MARK_GAP * n_marks)
        self.register_buffer("medoids", torch.empty(0, dtype=torch.float64))

    def summarize(self, batch: EventBatch) -> Tensor:
        """``[B, M]`` sorted spans since each window's start, with the marks laid end to end."""
        position = ((batch.times - batch.start[:, None]) / self.span).clamp(max=1)
        return (position + _MARK_GAP * batch.marks).where(batch.mask, self.padding).sort(1).values

    def forward(self, lines: Tensor) -> Tensor:
        """``[B, K]`` distances to the medoids, averaged over the marks."""
        there = directed_distances(lines, self.medoids, self.n_marks)
        back = directed_distances(self.medoids, lines, self.n_marks)
        return there.maximum(back.transpose(0, 1)).mean(dim=2)


class MedoidStep(Step):
    """Chooses the medoids within a sample, so one iteration is the fit."""

    model: Medoids

    def __init__(self, model: Medoids, n_clusters: int, sample_size: int, seed: int) -> None:
        super().__init__(model)
        self.n_clusters, self.sample_size, self.seed = n_clusters, sample_size, seed

    def iterate(self, shard: Shard[Tensor]) -> Progress:
        model = self.model
        chosen = np.sort(Draws(self.seed).permutation(len(shard.data))[: self.sample_size].numpy())
        sample = shard.subset(chosen, lambda batch: (model.summarize(batch), batch.index))
        directed = model.medoids.new_zeros(len(chosen), len(chosen), model.n_marks)
        for targets, index in sample.each(lambda batch: batch):
            directed[:, index] = sample.collect(
                lambda batch, to=targets: directed_distances(batch[0], to, model.n_marks)  # type: ignore[misc]
            )
        distances = directed.maximum(directed.transpose(0, 1)).mean(dim=2)
        medoids = chosen[partition_around_medoids(to_numpy(distances), self.n_clusters)]
        model.medoids = model.summarize(shard.data.batch(medoids).to(shard.placement.device))

        nearest, labels = shard.collect(model).min(dim=1)
        sizes = torch.nn.functional.one_hot(labels, self.n_clusters).sum(dim=0)
        model.medoids = model.medoids[sizes.argsort(descending=True, stable=True)]
        return Progress(-nearest.sum(), nearest.new_zeros(()))


def partition_around_medoids(distances: np.ndarray, n_clusters: int) -> list[int]:
    """PAM: add the best medoid until there are enough, then swap while the total distance falls."""
    # Rounded, so that the time unit cannot tip a choice between equally good medoids.
    distances = np.rint(distances * 1e8)

    def totals(others: list[int]) -> np.ndarray:
        nearest = distances[others].min(axis=0, initial=np.inf)
        result = np.minimum(distances, nearest).sum(axis=1)
        result[others] = np.inf
        return result

    medoids: list[int] = []
    for _ in range(n_clusters):
        medoids.append(int(totals(medoids).argmin()))
    unchanged = 0
    while unchanged < n_clusters:
        old = medoids.pop(0)
        costs = totals(medoids)
        better = costs.min() < costs[old]
        medoids.append(int(costs.argmin()) if better else old)
        unchanged = 0 if better else unchanged + 1
    return medoids


class FrechetKMedoids(Clusterer[Medoids]):
    """k-medoids under the discrete Fréchet distance between whole sequences.

    Times count from the start of each window, as shares of the training data's span; the period
    plays no part. The distance is the mean over the marks, and a mark that only one of two
    sequences uses is at distance 1.

    Args:
        n_clusters: The number of clusters.
        sample_size: The medoids are chosen among this many sequences, compared pair by pair.

    The other arguments are those of `tppx.training.Estimator`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = dict.fromkeys(("n_clusters", "sample_size"), integer(1))

    def __init__(
        self,
        n_clusters: int = 3,
        *,
        sample_size: int = 200,
        batch_size: int | None = None,
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(batch_size=batch_size, random_state=random_state, trainer=trainer)
        self.n_clusters = n_clusters
        self.sample_size = sample_size

    def score(self, data: EventData, y: None = None) -> float:
        """Minus the sum of distances to the nearest medoid: the method has no likelihood."""
        return -float(self._shard(data).collect(self.model_).amin(dim=1).sum())

    def _build(self) -> Medoids:
        return Medoids(self.schema_.end - self.schema_.start, self.schema_.n_marks)

    def _step(self, model: Medoids, data: EventData) -> Step:
        check_cluster_count(self.n_clusters, len(data))
        sample_size = max(self.sample_size, self.n_clusters)
        return MedoidStep(model, self.n_clusters, sample_size, self.seed_)

    def _probabilities(self, shard: Shard[Tensor]) -> Tensor:
        return self._nearest(shard)[1]

    def _tabulate(self, shard: Shard[Tensor]) -> dict[str, pl.DataFrame]:
        distance, members = self._nearest(shard)
        return {"assignments": assignments_table(shard.data, members, distance=distance)}

    def _nearest(self, shard: Shard[Tensor]) -> tuple[Tensor, Tensor]:
        distance, labels = shard.collect(self.model_).min(dim=1)
        return distance, torch.nn.functional.one_hot(labels, self.n_clusters).double()
