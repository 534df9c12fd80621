"""This process's share of the data, and sums over everybody's."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from numpy.typing import ArrayLike
from torch import Tensor

from tppx.data.batches import MAX_ROWS, map_tensors
from tppx.data.scanning.scanned import ScannedEvents
from tppx.data.subjects import Subjects

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Placement:
    """Where a process computes, and which part of the work is its own.

    With a ``batch_size``, batches wait in host memory and visit the device one at a time.
    """

    device: torch.device
    batch_size: int | None = None
    rank: int = 0
    world_size: int = 1

    def park(self, value: T) -> T:
        """Put a batch where it waits between passes."""
        return value if self.batch_size is None else map_tensors(lambda x: x.to("cpu"), value)

    def fetch(self, value: T) -> T:
        """Bring a waiting batch to the device."""
        return map_tensors(lambda tensor: tensor.to(self.device), value)


@dataclass(frozen=True)
class Shard(Generic[T]):
    """The summarised batches of one process.

    `sum` and `collect` cover every batch of every process and give each process the same answer,
    so code that reads data only through them does not depend on how the data is split. All
    processes must make the same calls in the same order. Values may be tensors, `Tensors` records
    or tuples of them.

    Attributes:
        data: The whole data set: in host memory, unless it is scanned.
        placement: The device, and this process's rank.
    """

    data: Subjects[Any]
    placement: Placement
    _rows: tuple[Tensor, ...]
    _batches: Iterable[T]

    @staticmethod
    def of(data: Subjects[Any], summarize: Callable[[Any], U], placement: Placement) -> "Shard[U]":
        """Deal the subjects out to the processes, none twice, and summarise this one's."""
        share = placement.rank, placement.world_size
        if isinstance(data, ScannedEvents):
            held: Subjects[Any]
            held, mine = data.share(*share), data.parts(placement.world_size)[placement.rank]
        else:
            by_length = np.argsort(np.diff(data.offsets), kind="stable")
            held, mine = data, by_length[placement.rank :: placement.world_size]
        rows, batches = [], []
        for batch in held.batches(placement.batch_size, mine):
            rows.append(batch.index.to(placement.device))
            batches.append(placement.park(summarize(batch.to(placement.device))))
        return Shard(data, placement, tuple(rows), tuple(batches))

    @staticmethod
    def in_parts(
        data: ScannedEvents, summarize: Callable[[Any], U], placement: Placement, n_parts: int
    ) -> "Shard[U]":
        """All the subjects for one process, which reads them again in each pass, part by part."""
        parts = [part for part in data.parts(n_parts) if len(part)]
        plan = [(part, data.rows_in_batches(placement.batch_size, part)) for part in parts]

        def batches() -> Iterator[U]:
            for part, groups in plan:
                held = data.holding(part)
                yield from (summarize(held.batch(rows).to(placement.device)) for rows in groups)
                del held

        rows = (torch.from_numpy(x).to(placement.device) for _, groups in plan for x in groups)
        return Shard(data, placement, tuple(rows), _Again(batches))

    def sum(self, function: Callable[[T], U]) -> U:
        """The sum of ``function(batch)`` over all the data. No gradient crosses processes."""
        results = self.each(function)
        total = next(results)
        for result in results:
            total = map_tensors(torch.add, total, result)
        return self._reduce(total)

    def collect(self, function: Callable[[T], U]) -> U:
        """Per-subject results, ``[B, ...]`` a batch, as ``[N, ...]`` in the data's order."""
        whole = None
        for rows, batch in zip(self._rows, self._visit(), strict=True):
            part = function(batch)
            if whole is None:
                whole = map_tensors(lambda x: x.new_zeros(len(self.data), *x.shape[1:]), part)
            map_tensors(lambda into, x, at=rows: into.index_copy_(0, at, x.detach()), whole, part)
        assert whole is not None
        return self._reduce(whole)

    def map(self, function: Callable[[T], U]) -> "Shard[U]":
        """A shard of ``function(batch)``, computed once, for results that several sums need."""
        batches = tuple(map(self.placement.park, self.each(function)))
        return Shard(self.data, self.placement, self._rows, batches)

    def each(self, function: Callable[[T], U]) -> Iterator[U]:
        """``function(batch)`` for this process's batches alone, for ragged results."""
        return map(function, self._visit())

    def zip(self, other: "Shard[U]") -> "Shard[tuple[T, U]]":
        """Each batch paired with its result from `map`."""
        pairs = _Again(lambda: zip(self._batches, other._batches, strict=True))
        return Shard(self.data, self.placement, self._rows, pairs)

    def subset(self, rows: ArrayLike, summarize: Callable[[Any], U]) -> "Shard[U]":
        """Some subjects, renumbered from 0, held whole by every process: for choosing a start.

        They are batched the same way whatever the ``batch_size``, so that even rounding cannot
        tip a choice between equally good starts.
        """
        alone = Placement(self.placement.device, self.placement.batch_size and MAX_ROWS)
        return Shard.of(self.data.subset(rows), summarize, alone)

    def _visit(self) -> Iterator[T]:
        if self.placement.batch_size is None:
            return iter(self._batches)
        return map(self.placement.fetch, self._batches)

    def _reduce(self, value: U) -> U:
        return value if self.placement.world_size == 1 else map_tensors(_all_reduce, value)


@dataclass(frozen=True)
class _Again(Generic[T]):
    """What a function yields, as often as it is gone through."""

    begin: Callable[[], Iterator[T]]

    def __iter__(self) -> Iterator[T]:
        return self.begin()


def _all_reduce(tensor: Tensor) -> Tensor:
    total = tensor.detach().clone(memory_format=torch.contiguous_format)
    dist.all_reduce(total)
    return total
