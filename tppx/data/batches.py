"""Padded tensors, and how subjects are bucketed into them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

T = TypeVar("T")

# 8 MB of times: temporaries of this size are reused by the allocator and stay near the cache.
_MAX_CELLS = 2**20
# Bounds what a model builds per subject and mark, however short the sequences are.
MAX_ROWS = 2**14
# Below this size a batch costs more in calls than its padding costs in arithmetic.
_SMALL_CELLS = 2**15


def map_tensors(function: Callable[..., Tensor], first: T, *others: T) -> T:
    """Apply ``function`` to matching tensors of like-shaped tuples and `Tensors` records."""
    result: Any = first
    if isinstance(first, Tensor):
        result = function(first, *others)
    elif isinstance(first, tuple):
        groups: Any = zip(first, *others, strict=True)
        result = tuple(map_tensors(function, *group) for group in groups)
    elif isinstance(first, Tensors):
        changes = {
            field.name: map_tensors(function, *(getattr(x, field.name) for x in (first, *others)))
            for field in fields(first)
        }
        result = replace(first, **changes)
    return result


@dataclass(frozen=True)
class Tensors:
    """Base of frozen dataclasses whose fields are tensors, so that they move and add as one."""

    def to(self, device: torch.device | str) -> Self:
        """The same record with every tensor on ``device``."""
        return map_tensors(lambda tensor: tensor.to(device), self)


@dataclass(frozen=True)
class EventBatch(Tensors):
    """Sequences padded to one length.

    Attributes:
        times: ``[B, M]`` float64, sorted, padded with the end of the window. ``M`` is at least 1.
        marks: ``[B, M]`` mark codes; 0 in the padding and for unmarked data.
        mask: ``[B, M]``, true at real events.
        start: ``[B]`` start of each observation window.
        end: ``[B]`` end of each observation window.
        index: ``[B]`` position of each sequence in its data set.
    """

    times: Tensor
    marks: Tensor
    mask: Tensor
    start: Tensor
    end: Tensor
    index: Tensor


@dataclass(frozen=True)
class PanelBatch(Tensors):
    """Subjects' intervals padded to one length, with empty intervals that count nothing.

    Attributes:
        start: ``[B, M]`` float64 start of each interval.
        end: ``[B, M]`` float64 end of each interval.
        count: ``[B, M]`` float64 number of events in each interval.
        mask: ``[B, M]``, true at real intervals.
        index: ``[B]`` position of each subject in its data set.
    """

    start: Tensor
    end: Tensor
    count: Tensor
    mask: Tensor
    index: Tensor


def buckets(lengths: NDArray[np.int64], max_rows: int) -> Iterator[NDArray[np.intp]]:
    """Split positions into groups of like length, so that padding at most doubles a large batch."""
    order = np.argsort(-lengths, kind="stable")
    negated = -lengths[order]
    first = 0
    while first < len(order):
        width = max(1, int(-negated[first]))
        alike = int(np.searchsorted(negated, -(width // 2), side="right")) - first
        size = min(max(alike, _SMALL_CELLS // width), _MAX_CELLS // width, max_rows)
        size = max(size, 1)
        yield np.sort(order[first : first + size])
        first += size
