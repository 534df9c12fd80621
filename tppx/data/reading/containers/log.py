"""From the rows of an event log to sequences."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.events import EventData
from tppx.data.limits import MARKS
from tppx.data.reading.containers.covariates import read_covariates
from tppx.data.reading.containers.follow_up import follow_up_windows
from tppx.data.reading.containers.names import (
    Names,
    doubt_spellings,
    per_subject,
    read_labels,
)
from tppx.data.reading.containers.windows import Edge, check_order, doubt_strays, settle_windows
from tppx.data.reading.ordering import follows, offsets_of, sort_rows
from tppx.data.reading.roles.events import EventColumns
from tppx.data.reading.roles.status import read_status
from tppx.data.reading.table import BadRows, Table, absent, counted, listed
from tppx.data.reading.times.periods import Period, describe_period
from tppx.data.reading.times.timeline import Timeline

# Fewer sequences than this may well have one event each.
_MANY_SEQUENCES = 20


@dataclass(frozen=True)
class LogOptions:
    """What the user said of the rows: see `read_events`."""

    period: Period | None
    window: str | None
    label_asked: bool
    decimal: str | None


def assemble(
    table: Table,
    columns: EventColumns,
    timeline: Timeline,
    ids: Names,
    bad_rows: BadRows,
    options: LogOptions,
) -> EventData:
    """Check the rows, sort them, and note what was found."""
    clock, times, period = timeline.clock, timeline.columns[columns.time], options.period
    listings = _check_times(table, columns, timeline, ids, bad_rows)
    ended = _read_ends(table, columns.status, listings, bad_rows)
    listings |= ended
    marks = _read_marks(table, columns.mark, listings, bad_rows)
    if bad_rows.dropped.any():
        ids = ids.among(~bad_rows.dropped)
    labels = None
    if columns.label is not None:
        labels = read_labels(table, columns.label, ids, bad_rows, asked=options.label_asked)
    covariates = read_covariates(table, columns.covariates, ids, bad_rows, options.decimal)
    start, end = edges = _read_edges(table, columns, timeline, ids, bad_rows)
    if columns.status is not None:
        start, end = follow_up_windows(table, columns, timeline, ids, ended, edges, bad_rows)
    _check_inside(columns.time, timeline, ids, edges, listings, bad_rows)

    events = ~(listings | bad_rows.dropped)
    rows = slice(None) if events.all() else events
    if np.isnan(start.values).any() or np.isnan(end.values).any():
        used = times if events.all() else np.where(events, times, np.nan)
        doubt_strays(table, columns.time, used, clock)
    order = sort_rows(ids.codes[rows], times[rows])
    times, offsets = times[rows][order], offsets_of(ids.codes[rows], len(ids.names))
    whole_days = clock.whole_days(times)
    length = period.length if period else None
    starts, ends = settle_windows(
        table, times, offsets, start, end,
        own=options.window == "own", period=length, clock=clock, whole_days=whole_days,
    )  # fmt: skip
    _describe_period(table, period, times, clock, whole_days)

    codes, mark_names = None, ()
    if marks is not None and columns.mark is not None:
        marks = marks if events.all() or table.mark_names else marks.among(events)
        codes, mark_names = marks.codes[rows][order].astype(np.int64), tuple(marks.names)
        doubt_spellings(table, columns.mark, marks.names)
        table.notes.append(f"Marks: {len(mark_names):,} ({listed(mark_names, 8)})")
    _settle_ties(table, times, codes, offsets)
    _describe_sizes(table, columns.id, ids, offsets)
    return EventData(
        ids=ids.names,
        offsets=offsets,
        times=times,
        marks=codes,
        mark_names=mark_names,
        start=starts,
        end=ends,
        labels=labels,
        covariates=covariates,
        period=length,
        clock=clock,
    )


def _check_times(
    table: Table, columns: EventColumns, timeline: Timeline, ids: Names, bad_rows: BadRows
) -> NDArray[np.bool_]:
    """Deal with the rows that have no time; return those that only list a subject."""
    timeless = np.isnan(timeline.columns[columns.time])
    if not timeless.any():
        return timeless
    empty = absent(table.cells[columns.time])
    listings = empty & (np.bincount(ids.codes + 1)[ids.codes + 1] == 1)
    if columns.mark is not None:
        listings &= absent(table.cells[columns.mark])
    advice = "Mend it, or describe the times with time_format"
    bad_rows.check(timeless & ~empty, columns.time, timeline.fault, advice)
    bad_rows.check(empty & ~listings, columns.time, "is a missing time", "Fill it in")
    return listings


def _read_ends(
    table: Table, column: str | None, listings: NDArray[np.bool_], bad_rows: BadRows
) -> NDArray[np.bool_]:
    """The rows that end follow-up, or an interval of it, with no event."""
    if column is None:
        return np.zeros(len(table), bool)
    status = read_status(table.cells[column])
    advice = "Give status=False if the column is something else. Write 1 for an event, 0 for none"
    bad_rows.check(np.isnan(status) & ~listings, column, "is neither 0 nor 1", advice)
    return status == 0


def _read_marks(
    table: Table, column: str | None, listings: NDArray[np.bool_], bad_rows: BadRows
) -> Names | None:
    if column is None:
        return None
    marks = Names.of(table.cells[column], table.mark_names)
    advice = "Name another `mark`, or give mark=False for none."
    MARKS.check(len(marks.names), f"{table.source}: column {column!r}", advice)
    advice = "Fill it in, or read no marks with mark=False"
    bad_rows.check((marks.codes < 0) & ~listings, column, "is a missing mark", advice)
    return marks


def _read_edges(
    table: Table, columns: EventColumns, timeline: Timeline, ids: Names, bad_rows: BadRows
) -> tuple[Edge, Edge]:
    """The edges that were given."""
    edges = {}
    for name in ("start", "end"):
        if column := columns.edges.get(name):
            values = timeline.columns[column]
            given = ~np.isnan(values)
            unreadable = ~given & ~absent(table.cells[column])
            bad_rows.check(unreadable, column, timeline.fault, "Mend it", fatal=True)
            first, differs = per_subject(values, given & ~bad_rows.dropped, ids)
            fault, advice = "differs from the subject's earlier rows", "A subject has one window"
            bad_rows.check(differs, column, fault, advice, fatal=True)
            edges[name] = Edge(np.where(first < 0, np.nan, values[first]), f"column {column!r}")
        else:
            values = np.full(len(ids.names), timeline.edges.get(name, np.nan))
            edges[name] = Edge(values, "as given" if name in timeline.edges else None)
    start, end = edges["start"], edges["end"]
    if len(timeline.edges) == 2:
        check_order(timeline.edges["start"], timeline.edges["end"], timeline.clock)
    elif (reversed_ := start.values > end.values).any():
        column, fault = next(iter(columns.edges.values())), "makes a window end before it starts"
        bad_rows.check(reversed_[ids.codes], column, fault, "Mend it", fatal=True)
    return start, end


def _check_inside(
    column: str,
    timeline: Timeline,
    ids: Names,
    edges: tuple[Edge, Edge],
    listings: NDArray[np.bool_],
    bad_rows: BadRows,
) -> None:
    """Events beyond the given edges are bad rows."""
    start, end = edges
    if start.source or end.source:
        times = timeline.columns[column]
        outside = (times < start.values[ids.codes]) | (times > end.values[ids.codes])
        if (outside := outside & ~bad_rows.dropped & ~listings).any():
            owner, describe = ids.codes[outside.argmax()], timeline.clock.describe
            early = times[outside.argmax()] < start.values[owner]
            verb, edge = ("starts", start) if early else ("ends", end)
            fault = f"is outside its window, which {verb} at {describe(edge.values[owner])}"
            bad_rows.check(outside, column, fault, "Widen `start` and `end`")


def _describe_period(
    table: Table, period: Period | None, times: NDArray[np.float64], clock: Clock, whole_days: bool
) -> None:
    table.notes.append(describe_period(period, clock))
    if whole_days and (period is None or period.length > 24):
        table.notes.append("Dates alone: models take each event to lie anywhere in its day")
    if period is None:
        return
    length = f"{period.length:g} hours"
    if whole_days and period.length <= 24:
        table.doubts.append(
            f"The times are dates alone, with no time of day, so a period of {length} puts every "
            'event at the same moment. Use a column with times of day, or period="1w".'
        )
    elif clock.origin and not period.written and len(times) and period.length > 10 * np.ptp(times):
        table.doubts.append(
            f"Dates count in hours, so the period is {length}, over ten times the span of the "
            'data. Give a duration such as period="1d".'
        )


def _settle_ties(
    table: Table,
    times: NDArray[np.float64],
    marks: NDArray[np.int64] | None,
    offsets: NDArray[np.int64],
) -> None:
    """Count the ties, and sort tied events by mark, in place."""
    tied = follows(offsets)
    tied[1:] &= times[1:] == times[:-1]
    n_ties = n_repeats = int(tied.sum())
    if n_ties and marks is not None:
        (rows,) = (tied | np.roll(tied, -1)).nonzero()
        runs = (~tied[rows]).cumsum()
        marks[rows] = marks[rows][np.lexsort((marks[rows], runs))]
        n_repeats = int((tied[1:] & (marks[1:] == marks[:-1])).sum())
    ties = f"{counted(n_ties, 'event')} at the time of another in the same sequence"
    table.notes.append(f"Ties: {ties if n_ties else 'none'}")
    if n_repeats:
        same = "id and time" if marks is None else "id, time and mark"
        table.notes.append(f"Repeats: {counted(n_repeats, 'row')} with another's {same}, kept")


def _describe_sizes(
    table: Table, column: str | None, ids: Names, offsets: NDArray[np.int64]
) -> None:
    sizes = np.diff(offsets)
    if len(empty := ids.names[sizes == 0]):
        table.notes.append(f"No events: {counted(len(empty), 'subject')} ({listed(empty, 5)})")
    if len(sizes) >= _MANY_SEQUENCES and (sizes == 1).all():
        table.doubts.append(
            f"Every row has its own value in column {column!r}, so each sequence has one event. "
            "If that column numbers the rows, name the subjects' column with `id`."
        )
