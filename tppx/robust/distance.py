"""Each sequence's own spline, and the distance between two of them (eq. 3.2 to 3.4)."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.data import DataError, EventData, PanelData, Schema
from tppx.intensity.grid import Grid
from tppx.intensity.poisson import Poisson
from tppx.intensity.spline_family import Binned, SplineFamily
from tppx.intensity.splines import SplineBasis
from tppx.training.rules import integer
from tppx.training.shard import Placement, Shard
from tppx.training.tables import to_numpy

# Cells for a family's usual number of splines: quarters of an hour in a day. With 24 splines,
# binning then costs under 0.01 nats an event on peaks as narrow as they can follow.
_CELLS = 96
# Multiplicative steps from a flat curve. Later ones only sharpen noise, and a fixed number keeps
# a sequence's fit independent of its batch.
_OWN_FIT_STEPS = 10


def suited_basis(data: EventData | PanelData, resolution: float, usual: int) -> int:
    """The number of splines for some data, given its clock's tick and the family's usual number."""
    days = data.period / 24 if data.period and data.clock.origin else 1
    if resolution >= 24:
        return min(usual, 24)
    # A week must still show its days and nights, if its clock tells them apart.
    size = max(usual, round(12 * days)) if 2 < days <= 14 else usual
    if isinstance(data, EventData):
        return size
    # Two splines to an interval follow all that its total can show.
    span = data.period or data.schema.end - data.schema.start
    return int(np.clip(round(2 * span / np.median(data.end - data.start)), 4, size))


def time_axis(
    schema: Schema, n_basis: int, n_shifts: int, usual_basis: int = 24
) -> tuple[Grid, SplineBasis]:
    """The grid and the basis for a data set. Every shift is a whole number of cells."""
    if n_shifts > 1 and schema.period is None:
        raise DataError("Shifts move a rhythm around its cycle, so the data needs a `period`.")
    grid = Grid.over(schema, n_shifts * math.ceil(_CELLS * n_basis / usual_basis / n_shifts))
    return grid, SplineBasis(n_basis, grid.periodic or n_basis == 1)


def own_fit(stats: Binned, design: Tensor) -> Tensor:
    """``[B, R, H]`` spline coefficients fitted to each sequence alone, by Poisson likelihood."""
    tiny = torch.finfo(design.dtype).eps
    basis_exposure = (stats.exposure @ design).clamp(min=tiny)[:, None]
    coefficients = (stats.counts @ design) / basis_exposure
    for _ in range(_OWN_FIT_STEPS - 1):
        rates = (coefficients @ design.T).clamp_(min=tiny)
        coefficients *= (torch.div(stats.counts, rates, out=rates) @ design).div_(basis_exposure)
    return coefficients


def profiles(curves: Tensor, power: float = 0.5) -> Tensor:
    """``[B, R, G]`` rates divided by a power of their events per span; 1 removes volume wholly."""
    volume = curves.sum(dim=1, keepdim=True).mean(dim=2, keepdim=True)
    return curves / volume.clamp(min=torch.finfo(curves.dtype).tiny) ** power


def distances(first: Tensor, second: Tensor, family: SplineFamily) -> Tensor:
    """``[A, B, S]`` L1 distances between ``[A, R, G]`` curves and shifted ``[B, R, G]`` ones."""
    shifted = family.shifted(second).flatten(2).flatten(0, 1)
    total = torch.cdist(first.flatten(1), shifted, p=1)
    return total.unflatten(1, (len(second), -1)) / first.shape[-1]


def spline_distance(
    data: EventData, others: EventData | None = None, *, n_basis: int = 24
) -> NDArray[np.float64]:
    """The distance of eq. 3.2 between every sequence of ``data`` and every one of ``others``.

    It is the integral over one period of ``|rate_a / sqrt(m_a) - rate_b / sqrt(m_b)|``, summed over
    marks, where ``rate`` is a sequence's own spline and ``m`` its number of events per period.

    Args:
        data: ``A`` sequences.
        others: ``B`` sequences; by default ``data`` again.
        n_basis: The number of cubic B-splines.

    Returns:
        An ``[A, B]`` array.
    """
    return _between(data, others, n_basis, 1)


def shift_invariant_distance(
    data: EventData, others: EventData | None = None, *, shifts: int = 24, n_basis: int = 24
) -> NDArray[np.float64]:
    """The least `spline_distance` over ``shifts`` equal shifts around the period (eq. 3.3).

    This is a pseudo-metric: shifted copies of a sequence are at distance 0.
    """
    integer(1).check("shifts", shifts)
    return _between(data, others, n_basis, shifts)


def _between(
    data: EventData, others: EventData | None, n_basis: int, n_shifts: int
) -> NDArray[np.float64]:
    integer(4).check("n_basis", n_basis)
    schema = data.schema
    with torch.device("cpu"):
        family = Poisson().on(*time_axis(schema, n_basis, n_shifts), schema.n_marks, n_shifts)

    def profiles_of(events: EventData) -> Tensor:
        shard = Shard.of(events, family.summarize, Placement(family.design.device))
        own = shard.collect(lambda stats: own_fit(stats, family.design))
        return profiles(own @ family.design.T)

    first = profiles_of(data)
    second = first if others is None else profiles_of(others.conform(schema))
    columns = [distances(first, part, family).amin(dim=2) for part in second.split(64)]
    return to_numpy(torch.cat(columns, dim=1))
