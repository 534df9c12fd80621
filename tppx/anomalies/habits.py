"""Learning how some series behave, and looking for what departs from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tppx.anomalies.changes import rough_levels
from tppx.anomalies.found import Found
from tppx.anomalies.null import Null, pauses_of
from tppx.anomalies.scan import Past, Scan
from tppx.anomalies.slopes import on_a_slope
from tppx.anomalies.spans import Flags, Floats, Ints, Spans
from tppx.anomalies.windows import Axis

# The false stretches and the false steps in a subject that the first look allows.
_ROUGH_STRETCHES, _ROUGH_STEPS = 1.0, 0.1
# It skips the narrower levels, which cost the most: what they would find is capped in any case.
_ROUGH_LEVEL = 3
# Fewer series than this show too little of the tail. Chance is then credited with as many times
# more alarms as they fall short, up to this factor.
_ENOUGH_SERIES, _MOST_DOUBT = 20, 5


@dataclass(frozen=True)
class Terms:
    """What is assumed of some series before anything is learned.

    Attributes:
        rare: The share of a series' windows that may be anomalous, besides a few.
        shortest: The least time that a level lasts.
        overfit: How many times too small the spread looks around a rhythm fitted to the same data.
    """

    rare: float
    shortest: float
    overfit: float


@dataclass(frozen=True)
class Habits:
    """How some series behave: each subject, or the one series of them all.

    Attributes:
        pauses: The ways of counting; see `Axis.of`.
        tempers: See `Scan.tempers`.
        rate: ``[N]`` events per unit of exposure at the last level; NaN for a subject who has left.
        null: How their counts vary.
        past: Where their rates stood at the end.
    """

    pauses: Floats
    tempers: Floats
    rate: Floats
    null: Null
    past: Past

    def rates(self, rows: Ints) -> Floats:
        """The rate of each of some rows; NaN for -1."""
        return _take(self.rate, rows)

    def shares(self, rows: Ints) -> Floats | None:
        """The share of all events that each of some rows, or -1, makes; ``None`` if all are -1."""
        rates = np.nan_to_num(self.rates(rows))
        return rates / np.nansum(self.rate) if rates.any() else None

    def of_some(self, kept: Flags, gone: Flags) -> Self:
        """The habits of the ``[N]`` kept subjects, of whom some are gone."""
        null = self.null
        return replace(
            self,
            rate=np.where(gone, np.nan, self.rate)[kept],
            null=replace(
                null,
                dispersion=null.dispersion[..., kept],
                freedom=null.freedom[:, kept],
                wander=null.wander[kept],
            ),
            past=Past(self.past.usual[:, kept], self.past.lately[..., kept]),
        )


@dataclass(frozen=True)
class Look:
    """Some series' windows, and what they were judged by.

    Attributes:
        habits: The earlier ones, or else those of these series.
        null: That of these series.
        scan: The windows.
        known: ``[N]`` the series that continue earlier ones.
        spans: Exposed by their rhythm alone.
        shared: ``[S]`` those within incidents.
    """

    habits: Habits
    null: Null
    scan: Scan
    known: Flags
    spans: Spans
    shared: Flags

    def stretches(self, false_alarms: float) -> Found:
        """Those that chance would give at most so many of in a series."""
        doubt = min(max(_ENOUGH_SERIES / len(self.known), 1), _MOST_DOUBT)
        found = self.scan.stretches(self.habits.tempers, false_alarms, self.known, doubt)
        # A known series is judged by its past, and may be odd from edge to edge.
        known = self.known[self.spans.owner[found.begin]]
        return found[known | ~on_a_slope(found, self.spans, self.shared)]


def look(spans: Spans, terms: Terms, shared: Flags, earlier: Habits | None, rows: Ints) -> Look:
    """Learn each series' habits, unless they are known, and try its windows against them.

    A wide stretch or a step inflates the very spread that it is judged by. So a first, lenient
    look finds them, and the spread is then measured without them.

    Args:
        spans: Exposed by their rhythm.
        terms: What is assumed.
        shared: ``[S]`` the spans within incidents, which teach nothing.
        earlier: The habits of an earlier log, if it is to be the judge.
        rows: ``[N]`` the earlier series that each continues, or -1.
    """
    known = rows >= 0
    pauses = pauses_of(spans) if earlier is None else earlier.pauses
    rates = np.full(len(spans), np.nan) if earlier is None else _take(earlier.rate, rows)

    def once(axis: Axis, odd: Flags, lowest: int) -> Look:
        ordinary, n_levels = axis.without(odd), axis.n_levels
        if earlier is not None:
            null, past = _continued(earlier, ordinary, n_levels, terms, rows)
            return Look(earlier, null, Scan.of(axis, null, past, lowest), known, spans, shared)
        null = Null.learn(ordinary, n_levels, terms.rare).widened(terms.overfit)
        scan, past = Scan.of(axis, null, None, lowest), Past.of(ordinary, n_levels)
        habits = Habits(pauses, scan.tempers(shared, terms.rare), axis.rate, null, past)
        return Look(habits, null, scan, known, spans, shared)

    first = once(Axis.of(spans, pauses, rates), shared, _ROUGH_LEVEL)
    rough = first.scan.stretches(first.habits.tempers, _ROUGH_STRETCHES, known, 1)
    odd = shared | rough.mask(len(shared))
    levels = rough_levels(spans.without(odd), first.null, _ROUGH_STEPS, terms.shortest)
    levels[known[spans.owner]] = 1
    second = once(Axis.of(replace(spans, exposure=spans.exposure * levels), pauses, rates), odd, 0)
    if earlier is not None:
        return second
    rate = second.habits.rate * levels[spans.offsets[1:] - 1]
    return replace(second, habits=replace(second.habits, rate=rate))


def _continued(
    earlier: Habits, axis: Axis, n_levels: int, terms: Terms, rows: Ints
) -> tuple[Null, Past]:
    """Known series keep their null. The others get theirs as they would have in the earlier log."""
    was, known = earlier.null, rows >= 0
    null = Null.learn(axis, n_levels, terms.rare, (was.growth, was.support)).widened(terms.overfit)
    # Past the widest level that was learned, drift rules: variance goes as the square of the mean.
    levels = np.arange(n_levels)
    nearest = levels.clip(max=len(was.freedom) - 1)
    dispersion = _take(was.dispersion[nearest], rows) * 2.0 ** (levels - nearest)[:, None, None]
    null = replace(
        null,
        dispersion=np.where(known, dispersion, null.dispersion),
        freedom=np.where(known, _take(was.freedom[nearest], rows), null.freedom),
        wander=np.where(known, _take(was.wander, rows), null.wander),
    )
    return null, Past(_take(earlier.past.usual, rows), _take(earlier.past.lately[nearest], rows))


def _take(values: Floats, rows: Ints) -> Floats:
    """Columns of the last axis; NaN for row -1."""
    return np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)[..., rows]
