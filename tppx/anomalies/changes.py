"""What lasts: arrivals, departures, and steps in a subject's level."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import xlogy

from tppx.anomalies.null import Null, doubted
from tppx.anomalies.presence import liveliness
from tppx.anomalies.spans import Flags, Floats, Ints, Spans, covered, ranges, ratio, running

# Each kind of change may have this share of the false alarms.
_SHARE = 0.1
# The level on either side of a step lasts for at least this share of the subject's life.
_SHORTEST = 0.04
# On so many bins, a step must be this much likelier in the log than a cubic, or it is drift. The
# cubic has a parameter more.
_BINS, _SHARPER = 24, -0.5
# A stay counts as at most one event for each such share of the time away. A single session is
# then a visit, not an arrival and a departure.
_MOMENT = 5e-3
# In a life of this many windows, a few steps touch too few to show in their spread.
_ROUGH_WINDOWS = 40
# A level counts as at least this share of the mean, so that its spans keep some exposure.
_LOWEST = 0.01


@dataclass(frozen=True)
class _Lives:
    """Running totals over the spans, and the null that steps in them are judged by."""

    spans: Spans
    null: Null
    events: Floats
    exposure: Floats
    shortest: float

    def rate(self, begin: Ints, stop: Ints) -> Floats:
        """Events per unit of exposure."""
        return ratio(
            self.events[stop] - self.events[begin], self.exposure[stop] - self.exposure[begin]
        )

    def step(self, begin: Ints, cut: Ints, stop: Ints) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood ratio of a step, and the dispersion and freedom to judge it with."""
        first, second = self.events[cut] - self.events[begin], self.events[stop] - self.events[cut]
        due = (self.exposure[cut] - self.exposure[begin]) * self.rate(begin, stop)
        rest = first + second - due
        gain = xlogy(first, ratio(first, due, 1)) + xlogy(second, ratio(second, rest, 1))
        return gain, *self.null.at(self.spans.owner[begin], np.minimum(due, rest))

    def best_cuts(self, begin: Ints, stop: Ints) -> tuple[Ints, Floats]:
        """The likeliest step within each range of spans, and the log of its chance alarms."""
        spans, (run, place) = self.spans, ranges(stop - begin)
        low, high, cut = begin[run], stop[run], begin[run] + place
        gain, dispersion, freedom = self.step(low, cut, high)
        first, last = (x[spans.owner[begin]] for x in spans.lives)
        least = (_SHORTEST * (self.exposure[last] - self.exposure[first]))[run]
        lasts = np.diff(self.exposure[np.stack([low, cut, high])], axis=0).min(axis=0) > least
        sides = spans.start[cut] - spans.start[low], spans.end[high - 1] - spans.start[cut]
        lasts &= np.minimum(*sides) >= self.shortest
        opens = np.flatnonzero(place == 0)
        best = _argmax(gain * lasts, run, opens)
        evidence = doubted(gain * lasts / dispersion, freedom)[best]
        # The chance that the best of all cuts is so good, by Siegmund's approximation.
        tries = 2 * math.log(1 / _SHORTEST) * np.sqrt(evidence.clip(min=1) / math.pi)
        return cut[best], np.log(tries) - evidence

    def is_sharp(self, begin: Ints, cut: Ints, stop: Ints) -> Flags:
        """Whether a step fits about as well as a cubic does, on the roots of binned counts."""
        low, high = self.exposure[begin, None], self.exposure[stop, None]
        edges = low + (high - low) * np.linspace(0, 1, _BINS + 1)
        roots = 2 * np.sqrt(np.diff(np.interp(edges, self.exposure, self.events)) + 3 / 8)
        early = np.diff(np.minimum(edges, self.exposure[cut, None]))
        stepped = early * self.rate(begin, cut)[:, None]
        stepped += (np.diff(edges) - early) * self.rate(cut, stop)[:, None]
        basis = np.linalg.qr(np.vander(np.linspace(-1, 1, _BINS), 4))[0]
        smooth, sharp = roots - roots @ basis @ basis.T, roots - 2 * np.sqrt(stepped + 3 / 8)
        dispersion, _ = self.null.at(
            self.spans.owner[cut], (self.events[stop] - self.events[begin]) / _BINS
        )
        return smooth.var(axis=1) - sharp.var(axis=1) > 2 * _SHARPER * dispersion / _BINS


def find_changes(
    spans: Spans, null: Null, false_alarms: float, shortest: float, settled: Flags
) -> pl.DataFrame:
    """``row, span, kind, before, after, score``; a change comes just before its span.

    Args:
        spans: Without the stretches that end.
        null: What chance does in this log.
        false_alarms: The most that chance may give in a subject.
        shortest: The least time that a level lasts.
        settled: ``[N]`` the subjects that are known to be there, and so do not arrive or depart.
    """
    lives = _Lives(spans, null, running(spans.count), running(spans.exposure), shortest)
    limit = math.log(_SHARE * false_alarms)
    begin, cuts, stop = _steps(lives, limit)
    gain, dispersion, freedom = lives.step(begin, cuts, stop)
    rates, score = (
        (lives.rate(begin, cuts), lives.rate(cuts, stop)),
        doubted(gain / dispersion, freedom),
    )
    levels = _table(spans.owner[cuts], cuts, "level", *rates, score)
    return pl.concat([_edges(lives, cuts, limit, settled), levels])


def rough_levels(spans: Spans, null: Null, false_alarms: float, shortest: float) -> Floats:
    """``[S]`` the level of each span over its subject's mean, with this many false steps.

    Steps inflate the spread of wide windows, so these are judged by that of narrower ones.
    """
    narrow = null.no_wider_than(spans.totals(spans.count) / _ROUGH_WINDOWS)
    lives = _Lives(spans, narrow, running(spans.count), running(spans.exposure), shortest)
    (_, cuts, _), (begin, stop) = _steps(lives, math.log(false_alarms)), spans.lives
    opens = np.union1d(spans.offsets[:-1], cuts)
    closes = np.append(opens[1:], len(spans.count))
    opens, closes = opens[closes > opens], closes[closes > opens]
    begin, stop = (x[spans.owner[opens]] for x in (begin, stop))
    level = lives.rate(np.maximum(opens, begin), np.minimum(closes, stop))
    return ratio(level, lives.rate(begin, stop), 1).clip(min=_LOWEST).repeat(closes - opens)


def _steps(lives: _Lives, limit: float) -> tuple[Ints, Ints, Ints]:
    """The sharp steps, each with the spans at which the levels around it begin and stop."""
    cuts = _split(lives, limit)
    if len(cuts):
        # A first cut was placed with the later ones still in the way.
        cuts, alarms = lives.best_cuts(*_neighbours(lives.spans, cuts))
        cuts = np.unique(cuts[alarms <= limit])
    begin, stop = _neighbours(lives.spans, cuts)
    sharp = lives.is_sharp(begin, cuts, stop)
    return begin[sharp], cuts[sharp], stop[sharp]


def _split(lives: _Lives, limit: float) -> Ints:
    """Binary segmentation, of all subjects at once."""
    begin, stop = lives.spans.lives
    begin, stop = begin[stop > begin + 1], stop[stop > begin + 1]
    cuts = np.empty(0, np.int64)
    while len(begin):
        cut, alarms = lives.best_cuts(begin, stop)
        begin, cut, stop = (x[(alarms <= limit) & (cut > begin)] for x in (begin, cut, stop))
        cuts, begin, stop = np.append(cuts, cut), np.append(begin, cut), np.append(cut, stop)
    return np.sort(cuts)


def _neighbours(spans: Spans, cuts: Ints) -> tuple[Ints, Ints]:
    """For each of some sorted cuts, the one before and the one after, or the edges of its life."""
    begin, stop = (x[spans.owner[cuts]] for x in spans.lives)
    padded = np.concatenate([[0], cuts, [len(spans.count)]])
    return np.maximum(begin, padded[:-2]), np.minimum(stop, padded[2:])


def _edges(lives: _Lives, cuts: Ints, limit: float, settled: Flags) -> pl.DataFrame:
    """Arrivals and departures: silences at a window's edge that the subject's pace rules out."""
    spans, exposure = lives.spans, lives.exposure
    (row,) = np.nonzero((spans.lives[1] > spans.lives[0]) & ~settled)
    begin, stop = (x[row] for x in spans.lives)
    opens, closes = spans.offsets[row], spans.offsets[row + 1]
    life, events = exposure[stop] - exposure[begin], lives.events[stop] - lives.events[begin]
    stay = ratio(life, exposure[closes] - exposure[opens])
    dispersion, freedom = lives.null.at(row, events / 8)
    clumps = np.minimum(events / dispersion, ratio(stay, 1 - stay) / _MOMENT)
    clumps *= spans.end[stop - 1] - spans.start[begin] >= lives.shortest
    padded = np.concatenate([[0], cuts, [len(spans.count)]])
    first = np.minimum(stop, padded[np.searchsorted(cuts, begin) + 1])
    last = np.maximum(begin, padded[np.searchsorted(cuts, stop)])
    # From here on, a row for the silences before the lives and one for those after.
    low, high = np.stack([opens, stop]), np.stack([begin, closes])
    rate = np.stack([lives.rate(begin, first), lives.rate(last, stop)])
    lost = ratio(rate * (exposure[high] - exposure[low]), events)
    # A log may open or close on a holiday, which no incident shows for want of a flank.
    odd = doubted(clumps * np.log1p(lost), freedom) >= -limit
    away = covered(len(spans.count), low[odd], high[odd])
    lost[odd] *= liveliness(spans, away, low[odd], high[odd])
    score, none = doubted(clumps * np.log1p(lost), freedom), np.zeros(len(row))
    arrivals = _table(row, begin, "arrival", none, rate[0], score[0])
    departures = _table(row, stop, "departure", rate[1], none, score[1])
    return pl.concat([arrivals, departures]).filter(pl.col("score") >= -limit)


def _table(
    row: Ints, span: Ints, kind: str, before: Floats, after: Floats, score: Floats
) -> pl.DataFrame:
    table = pl.DataFrame({"row": row, "span": span, "before": before, "after": after})
    return table.with_columns(kind=pl.lit(kind), score=score)


def _argmax(values: Floats, run: Ints, opens: Ints) -> Ints:
    """The first place in each run that has its largest value, but for rounding."""
    top = values >= np.maximum.reduceat(values, opens)[run] * (1 - 1e-9)
    return np.minimum.reduceat(np.where(top, np.arange(len(values)), len(values) - 1), opens)
