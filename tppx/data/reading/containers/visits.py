"""From the rows of a panel to intervals."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.panel import PanelData
from tppx.data.reading.containers.covariates import read_covariates
from tppx.data.reading.containers.names import Names, read_ids, read_labels
from tppx.data.reading.containers.strays import doubt_strays
from tppx.data.reading.ordering import follows, offsets_of, sort_rows
from tppx.data.reading.table import BadRows, Table, absent, counted, listed
from tppx.data.reading.times.periods import Period, describe_period
from tppx.data.reading.times.time_kinds import epoch_unit
from tppx.data.reading.times.timeline import Timeline


@dataclass(frozen=True)
class PanelColumns:
    """The column of each role. With no ``start``, ``end`` holds the times of visits."""

    id: str
    start: str | None
    end: str
    count: str
    group: str | None
    covariates: tuple[str, ...]


def assemble(
    table: Table,
    columns: PanelColumns,
    timeline: Timeline,
    counts: NDArray[np.float64],
    period: Period | None,
    policy: str,
    group_asked: bool,
    decimal: str | None,
) -> PanelData:
    """Check the rows, sort them, and note what was found."""
    id, start, end, count = columns.id, columns.start, columns.end, columns.count
    bad_rows = BadRows(table, policy, id)
    ids, ends = read_ids(table, id, bad_rows), timeline.columns[end]
    for name in timeline.columns:
        # Without a visit's time, the start of the next interval is unknown too.
        unread = np.isnan(timeline.columns[name])
        bad_rows.check(unread, name, timeline.fault, "Mend it", fatal=not start)
    if start:
        starts = timeline.columns[start]
    else:
        starts = _previous_visits(table, count, counts, ids, timeline, ends, bad_rows)
    opening = np.isnan(starts)
    check_counts(counts, ~opening, count, bad_rows)
    fault = "is not after the interval's start" if start else "repeats the time of another visit"
    bad_rows.check(ends <= starts, end, fault, "Mend it, or merge it with the next", fatal=True)

    kept = ~(opening | bad_rows.dropped)
    if not kept.any():
        raise table.error("there is no interval: no subject has more than an opening visit.")
    everyone, ids = ids.names, ids.among(kept)
    labels = None
    if columns.group is not None:
        labels = read_labels(table, columns.group, ids, bad_rows, asked=group_asked)
    rows = kept.nonzero()[0][sort_rows(ids.codes[kept], starts[kept])]
    offsets = offsets_of(ids.codes[kept], len(ids.names))
    _check_overlaps(table, id, rows, follows(offsets), starts, ends, timeline)
    doubt_strays(table, end, np.where(kept, ends, np.nan), timeline.clock, advice="remove it")
    data = PanelData(
        ids=ids.names,
        offsets=offsets,
        start=starts[rows],
        end=ends[rows],
        count=counts[rows].astype(np.int64),
        labels=labels,
        covariates=read_covariates(table, columns.covariates, ids, bad_rows, decimal),
        period=period.length if period else None,
        clock=timeline.clock,
    )
    _describe(table, data, period, sorted({*everyone} - {*ids.names}))
    return data


def check_counts(
    counts: NDArray[np.float64], needed: NDArray[np.bool_], column: str, bad_rows: BadRows
) -> None:
    """Deal with the ``needed`` counts that are unreadable, and refuse impossible ones."""
    bad_rows.check(np.isnan(counts) & needed, column, "cannot be read as a count", "Mend it")
    unwhole = (counts < 0) | (counts % 1 > 0) | (counts > 2**53)
    fault = "is negative, fractional or too large"
    bad_rows.check(unwhole, column, fault, "A count is a whole number from 0 up", fatal=True)


def describe_groups(table: Table, data: PanelData) -> None:
    """Note the groups, if there are any."""
    if data.labels is not None:
        groups = np.unique(data.labels)
        table.notes.append(f"Groups: {len(groups):,} ({listed(groups, 8)})")


def _previous_visits(
    table: Table,
    count: str,
    counts: NDArray[np.float64],
    ids: Names,
    timeline: Timeline,
    visits: NDArray[np.float64],
    bad_rows: BadRows,
) -> NDArray[np.float64]:
    """The start of the interval that each visit ends; NaN for one that only opens observation."""
    (known,) = (ids.codes >= 0).nonzero()
    rows = known[sort_rows(ids.codes[known], visits[known])]
    later = follows(offsets_of(ids.codes[known], len(ids.names)))
    starts = np.full(len(visits), np.nan)
    starts[rows[later]] = visits[rows[later.nonzero()[0] - 1]]
    first = np.isnan(starts)
    from_zero = not (timeline.clock.origin or timeline.clock.zero or epoch_unit(pl.Series(visits)))
    uncounted = absent(table.cells[count])
    if from_zero:
        starts[first & (visits > 0) & ~uncounted] = 0.0
    fault = "is counted at a first visit, which has no interval before it"
    advice = "Add a row with a blank count for the start of observation"
    bad_rows.check(np.isnan(starts) & (counts != 0) & ~uncounted, count, fault, advice)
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
    describe_groups(table, data)
    if left_out:
        who = f"{counted(len(left_out), 'subject')} with no interval"
        notes.append(f"Left out: {who} ({listed(left_out, 5)})")
