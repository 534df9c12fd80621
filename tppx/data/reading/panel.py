"""`read_panel`."""

from datetime import timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.panel import PanelData
from tppx.data.reading import columns as roles
from tppx.data.reading.columns import FILE_NAME, Columns, Wanted
from tppx.data.reading.finish import finish
from tppx.data.reading.names import Names, read_ids, read_labels
from tppx.data.reading.numbers import floats
from tppx.data.reading.ordering import follows, offsets_of, sort_rows
from tppx.data.reading.periods import Period, describe_period
from tppx.data.reading.sources import FileOptions, open_table
from tppx.data.reading.table import BadRows, Table, absent, counted, listed
from tppx.data.reading.timeline import Timeline, TimeOptions, read_times
from tppx.data.reading.windows import doubt_strays


def read_panel(
    source: Any,
    *,
    id: str | None = None,
    start: str | Literal[False] | None = None,
    end: str | None = None,
    count: str | None = None,
    group: str | Literal[False] | None = None,
    period: float | str | timedelta | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    bad_rows: str = "error",
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PanelData:
    """Read counts of events between visits, with a row for each interval or for each visit.

    Time between a subject's intervals is unobserved. Intervals that overlap or are reversed, and
    counts that are negative or fractional, are refused.

    Args:
        source: A file, a folder with a file for each subject, or a frame: see `read_events`.
        id: The column of subjects.
        start: The column of the intervals' starts. If there is none, or with ``False``, each
            interval starts at the subject's previous visit. The first starts at 0; but a first
            visit at a date, at or before 0, or with a blank count only opens the observation.
        end: The column of the intervals' ends, or of the visits' times.
        count: The column of the number of events in each interval.
        group: A column with a group for each subject, such as a trial's arm. It fills ``labels``.
        period: As for `read_events`.
        timezone: Likewise.
        time_format: Likewise.
        bad_rows: ``"error"`` stops at a missing or unreadable value. ``"drop"`` leaves such
            intervals unobserved, and counts them in ``notes``.
        decimal: The decimal sign, ``"."`` or ``","``.
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file that has no byte-order mark.
        sheet: The name of a workbook's sheet.
    """
    cycle = None if period is None else Period.of(period)
    time_options = TimeOptions(cycle, timezone, time_format, decimal)
    file_options = FileOptions(encoding, separator, sheet)
    given = {roles.ID: id, roles.START: start, roles.END: end, roles.COUNT: count}
    wanted = Wanted({**given, roles.GROUP: group})
    table = open_table(source, wanted, file_options)
    columns = Columns(table, wanted)
    if not table.named and table.cells.width == len(given) and not any(given.values()):
        id, start, end, count = map(columns.take, given, table.cells.columns)
    else:
        id = columns.subject()
        if id is None:
            raise columns.missing(roles.ID)
        start = columns.optional(roles.START)
        end, count = columns.required(roles.END), columns.required(roles.COUNT)
    group_column = columns.optional(roles.GROUP)

    names = [end, start] if start else [end]
    timeline, numbers = read_times(table, names, {}, time_options, other_numbers=(count,))
    faults = BadRows(table, bad_rows, id)
    ids, ends = read_ids(table, id, faults), timeline.columns[end]
    counts = floats(numbers.read(table.cells[count]))
    for name in names:
        # Without a visit's time, the start of the next interval is unknown too.
        unread = np.isnan(timeline.columns[name])
        faults.check(unread, name, timeline.fault, "Mend it", fatal=not start)
    if start:
        starts = timeline.columns[start]
    else:
        starts = _previous_visits(table, count, counts, ids, timeline, ends, faults)
    opening = np.isnan(starts)
    faults.check(np.isnan(counts) & ~opening, count, "cannot be read as a count", "Mend it")
    unwhole = (counts < 0) | (counts % 1 > 0) | (counts > 2**53)
    fault = "is negative, fractional or too large"
    faults.check(unwhole, count, fault, "A count is a whole number from 0 up", fatal=True)
    fault = "is not after the interval's start" if start else "repeats the time of another visit"
    faults.check(
        ends <= starts, end, fault, "Mend it, or merge the row with its neighbour", fatal=True
    )

    kept = ~(opening | faults.dropped)
    if not kept.any():
        raise table.error("there is no interval: no subject has more than an opening visit.")
    everyone, ids = ids.names, ids.among(kept)
    labels = None
    if group_column is not None:
        labels = read_labels(table, group_column, ids, faults, asked=group is not None)
        if labels is None:
            columns.release(roles.GROUP)
    rows = kept.nonzero()[0][sort_rows(ids.codes[kept], starts[kept])]
    offsets = offsets_of(ids.codes[kept], len(ids.names))
    _check_overlaps(table, id, rows, follows(offsets), starts, ends, timeline)
    doubt_strays(table, end, np.where(kept, ends, np.nan), timeline.clock)
    data = PanelData(
        ids=ids.names,
        offsets=offsets,
        start=starts[rows],
        end=ends[rows],
        count=counts[rows].astype(np.int64),
        labels=labels,
        period=cycle and cycle.length,
        clock=timeline.clock,
    )
    _describe(table, data, cycle, sorted({*everyone} - {*ids.names}))
    options = {
        "id": None if id == FILE_NAME else id,
        "start": start or False,
        "end": end,
        "count": count,
        "group": group,
        "period": cycle and (cycle.written or cycle.length),
        "bad_rows": bad_rows,
        "decimal": decimal,
        **timeline.options,
        **vars(file_options),
    }
    return finish(data, table, columns, options)


def _previous_visits(
    table: Table,
    count: str,
    counts: NDArray[np.float64],
    ids: Names,
    timeline: Timeline,
    visits: NDArray[np.float64],
    faults: BadRows,
) -> NDArray[np.float64]:
    """The start of the interval that each visit ends; NaN for one that only opens observation."""
    (known,) = (ids.codes >= 0).nonzero()
    rows = known[sort_rows(ids.codes[known], visits[known])]
    later = follows(offsets_of(ids.codes[known], len(ids.names)))
    starts = np.full(len(visits), np.nan)
    starts[rows[later]] = visits[rows[later.nonzero()[0] - 1]]
    first = np.isnan(starts)
    from_zero = timeline.clock.origin is None and not timeline.clock.zero
    uncounted = absent(table.cells[count])
    if from_zero:
        starts[first & (visits > 0) & ~uncounted] = 0.0
    fault = "is counted at a first visit, which has no interval before it"
    advice = "Add a row with a blank count for the start of observation"
    faults.check(np.isnan(starts) & (counts != 0) & ~uncounted, count, fault, advice)
    opens = "the first from 0" if from_zero else "the first only opens the observation"
    table.notes.append(f"Visits: each counts from the one before, and {opens}")
    return starts


def _check_overlaps(
    table: Table,
    id: str,
    rows: NDArray[np.intp],
    later: NDArray[np.bool_],
    starts: NDArray[np.float64],
    ends: NDArray[np.float64],
    timeline: Timeline,
) -> None:
    (found,) = (later[1:] & (starts[rows[1:]] < ends[rows[:-1]])).nonzero()
    if len(found):
        before, row = rows[found[0]], rows[found[0] + 1]
        shown = timeline.clock.describe
        raise DataError(
            f"{table.place(row)}, subject {table.shown(id, row)}: the interval from "
            f"{shown(starts[row])} to {shown(ends[row])} overlaps that from "
            f"{shown(starts[before])} to {shown(ends[before])} in {table.row_word} "
            f"{table.row_numbers()[int(before)]} ({counted(len(found), 'overlap')} in all). "
            "Mend or remove one of them."
        )


def _describe(table: Table, data: PanelData, period: Period | None, left_out: list[str]) -> None:
    shown, notes = data.clock.describe, table.notes
    notes.append(f"Window: {shown(data.start.min())} to {shown(data.end.max())} (the intervals')")
    n_gaps = int((follows(data.offsets)[1:] & (data.start[1:] > data.end[:-1])).sum())
    gaps = f"{counted(n_gaps, 'unobserved gap')} between them" if n_gaps else "no gaps"
    notes.append(f"Intervals: {len(data.count):,}, with {gaps}")
    notes.append(describe_period(period, data.clock))
    if data.labels is not None:
        groups = np.unique(data.labels)
        notes.append(f"Groups: {len(groups):,} ({listed(groups, 8)})")
    if left_out:
        who = f"{counted(len(left_out), 'subject')} with no interval"
        notes.append(f"Left out: {who} ({listed(left_out, 5)})")
