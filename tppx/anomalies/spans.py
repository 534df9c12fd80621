"""Events and counts in one form: spans of watched time, each with the events that it holds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tppx.data import EventData, PanelData

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Spans:
    """The rows of counts, or the gaps between events; subject after subject, in order of time.

    A gap holds the event that ends it, so the last gap of a sequence holds none.

    Attributes:
        offsets: ``[N + 1]``; subject ``i`` has spans ``offsets[i]:offsets[i + 1]``.
        start: ``[S]`` when each span starts.
        end: ``[S]`` when it ends.
        count: ``[S]`` its events.
        exposure: ``[S]`` its length, weighted by how busy such a time usually is.
        gaps: Whether the spans are gaps between events.
    """

    offsets: Ints
    start: Floats
    end: Floats
    count: Floats
    exposure: Floats
    gaps: bool

    @classmethod
    def of(cls, data: EventData | PanelData) -> Self:
        """The spans of a data set, each exposed for its plain length."""
        if isinstance(data, PanelData):
            count = data.count.astype(np.float64)
            return cls(data.offsets, data.start, data.end, count, data.end - data.start, False)
        start = np.insert(data.times, data.offsets[:-1], data.start)
        end = np.insert(data.times, data.offsets[1:], data.end)
        count = np.insert(np.ones(data.n_events), data.offsets[1:], 0)
        return cls(data.offsets + np.arange(len(data) + 1), start, end, count, end - start, True)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def owner(self) -> Ints:
        """``[S]`` the subject of each span."""
        return np.arange(len(self)).repeat(np.diff(self.offsets))

    @cached_property
    def lives(self) -> tuple[Ints, Ints]:
        """``[N]`` where the spans from each subject's first event to its last begin and stop."""
        (busy,) = self.count.nonzero()
        low, high = (np.searchsorted(busy, x) for x in (self.offsets[:-1], self.offsets[1:]))
        busy, some = np.append(busy, 0), high > low
        first = self.offsets[:-1]
        return np.where(some, busy[low] + self.gaps, first), np.where(
            some, busy[high - 1] + 1, first
        )

    @property
    def alive(self) -> Flags:
        """``[S]``, true within those lives."""
        return covered(len(self.count), *self.lives)

    @cached_property
    def grain(self) -> float:
        """The usual length of a row of counts; 0 for events."""
        return 0.0 if self.gaps else float(np.median(self.end - self.start))

    def totals(self, values: Floats) -> Floats:
        """``[N]`` sums of ``[S]`` values."""
        return sums(self.owner, values, len(self))

    def without(self, dropped: Flags) -> Self:
        """The same spans, of which some are as if nobody had watched."""
        return replace(self, count=self.count * ~dropped, exposure=self.exposure * ~dropped)

    def watched(self) -> tuple[Ints, Floats, Floats]:
        """The subject, start and end of every unbroken run of spans."""
        opens = np.append(True, (self.start[1:] != self.end[:-1]) | (np.diff(self.owner) != 0))
        return self.owner[opens], self.start[opens], self.end[np.roll(opens, -1)]

    def until(self, totals: Floats, subject: Ints, time: Floats, whole: bool = False) -> Floats:
        """Running ``[S + 1]`` totals at some subjects' times; with ``whole``, of ended spans."""
        low, high = self.offsets[subject], self.offsets[subject + 1]
        last = (high - 1).clip(min=0)
        for _ in range(int(np.diff(self.offsets).max()).bit_length()):
            middle = (low + high) // 2
            ended = (self.end[np.minimum(middle, last)] <= time) & (low < high)
            low, high = np.where(ended, middle + 1, low), np.where(ended, high, middle)
        if whole:
            return totals[low]
        span = np.minimum(low, last)
        share = ratio(time - self.start[span], self.end[span] - self.start[span]).clip(0, 1)
        return totals[low] + share * (totals[span + 1] - totals[low])

    def binned(
        self, edges: Floats, group: Ints, rate: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """``[K, C]`` events in cells, and those expected if each subject kept a steady rate.

        Args:
            edges: ``[C + 1]`` times that cover the spans.
            group: ``[N]`` the row that each subject adds to, or -1.
            rate: ``[N]`` those rates; by default each subject's mean.
        """
        shape, row = (int(group.max()) + 1, len(edges) - 1), group[self.owner]
        held = (row >= 0) & (self.count > 0)
        row, start, end, count = row[held], self.start[held], self.end[held], self.count[held]
        if self.gaps:
            observed = _add(shape, row, _cell(edges, end), count)
        else:
            observed = _share_out(shape, row, edges, start, end, count / (end - start))
        owner, start, end = self.watched()
        if rate is None:
            rate = ratio(self.totals(self.count), sums(owner, end - start, len(self)))
        chosen = group[owner] >= 0
        owner, start, end = owner[chosen], start[chosen], end[chosen]
        return observed, _share_out(shape, group[owner], edges, start, end, rate[owner])

    def spread(self, edges: Floats, values: Floats) -> Floats:
        """``[C]`` sums in cells of ``[S]`` values, each of which lies evenly over its span."""
        rate, row = ratio(values, self.end - self.start), np.zeros(len(values), np.int64)
        return _share_out((1, len(edges) - 1), row, edges, self.start, self.end, rate)[0]


def sums(group: Ints, values: Floats, size: int = 0) -> Floats:
    """The total of the values in each group."""
    return np.bincount(group, values, size).astype(np.float64, copy=False)


def running(values: Floats) -> Floats:
    """Cumulative sums that start with 0."""
    return np.append(0.0, values.cumsum())


def ratio(above: Floats, below: Floats, otherwise: float = 0.0) -> Floats:
    """A quotient, with a given value where there is nothing to divide by."""
    shape = np.broadcast_shapes(np.shape(above), np.shape(below))
    return np.divide(above, below, out=np.full(shape, float(otherwise)), where=below > 0)


def covered(size: int, begin: Ints, stop: Ints) -> Flags:
    """``[size]``, true within any of some ranges."""
    steps = np.bincount(begin, minlength=size + 1) - np.bincount(stop, minlength=size + 1)
    return steps.cumsum()[:-1] > 0


def ranges(sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of these sizes laid end to end: the run of each element, and its place in it."""
    run = np.arange(len(sizes)).repeat(sizes)
    return run, np.arange(len(run)) - (sizes.cumsum() - sizes)[run]


def _cell(edges: Floats, times: Floats) -> Ints:
    # Clocks round, so many times lie on an edge. The nudge keeps them after it in any time unit.
    nudge = 1e-6 * (edges[-1] - edges[0]) / len(edges)
    return (np.searchsorted(edges - nudge, times, "right") - 1).clip(0, len(edges) - 2)


def _add(shape: tuple[int, int], row: Ints, cell: Ints, values: Floats) -> Floats:
    return sums(row * shape[1] + cell, values, shape[0] * shape[1]).reshape(shape)


def _share_out(
    shape: tuple[int, int], row: Ints, edges: Floats, start: Floats, end: Floats, rate: Floats
) -> Floats:
    """The integrals over cells of rates that each hold from a start to an end."""
    steps, partial = np.zeros(shape), np.zeros(shape)
    for times, sign in (start, 1), (end, -1):
        cell = _cell(edges, times)
        steps += sign * _add(shape, row, cell, rate)
        partial += sign * _add(shape, row, cell, rate * (times - edges[cell]))
    shares = steps.cumsum(axis=1) * np.diff(edges) - partial
    # Rounding leaves crumbs in the cells that nobody watched.
    return np.where(shares > 1e-9 * shares.max(axis=1, keepdims=True), shares, 0)
