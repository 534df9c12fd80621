"""From windows that stand out to stretches: edges that fit the events, and no overlaps."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tppx.anomalies.found import Found
from tppx.anomalies.spans import Flags, Floats, ratio
from tppx.anomalies.windows import Axis

# What reaches the edge of a life, and takes up this share of it, has not ended: it is a change.
LASTING = 0.1
# What takes up this share of a life anywhere is a level of its own, unless it is all but silent.
LONGEST, _SILENT = 0.25, 0.1
# An edge may move outwards by this many widths of its window.
_REACH, _ROUNDS = 2.0, 4
# A window takes in the stronger stretches within it if this share of it is left, with this much
# evidence of its own. A week's burst is then one row, though its nights stand out most.
_LEFT, _EVIDENCE = 0.25, 6.0
# They must fill this share of its time: an hour's script is not lost in a busy month.
_HELD = 0.02
# A stretch expects the rate of this many lengths on either side, and at least so many events.
_FLANK, _FLANK_EVENTS = 4, 16
# An edge that falls on a span's edge, but for rounding, takes in no further span.
_NUDGES = 1e-7 * np.array([[1], [1], [-1], [-1]])


@dataclass(frozen=True)
class _Stretch:
    begin: int
    stop: int
    kind: int
    rate: float
    alarms: float


def settle(axis: Axis, windows: pl.DataFrame, ongoing: Flags) -> Found:
    """Go through windows from the strongest, and make stretches of them.

    Args:
        axis: Where they lie.
        windows: Rows of `Scan.windows`, with the log of their chance ``alarms``.
        ongoing: ``[N]`` the subjects whose stretches may last up to the edge of the data.
    """
    position, holder = axis.position, np.full(len(axis.position), -1)
    owner, low, high = (windows[x].to_numpy() for x in ("owner", "low", "high"))
    reach = _REACH * (high - low)
    edges = np.searchsorted(position, np.stack([low - reach, low, high, high + reach]) + _NUDGES)
    edges = (edges - [[1], [1], [0], [0]]).clip(axis.begin[owner], axis.stop[owner]).T.tolist()
    rows = windows.select("way", "kind", "mean", "dispersion", "rate", "alarms").rows()
    stretches: dict[int, _Stretch] = {}
    for key, ((far, begin, stop, beyond), row) in enumerate(zip(edges, rows, strict=True)):
        way, kind, mean, dispersion, rate, alarms = row
        if stop <= begin or holder[begin] == holder[stop - 1] >= 0:
            continue
        counts, due = axis.totals[way, far : beyond + 1], position[far : beyond + 1] * mean
        factor = None
        if not (free := holder[begin:stop] < 0).all():
            seen, owed = (
                float(np.diff(x[begin - far : stop - far + 1]) @ free) for x in (counts, due)
            )
            factor = (seen + 0.5) / (owed + 0.5)
            enough = owed > _LEFT * (due[stop - far] - due[begin - far]) and kind * (factor - 1) > 0
            lengths = axis.spans.end[begin:stop] - axis.spans.start[begin:stop]
            enough &= lengths @ ~free > _HELD * lengths.sum()
            if not enough or owed - seen + seen * math.log(factor) < _EVIDENCE * dispersion:
                continue
        begin, stop = (
            far + x for x in _best_run(counts, due, begin - far, stop - far, kind, factor)
        )
        held = [x for x in np.unique(holder[begin:stop]).tolist() if x >= 0]
        excess = np.diff(axis.totals[0, [begin, stop]] - rate * position[[begin, stop]])
        if kind * excess > 0 and all(stretches[x].kind == kind for x in held):
            parts = [_Stretch(begin, stop, kind, rate, alarms), *map(stretches.pop, held)]
            begin, stop = min(x.begin for x in parts), max(x.stop for x in parts)
            stretches[key] = _Stretch(begin, stop, kind, rate, min(x.alarms for x in parts))
            holder[begin:stop] = key
    found = Found.of(
        sorted(
            (
                x.begin,
                x.stop,
                x.kind,
                x.rate * (position[x.stop] - position[x.begin]),
                -x.alarms,
                x.alarms,
            )
            for x in stretches.values()
        )
    )
    found = _expecting(_joined(found, axis), axis)
    return found[_ends(found, axis) | ongoing[axis.spans.owner[found.begin]]]


def _best_run(
    counts: Floats, due: Floats, begin: int, stop: int, kind: int, factor: float | None
) -> tuple[int, int]:
    """The run with the best Poisson likelihood ratio, from running totals and a run to start at.

    The ratio is for the given factor on the rate, or else for the run's own.
    """
    for _ in range(1 if factor else _ROUNDS):
        owed = due[stop] - due[begin] + (0.5 if kind < 0 else 1e-9)
        own = factor or (counts[stop] - counts[begin] + 0.5) / owed
        own = max(own, 1.05) if kind > 0 else min(own, 0.95)
        evidence = math.log(own) * (counts - counts[0]) - (own - 1) * (due - due[0])
        # Rounding settles ties, as across rows that expect nothing, the same way in any unit.
        evidence = evidence.round(6)
        lowest = np.minimum.accumulate(evidence[:stop])
        openings = lowest[np.arange(begin, len(evidence) - 1).clip(max=stop - 1)]
        end = begin + 1 + int((evidence[begin + 1 :] - openings).argmax())
        start = min(end, stop) - 1 - int(evidence[: min(end, stop)][::-1].argmin())
        if (start, end) == (begin, stop):
            break
        begin, stop = start, end
    return begin, stop


def _joined(found: Found, axis: Axis) -> Found:
    """Stretches in order, with neighbours made one where the short time between leans their way."""
    if len(found) < 2:
        return found
    position, events, owner = axis.position, axis.totals[0], axis.spans.owner[found.begin]
    length = position[found.stop] - position[found.begin]
    rate, closes, opens = ratio(found.expected, length), found.stop[:-1], found.begin[1:]
    apart = position[opens] - position[closes]
    due = apart * (rate[1:] + rate[:-1]) / 2
    joins = (np.diff(owner) == 0) & (np.diff(found.kind) == 0) & (apart <= length[1:] + length[:-1])
    joins &= found.kind[1:] * (events[opens] - events[closes] - due) >= 0
    (firsts,) = np.append(True, ~joins).nonzero()
    expected = np.add.reduceat(found.expected + np.append(due * joins, 0), firsts)
    alarms = np.minimum.reduceat(found.log_alarms, firsts)
    stop = np.maximum.reduceat(found.stop, firsts)
    return Found(found.begin[firsts], stop, found.kind[firsts], expected, -alarms, alarms)


def _expecting(found: Found, axis: Axis) -> Found:
    """The stretches, each expecting the rate of the ordinary time beside its final edges.

    Its window's flanks may have lain partly within it. They only fill in for time that is lacking.
    """
    calm, owner = axis.without(found.mask(len(axis.position) - 1)), axis.spans.owner[found.begin]
    length = axis.position[found.stop] - axis.position[found.begin]
    reach, at = np.maximum(_FLANK * length, _FLANK_EVENTS), calm.position[found.begin]
    low, high = np.searchsorted(calm.position, [at - reach - 1e-7, at + reach + 1e-7])
    low, high = np.clip([low, high - 1], axis.begin[owner], axis.stop[owner])
    events, due = (x[high] - x[low] for x in (calm.totals[0], calm.position))
    lacking = (reach - due).clip(min=0)
    expected = ratio(events * length + lacking * found.expected, due + lacking)
    # The stretch must still lean its own way, and a burst in a sparse life expect something.
    observed = found.sums(axis.spans.count)
    fair = (found.kind * (observed - expected) > 0) & (2 * expected > found.expected)
    return replace(found, expected=np.where(fair, expected, found.expected))


def _ends(found: Found, axis: Axis) -> Flags:
    position, owner = axis.position, axis.spans.owner[found.begin]
    length = position[found.stop] - position[found.begin]
    before = position[found.begin] - position[axis.begin[owner]]
    margin = np.minimum(before, position[axis.stop[owner]] - position[found.stop])
    ends = (margin > LASTING * length) | (length < LASTING * axis.length[owner])
    silent = found.sums(axis.spans.count) < _SILENT * found.expected
    return ends & (silent | (length < LONGEST * axis.length[owner]))
