"""The whole search of a log: incidents, single subjects' stretches, and changes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from tppx.anomalies.beats import lost_beats
from tppx.anomalies.changes import find_changes
from tppx.anomalies.edges import LONGEST
from tppx.anomalies.found import Found
from tppx.anomalies.habits import Terms, look
from tppx.anomalies.incidents import CROWD, coinciding, explained, pool, shared, with_crowds
from tppx.anomalies.norm import Norm
from tppx.anomalies.null import Null
from tppx.anomalies.rhythm import Rhythm
from tppx.anomalies.spans import Flags, Spans, covered, ratio
from tppx.data import EventData, PanelData, Schema
from tppx.data.ties import as_recorded

# The share of windows that may be anomalous: a subject's few, and a log's holidays and storms.
_RARE, _RARE_POOLED = 0.01, 0.1
# A subject with fewer events has no habits worth keeping.
_FEWEST_EVENTS = 8
# Windows of this level are narrow, but hold whole sessions.
_NARROW = 2
# A stretch is stark if its rate is off by this factor.
_STARK = 4.0
_DAY = 24.0


@dataclass(frozen=True)
class Survey:
    """What stands out in a log, with times as numbers.

    Attributes:
        data: The log as it was recorded. Later data also gains the known subjects that it lacks.
        spans: Its spans, exposed by the rhythm.
        pooled: Its total.
        stretches: Of single subjects.
        incidents: ``kind, start, end, n_subjects, observed, expected``.
        changes: See `find_changes`.
        norm: What the log was judged by.
        later: Whether the log follows the one that the norm was learned from.
        tick: The resolution of its clock, or the length of its rows of counts.
    """

    data: EventData | PanelData
    spans: Spans
    pooled: Spans
    stretches: Found
    incidents: pl.DataFrame
    changes: pl.DataFrame
    norm: Norm
    later: bool
    tick: float

    @property
    def ordinary(self) -> Flags:
        """``[S]`` the spans outside stretches and incidents, between any arrival and departure."""
        spans, size = self.spans, len(self.spans.count)
        (rows, first), (leavers, last) = (
            self.changes.filter(kind=x).select("row", "span").to_numpy().T
            for x in ("arrival", "departure")
        )
        away = covered(
            size, np.append(spans.offsets[rows], last), np.append(first, spans.offsets[leavers + 1])
        )
        kept = ~(away | self.stretches.mask(size) | during(spans, self.incidents))
        return kept if spans.count @ kept else np.ones(size, bool)

    @property
    def clumping(self) -> float:
        """How many events count as one: the usual dispersion of narrow windows."""
        dispersion = self.norm.subjects.null.dispersion[: _NARROW + 1, 0][-1]
        return float(np.median(dispersion)) if len(dispersion) else 1.0

    @classmethod
    def of(
        cls,
        data: EventData | PanelData,
        tick: float,
        false_alarms: float,
        norm: Norm | None = None,
        exact: Found | None = None,
        alone: bool = False,
    ) -> Self:
        """Search a log.

        Args:
            data: Counts, or events with their ties spread.
            tick: The resolution of its clock.
            false_alarms: The most false stretches in a subject, and incidents in the log.
            norm: What an earlier log taught; by default it is learned from this one.
            exact: The stretches under a working model that fits. They stand in for those under the
                learned null, in every subject whose level does not change.
            alone: Whether those are all listed, and no others, whatever incidents and changes say.
        """
        recorded = as_recorded(data) if isinstance(data, EventData) else data
        later = norm is not None and _follows(data, norm)
        if later and isinstance(data, EventData) and isinstance(recorded, EventData):
            assert norm is not None
            data, recorded = (_with_absent(x, norm) for x in (data, recorded))
        spans, known = Spans.of(data), np.full(len(data), -1)
        if norm is None:
            rhythm, rhythm_rows = Rhythm.learn(spans, data.schema, tick)
        else:
            rows = norm.rows_of(data.ids)
            rhythm, rhythm_rows = norm.rhythm, np.append(norm.rhythm_rows, 0)[rows]
            known = np.where(later & ~np.isnan(norm.subjects.rates(rows)), rows, -1)
        spans = rhythm.weigh(spans, data.clock, rhythm_rows)
        plain = replace(Spans.of(recorded), exposure=spans.exposure)

        terms = Terms(_RARE, _shortest(data.schema), rhythm.overfit)
        shares = None if norm is None or spans.gaps else norm.subjects.shares(known)
        pooled = pool(spans, rhythm, data.clock, tick, shares)
        volumes = spans.totals(spans.count)
        if norm is not None:
            volumes = np.where(
                known < 0, volumes, norm.subjects.rates(known) * spans.totals(spans.exposure)
            )
        nothing, continued = np.zeros(len(pooled.count), bool), np.array([0 if later else -1])
        total = look(
            pooled,
            replace(terms, rare=_RARE_POOLED),
            nothing,
            norm.pooled if norm else None,
            continued,
        )
        incidents = shared(total.stretches(false_alarms), pooled, spans, total.null, volumes)

        own = look(spans, terms, during(spans, incidents), norm.subjects if norm else None, known)
        beats = lost_beats(plain, false_alarms)
        learned = beats | own.stretches(false_alarms)
        stretches = learned if exact is None else beats | _that_end(exact, spans)
        apart = stretches[~_repeats(stretches, plain, incidents, own.null)]
        crowds = coinciding(apart, plain, pooled, false_alarms)
        incidents, every = with_crowds(incidents, crowds), pl.concat([incidents, crowds])

        # A smooth curve finds mild stretches on both sides of a step. They must not hide its place.
        cut = stretches if exact is None else stretches[_is_stark(stretches, spans)] | learned
        ordinary = spans.without(cut.mask(len(spans.count)) | during(spans, incidents))
        changes = find_changes(ordinary, own.null, false_alarms, terms.shortest, known >= 0)
        if exact is not None:
            stretches = _merged(beats | exact, learned, changes, spans, known >= 0)
        stretches = stretches[~_repeats(stretches, plain, every, own.null)]
        if exact is not None and alone:
            stretches = exact
        if norm is None:
            norm = Norm(data.schema.end, data.ids, rhythm_rows, rhythm, own.habits, total.habits)
            norm = _kept(norm, spans, changes)
        return cls(
            recorded,
            plain,
            pooled,
            stretches,
            incidents,
            changes,
            norm,
            later,
            max(tick, spans.grain),
        )


def _shortest(schema: Schema) -> float:
    """The least time that a level lasts: the shortest cycle, within which it could be rhythm."""
    if schema.clock.origin is None:
        return schema.period or 0.0
    return min(schema.period or _DAY * (schema.end - schema.start > 3 * _DAY), _DAY)


def _follows(data: EventData | PanelData, norm: Norm) -> bool:
    """Whether the data lies mostly after the norm's log, and is not of wholly other subjects."""
    after = data.schema.start + data.schema.end > 2 * norm.end
    regulars = (
        np.nansum(norm.subjects.rate) > norm.pooled.past.lately[-1, 0, 0] * norm.pooled.rate[0] / 2
    )
    return bool(after and (not regulars or (norm.rows_of(data.ids) >= 0).any()))


def _with_absent(data: EventData, norm: Norm) -> EventData:
    """A subject who was silent all day is not in that day's export. Add it, with no events."""
    absent = ~np.isnan(norm.subjects.rate)
    rows = norm.rows_of(data.ids)
    absent[rows[rows >= 0]] = False
    size, same = int(absent.sum()), norm.ids.dtype.kind == data.ids.dtype.kind
    ids = [x if same else x.astype(str) for x in (data.ids, norm.ids[absent])]
    return EventData(
        ids=np.concatenate(ids) if size else data.ids,
        offsets=np.pad(data.offsets, (0, size), "edge"),
        times=data.times,
        start=np.append(data.start, np.full(size, data.schema.start)),
        end=np.append(data.end, np.full(size, data.schema.end)),
        period=data.period,
        clock=data.clock,
    )


def _kept(norm: Norm, spans: Spans, changes: pl.DataFrame) -> Norm:
    kept = spans.totals(spans.count) >= _FEWEST_EVENTS
    gone = np.isin(np.arange(len(spans)), changes.filter(kind="departure")["row"].to_numpy())
    # Nor is a subject expected back whose stay was shorter than the time since.
    begin, stop = (x.clip(max=len(spans.count) - 1) for x in (spans.lives[0], spans.lives[1] - 1))
    gone |= norm.end - spans.end[stop] > spans.end[stop] - spans.start[begin]
    subjects = norm.subjects.of_some(kept, gone)
    return replace(norm, ids=norm.ids[kept], rhythm_rows=norm.rhythm_rows[kept], subjects=subjects)


def _that_end(found: Found, spans: Spans) -> Found:
    """Without the stretches that may be changes: those at a window's edge, and the very long."""
    owner = spans.owner[found.begin]
    share = ratio(found.sums(spans.exposure), spans.totals(spans.exposure)[owner])
    inside = (found.begin > spans.offsets[owner]) & (found.stop < spans.offsets[owner + 1])
    return found[inside & (share < LONGEST)]


def _is_stark(found: Found, spans: Spans) -> Flags:
    observed = found.sums(spans.count)
    return (observed > _STARK * found.expected) | (_STARK * observed < found.expected)


def _merged(
    exact: Found, learned: Found, changes: pl.DataFrame, spans: Spans, known: Flags
) -> Found:
    """The exact stretches of the subjects with one level, and the learned ones of the others."""
    owner, levels = spans.owner[exact.begin], changes.filter(kind="level")["row"].to_numpy()
    arrived, left = (changes.filter(kind=x)["row"].to_numpy() for x in ("arrival", "departure"))
    changed = np.isin(owner, levels)
    changed |= np.isin(owner, arrived) & (exact.begin == spans.offsets[owner])
    changed |= np.isin(owner, left) & (exact.stop == spans.offsets[owner + 1])
    owner = spans.owner[learned.begin]
    return exact[~changed] | learned[np.isin(owner, levels) | known[owner]]


def _repeats(found: Found, spans: Spans, incidents: pl.DataFrame, null: Null) -> Flags:
    if len(spans) < CROWD:
        return np.zeros(len(found), bool)
    dispersion, _ = null.at(spans.owner[found.begin], found.expected)
    return explained(found, spans, incidents, dispersion)


def during(spans: Spans, incidents: pl.DataFrame) -> Flags:
    """``[S]`` the spans whose middle lies within an incident."""
    start, end = (np.sort(incidents[x].to_numpy()) for x in ("start", "end"))
    middle = (spans.start + spans.end) / 2
    return np.searchsorted(start, middle, "right") > np.searchsorted(end, middle)
