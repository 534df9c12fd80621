"""Sequences in rescaled time: the integral of a fitted intensity over every gap."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.data import EventBatch, EventData
from tppx.data.ties import clock_resolution, spread
from tppx.intensity.family import Family
from tppx.metrics.rescaling import join_censored


def flatten_gaps(data: EventData, parts: Iterable[tuple[Tensor, Tensor]]) -> NDArray[np.float64]:
    """``[E + N]`` a value per gap, from batches' ``[B]`` positions and ``[B, M + 1]`` values."""
    offsets = data.offsets + np.arange(len(data) + 1)
    flat = np.zeros(offsets[-1])
    for index, padded in parts:
        rows, values = index.numpy(force=True), padded.numpy(force=True)
        places = offsets[rows, None] + np.arange(values.shape[1])
        real = places < offsets[rows + 1, None]
        flat[places[real]] = values[real]
    return flat


@dataclass(frozen=True)
class RescaledGaps:
    """Every gap of a data set, sequence after sequence; ``n`` events make ``n + 1`` gaps.

    Attributes:
        lengths: ``[E + N]`` the expected number of events in each gap.
        censored: ``[E + N]``, true at each sequence's last gap, which no event ends.
        scaled: Whether each sequence's intensity was scaled to fit its own number of events.
    """

    lengths: NDArray[np.float64]
    censored: NDArray[np.bool_]
    scaled: bool

    @classmethod
    def gather(cls, data: EventData, parts: Iterable[tuple[Tensor, Tensor]], scaled: bool) -> Self:
        """From each batch's ``[B]`` positions in the data and ``[B, M + 1]`` integrals."""
        censored = np.zeros(data.n_events + len(data), dtype=bool)
        censored[data.offsets[1:] + np.arange(len(data))] = True
        return cls(flatten_gaps(data, parts).clip(min=0), censored, scaled)

    def sample(self, keep: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.float64]:
        """The chosen gaps, by default all, as a sample that is Exp(1) under the model."""
        lengths, censored = self.lengths[keep], self.censored[keep]
        if not self.scaled:
            return join_censored(lengths, censored)
        # Given that a sequence has n events, each gap's share of the whole is Beta(1, n).
        owner = (self.censored.cumsum() - self.censored)[keep]
        shares = lengths / np.bincount(owner, lengths)[owner].clip(min=1e-300)
        others = np.bincount(owner)[owner] - 1
        return -(others * np.log1p(-shares.clip(max=1 - 1e-12)))[~censored & (others > 0)]


@torch.no_grad()
def rescale(
    family: Family, data: EventData, component: Tensor, shift: Tensor, seed: int
) -> RescaledGaps:
    """The data's gaps under a fitted family, with ties spread.

    Args:
        family: The components.
        data: Sequences in the family's frame of reference.
        component: ``[N]`` the component that each sequence follows, on the family's device.
        shift: ``[N]`` the position of its shift among the family's shifts.
        seed: For spreading ties.
    """
    data, scaled = spread(data, clock_resolution(data), seed), family.scale_free

    def integrate(batch: EventBatch) -> tuple[Tensor, Tensor]:
        delay = shift[batch.index].double() / family.n_shifts
        integrals = family.terms(family.gaps(batch, delay)).compensators
        own = integrals.take_along_dim(component[batch.index][None, :, None], 0)[0]
        if scaled:
            own *= batch.mask.sum(1, True) / own.sum(1, True).clamp(min=1e-300)
        return batch.index, own

    batches = (batch.to(component.device) for batch in data.batches())
    return RescaledGaps.gather(data, map(integrate, batches), scaled)
