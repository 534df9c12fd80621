"""The tables that say where events were missing, where there were too many, and what changed."""

import numpy as np
import polars as pl
from scipy.ndimage import uniform_filter1d

from tppx.anomalies.spans import Floats, Ints, ratio, running
from tppx.anomalies.stretches import deviance
from tppx.anomalies.survey import Survey, during
from tppx.data import Schema
from tppx.training.tables import id_column

_TIMELINE_SUBJECTS, _TIMELINE_BINS = 8, 400
_ACTIVITY_SUBJECTS, _ACTIVITY_BINS = 60, 120
# The expected level of the whole log is the mean of up to this many bins, incidents aside. A
# small log gets fewer bins, so that each has a few events.
_LEVEL_BINS, _EVENTS_PER_BIN = 29, 4
_DAY, _WEEK = 24.0, 168.0


def survey_tables(survey: Survey) -> dict[str, pl.DataFrame]:
    """``incidents``, ``anomalies``, ``changes``, ``overview``, ``activity`` and ``timeline``."""
    anomalies, changes = _anomalies(survey), _changes(survey)
    affected = anomalies["row"].unique(maintain_order=True).to_numpy()
    changed = changes["row"].unique(maintain_order=True).to_numpy()
    return {
        "incidents": _incidents(survey),
        "anomalies": anomalies.drop("row"),
        "changes": changes.drop("row"),
        "overview": _overview(survey),
        "activity": _activity(survey, affected, changed),
        "timeline": _timeline(survey, affected[:_TIMELINE_SUBJECTS]),
    }


def _anomalies(survey: Survey) -> pl.DataFrame:
    found, clock = survey.stretches, survey.data.clock
    found = found[np.argsort(found.begin)]
    rows, (start, end, observed) = survey.spans.owner[found.begin], found.extent(survey.spans)
    table = {
        "row": rows,
        "id": id_column(survey.data)[rows],
        "kind": _kinds(found.kind),
        "start": clock.in_user_terms(start),
        "end": clock.in_user_terms(end),
        "observed": observed.round().astype(np.int64),
        "expected": found.expected,
        "score": found.score,
        "p_value": -np.expm1(-np.exp(found.log_alarms.clip(max=10))),
    }
    return _strongest_first(pl.DataFrame(table))


def _incidents(survey: Survey) -> pl.DataFrame:
    table = survey.incidents.sort("start")
    start, end = (survey.data.clock.in_user_terms(table[x]) for x in ("start", "end"))
    if survey.data.clock.origin is not None and (table["end"] - table["start"] > 1 / 60).all():
        # The edges are those of cells, and their fractions of a second mean nothing.
        start, end = start.dt.round("1s"), end.dt.round("1s")
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    table = table.with_columns(
        kind=_kinds(table["kind"].to_numpy()),
        start=start,
        end=end,
        observed=observed.round().astype(np.int64),
        score=deviance(observed, expected),
    )
    return _strongest_first(table)


def _changes(survey: Survey) -> pl.DataFrame:
    table, spans = survey.changes.sort("span", "kind"), survey.spans
    rows, span = table["row"].to_numpy(), table["span"].to_numpy()
    # A departure follows its last span, and any other change opens one.
    leaves = (table["kind"] == "departure").to_numpy()
    time = np.where(leaves, spans.end[span - 1], spans.start[span - leaves])
    pace = ratio(spans.totals(spans.exposure), spans.totals(spans.end - spans.start))[rows]
    columns = {
        "row": rows,
        "id": id_column(survey.data)[rows],
        "time": survey.data.clock.in_user_terms(time),
        "kind": table["kind"],
        "before": table["before"] * pace,
        "after": table["after"] * pace,
        "score": table["score"],
    }
    return _strongest_first(pl.DataFrame(columns))


def _overview(survey: Survey) -> pl.DataFrame:
    """``start, end, observed, expected``: all subjects' events in bins."""
    data, pooled = survey.data, survey.pooled
    most = min(max(data.n_events // _EVENTS_PER_BIN, _LEVEL_BINS), _TIMELINE_BINS)
    edges = _bin_edges(data.schema.start, data.schema.end, data.schema, most, survey.tick)
    ordinary = pooled.without(during(pooled, survey.incidents))
    exposure, calm_events, calm_exposure = (
        np.diff(pooled.until(running(x), np.zeros(len(edges), np.int64), edges))
        for x in (pooled.exposure, ordinary.count, ordinary.exposure)
    )
    near = (
        uniform_filter1d(x, min(_LEVEL_BINS, most // 8 | 1), mode="constant")
        for x in (calm_events, calm_exposure)
    )
    events, due = (np.where(x > 1e-9 * x.max(), x, 0) for x in near)
    level = ratio(events, due, float(ratio(calm_events.sum(), calm_exposure.sum())))
    if survey.later:
        level = np.full_like(level, survey.norm.pooled.rate[0])
    (observed,), _ = survey.spans.binned(edges, np.zeros(len(data), np.int64))
    start, end = (data.clock.in_user_terms(x) for x in (edges[:-1], edges[1:]))
    columns = {"start": start, "end": end, "observed": observed, "expected": level * exposure}
    return pl.DataFrame(columns)


def _activity(survey: Survey, affected: Ints, changed: Ints) -> pl.DataFrame:
    """``id, start, end, observed, expected`` of the most affected subjects, and the busiest.

    A subject expects its mean rate throughout its life, and nothing outside it.
    """
    data, spans = survey.data, survey.spans
    busiest = np.argsort(-data.event_counts, kind="stable")[:_ACTIVITY_SUBJECTS]
    chosen = dict.fromkeys(
        [*affected[: _ACTIVITY_SUBJECTS // 2], *changed[:_TIMELINE_SUBJECTS], *busiest]
    )
    rows = np.array(list(chosen)[:_ACTIVITY_SUBJECTS])
    rows = rows[np.argsort(-data.event_counts[rows], kind="stable")]
    edges = _bin_edges(data.schema.start, data.schema.end, data.schema, _ACTIVITY_BINS, survey.tick)
    group = np.full(len(data), -1)
    group[rows] = np.arange(len(rows))
    observed, _ = spans.binned(edges, group)
    exposure = running(spans.exposure)
    subject, time = np.broadcast_arrays(rows[:, None], edges)
    elapsed = spans.until(exposure, subject, time)
    low, high = (exposure[x[rows], None] for x in spans.lives)
    expected = ratio(np.diff(elapsed.clip(low, high)) * data.event_counts[rows, None], high - low)
    if survey.later:
        rates = survey.norm.subjects.rates(survey.norm.rows_of(data.ids[rows]))
        expected = np.where(np.isnan(rates[:, None]), expected, np.diff(elapsed) * rates[:, None])
    start, end = (data.clock.in_user_terms(np.tile(x, len(rows))) for x in (edges[:-1], edges[1:]))
    columns = {"id": id_column(data)[rows.repeat(len(edges) - 1)], "start": start, "end": end}
    return pl.DataFrame(columns | {"observed": observed.ravel(), "expected": expected.ravel()})


def _timeline(survey: Survey, rows: Ints) -> pl.DataFrame:
    """``id, start, end, count``: binned events of the subjects with the strongest anomalies."""
    data, spans, schema, edges, counts = survey.data, survey.spans, survey.data.schema, [], []
    events = running(spans.count)
    for row in rows:
        start, end = spans.start[spans.offsets[row]], spans.end[spans.offsets[row + 1] - 1]
        edges.append(at := _bin_edges(start, end, schema, _TIMELINE_BINS, survey.tick))
        # A bin holds the events on its start, and the last also those on its end.
        early = np.append(
            at[:-1] - 1e-9 * (end - start) * spans.gaps, np.inf if spans.gaps else end
        )
        counts.append(
            np.diff(spans.until(events, np.full(len(at), row), early, spans.gaps).round())
        )
    return pl.DataFrame(
        {
            "id": id_column(data)[np.repeat(rows, [len(row) for row in counts]).astype(np.int64)],
            "start": data.clock.in_user_terms(np.concatenate([[], *(at[:-1] for at in edges)])),
            "end": data.clock.in_user_terms(np.concatenate([[], *(at[1:] for at in edges)])),
            "count": np.concatenate([[], *counts]).astype(np.int64),
        }
    )


def _bin_edges(start: float, end: float, schema: Schema, most: int, tick: float) -> Floats:
    """Bins near a cycle long become whole cycles, which would otherwise beat with the rhythm."""
    width, clock = (end - start) / most, schema.clock
    cycles = [schema.period] if clock.origin is None or clock.months else [_WEEK, _DAY]
    whole = next((x for x in cycles if x and width > x / 4), tick if width < 8 * tick else 0)
    if not (whole and width):
        return np.linspace(start, end, most + 1)
    width = np.ceil(width / whole - 1e-6) * whole
    low, high = clock.on_cycle([start, end])
    first = low if whole == tick else np.floor(low / whole + 1e-9) * whole
    inner = clock.from_cycle(np.arange(first, high - 1e-6 * width, width)[1:])
    return np.concatenate([[start], np.unique(inner), [end]])


def _kinds(signs: Ints) -> pl.Series:
    return pl.Series(np.where(signs > 0, "commission", "omission"), dtype=pl.String)


def _strongest_first(table: pl.DataFrame) -> pl.DataFrame:
    # Rounding keeps equal rows in the order of the data.
    return table.sort(pl.col("score").round_sig_figs(7), descending=True, maintain_order=True)
