"""Each subject's window, from rows that end its follow-up."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.reading.containers.names import Names
from tppx.data.reading.containers.windows import Edge
from tppx.data.reading.ordering import follows, offsets_of
from tppx.data.reading.roles.events import EventColumns
from tppx.data.reading.table import BadRows, Table, counted
from tppx.data.reading.times.time_kinds import epoch_unit
from tppx.data.reading.times.timeline import Timeline

# Time between rows is counted as watched if it lowers the rates by less than this share.
_SMALL_GAPS = 0.02


def follow_up_windows(
    table: Table,
    columns: EventColumns,
    timeline: Timeline,
    ids: Names,
    ended: NDArray[np.bool_],
    given: tuple[Edge, Edge],
    bad_rows: BadRows,
) -> tuple[Edge, Edge]:
    """The ``given`` edges, narrowed to the follow-up. ``ended`` marks the rows of status 0."""
    times, (start, end) = timeline.columns[columns.time], given
    closing = _extreme(np.fmax, times, ended & ~bad_rows.dropped, ids)
    if columns.entry is None:
        fault = f"is after the row whose {columns.status!r} of 0 ends the subject's follow-up"
        advice = "Give status=False if the column means something else, or mend the row"
        bad_rows.check(~ended & (times > closing[ids.codes]), columns.time, fault, advice)
        if start.source is None and _counts_from_entry(timeline, times):
            start = Edge(np.zeros(len(ids.names)), "0")
        elif start.source is None and len(ids.names) > 1:
            table.doubts.append(
                "Follow-up has an end for each subject but no start, so all count as watched from "
                "the first time in the data. Give the time of entry with `start`."
            )
    else:
        _check_intervals(table, columns, timeline, ids, bad_rows)
        entry = _extreme(np.fmin, timeline.columns[columns.entry], ~bad_rows.dropped, ids)
        start = Edge(np.fmax(entry, start.values), f"column {columns.entry!r}")
    last = _extreme(np.fmax, times, ~bad_rows.dropped, ids)
    is_open = ~(closing >= last)
    stated = ~is_open | (columns.entry is not None) | np.isnan(end.values)
    ends = np.where(stated, np.fmin(last, end.values), end.values)
    note = f"Follow-up: {counted(int(ended.sum()), 'row')} with {columns.status!r} 0, not events"
    if n_open := int((is_open & stated & ~np.isnan(last)).sum()):
        note += f"; it ends at the last event for {counted(n_open, 'subject')}"
    table.notes.append(note)
    return start, Edge(np.where(ends < start.values, start.values, ends), "the end of follow-up")


def _extreme(
    pick: np.ufunc, values: NDArray[np.float64], rows: NDArray[np.bool_], ids: Names
) -> NDArray[np.float64]:
    result = np.full(len(ids.names), np.nan)
    pick.at(result, ids.codes[rows], values[rows])
    return result


def _counts_from_entry(timeline: Timeline, times: NDArray[np.float64]) -> bool:
    """Whether the times are durations since entry, and not dates or years."""
    if timeline.clock.origin or timeline.clock.zero or epoch_unit(pl.Series(times).drop_nans()):
        return False
    first, last = np.nanmin(times), np.nanmax(times)
    return bool(first >= 0 and not 1800 < first <= last < 2100)


def _check_intervals(
    table: Table, columns: EventColumns, timeline: Timeline, ids: Names, bad_rows: BadRows
) -> None:
    """A subject has one window, so its rows must follow one another."""
    assert columns.entry is not None
    starts, stops = timeline.columns[columns.entry], timeline.columns[columns.time]
    bad_rows.check(np.isnan(starts), columns.entry, timeline.fault, "Mend it")
    bad_rows.check(stops < starts, columns.time, "is before the row's start", "Mend it")
    (rows,) = (~bad_rows.dropped).nonzero()
    rows = rows[np.lexsort((starts[rows], stops[rows], ids.codes[rows]))]
    (later,) = follows(offsets_of(ids.codes[rows], len(ids.names))).nonzero()
    gaps = np.zeros(len(table))
    gaps[rows[later]] = starts[rows[later]] - stops[rows[later - 1]]
    advice = "Count all of a subject's rows from one origin"
    bad_rows.check(gaps < 0, columns.entry, "is before the row before stops", advice, fatal=True)
    if not gaps.any():
        return
    share = gaps.sum() / (gaps + stops - starts)[rows].sum()
    otherwise = f"read_panel (data=panel) with count={columns.status!r} leaves such time out"
    if share > _SMALL_GAPS:
        fault = "leaves a gap in the follow-up"
        advice = f"A sequence of events has one window; {otherwise}"
        bad_rows.check(gaps > 0, columns.entry, fault, advice, fatal=True)
    table.doubts.append(
        f"{table.place(int(gaps.argmax()))} starts after the row before it stops. Such gaps, "
        f"{share:.2%} of the follow-up, count as watched; {otherwise}."
    )
