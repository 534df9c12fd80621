"""Stretches, as every search returns them."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tppx.anomalies.spans import Flags, Floats, Ints, Spans, covered, running


@dataclass(frozen=True)
class Found:
    """Runs of spans with too few or too many events.

    Attributes:
        begin: ``[F]`` the first span of each.
        stop: ``[F]`` the span after its last.
        kind: ``[F]`` -1 for an omission, 1 for a commission.
        expected: ``[F]`` the events that it should have had.
        score: ``[F]`` its strength.
        log_alarms: ``[F]`` the log of how many as strong the search finds in a subject by chance.
    """

    begin: Ints
    stop: Ints
    kind: Ints
    expected: Floats
    score: Floats
    log_alarms: Floats

    @classmethod
    def of(cls, rows: list[tuple[int, int, int, float, float, float]]) -> Self:
        """From a tuple for each stretch."""
        columns = np.array(rows, np.float64).reshape(-1, 6).T
        begin, stop, kind = columns[:3].astype(np.int64)
        return cls(begin, stop, kind, columns[3], columns[4], columns[5])

    def __len__(self) -> int:
        return len(self.begin)

    def __getitem__(self, chosen: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __or__(self, other: Self) -> Self:
        """These stretches, and those of the other that touch none of them."""
        size = max(self.stop.max(initial=0), other.stop.max(initial=0))
        other = other[other.sums(self.mask(size).astype(np.float64)) == 0]
        names = [field.name for field in fields(self)]
        return type(self)(*(np.append(getattr(self, x), getattr(other, x)) for x in names))

    def mask(self, size: int) -> Flags:
        """``[S]``, true at the spans within any stretch."""
        return covered(size, self.begin, self.stop)

    def sums(self, values: Floats) -> Floats:
        """``[F]`` sums of ``[S]`` values."""
        totals = running(values)
        return totals[self.stop] - totals[self.begin]

    def extent(self, spans: Spans) -> tuple[Floats, Floats, Floats]:
        """``[F]`` the start, end and events of each.

        Among events, an omission lies between two, and a commission runs from one to another.
        """
        start, end, held = spans.start[self.begin], spans.end[self.stop - 1], self.sums(spans.count)
        if not spans.gaps:
            return start, end, held
        burst, opens = self.kind > 0, self.begin == spans.offsets[spans.owner[self.begin]]
        observed = np.where(burst, held + ~opens, held - spans.count[self.stop - 1])
        return np.where(burst & opens, spans.end[self.begin], start), end, observed
