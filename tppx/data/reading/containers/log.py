"""From the rows of an event log to sequences."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.events import EventData
from tppx.data.limits import FILE_BYTES, MARKS
from tppx.data.reading.containers.covariates import read_covariates
from tppx.data.reading.containers.edges import check_inside, read_edges
from tppx.data.reading.containers.follow_up import follow_up_windows
from tppx.data.reading.containers.names import (
    Names,
    doubt_spellings,
    read_labels,
)
from tppx.data.reading.containers.own_periods import in_own_periods, read_periods
from tppx.data.reading.containers.repeats import settle_ties
from tppx.data.reading.containers.strays import doubt_strays
from tppx.data.reading.containers.visits import check_counts
from tppx.data.reading.containers.windows import settle_windows
from tppx.data.reading.numbers import Numbers, floats
from tppx.data.reading.ordering import offsets_of, sort_rows
from tppx.data.reading.roles.doubts import doubt_measurement
from tppx.data.reading.roles.events import EventColumns
from tppx.data.reading.roles.status import read_status
from tppx.data.reading.table import BadRows, Table, absent, counted, listed
from tppx.data.reading.times.periods import Period, describe_period
from tppx.data.reading.times.timeline import Timeline

# Fewer sequences than this may well have one event each.
_MANY_SEQUENCES = 20
_BYTES_PER_EVENT = 64


@dataclass(frozen=True)
class LogOptions:
    """What the user said of the rows: see `read_events`."""

    period: Period | None
    window: str | None
    label_asked: bool
    decimal: str | None
    repeats: str | None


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
    sizes = _read_sizes(table, columns.count, listings, bad_rows, options.decimal)
    listings |= sizes == 0
    marks = _read_marks(table, columns.mark, listings, bad_rows)
    if bad_rows.dropped.any():
        ids = ids.among(~bad_rows.dropped)
    labels = None
    if columns.label is not None:
        labels = read_labels(table, columns.label, ids, bad_rows, asked=options.label_asked)
    covariates = read_covariates(table, columns.covariates, ids, bad_rows, options.decimal)
    start, end = edges = read_edges(table, columns, timeline, ids, bad_rows)
    if columns.status is not None:
        start, end = follow_up_windows(table, columns, timeline, ids, ended, edges, bad_rows)
    check_inside(columns.time, timeline, ids, edges, listings, bad_rows)

    events = ~(listings | bad_rows.dropped)
    rows: slice | NDArray[np.intp] = slice(None) if events.all() else events.nonzero()[0]
    if columns.count is not None:
        rows = events.nonzero()[0].repeat(sizes[events].astype(np.int64))
    unsaid = bool(np.isnan(start.values).any()), bool(np.isnan(end.values).any())
    if any(unsaid):
        used = times if events.all() else np.where(events, times, np.nan)
        doubt_strays(table, columns.time, used, clock, edges=unsaid)
    order = sort_rows(ids.codes[rows], times[rows])
    times, offsets = times[rows][order], offsets_of(ids.codes[rows], len(ids.names))
    whole_days = clock.whole_days(times)
    length = period.length if period else None
    starts, ends = settle_windows(
        table, times, offsets, start, end,
        window=options.window, period=length, clock=clock, whole_days=whole_days,
    )  # fmt: skip
    if columns.period is None:
        _describe_period(table, period, times, clock, whole_days)

    codes, mark_names = None, ()
    if marks is not None and columns.mark is not None:
        marks = marks if events.all() or table.mark_names else marks.among(events)
        codes, mark_names = marks.codes[rows][order].astype(np.int64), tuple(marks.names)
        doubt_spellings(table, columns.mark, marks.names)
        doubt_measurement(table, columns.mark, marks)
        table.notes.append(f"Marks: {len(mark_names):,} ({listed(mark_names, 8)})")
    dropped = settle_ties(table, times, codes, offsets, options.repeats)
    if options.repeats == "drop":
        times, codes = times[~dropped], None if codes is None else codes[~dropped]
        offsets = offsets - np.append(0, dropped.cumsum())[offsets]
    _describe_sizes(table, columns.id, ids, offsets)
    data = EventData(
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
        # A start that nobody chose is no place for days to start.
        clock=replace(clock, anchored=unsaid[0] or columns.entry is not None),
    )
    if columns.period is None:
        return data
    periods = read_periods(table, columns.period, ids, bad_rows, clock, options.decimal)
    return in_own_periods(data, periods, from_start="start" in columns.edges)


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


def _read_sizes(
    table: Table,
    column: str | None,
    listings: NDArray[np.bool_],
    bad_rows: BadRows,
    decimal: str | None,
) -> NDArray[np.float64]:
    """How many events each row is."""
    if column is None:
        return np.ones(1)
    sizes = floats(Numbers.of(table, [column], decimal).read(table.cells[column]))
    check_counts(sizes, ~listings, column, bad_rows)
    what = f"{table.source}, with a row for each event that {column!r} counts,"
    FILE_BYTES.check(_BYTES_PER_EVENT * np.nansum(sizes), what, "Use read_counts.")
    return sizes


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
