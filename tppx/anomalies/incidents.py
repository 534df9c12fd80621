"""Stretches that many subjects share."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
from scipy.special import pdtrc

from tppx.anomalies.found import Found
from tppx.anomalies.null import Null
from tppx.anomalies.rhythm import Rhythm
from tppx.anomalies.spans import Flags, Floats, Spans, ratio, running
from tppx.anomalies.stretches import deviance
from tppx.data import Clock

# So many subjects are a crowd. Fewer keep a row each, beside the incident that they share.
CROWD = 5
# The total of all subjects is binned no finer than this: minutes of a quarter, hours of 15 years.
_MOST_CELLS = 2**17
# Who is affected is judged against this many lengths of the incident on either side.
_FLANK = 4
# An incident must remain without the subjects that add most to it: a third of them, up to this
# many. The others must then show this share of its relative size, with this much evidence.
_LEADERS, _REMAINS, _EVIDENCE = 3, 0.4, 4.0
# Stretches coincide if their starts and their ends differ by less than this share of their length.
_TOGETHER = 0.25
# Stretches are not spread evenly over time, so chance may bring this many times more together.
_UNEVEN = 2.0
# A stretch stands out from the incident around it by this factor, and with this much evidence.
_BEYOND, _STANDS_OUT = 4.0, 8.0
_SCHEMA = {"kind": int, "start": float, "end": float, "n_subjects": int}
_SCHEMA |= dict.fromkeys(("observed", "expected"), float)


def pool(spans: Spans, rhythm: Rhythm, clock: Clock, tick: float, rates: Floats | None) -> Spans:
    """All subjects as one series of counts, exposed by the rhythm and by the share that is watched.

    Args:
        spans: The subjects.
        rhythm: Its common row is used.
        clock: The clock of both.
        tick: The resolution of that clock.
        rates: ``[N]`` each subject's share of an earlier whole, if this data may lack some.
    """
    low, high, step = spans.start.min(), spans.end.max(), max(tick, spans.grain)
    edges = np.union1d(spans.start, spans.end) if not spans.gaps else np.empty(0)
    if not 1 < len(edges) <= min(_MOST_CELLS, 1.1 * (high - low) / max(step, 1e-300) + 2):
        size = min(max(2 * spans.count.sum(), 2**10), _MOST_CELLS)
        width = step * math.ceil((high - low) / size / step) if step else (high - low) / size
        edges = (
            np.append(np.arange(low, high - 1e-6 * width, width), high)
            if width
            else np.full(2, low)
        )
    if spans.gaps:
        # An event that opens or closes its window is there by construction.
        count = spans.count * (spans.end > spans.start[spans.offsets[:-1]][spans.owner])
        spans = replace(
            spans, count=count * (spans.end < spans.end[spans.offsets[1:] - 1][spans.owner])
        )
    (observed,), (watched,) = spans.binned(edges, np.zeros(len(spans), np.int64), rates)
    watched = ratio(watched, np.diff(edges))
    if rates is None:
        watched = ratio(watched, watched.max(), 1)
    exposure = np.diff(rhythm.integral(edges, clock)).clip(min=0) * watched
    return Spans(np.array([0, len(observed)]), edges[:-1], edges[1:], observed, exposure, False)


def shared(found: Found, pooled: Spans, spans: Spans, null: Null, volumes: Floats) -> pl.DataFrame:
    """The stretches of the pooled series that are not the work of a few subjects.

    The ``[N]`` usual volumes share out what is expected, where the flanks hold too little for it.
    """
    rows, everyone = [], np.arange(len(spans))
    events, exposure = running(spans.count), running(pooled.exposure)
    dispersion, _ = null.at(np.zeros(len(found), np.int64), found.expected)
    leaders = min(max(1, np.count_nonzero(volumes) // 3), _LEADERS)
    for at, (start, end, total) in enumerate(zip(*found.extent(pooled), strict=True)):
        kind, expected = found.kind[at], found.expected[at]
        low, high = exposure[found.begin[at]], exposure[found.stop[at]]
        far = np.interp(
            [low - _FLANK * (high - low), high + _FLANK * (high - low)],
            exposure,
            np.append(pooled.start, pooled.end[-1]),
        )
        times = np.array([far[0], start, end, far[1]])[:, None] - 1e-6 * (end - start)
        wide = np.broadcast_to(everyone, (4, len(spans)))
        before, inside, after = np.diff(spans.until(events, wide, times, spans.gaps), axis=0)
        lacking = max(0, _FLANK * expected - (before + after).sum())
        usual = before + after + lacking * ratio(volumes, volumes.sum())
        due = expected * ratio(usual, usual.sum())
        excess, size = kind * (inside - due), abs(total / expected - 1)
        rest = np.argsort(-excess, kind="stable")[leaders:]
        seen, owed = inside[rest].sum(keepdims=True), due[rest].sum(keepdims=True)
        needed = _EVIDENCE * max(1, dispersion[at] * owed[0] / expected)
        if kind * (seen - owed) > _REMAINS * size * owed and deviance(seen, owed) > needed:
            affected = min(np.count_nonzero(excess > size / 2 * due), math.ceil(size * expected))
            rows.append((kind, start, end, affected, total, expected))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def coinciding(found: Found, spans: Spans, pooled: Spans, false_alarms: float) -> pl.DataFrame:
    """Crowds of subjects' own stretches that start and end together, more than chance allows.

    This finds an outage of a few subjects among so many that the total does not show it.
    """
    start, end, observed = found.extent(spans)
    edges, exposure = np.append(pooled.start, pooled.end[-1]), running(pooled.exposure)
    low, high = (np.interp(x, edges, ratio(exposure, exposure[-1])) for x in (start, end))
    rows = []
    for kind in -1, 1:
        (own,) = np.nonzero(found.kind == kind)
        own = own[np.argsort(low[own], kind="stable")]
        # No two stretches are closer than a cell of the pooled series can tell.
        length = (high - low)[own] + 1 / len(edges)
        slack, free = _TOGETHER * length, np.ones(len(own), bool)
        first, last = (np.searchsorted(low[own], low[own] + x * slack) for x in (-1, 1))
        alike = np.searchsorted(np.sort(length), [length - 2 * slack, length + 2 * slack])
        chance = _UNEVEN * 2 * slack * np.diff(alike, axis=0)[0]
        enough = (last - first >= CROWD) & (
            len(own) * pdtrc(last - first - 2, chance) < false_alarms
        )
        for at in np.flatnonzero(enough)[np.argsort((first - last)[enough], kind="stable")]:
            near = np.arange(first[at], last[at])
            near = near[free[near] & (np.abs(high[own[near]] - high[own[at]]) < slack[at])]
            alarms = len(own) * pdtrc(max(len(near) - 2, 0), chance[at])
            if len(near) >= CROWD and alarms < false_alarms:
                free[near], crowd = False, own[near]
                times = np.median(start[crowd]), np.median(end[crowd])
                counts = observed[crowd].sum(), found.expected[crowd].sum()
                rows.append((kind, *times, len(crowd), *counts))
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def with_crowds(incidents: pl.DataFrame, crowds: pl.DataFrame) -> pl.DataFrame:
    """The incidents of the total, and the crowds that touch none of their kind."""
    kind, start, end = (incidents[x].to_numpy() for x in ("kind", "start", "end"))
    new = [not ((kind == k) & (start < e) & (end > s)).any() for k, s, e, *_ in crowds.rows()]
    return pl.concat([incidents, crowds.filter(pl.Series(new, dtype=pl.Boolean))])


def explained(found: Found, spans: Spans, incidents: pl.DataFrame, dispersion: Floats) -> Flags:
    """``[F]`` the subjects' stretches that only repeat an incident.

    A stretch that goes far beyond its incident stays, unless a crowd of them does.
    """
    owner, exposure = spans.owner[found.begin], running(spans.exposure)
    opens, closes, observed = found.extent(spans)
    repeats = np.zeros(len(found), bool)
    for kind, start, end, _, total, expected in incidents.rows():
        (near,) = np.nonzero((found.kind == kind) & (opens <= end) & (closes >= start))
        low, high = np.maximum(opens[near], start), np.minimum(closes[near], end)
        common = np.diff([spans.until(exposure, owner[near], x) for x in (low, high)], axis=0)[0]
        share = ratio(common, exposure[found.stop[near]] - exposure[found.begin[near]], 1)
        due = found.expected[near] * (1 + share * (total / expected - 1))
        beyond = observed[near] > _BEYOND * due if kind > 0 else _BEYOND * observed[near] < due
        beyond &= deviance(observed[near], due) > _STANDS_OUT * dispersion[near]
        # Where most of all events are missing, a subject's silence is no news.
        beyond &= (2 * total > expected) | (share < 0.3)
        crowd = np.count_nonzero(beyond & (share >= 0.5)) >= CROWD
        repeats[near] |= (~beyond & (share >= 0.2)) | (crowd & (share >= 0.5))
    return repeats
