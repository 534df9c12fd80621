"""Why an outlier is odd: the hours, mark, gaps or volume in which it is least like its cluster."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch, PanelBatch, Tensors
from tppx.data.batches import map_tensors
from tppx.intensity.excitation import gap_edges
from tppx.intensity.family import Family
from tppx.intensity.grid import Grid
from tppx.robust.days import by_days
from tppx.robust.model import RobustMixture

KINDS = ("volume", "hours", "marks", "gaps")
# Classes of a gap's age, in expected events: from bursts, through a timetable's gaps, to silences.
_AGES = (0.0, 0.02, 0.1, 0.4, 0.8, 1.25, 2.5, 5.0, math.inf)
# Too few in one part are too many in the rest. Where both say the same, the excess is named.
_SHORTFALL = 0.95
_TINY = 1e-9


@dataclass(frozen=True)
class Oddity(Tensors):
    """For each of ``[B]`` sequences, a part of its events whose number is off.

    Attributes:
        deviance: What that costs.
        kind: Its position in `KINDS`.
        mark: The part's mark; -1 for all.
        low: Where its hours begin, in spans, or the lower quartile of its gaps' lengths.
        high: Where they end, or the upper quartile.
        observed: The number of events in it.
        expected: The number that the cluster expects.
    """

    deviance: Tensor
    kind: Tensor
    mark: Tensor
    low: Tensor
    high: Tensor
    observed: Tensor
    expected: Tensor

    def or_else(self, other: "Oddity") -> "Oddity":
        """Whichever costs more."""
        return map_tensors(lambda a, b: a.where(self.deviance >= other.deviance, b), self, other)


def in_counts(
    model: RobustMixture,
    batch: EventBatch | PanelBatch,
    cluster: Tensor,
    shift: Tensor,
    days: Grid | None,
) -> Oddity:
    """The oddest stretch of the span or mark, or the number of events if that is fitted.

    A stretch is a run of the cells of ``days``, or else of the model's.
    """
    rhythm, summary = model.family.rhythm, model.summarize(batch)
    curves = rhythm.shifted(rhythm.mean_curves())[cluster, shift]
    if days:
        counts, expected = by_days(batch, curves, rhythm.grid, days)
    else:
        counts, expected = summary.stats.counts, curves * summary.stats.exposure[:, None]
    counts, expected = counts.double(), expected.double() + _TINY
    total = summary.n_events.double()[:, None]
    due = expected.sum(dim=(1, 2))[:, None]
    excess = _poisson_deviance(total, due) * (not rhythm.scale_free)
    oddest = _worst("volume", excess, total, due)
    expected = expected * (total / due)[..., None]
    marks = torch.arange(counts.shape[1], device=counts.device)
    if len(marks) > 1:
        by_mark = counts.sum(dim=2), expected.sum(dim=2)
        oddest = oddest.or_else(_worst("marks", _contrast(*by_mark, total), *by_mark, marks))
        # All marks together, then each at the number that the subject has of it.
        own = expected * (by_mark[0] / by_mark[1].clamp(min=_TINY))[..., None]
        expected = torch.cat([own.sum(dim=1, keepdim=True), own], dim=1)
        counts = torch.cat([counts.sum(dim=1, keepdim=True), counts], dim=1)
    marks = torch.arange(counts.shape[1], device=counts.device) - 1
    for stretch in _stretches(counts, expected, marks, rhythm.grid.periodic, 1 if days else 2):
        oddest = oddest.or_else(stretch)
    return Oddity(**vars(oddest) | {"deviance": oddest.deviance / summary.burstiness})


def in_gaps(family: Family, batch: EventBatch, cluster: Tensor, shift: Tensor) -> Oddity:
    """The class of gaps, in the cluster's rescaled time, that is most in excess; or the volume."""
    terms = family.terms(family.gaps(batch, shift.double() / family.n_shifts))
    rescaled = terms.compensators.take_along_dim(cluster[None, :, None], 0)[0].double()
    ended, lengths = pad(batch.mask, (0, 1)), gap_edges(batch).diff()
    total = ended.sum(dim=1, keepdim=True).double()
    real = torch.arange(ended.shape[1], device=ended.device) <= total
    rescaled = rescaled.where(real, 0).clamp(min=0)
    due = rescaled.sum(dim=1, keepdim=True).clamp(min=_TINY)
    volume = _worst("volume", _poisson_deviance(total, due), total, due)
    rescaled = rescaled * (total + 1) / due
    columns = []
    for young, old in pairwise(_AGES):
        inside = real & (rescaled >= young) & (rescaled < old)
        stayed = (rescaled.clamp(young, old) - young).sum(dim=1)
        ends = (inside & ended).sum(dim=1).double()
        usual = (total[:, 0] + 1) * (math.exp(-young) - math.exp(-old))
        found = inside.sum(dim=1).double()
        cost = _poisson_deviance(ends, stayed + _TINY).maximum(_poisson_deviance(found, usual))
        quartiles = (found[:, None] * found.new_tensor([0.25, 0.75])).long()
        ordered = lengths.where(inside, lengths.max()).sort(dim=1).values
        columns.append((cost * (found > usual), found, usual, *ordered.gather(1, quartiles).T))
    cost, found, usual, low, high = (torch.stack(x, dim=1) for x in zip(*columns, strict=True))
    return volume.or_else(_worst("gaps", cost, found, usual, low=low, high=high))


def _stretches(
    counts: Tensor, expected: Tensor, marks: Tensor, periodic: bool, narrowest: int
) -> Iterator[Oddity]:
    """The oddest run of cells of each width, up to half of the span."""
    n_cells, totals = counts.shape[2], counts.sum(dim=2, keepdim=True)
    both = torch.stack([counts, expected])
    running = pad(torch.cat([both, both], dim=3).cumsum(dim=3), (1, 0))
    widths = {base << power for base in (narrowest, 3) for power in range(n_cells.bit_length())}
    for width in sorted(width for width in widths if width <= n_cells / 2):
        size = n_cells if periodic else n_cells - width + 1
        inside = running[..., width : width + size] - running[..., :size]
        low = torch.arange(size, device=counts.device).double().repeat(len(marks)) / n_cells
        cost, (observed, due) = (
            _contrast(inside[0], inside[1], totals).flatten(1),
            inside.flatten(2),
        )
        mark = marks.repeat_interleave(size)
        yield _worst("hours", cost, observed, due, mark, low, low + width / n_cells)


def _poisson_deviance(observed: Tensor, expected: Tensor) -> Tensor:
    observed, expected = observed.clamp(min=0), expected.clamp(min=_TINY)
    return 2 * (torch.xlogy(observed, observed / expected) - observed + expected)


def _contrast(observed: Tensor, expected: Tensor, total: Tensor) -> Tensor:
    """The deviance of a part's share of the total."""
    rest = _poisson_deviance(total - observed, total - expected)
    deviance = _poisson_deviance(observed, expected) + rest
    return deviance.where(observed > expected, _SHORTFALL * deviance)


def _worst(
    kind: str,
    deviance: Tensor,
    observed: Tensor,
    expected: Tensor,
    mark: Tensor | int = -1,
    low: Tensor | float = 0.0,
    high: Tensor | float = 0.0,
) -> Oddity:
    """The costliest of each row's ``[B, P]`` parts. Rounding does not choose among equals."""
    top = deviance.amax(dim=1, keepdim=True)
    at = (deviance >= top - 1e-6 * top.abs()).int().argmax(dim=1, keepdim=True)
    fields = deviance, KINDS.index(kind), mark, low, high, observed, expected
    return Oddity(*((torch.zeros_like(deviance) + x).gather(1, at)[:, 0] for x in fields))
