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
# Outlines wait until they are this many times the size of the merged one.
_PILE = 3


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
        counts: Each id as it is written, in order, and its number of events as `COUNT`.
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
        outline, count = _condensed(rows, columns, stride)
        outlines.append(outline)
        counts.append(count)
        # Merged only as they pile up, so that many small files cost no more than a few large ones.
        if sum(map(len, outlines)) > _PILE * len(outlines[0]) or part is files.slices[-1]:
            outlines = [_condensed(pl.concat(outlines), columns, stride)[0]]
            counts = [pl.concat(counts).group_by(columns.id).sum()]
    return Survey(outlines[0], counts[0].sort(columns.id), ranges)


def _condensed(rows: pl.DataFrame, columns: Columns, stride: int) -> tuple[pl.DataFrame, ...]:
    """The outline of some rows, and the number of events of each id in them."""
    time, row = columns.stamp, pl.col(ROW)
    plain = rows.select(ROW, id=pl.col(columns.id), time=time)
    subjects = plain.group_by("id").agg(
        first=row.min_by("time"), last=row.max_by("time"), count=pl.count("time")
    )
    timeless = plain.filter(pl.col("time").is_null()).unique("id", keep="first")
    kept = pl.concat([subjects["first"], subjects["last"], timeless[ROW]]).drop_nulls()
    latest = time == time.max()
    keep = row.is_in(kept.implode()) | (row % stride == 0)
    keep |= latest & (latest.cum_sum() <= _AT_THE_END)
    if columns.mark:
        mark = pl.col(columns.mark)
        keep |= pl.when(time.is_not_null()).then(mark).is_first_distinct()
        keep |= (time.is_not_null() & mark.is_null()).is_first_distinct()
    counts = subjects.select(pl.col("id").alias(columns.id), pl.col("count").alias(COUNT))
    return rows.filter(keep), counts.cast({COUNT: pl.Int64})
