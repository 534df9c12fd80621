"""Times that are given as the gaps between events."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.reading.table import BadRows, Table, absent
from tppx.data.reading.times.timeline import Timeline


def durations_as_hours(table: Table, column: str) -> None:
    """Make numbers of a column whose type is a duration."""
    if table.cells[column].dtype == pl.Duration:
        hours = table.cells[column].to_numpy() / np.timedelta64(1, "h")
        table.cells = table.cells.with_columns(pl.Series(column, hours))
        table.notes.append(f"Durations: column {column!r}, in hours")


def add_up(
    table: Table, column: str, timeline: Timeline, owners: NDArray[np.int32], bad_rows: BadRows
) -> Timeline:
    """Each subject's running total of gaps, in the order of the rows. The first may be blank."""
    rows = pl.DataFrame({"owner": owners, "gap": timeline.columns[column]})
    first = rows["owner"].is_first_distinct().to_numpy()
    opens = first & absent(table.cells[column]) & rows["owner"].is_duplicated().to_numpy()
    gaps = np.where(opens, 0.0, timeline.columns[column])
    bad = ~(gaps >= 0) & ~(first & absent(table.cells[column]))
    advice = "Mend it: the subject's later times depend on it"
    bad_rows.check(bad, column, "is not a gap of 0 or more", advice, fatal=True)
    times = rows.with_columns(gap=gaps).select(pl.col("gap").cum_sum().over("owner")).to_series()
    table.notes.append("Gaps: added up from 0, in the order of each subject's rows")
    columns = {**timeline.columns, column: times.to_numpy()}
    return replace(timeline, columns=columns, edges={"start": 0.0, **timeline.edges})
