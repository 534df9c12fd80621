"""The search against a learned null: windows that stand out from both of their flanks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from tppx.anomalies.edges import settle
from tppx.anomalies.found import Found
from tppx.anomalies.null import Null, doubted, surprise
from tppx.anomalies.spans import Flags, Floats, Ints, ratio, running
from tppx.anomalies.windows import NARROWEST, Axis, Nodes

# In steps: a window, the gap that keeps the rest of a stretch out of its flanks, and a flank.
_WINDOW, _GUARD, _FLANK = 4, 2, 16
# With one flank, at the edge of a life, the variance of a prediction is this many times larger.
_ONE_FLANK = 1.5
# Overlapping windows are worth this many separate tests for each one that fits side by side.
_OVERLAP = 2.5
# A life holds at least this many windows. What is wider is the subject's level, not a stretch.
_FEWEST_WINDOWS = 4
# An omission or a burst is not worth an exact look if it lies fewer standard deviations than this
# from its flanks, nor worth keeping with less evidence.
_WORTH_A_LOOK, _FAINT = {-1: 1.0, 1: 2.0}, 2.0
# The tail is matched to the log's where as many windows lie beyond as there are subjects, and at
# least this many: fewer could all be true anomalies. Past this many subjects, this share of them
# will do, which reaches further into a heavy tail.
_FEWEST_BEYOND, _MANY_BEYOND, _SHARE_BEYOND = 12, 100, 0.2
_COLUMNS = {"low": float, "high": float, "owner": int, "mean": float, "dispersion": float}
_COLUMNS |= {"rate": float, "evidence": float, "apart": bool}
_COLUMNS |= dict.fromkeys(("level", "way", "kind"), pl.Int32)


@dataclass(frozen=True)
class Past:
    """Subjects' rates before the data began, as multiples of the axis' rate. NaN if unknown.

    Attributes:
        usual: ``[C, N]`` over their lives.
        lately: ``[L, C, N]`` over the last flank of each level.
    """

    usual: Floats
    lately: Floats

    @classmethod
    def of(cls, axis: Axis, n_levels: int) -> Self:
        """What these lives leave to the data that follows them."""
        high = axis.position[axis.stop]

        def since(begin: Ints) -> Floats:
            events = axis.totals[:, axis.stop] - axis.totals[:, begin]
            return ratio(events, high - axis.position[begin])

        flanks = 2.0 ** np.arange(n_levels) * NARROWEST * _FLANK / _WINDOW
        firsts = (np.searchsorted(axis.position, high - x + 1e-7) - 1 for x in flanks)
        return cls(
            since(axis.begin), np.stack([since(x.clip(axis.begin, axis.stop)) for x in firsts])
        )


@dataclass(frozen=True)
class Scan:
    """The windows that are worth a look.

    Attributes:
        axis: Where they lie.
        windows: A row for each: its edges on the axis; the ``mean`` and ``dispersion`` of its way
            of counting and the ``rate`` of plain events, per unit of the axis; its ``evidence``;
            and whether it is among those that lie ``apart``.
        n_windows: ``[L, N]`` how many fit side by side in each life.
    """

    axis: Axis
    windows: pl.DataFrame
    n_windows: Floats

    @classmethod
    def of(cls, axis: Axis, null: Null, past: Past | None, lowest: int) -> Self:
        """Try every window of every level from the lowest on."""
        events = axis.totals[:, axis.stop] - axis.totals[:, axis.begin]
        usual, known = ratio(events, axis.length), np.zeros(len(axis.begin), bool)
        if past is not None:
            known = ~np.isnan(past.usual[0])
            usual = np.where(known, past.usual, usual)
        parts, n_windows = [pl.DataFrame(schema=_COLUMNS)], np.zeros(null.freedom.shape)
        for level in range(lowest, len(n_windows)):
            n_steps = axis.n_steps(level, _WINDOW)
            n_steps *= n_steps >= np.where(known, _WINDOW - 1, _WINDOW * _FEWEST_WINDOWS)
            n_steps[(n_steps > 0) & (n_steps < _WINDOW)] = _WINDOW
            n_windows[level] = n_steps / _WINDOW
            lately = None if past is None else past.lately[level]
            for nodes in axis.nodes(n_steps):
                parts += _try_windows(nodes, level, null, usual, lately)
        return cls(axis, pl.concat(parts), n_windows)

    def tempers(self, ignored: Flags, rare: float) -> Floats:
        """``[L, C, 2]`` how many times too strong the evidence runs, for omissions and bursts.

        Windows that touch any of the ``[S]`` ignored spans have no say.
        """
        apart = self.windows.filter("apart")
        touched = running(np.diff(self.axis.position) * ignored)
        low, high = (np.interp(apart[x], self.axis.position, touched) for x in ("low", "high"))
        apart = apart.filter(pl.Series(np.asarray(high - low)) < 1e-6)
        tempers = np.ones((len(self.n_windows), len(self.axis.totals), 2))
        for (level, way, kind), part in apart.group_by("level", "way", "kind"):
            sizes = self.n_windows[level]
            subjects = int(np.count_nonzero(sizes))
            rank = max(_FEWEST_BEYOND, min(subjects, _MANY_BEYOND), round(_SHARE_BEYOND * subjects))
            if kind < 0:
                # Zero bounds an omission, so its tail can be matched further in, past true ones.
                rank = max(rank, round(rare / 4 * sizes.sum()))
            if part.height >= rank:
                fair = math.log(max(sizes.sum() / rank, math.e**2))
                tempers[level, way, int(kind > 0)] = max(1, np.sort(part["evidence"])[-rank] / fair)
        return tempers

    def stretches(
        self, tempers: Floats, false_alarms: float, ongoing: Flags, doubt: float
    ) -> Found:
        """The strongest windows that do not overlap, with their edges moved to fit the events.

        Args:
            tempers: See `tempers`.
            false_alarms: The most that chance may give in a subject.
            ongoing: ``[N]`` whose stretches may last from one edge of the data to the other.
            doubt: A factor on the alarms that chance gives.
        """
        level, way, kind, owner, evidence = (
            self.windows[x].to_numpy() for x in ("level", "way", "kind", "owner", "evidence")
        )
        searches = 2 * len(self.axis.totals) * np.count_nonzero(self.n_windows, axis=0)
        tests = doubt * _OVERLAP * self.n_windows[level, owner] * searches[owner]
        temper = tempers[level.clip(max=len(tempers) - 1), way, (kind > 0).astype(int)]
        windows = self.windows.with_columns(alarms=np.log(tests) - evidence / temper)
        windows = windows.filter(pl.col("alarms") <= math.log(false_alarms))
        windows = windows.sort(pl.col("alarms").round(6), maintain_order=True)
        return settle(self.axis, windows, ongoing)


def _try_windows(
    nodes: Nodes, level: int, null: Null, usual: Floats, lately: Floats | None
) -> Iterator[pl.DataFrame]:
    (first,) = np.nonzero(nodes.place + _WINDOW <= nodes.size)
    owner, place, last = nodes.owner[first], nodes.place[first], first + _WINDOW
    origin, close = first - place, first - place + nodes.size[first]
    before = np.maximum(first - _GUARD - _FLANK, origin), np.maximum(first - _GUARD, origin)
    after = np.minimum(last + _GUARD, close), np.minimum(last + _GUARD + _FLANK, close)
    low, high = nodes.position[first], nodes.position[last]
    width, wander = high - low, null.wander[owner] * (high - low)
    for way, totals in enumerate(nodes.totals):
        count, typical = totals[last] - totals[first], usual[way][owner] * width
        left = _flank(totals, *before, None if lately is None else lately[way][owner] * width)
        right = _flank(totals, *after, None)
        # A stretch must stand out from both sides, or it is only a step in the level.
        lower, upper = np.fmin(left, right), np.fmax(left, right)
        if way == 0:
            expected, plain = (lower + upper) / 2, typical
        lopsided = np.where(np.isnan(left + right), _ONE_FLANK, 1)
        own = null.dispersion[level, way][owner]
        for kind, mean in (-1, np.fmin(lower, 2 * typical)), (1, np.fmax(upper, typical)):
            dispersion = (own + wander * mean) * lopsided
            far = kind * (count - mean) > _WORTH_A_LOOK[kind] * np.sqrt(dispersion * mean)
            (odd,) = np.nonzero(far & (mean > 0))
            # Spread may be due to clumps, and a few large clumps fail to come more easily than
            # a negative binomial allows. So an omission is counted in clumps of a middling size.
            clump = np.sqrt(dispersion[odd]) if kind < 0 else 1
            evidence = surprise(count[odd] / clump, mean[odd] / clump, dispersion[odd] / clump)
            evidence = doubted(evidence, null.freedom[level, owner[odd]])
            odd, evidence = odd[evidence > _FAINT], evidence[evidence > _FAINT]
            # Beside a burst in a sparse life, the flanks may be empty.
            due = np.fmax(expected[odd], plain[odd] / 2 if kind > 0 else 0)
            columns = {"low": low[odd], "high": high[odd], "owner": owner[odd]}
            columns |= {"mean": mean[odd] / width[odd], "dispersion": dispersion[odd]}
            columns |= {"rate": due / width[odd], "evidence": evidence}
            columns |= {"apart": place[odd] % _WINDOW == 0}
            yield pl.DataFrame(columns).with_columns(level=level, way=way, kind=kind)


def _flank(totals: Floats, begin: Ints, stop: Ints, earlier: Floats | None) -> Floats:
    """Events per window beside a window. Earlier data, if any, fills in what the edge cuts off."""
    events, steps = (totals[stop] - totals[begin]) * _WINDOW, stop - begin
    alone = np.where(steps >= _WINDOW, events / steps.clip(min=1), np.nan)
    if earlier is None:
        return alone
    return np.where(np.isnan(earlier), alone, (events + earlier * (_FLANK - steps)) / _FLANK)
