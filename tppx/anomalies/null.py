"""What chance looks like in this log: how much each subject's counts vary, at every width."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

from tppx.anomalies.spans import Flags, Floats, Ints, Spans, ratio, sums
from tppx.anomalies.windows import NARROWEST, Axis

# A window is compared with one this many widths later, about as far as its flanks lie from it.
_LAG = 3
# A life with fewer windows than this says too little about their spread. The narrowest two levels
# make do with fewer, or a log of small subjects would have nothing to learn from.
_FEWEST_WINDOWS, _FEWEST_NARROW = 12, 4
# No squared difference counts for more than this multiple of the one of this rank, so that a
# subject's three strongest anomalies cannot hide each other.
_CAP, _RANK = 2.0, 7
# What the narrower level and the other subjects suggest is worth this many differences.
_PRIOR = 8.0
# From one level to the next, the dispersion falls to no less than this share. Where a life has too
# few windows to tell, it is taken to grow by at least this factor.
_SHRINKS, _UNSEEN = 0.9, 1.2
# Over a whole life, a level may wander by this much in the log, even if narrow windows hide that.
_WANDER = 0.4
# Overlapping differences share their windows, so each is worth less than a degree of freedom.
_FREEDOM = 2 / 3
# Events are also counted once per pause, at these quantiles of the gaps, if such gaps are this many
# times shorter than at a steady rate. The first merges batches, and the second sessions.
_PAUSE_QUANTILES, _CLUMPED = np.array([0.4, 0.7]), 3.0


@dataclass(frozen=True)
class Null:
    """A window's count is negative binomial, with a variance of some multiple of its mean.

    Attributes:
        dispersion: ``[L, C, N]`` that multiple, by level, way of counting and subject.
        freedom: ``[L, N]`` the degrees of freedom that it is known with.
        growth: ``[L, C]`` how it grows from one level to the next, in the log as a whole.
        support: ``[L]`` the number of differences behind that.
        wander: ``[N]`` the variance of the log of the level that each expected event adds.
    """

    dispersion: Floats
    freedom: Floats
    growth: Floats
    support: Floats
    wander: Floats

    @classmethod
    def learn(
        cls, axis: Axis, n_levels: int, rare: float, pooled: tuple[Floats, Floats] | None = None
    ) -> Self:
        """Measure the spread at each level, and shrink it to what the level before suggests.

        Args:
            axis: The subjects.
            n_levels: How many levels to cover.
            rare: The share of a subject's windows that may be anomalous, besides a few.
            pooled: The ``growth`` and ``support`` of an earlier log, to use in place of this one's.
        """
        n_ways, n_subjects = len(axis.totals), len(axis.begin)
        dispersion, freedom = (
            np.ones((n_levels, n_ways, n_subjects)),
            np.ones((n_levels, n_subjects)),
        )
        growth, support = np.ones((n_levels, n_ways)), np.zeros(n_levels)
        last, step, known = np.ones((n_ways, n_subjects)), np.ones(n_ways), np.zeros(n_subjects)
        for level in range(n_levels):
            own, pairs = _spread(axis, level, rare)
            fresh = known == 0
            if pooled is not None and level < len(pooled[1]):
                step, support[level] = pooled[0][level], pooled[1][level]
            elif pairs.any():
                step, support[level] = _growth(own / last, pairs, fresh, step), pairs.sum()
            growth[level] = step
            prior = last * step[:, None]
            weight = np.where(fresh & (level > 0) & (not axis.spans.gaps), 1e-9, _PRIOR)
            blend = (pairs * own + weight * prior) / (pairs + weight)
            last = np.maximum(
                blend, last * np.where(pairs > 0, _SHRINKS, _UNSEEN if level else 1)
            ).clip(min=1)
            if not axis.spans.gaps:
                last[:, fresh & (pairs == 0)] = 1
            known = np.where(pairs > 0, pairs, known)
            others = np.minimum(support[: level + 1].max() - pairs, 2 * _PRIOR).clip(min=0)
            dispersion[level], freedom[level] = last, _FREEDOM * np.maximum(known, 1) + others
            step = step.clip(1, 2) if level and not fresh.all() else np.ones(n_ways)
        return cls(
            dispersion,
            freedom,
            growth,
            support,
            ratio(np.full(n_subjects, _WANDER**2), axis.length),
        )

    def widened(self, factor: float) -> Self:
        """The same null with this many times the spread beyond a Poisson count's."""
        return replace(self, dispersion=1 + factor * (self.dispersion - 1))

    def at(self, subject: Ints, expected: Floats) -> tuple[Floats, Floats]:
        """The dispersion of plain counts, and its freedom, in windows that expect so many."""
        level = self._level(expected)
        return self.dispersion[level, 0, subject], self.freedom[level, subject]

    def no_wider_than(self, expected: Floats) -> Self:
        """The same null, but that it stops growing at windows that expect ``[N]`` so many."""
        level = np.minimum(np.arange(len(self.freedom))[:, None], self._level(expected))
        return replace(self, dispersion=np.take_along_axis(self.dispersion, level[:, None], 0))

    def _level(self, expected: Floats) -> Ints:
        level = np.log2(expected.clip(min=NARROWEST) / NARROWEST) + 0.501
        return level.astype(np.int64).clip(max=len(self.freedom) - 1)


def surprise(count: Floats, mean: Floats, dispersion: Floats) -> Floats:
    """Minus the log of the chance of a count this far from its mean, on its own side.

    The tail is summed as a geometric series, which is close wherever the chance is small.
    """
    dispersion = dispersion.clip(min=1 + 1e-6)
    shape, more = mean / (dispersion - 1), 1 - 1 / dispersion
    mass = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
    mass += count * np.log(more) - shape * np.log(dispersion)
    above = more * ((count + shape) / (count + 1)).clip(min=1)
    below = count / (more * (count + shape - 1).clip(min=1e-12))
    fading = np.where(count > mean, above, below).clip(max=1 - 1e-9)
    return (np.log1p(-fading) - mass).clip(min=0)


def doubted(evidence: Floats, freedom: Floats) -> Floats:
    """Evidence, allowing for a spread that is itself estimated: Student's tail for the normal's."""
    return freedom / 2 * np.log1p(2 * evidence / freedom)


def pauses_of(spans: Spans) -> Floats:
    """The pauses by which to merge clumps of events; none if they do not come in clumps."""
    (begin, stop), owner, inside = spans.lives, spans.owner, spans.alive
    if not spans.gaps or not inside.any():
        return np.empty(0)
    owner, gaps, exposure = owner[inside], (spans.end - spans.start)[inside], spans.exposure[inside]
    rescaled = ratio(exposure * (stop - begin)[owner], sums(owner, exposure)[owner])
    clumped = _CLUMPED * np.quantile(rescaled, _PAUSE_QUANTILES) < -np.log1p(-_PAUSE_QUANTILES)
    pauses = np.quantile(gaps, _PAUSE_QUANTILES)
    return pauses[clumped & (pauses > 0)]


def _spread(axis: Axis, level: int, rare: float) -> tuple[Floats, Floats]:
    """``[C, N]`` variance over mean from differences of windows, and ``[N]`` their number."""
    n_windows = axis.n_steps(level, 1)
    n_windows *= n_windows >= (_FEWEST_NARROW if level < 2 else _FEWEST_WINDOWS)
    own, pairs = np.ones((len(axis.totals), len(n_windows))), np.zeros(len(n_windows))
    for nodes in axis.nodes(n_windows):
        (first,) = np.nonzero(nodes.place + _LAG < nodes.size)
        opens = np.flatnonzero(nodes.place[first] == 0)
        subject, sizes = nodes.owner[first[opens]], np.diff(opens, append=len(first))
        for way, counts in enumerate(np.diff(nodes.totals)):
            here, there = counts[first], counts[first + _LAG]
            steps = _capped(np.abs(here - there), opens, sizes, rare)
            events = np.add.reduceat(np.minimum(here, there) * 2 + steps, opens)
            own[way, subject] = ratio(np.add.reduceat(steps**2, opens), events, 1)
            if way == 0:
                pairs[subject] = np.add.reduceat(here + there > 0, opens)
    return own, pairs


def _capped(steps: Floats, opens: Ints, sizes: Ints, rare: float) -> Floats:
    run, top = np.arange(len(opens)).repeat(sizes), steps.max() + 1
    ordered = np.sort(run * top + steps) - run * top
    moving = np.add.reduceat(steps > 0, opens)
    rank = np.minimum(np.maximum(_RANK, rare * moving), (moving + 1) // 2).astype(np.int64)
    cap = np.sqrt(_CAP) * ordered[opens + sizes - rank.clip(min=1)]
    return np.minimum(steps, cap[run])


def _growth(ratios: Floats, pairs: Floats, fresh: Flags, before: Floats) -> Floats:
    """``[C]`` the mean of ``[C, N]`` ratios to the level before, among those that had one."""
    if (pairs * ~fresh).any():
        weights = pairs * ~fresh
        return (ratios.clip(max=4) @ weights + _PRIOR * before) / (weights.sum() + _PRIOR)
    return ratios @ pairs / pairs.sum()
