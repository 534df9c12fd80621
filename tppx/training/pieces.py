"""Minibatches for training by gradient. Long sequences are cut, so memory follows the batch."""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch, EventData, Tensors
from tppx.data.batches import map_tensors
from tppx.data.scanning.scanned import ScannedEvents
from tppx.data.subjects import Layout
from tppx.training.randomness import Draws
from tppx.training.shard import Placement

# Pieces are sorted by length among this many minibatches: little padding, and still a shuffle.
_SORTED_TOGETHER = 8
# Features are tens of numbers a gap, so they are computed for fewer gaps than a batch holds.
_GAPS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Pieces(Tensors):
    """Stretches of sequences, each of which is a sequence of its own to a model.

    A piece that was cut from the middle starts and ends at an event.

    Attributes:
        batch: The pieces. ``batch.index`` is the position of the sequence that each came from.
        scored: ``[B, M + 1]``, false in the padding and at the gaps that only give context.
        features: ``[B, M + 1, F]`` what the family made of the whole sequences, if it offers that.
    """

    batch: EventBatch
    scored: Tensor
    features: Tensor | None = None

    @property
    def inputs(self) -> tuple[Any, ...]:
        """The arguments for the family's ``forward``."""
        return (self.batch,) if self.features is None else (self.batch, self.features)

    def log_likelihood(self, log_intensities: Tensor, compensators: Tensor) -> Tensor:
        """``[..., B]`` the scored gaps' log-likelihood, from what a family says of ``batch``."""
        events = log_intensities.where(self.batch.mask & self.scored[:, :-1], 0)
        return events.sum(dim=-1) - compensators.where(self.scored, 0).sum(dim=-1)

    @staticmethod
    def whole(batch: EventBatch) -> "Pieces":
        """Sequences that are not cut."""
        return Pieces(batch, pad(batch.mask, (1, 0), value=True))


class Cutter:
    """Cuts a data set so that every gap is scored in exactly one piece.

    Args:
        data: The sequences.
        length: The most gaps that a piece scores; ``None`` leaves sequences whole.
        context: The number of earlier gaps that a piece holds besides.
        features: From whole sequences to a ``[B, M + 1, F]`` row for each gap, which is cut too.

    Attributes:
        sizes: ``[P]`` the gaps that each piece scores.
    """

    def __init__(
        self,
        data: EventData,
        length: int | None,
        context: int,
        features: Callable[[EventBatch], Tensor] | None = None,
    ) -> None:
        self._events, n_gaps = _Events(data, features), data.event_counts + 1
        n_pieces = np.ones_like(n_gaps) if length is None else -(-n_gaps // length)
        self._rows = np.repeat(np.arange(len(data)), n_pieces)
        rank = np.arange(len(self._rows)) - (n_pieces.cumsum() - n_pieces)[self._rows]
        self._first, self._stop = (
            (rank + step) * n_gaps[self._rows] // n_pieces[self._rows] for step in (0, 1)
        )
        self._opening = (self._first - context).clip(min=0)
        self.sizes = self._stop - self._first

    def __len__(self) -> int:
        return len(self._rows)

    def shuffled(self, size: int, draws: Draws) -> list[NDArray[np.int64]]:
        """The positions of all pieces, in minibatches of at most ``size``."""
        order, n_batches = draws.permutation(len(self)).numpy(), math.ceil(len(self) / size)
        window = np.arange(len(self)) * n_batches // (len(self) * _SORTED_TOGETHER)
        batches = np.array_split(order[np.lexsort((self.sizes[order], window))], n_batches)
        return [batches[i] for i in draws.permutation(n_batches).numpy()]

    def only(self, positions: NDArray[np.int64]) -> "Cutter":
        """Some of the pieces, renumbered from 0."""
        chosen = copy.copy(self)
        for name in ("_rows", "_first", "_stop", "_opening", "sizes"):
            setattr(chosen, name, getattr(self, name)[positions])
        return chosen

    def take(self, positions: NDArray[np.int64]) -> Pieces:
        """The pieces at some positions, padded, on the CPU."""
        return self._cut(*self._events.held(0, 1), *self._limits(positions))

    def take_share(self, positions: NDArray[np.int64], placement: Placement) -> tuple[Pieces, int]:
        """This process's part of those pieces, on its device, and the weight that it has.

        A process without a part must still join in every sum. It gets one unscored gap,
        of weight 0.
        """
        process = placement.rank, placement.world_size
        mine = positions[self._events.owned(self._rows[positions], *process)]
        limits = self._limits(mine) if len(mine) else tuple(np.array([[0], [0], [0], [1]]))
        pieces = self._cut(*self._events.held(*process), *limits)
        if not len(mine):
            pieces = replace(pieces, scored=torch.zeros_like(pieces.scored))
        return pieces.to(placement.device), min(1, len(mine))

    def _limits(self, positions: NDArray[np.int64]) -> tuple[NDArray[np.int64], ...]:
        return tuple(x[positions] for x in (self._rows, self._opening, self._first, self._stop))

    @staticmethod
    def _cut(data: EventData, features: Tensor | None, *limits: NDArray[np.int64]) -> Pieces:
        rows, opening, first, stop = limits
        offset, n_events = data.offsets[rows], data.offsets[rows + 1] - data.offsets[rows]
        start, end, cut = data.start[rows], data.end[rows], stop <= n_events
        start[opening > 0] = data.times[(offset + opening - 1)[opening > 0]]
        end[cut] = data.times[(offset + stop - 1)[cut]]

        held = np.minimum(stop, n_events) - opening
        gaps = opening[:, None] + np.arange(max(1, held.max()) + 1)
        mask = torch.from_numpy(np.arange(gaps.shape[1] - 1) < held[:, None])
        layout = Layout(rows, offset[:, None] + gaps[:, :-1], mask)
        times = layout.pad(data.times, torch.from_numpy(end)[:, None])
        marks = torch.zeros_like(mask).long() if data.marks is None else layout.pad(data.marks, 0)
        batch = EventBatch(times, marks, mask, *map(torch.from_numpy, (start, end, rows)))
        scored = torch.from_numpy((gaps >= first[:, None]) & (gaps < stop[:, None]))
        if features is None:
            return Pieces(batch, scored)
        places = (offset + rows)[:, None] + np.minimum(gaps, n_events[:, None])
        return Pieces(batch, scored, features[torch.from_numpy(places)])


class _Events:
    """The events that a process cuts, and their features. Of scanned data, it has its own alone."""

    def __init__(self, data: EventData, features: Callable[[EventBatch], Tensor] | None) -> None:
        self._data, scanned = data, isinstance(data, ScannedEvents)
        # By the time that scanned events are loaded, the module has left the host.
        self._describe = copy.deepcopy(features) if scanned else None
        self._features = None if scanned or not features else _rows_of_gaps(data, features)
        self._process: tuple[int, int] | None = None

    def owned(self, rows: NDArray[np.int64], rank: int, n_processes: int) -> Any:
        """An index of those among some subjects' pieces that a process takes."""
        if not isinstance(self._data, ScannedEvents):
            return slice(rank, None, n_processes)
        first, last = self._data.edges(n_processes)[rank : rank + 2]
        return (first <= rows) & (rows < last)

    def held(self, rank: int, n_processes: int) -> tuple[EventData, Tensor | None]:
        """The data, with at least this process's events, and the features of its gaps."""
        if not isinstance(self._data, ScannedEvents):
            return self._data, self._features
        share = self._data.share(rank, n_processes)
        if self._describe and self._process != (rank, n_processes):
            self._features, self._process = (
                _rows_of_gaps(share, self._describe),
                (rank, n_processes),
            )
        return share, self._features


def openings(data: EventData, n_events: int) -> EventData:
    """The sequences up to so many events each. One that is cut ends at its next event."""
    lengths, cut = data.event_counts.clip(max=n_events), data.event_counts > n_events
    offsets, end = np.concatenate([[0], lengths.cumsum()]), data.end.copy()
    kept = np.arange(offsets[-1]) + np.repeat(data.offsets[:-1] - offsets[:-1], lengths)
    end[cut] = data.times[data.offsets[:-1][cut] + n_events]
    rows = {name: x[kept] for name in data._per_row if (x := getattr(data, name)) is not None}
    return replace(data, offsets=offsets, end=end, **rows)


@torch.no_grad()
def _rows_of_gaps(data: EventData, features: Callable[[EventBatch], Tensor]) -> Tensor:
    """``[E + N, F]`` the features of every gap, sequence after sequence."""
    first, flat = torch.from_numpy(data.offsets + np.arange(len(data) + 1)), None
    for batch in _small_batches(data):
        values, real = features(batch), Pieces.whole(batch).scored
        flat = values.new_empty(int(first[-1]), values.shape[2]) if flat is None else flat
        flat[(first[batch.index, None] + real.cumsum(dim=1) - 1)[real]] = values[real]
    assert flat is not None
    return flat


def _small_batches(data: EventData) -> Iterator[EventBatch]:
    for batch in data.batches():
        size = max(1, _GAPS_AT_ONCE // batch.times.shape[1])
        for first in range(0, len(batch.index), size):
            yield map_tensors(itemgetter(slice(first, first + size)), batch)
