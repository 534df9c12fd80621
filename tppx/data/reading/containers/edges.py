"""The edges of windows that the user or the file gives."""

import numpy as np
from numpy.typing import NDArray

from tppx.data.reading.containers.names import Names, per_subject
from tppx.data.reading.containers.windows import Edge, check_order
from tppx.data.reading.roles.events import EventColumns
from tppx.data.reading.table import BadRows, Table, absent
from tppx.data.reading.times.timeline import Timeline


def read_edges(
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


def check_inside(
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
