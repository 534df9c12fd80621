"""One pass over a log, which keeps only the rows that settle its subjects, clock and windows."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from tppx.data.scanning.files import Files

ROW, COUNT = "tppx_row", "tppx_count"
# Besides, so many rows spread over the log show the tick of its clock.
_SAMPLE_ROWS = 100_000
# Several events at the very last time show that it stands for a whole tick.
_AT_THE_END = 10


@dataclass(frozen=True)
class Columns:
    """The names of the columns that make events, and the types of all that are read."""

    id: str
    time: str
    mark: str | None
    types: pl.Schema

    @property
    def stamp(self) -> pl.Expr:
        """The time, null where there is none."""
        time = pl.col(self.time)
        return time.fill_nan(None) if self.types[self.time].is_float() else time


@dataclass(frozen=True)
class Survey:
    """What the pass found.

    Attributes:
        outline: Each subject's first and last event, one of each mark, some faulty rows, and a
            sample; in their order, with their numbers as `ROW`.
        counts: Each id as it is written, and its number of events as `COUNT`.
        ranges: The least and the greatest id in each slice.
    """

    outline: pl.DataFrame
    counts: pl.DataFrame
    ranges: list[tuple[Any, Any]]


def survey(files: Files, columns: Columns) -> Survey:
    """Go through the files once, in memory that follows the subjects and not the events."""
    stride = -(-files.n_rows // _SAMPLE_ROWS)
    outlines, counts, ranges = [], [], []
    for part in files.slices:
        rows = files.read(part, columns.types)
        rows = rows.with_columns((pl.int_range(pl.len(), dtype=pl.Int64) + part.first).alias(ROW))
        ranges.append((rows[columns.id].min(), rows[columns.id].max()))
        outlines.append(_telling(rows, columns, stride))
        counts.append(rows.group_by(columns.id).agg(columns.stamp.count().alias(COUNT)))
        # Merged only as they double, so that many small files cost no more than a few large ones.
        if sum(map(len, outlines)) > 2 * len(outlines[0]) or part is files.slices[-1]:
            outlines = [_telling(pl.concat(outlines), columns, stride)]
            wide = (each.cast({COUNT: pl.Int64}) for each in counts)
            counts = [pl.concat(wide).group_by(columns.id).sum()]
    return Survey(outlines[0], counts[0], ranges)


def _telling(rows: pl.DataFrame, columns: Columns, stride: int) -> pl.DataFrame:
    time, row = columns.stamp, pl.col(ROW)
    picks = [row.get(time.arg_min()), row.get(time.arg_max()), row.get(time.is_null().arg_max())]
    extremes = rows.group_by(columns.id).agg(
        pick.alias(f"{ROW}{i}") for i, pick in enumerate(picks)
    )
    kept = pl.concat(extremes.drop(columns.id).get_columns())
    last = time == time.max()
    keep = (
        row.is_in(kept.implode()) | (row % stride == 0) | (last & (last.cum_sum() <= _AT_THE_END))
    )
    if columns.mark:
        keep |= pl.when(time.is_not_null()).then(pl.col(columns.mark)).is_first_distinct()
        unmarked = pl.col(columns.mark).is_null() & time.is_not_null()
        keep |= unmarked & unmarked.is_first_distinct()
    return rows.filter(keep)
