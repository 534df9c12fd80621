"""How busy each time of the day, the week or the period usually is, counted straight from a log."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tppx.anomalies.spans import Floats, Ints, Spans, ratio
from tppx.data import Clock, Schema

_DAY, _WEEK = 24.0, 168.0
# Cells are hours, or quarters of one in a log with so many events an hour.
_BUSY_HOUR = 8
# A cycle other than the day or the week has this many cells, and no log is cut into more than this.
_CELLS, _MOST_CELLS = 96, 4_000_000
# A subject gets a rhythm of its own if it has this many events, and a span for every few cells.
# For a sparser one, the narrowest window that is searched covers most of a cycle anyway.
_OWN_EVENTS, _CELLS_PER_SPAN = 100, 8
# Factors that vary by this share of their mean make a rhythm that a fit must not ignore.
_NOTABLE = 0.15
# So many subjects show a rhythm even in a single cycle.
_CROWD = 5


@dataclass(frozen=True)
class Rhythm:
    """Factors on the rate, on equal cells of a cycle.

    Attributes:
        cycle: The length of the cycle.
        factors: ``[K, G]``; row 0 is common to all, and the others are single subjects' own.
        overfit: How many times more a new cycle varies around it than those that it came from.
    """

    cycle: float
    factors: Floats
    overfit: float = 1.0

    @classmethod
    def learn(cls, spans: Spans, schema: Schema, tick: float) -> tuple[Self, Ints]:
        """The rhythms that alternate cycles agree on, and the ``[N]`` row of each subject.

        Dated logs get a day and a week, whether or not those were given as the period.
        """
        rows, clock = np.zeros(len(spans), np.int64), schema.clock
        cycle, n_cells, stages = _plan(schema, max(tick, spans.grain), spans.count.sum())
        low, high = clock.on_cycle([schema.start, schema.end]) / cycle
        first, n_laps = (
            math.floor(low + 1e-9),
            max(1, math.ceil(high - 1e-9) - math.floor(low + 1e-9)),
        )
        if n_cells < 2 or n_laps * n_cells > _MOST_CELLS:
            return cls(cycle, np.ones((1, 1))), rows
        edges = clock.from_cycle((first + np.arange(n_laps * n_cells + 1) / n_cells) * cycle)
        observed, expected = spans.binned(edges, rows)
        if n_laps == 1 and len(stages) == 1 and len(spans) >= _CROWD:
            common = (observed + 1) / (expected + 1)
        else:
            common = _factors(observed, expected, n_cells, stages)
        laps = max(high - low, 3)
        overfit = float((laps + 1) / (laps - 1))
        busy = spans.totals(spans.count) >= _OWN_EVENTS
        busy &= np.diff(spans.offsets) * _CELLS_PER_SPAN >= len(edges)
        if len(spans) == 1 or not busy.any():
            return cls(cycle, common, overfit), rows
        rows[busy] = np.arange(busy.sum()) + 1
        observed, expected = spans.binned(edges, rows - 1)
        own = _factors(observed, expected * np.tile(common, n_laps), n_cells, stages)
        return cls(cycle, np.concatenate([common, common * own]), overfit), rows

    def exceeds(self, period: float | None) -> bool:
        """Whether the common rhythm holds much that a curve of this period cannot follow."""
        laps, common = round(self.cycle / (period or self.cycle)), self.factors[0]
        if period is not None and len(common) % laps:
            laps = math.gcd(laps, len(common))
        folded = common.reshape(laps, -1)
        left = common - common.mean() if period is None else folded - folded.mean(axis=0)
        return bool(left.std() > _NOTABLE * common.mean())

    def weigh(self, spans: Spans, clock: Clock, rows: Ints) -> Spans:
        """The spans, exposed by the rhythm in the ``[N]`` row of each subject."""
        row = rows[spans.owner]
        exposure = self.integral(spans.end, clock, row) - self.integral(spans.start, clock, row)
        return replace(spans, exposure=exposure.clip(min=0))

    def integral(self, times: Floats, clock: Clock, row: Ints | int = 0) -> Floats:
        """The integral of some rows' factors up to these times, less a constant."""
        if self.factors.size == 1:
            return times
        total = self._along_cycle(clock.on_cycle(times), row)
        if clock.uneven and len(times):
            # What the cycle skips at a change of the clocks was never lived through.
            at = clock.jumps(times.min() - _WEEK, times.max() + _WEEK).at
            every = np.arange(len(self.factors))[:, None]
            after, before = (self._along_cycle(clock.on_cycle(at + x), every) for x in (0, -1e-7))
            skipped = np.pad((after - before).cumsum(axis=1), ((0, 0), (1, 0)))
            total -= skipped[row, np.searchsorted(at, times, "right")]
        return total

    def _along_cycle(self, values: Floats, row: Ints | int) -> Floats:
        n_cells = self.factors.shape[1]
        sums = np.pad(self.factors.cumsum(axis=1), ((0, 0), (1, 0)))
        place = values * (n_cells / self.cycle)
        whole = np.floor(place)
        lap, cell = np.divmod(whole.astype(np.int64), n_cells)
        cells = lap * sums[row, -1] + sums[row, cell] + (place - whole) * self.factors[row, cell]
        return cells * (self.cycle / n_cells)


def _plan(schema: Schema, tick: float, n_events: float) -> tuple[float, int, list[tuple[int, int]]]:
    """The cycle, its number of cells, and each stage's lap and step, in cells."""
    period, dated = schema.period, schema.clock.origin is not None
    cycle = _WEEK if dated and (period is None or _WEEK % period == 0) else period
    if cycle is None:
        return schema.end - schema.start, 1, []
    if not dated or cycle % _DAY or cycle > 5 * _WEEK:
        n_cells = _CELLS if tick * _CELLS <= cycle else round(cycle / tick)
        return cycle, n_cells, [(n_cells, 1)]
    finest = 0.25 if n_events >= _BUSY_HOUR * (schema.end - schema.start) else 1
    width = next((x for x in (0.25, 0.5, 1, 2, 3, 4, 6, 12) if x >= max(finest, 0.99 * tick)), _DAY)
    n_cells, day = round(cycle / width), round(_DAY / width)
    if tick > 1.5 * _DAY:
        return cycle, 1, []
    return cycle, n_cells, [(day, 1), (n_cells, day), (n_cells, 1)] if day > 1 else [(n_cells, 1)]


def _factors(
    observed: Floats, expected: Floats, n_cells: int, stages: list[tuple[int, int]]
) -> Floats:
    """``[K, G]`` from ``[K, C]`` cells. Each stage explains what the stages before have left."""
    size, factors = len(observed), np.ones((len(observed), n_cells))
    for lap, step in stages:
        so_far = expected.reshape(size, -1, n_cells) * factors[:, None]
        folded = (x.reshape(size, -1, lap // step, step).sum(axis=3) for x in (observed, so_far))
        factors *= np.tile(_shrunk_ratio(*folded).repeat(step, axis=1), n_cells // lap)
    return factors


def _shrunk_ratio(observed: Floats, expected: Floats) -> Floats:
    """``[K, G]`` from ``[K, laps, G]``: 1, moved as far as odd and even laps agree."""
    if observed.shape[1] >= 3:
        observed = _without_extremes(observed, expected)
    level = ratio(observed.sum(axis=(1, 2)), expected.sum(axis=(1, 2)))[:, None]
    odd, even = (observed[:, half::2].sum(axis=1) for half in (0, 1))
    odd_due, even_due = (expected[:, half::2].sum(axis=1) * level for half in (0, 1))
    trust = ratio(odd_due * even_due, odd_due + even_due)
    first, second = ratio(odd, odd_due) - 1, ratio(even, even_due) - 1
    signal = ratio((trust * first * second).sum(axis=1), trust.sum(axis=1)).clip(min=1e-12)
    noise = ratio((trust * (first - second) ** 2).sum(axis=1), (trust > 0).sum(axis=1))
    prior = (noise.clip(min=1) / signal)[:, None]
    return np.where(trust > 0, (odd + even + prior) / (odd_due + even_due + prior), 1)


def _without_extremes(observed: Floats, expected: Floats) -> Floats:
    """In each cell, the busiest and the quietest lap count as the next most extreme one does."""
    rates, seen = ratio(observed, expected), expected > 0
    low = np.partition(np.where(seen, rates, rates.max()), 1, axis=1)[:, 1:2]
    high = np.partition(rates, -2, axis=1)[:, -2:-1]
    # One event more is no extreme: in a sparse log, that is all that a cell ever holds.
    clipped = np.minimum(np.maximum(observed, low * expected - 1), high * expected + 1)
    return np.where(seen.sum(axis=1, keepdims=True) >= 3, clipped, observed)
