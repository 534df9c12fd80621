"""Sources whose columns have types: Parquet, and Polars and pandas frames."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import polars as pl

from tppx.data.errors import DataError
from tppx.data.reading.roles.columns import Wanted, distinct
from tppx.data.reading.table import Table, check_size

_FRAME = "The frame"


def read_parquet(data: bytes, source: str, wanted: Wanted) -> Table:
    """Read the columns that may be needed."""
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        names, height = scan.collect_schema().names(), scan.select(pl.len()).collect().item()
        check_size(height, sum(name in wanted for name in names), source)
        return _table(
            source,
            names,
            height,
            wanted,
            lambda i, n: scan.select(pl.nth(i)).head(n).collect()[:, 0],
        )
    except (OSError, pl.exceptions.PolarsError) as error:
        raise DataError(
            f"{source} is a Parquet file that is cut short or damaged: {error}"
        ) from None


def read_frame(frame: Any, wanted: Wanted) -> Table:
    """Take the columns that may be needed. A pandas index with names counts as columns."""
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        table = _table(_FRAME, frame.columns, len(frame), wanted, lambda i, n: frame[:n, i])
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if levels := [name for name in frame.index.names if name and name not in frame.columns]:
            frame = frame.reset_index(levels)
        names = list(map(str, frame.columns))
        table = _table(
            _FRAME, names, len(frame), wanted, lambda i, n: _from_pandas(frame.iloc[:n, i])
        )
    else:
        raise DataError(
            f"The source must be a path, or a Polars or pandas frame, not {type(frame).__name__}. "
            "For lists of arrays, use EventData.from_sequences or tppx.data.from_tick."
        )
    table.first_row = 0
    return table


def _table(
    source: str,
    names: list[str],
    height: int,
    wanted: Wanted,
    column: Callable[[int, int], pl.Series],
) -> Table:
    """Other columns keep only their names, until they are asked for."""

    def read(position: int, name: str, n_rows: int) -> pl.Series:
        return _plain(column(position, n_rows), name)

    unread = {name: partial(read, i, name) for i, name in enumerate(distinct(names))}
    nothing = pl.repeat(None, height, eager=True)
    cells = {name: unread.pop(name)(height) if name in wanted else nothing for name in list(unread)}
    return Table(pl.DataFrame(cells), source, typed=True, unread=dict(unread))


def _plain(column: pl.Series, name: str) -> pl.Series:
    """A column of text, numbers or dates; as text, if it holds anything else that has a text."""
    kind = column.dtype
    if kind.is_integer() or kind.is_float() or kind in (pl.Date, pl.Datetime, pl.Duration):
        return column
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return pl.Series(name, [None if x is None else str(x) for x in column], pl.String)


def _from_pandas(column: Any) -> pl.Series:
    try:
        return pl.Series(pl.from_pandas(column))
    except (ImportError, OverflowError, TypeError, ValueError, pl.exceptions.PolarsError):
        # Mixed objects, integers beyond 64 bits, or no PyArrow to convert with.
        pairs = zip(column, column.isna(), strict=True)
        return pl.Series([None if absent else str(x) for x, absent in pairs], dtype=pl.String)
