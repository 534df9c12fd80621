"""Subjects in known groups, and what each group adds up to on a grid."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.data import DataError, EventData
from tppx.data.subjects import Subjects
from tppx.intensity.intervals import Observations
from tppx.training import Shard


def group_names(data: Subjects[Any]) -> list[str]:
    """The data's labels, sorted and as text; none if it has no labels."""
    return [] if data.labels is None else [str(label) for label in np.unique(data.labels)]


def group_codes(data: Subjects[Any], names: list[str]) -> NDArray[np.int64]:
    """``[N]`` the position of each subject's label in ``names``; 0 if there is only one curve."""
    if not names or (data.labels is None and len(names) == 1):
        return np.zeros(len(data), np.int64)
    if data.labels is None:
        raise DataError(
            f"The model has a curve for each of the groups {names}. Name this data's `group` "
            "(its `label`, for events)."
        )
    found = group_names(data)
    if unknown := [name for name in found if name not in names]:
        raise DataError(
            f"The model has not seen the groups {unknown}; it knows {names}. "
            "Remove those subjects, or fit again with them."
        )
    _, position = np.unique(data.labels, return_inverse=True)
    return np.array([names.index(name) for name in found], np.int64)[position]


@dataclass(frozen=True)
class _Scaled(Observations):
    """Subjects whose rate is the curve times a known ``[B, 1]`` factor, as if watched longer."""

    factor: Tensor

    def exposure(self, rows: Tensor, n_rows: int, n_cells: int) -> Tensor:
        return self.intervals.spread(self.factor.expand_as(self.counts), rows, n_rows, n_cells)

    def expected(self, rates: Tensor) -> Tensor:
        return self.factor * super().expected(rates)


@dataclass(frozen=True)
class Cohort:
    """A shard whose subjects know their group, with the sums of each group.

    Attributes:
        shard: The observations.
        group: ``[N]`` the group of each subject.
        events: ``[K, G]`` events in each cell. Panel counts are spread evenly over their intervals.
        exposure: ``[K, G]`` spans watched in each cell, each times its subject's factor.
        factor: ``[N]`` a known factor on each subject's rate, if there is one.
    """

    shard: Shard[Observations]
    group: Tensor
    events: Tensor
    exposure: Tensor
    factor: Tensor | None = None

    @classmethod
    def of(
        cls,
        shard: Shard[Observations],
        names: list[str],
        n_cells: int,
        factor: Tensor | None = None,
    ) -> Self:
        """Sort the shard's subjects into the named groups, or into one if there are no names."""
        group = torch.from_numpy(group_codes(shard.data, names)).to(shard.placement.device)
        shard = shard.map(lambda batch: replace(batch, group=group[batch.index]))
        if factor is not None:
            shard = shard.map(
                lambda batch: _Scaled(**vars(batch), factor=factor[batch.index, None])
            )
        flat = group.new_ones(max(1, len(names)), n_cells, dtype=torch.float64)
        events, exposure = shard.sum(
            lambda batch: (
                batch.events(batch.group, flat),
                batch.exposure(batch.group, *flat.shape),
            )
        )
        return cls(shard, group, events, exposure, factor)

    @property
    def timed(self) -> bool:
        """Whether the times of the events are known."""
        return isinstance(self.shard.data, EventData)

    @property
    def mean_rate(self) -> Tensor:
        """``[K, 1]`` events per span. A group without events is granted half of one."""
        return self.events.sum(1, keepdim=True).clamp(min=0.5) / self.exposure.sum(1, keepdim=True)

    def allocate(self, rates: Tensor) -> Tensor:
        """``[..., K, G]`` events in each cell, when panel counts follow the given rates."""
        if self.timed:
            return self.events.expand_as(rates)
        return self.shard.sum(lambda batch: batch.events(batch.group, rates))

    def totals(self, rates: Tensor) -> tuple[Tensor, Tensor]:
        """``[N]`` events of each subject, and ``[N]`` those expected under ``[K, G]`` rates."""
        return self.shard.collect(lambda batch: (batch.counts.sum(1), batch.expected(rates).sum(1)))

    def log_likelihood(self, rates: Tensor) -> Tensor:
        """``[..., K]`` Poisson log-likelihood of ``[..., K, G]`` rates, with time in spans."""
        compensator = (self.exposure * rates).sum(-1)
        if self.timed:
            return torch.xlogy(self.events, rates).sum(-1) - compensator
        return self.shard.sum(lambda batch: count_term(batch, rates)) - compensator


def count_term(batch: Observations, rates: Tensor) -> Tensor:
    """``[..., K]`` log-likelihood of counts under ``[..., K, G]`` rates, compensator aside."""
    return batch.by_group(batch.log_terms(batch.expected(rates)).sum(-1), rates.shape[-2])
