"""Windows of doubling width, laid over each subject's life."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tppx.anomalies.spans import Flags, Floats, Ints, Spans, covered, ranges, ratio, running

# The windows of level ``l`` expect about ``NARROWEST * 2**l`` events. A narrower burst is found by
# the window around it, so the search costs the same however long and sparse a log is.
NARROWEST = 2.0
# A window of counts covers at least this many rows.
_FEWEST_ROWS = 0.99
# Bounds the memory of a search.
_CHUNK = 200_000


@dataclass(frozen=True)
class Axis:
    """All subjects end to end, on a scale of expected events.

    Attributes:
        spans: What is laid out.
        rate: ``[N]`` events per unit of exposure.
        begin: ``[N]`` the first span of each subject that is searched.
        stop: ``[N]`` the span after its last.
        position: ``[S + 1]`` of the spans' edges.
        totals: ``[C, S + 1]`` running totals of ``C`` ways to count; the first counts every event.
    """

    spans: Spans
    rate: Floats
    begin: Ints
    stop: Ints
    position: Floats
    totals: Floats

    @classmethod
    def of(cls, spans: Spans, pauses: Floats, known: Floats) -> Self:
        """Lay spans out.

        Args:
            spans: Exposed by their rhythm.
            pauses: For each, events are also counted at most once in a time that long.
            known: ``[N]`` the rate of each subject that is known to be there throughout; else NaN.
                Any other is searched from its first event to its last, at its mean rate.
        """
        new = np.isnan(known)
        begin = np.where(new, spans.lives[0], spans.offsets[:-1])
        stop = np.where(new, spans.lives[1], spans.offsets[1:])
        counts = [spans.count, *(_once_in(spans, pause) for pause in pauses)]
        totals, exposure = np.stack([running(x) for x in counts]), running(spans.exposure)
        mean = ratio(totals[0, stop] - totals[0, begin], exposure[stop] - exposure[begin])
        rate = np.where(new, mean, known)
        # Outside a life, a brief visitor's rate would run up numbers that swamp the others' digits.
        alive = covered(len(spans.count), begin, stop)
        position = running(spans.exposure * rate[spans.owner] * alive)
        return cls(spans, rate, begin, stop, position, totals)

    def without(self, dropped: Flags) -> Self:
        """The same axis with some ``[S]`` spans cut out."""
        totals = np.stack([running(x * ~dropped) for x in np.diff(self.totals)])
        return replace(self, position=running(np.diff(self.position) * ~dropped), totals=totals)

    @property
    def length(self) -> Floats:
        """``[N]`` the events that each subject's life expects."""
        return self.position[self.stop] - self.position[self.begin]

    @property
    def n_levels(self) -> int:
        """The number of levels that the longest life has room for."""
        return int(np.log2(max(1, self.length.max() / NARROWEST)) + 1.5)

    def n_steps(self, level: int, per_window: int) -> Ints:
        """``[N]`` the steps across each life; 0 where its rows of counts are too coarse."""
        windows = self.length / (NARROWEST * 2**level)
        if not self.spans.gaps:
            windows *= windows * _FEWEST_ROWS <= self.stop - self.begin
        # Lives of events have whole lengths. This keeps them from rounding either way by chance.
        return np.floor(windows * per_window + 0.501).astype(np.int64)

    def nodes(self, n_steps: Ints) -> Iterator["Nodes"]:
        """Even steps across the lives that have any, a few subjects at a time."""
        (subjects,) = n_steps.nonzero()
        chunks = np.flatnonzero(np.diff(n_steps[subjects].cumsum() // _CHUNK)) + 1
        for some in np.split(subjects, chunks) if len(subjects) else []:
            run, place = ranges(n_steps[some] + 1)
            owner, size = some[run], n_steps[some][run]
            begin, stop = self.begin[owner], self.stop[owner]
            low, high = self.position[begin], self.position[stop]
            at = low + (high - low) * (place / size)
            span = (np.searchsorted(self.position, at + 1e-7, "right") - 1).clip(begin, stop)
            span = np.where(place == 0, begin, span)
            totals = self.totals[:, span]
            if not self.spans.gaps:
                after = np.minimum(span + 1, stop)
                share = ratio(at - self.position[span], self.position[after] - self.position[span])
                totals += share.clip(0, 1) * (self.totals[:, after] - totals)
            yield Nodes(owner, place, size, at, totals)


@dataclass(frozen=True)
class Nodes:
    """Evenly spaced points in some subjects' lives.

    Attributes:
        owner: ``[P]`` the subject of each.
        place: ``[P]`` its number within the life, from 0.
        size: ``[P]`` the number of the last.
        position: ``[P]`` on the axis.
        totals: ``[C, P]`` the running totals there.
    """

    owner: Ints
    place: Ints
    size: Ints
    position: Floats
    totals: Floats


def _once_in(spans: Spans, pause: float) -> Floats:
    """Counts in which only the first event of every stretch of this length is kept."""
    cell = np.floor((spans.end - spans.start[spans.offsets[spans.owner]]) / pause + 1e-6)
    return spans.count * np.append(True, (np.diff(cell) != 0) | (np.diff(spans.owner) != 0))
