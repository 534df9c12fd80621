"""Raw cells that remember where they came from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.limits import FILE_BYTES

# How far down a header is looked for, and how many cells a column is judged by.
HEAD_ROWS = 200
_MAX_SHOWN = 60
# What Polars takes for a cell of text, even an empty one.
_BYTES_PER_CELL = 16


@dataclass
class Table:
    """The cells of a source, and what was learnt while reading it.

    Attributes:
        cells: The columns. Text formats give text, exactly as written.
        source: The source's name, for messages.
        rows: The number of each row in its source; ``None`` if they count up from ``first_row``.
        first_row: See ``rows``.
        row_word: What the source calls a row.
        files: The file of each row, if the source is a folder.
        named: Whether the source names its columns.
        typed: Whether its columns have types of their own, so that text is meant as text.
        unread: How to get the first so many cells of columns that so far have only their names.
        next_day: For a column of times, the rows whose time of day was past 24:00.
        undated: Whether the times are times of day alone.
        separator: What separates the fields of delimited text.
        mark_names: The marks that the source declares, whether or not they occur.
        notes: What was understood, a line each.
        doubts: What the user should be warned of.
    """

    cells: pl.DataFrame
    source: str
    rows: pl.Series | None = None
    first_row: int = 1
    row_word: str = "row"
    files: pl.Series | None = None
    named: bool = True
    typed: bool = False
    unread: dict[str, Callable[[int], pl.Series]] = field(default_factory=dict)
    next_day: dict[str, pl.Series] = field(default_factory=dict)
    undated: bool = False
    separator: str | None = None
    mark_names: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.cells)

    def row_numbers(self) -> pl.Series:
        """The number of each row in its source."""
        if self.rows is not None:
            return self.rows
        return pl.int_range(self.first_row, self.first_row + len(self), eager=True)

    def load(self, name: str) -> pl.Series:
        """A column, which is read now if it was not expected to be needed."""
        if name in self.unread:
            self.cells = self.cells.with_columns(self.unread.pop(name)(len(self)).alias(name))
        return self.cells[name]

    def head(self, name: str) -> pl.Series:
        """The first cells of a column as text, to judge it by."""
        cells = self.unread[name](HEAD_ROWS) if name in self.unread else self.cells[name]
        return as_text(cells.head(HEAD_ROWS)).drop_nulls()

    def keep(self, wanted: pl.Series) -> None:
        """Keep the rows under a mask."""
        self.rows = self.row_numbers().filter(wanted)
        self.cells = self.cells.filter(wanted)

    def place(self, row: int) -> str:
        """Where a row is, as the user would look it up."""
        source = self.source if self.files is None else f"{self.source}/{self.files[int(row)]}"
        number = self.first_row + int(row) if self.rows is None else self.rows[int(row)]
        return f"{source}, {self.row_word} {number}"

    def shown(self, column: str, row: int) -> str:
        """A cell, as a message quotes it."""
        return quoted(self.cells[column][int(row)])

    def error(self, message: str) -> DataError:
        """An error about the source as a whole."""
        return DataError(f"{self.source}: {message}{self.hint}")

    @property
    def hint(self) -> str:
        """What to add to an error if the text may be columns aligned with spaces."""
        unsplit = self.separator and self.cells.width == 1 and " " in self.cells.columns[0].strip()
        return ' If spaces separate the columns, give separator=" ".' if unsplit else ""


class BadRows:
    """Stops at rows that cannot be used, or drops them and counts them, as the user chose."""

    def __init__(self, table: Table, policy: str, id: str | None) -> None:
        if policy not in ("error", "drop"):
            raise DataError(f"bad_rows must be 'error' or 'drop', not {policy!r}.")
        self._table, self._policy, self._id = table, policy, id
        self.dropped = np.zeros(len(table), dtype=bool)

    def check(
        self, bad: NDArray[np.bool_], column: str, fault: str, advice: str, *, fatal: bool = False
    ) -> None:
        """Deal with the rows whose ``column`` has a fault. A ``fatal`` one is never dropped."""
        if not bad.any() or not (bad := bad & ~self.dropped).any():
            return
        table, row, total = self._table, int(bad.argmax()), counted(int(bad.sum()), "row")
        owner = "" if self._id in (None, column) else f", subject {table.shown(self._id, row)}"
        first = f"{table.place(row)}{owner}: {table.shown(column, row)} in column {column!r}"
        if fatal or self._policy == "error":
            otherwise = "" if fatal else ', or drop such rows with bad_rows="drop"'
            raise DataError(f"{first} {fault} ({total} in all). {advice}{otherwise}.{table.hint}")
        table.notes.append(f"Dropped: {total}, the first at {first} {fault}")
        self.dropped |= bad
        if self.dropped.all():
            raise DataError(f"No row is left once bad rows are dropped. {first} {fault}. {advice}.")


def blank(column: pl.Series) -> pl.Series:
    """Which cells hold nothing, or only spaces."""
    if column.dtype == pl.String:
        return column.str.strip_chars().fill_null("") == ""
    return (column.fill_nan(None) if column.dtype.is_float() else column).is_null()


def absent(column: pl.Series) -> NDArray[np.bool_]:
    """Which cells are blank, or hold what R and databases write for a blank."""
    if column.dtype != pl.String:
        return blank(column).to_numpy()
    return column.str.strip_chars().fill_null("").is_in(["", "NA", "NULL", r"\N"]).to_numpy()


def no_number(column: pl.Series) -> NDArray[np.bool_]:
    """Which cells are `absent`, or hold what Python writes for a missing number."""
    if column.dtype != pl.String:
        return absent(column)
    return absent(column) | column.str.contains(r"(?i)^\s*nan\s*$").fill_null(False).to_numpy()


def check_size(n_rows: int, n_columns: int, source: str) -> None:
    """Refuse a table whose cells would outgrow the size limit, however small its file is."""
    FILE_BYTES.check(_BYTES_PER_CELL * n_rows * n_columns, f"{source}, as a table,")


def all_blank(column: pl.Series) -> bool:
    """Whether a column holds nothing. Its first cells usually tell."""
    return blank(column.head(100)).all() and blank(column).all()


def as_text(values: pl.Series) -> pl.Series:
    """Any column as text. Whole floats lose their ``.0``: pandas makes them of integers."""
    if values.dtype == pl.Duration:
        return values.dt.to_string()
    if values.dtype.is_float():
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return values.cast(pl.String)


def quoted(value: Any) -> str:
    """A value for a message: quoted, on one line and short."""
    text = "" if value is None else str(value)
    return repr(text if len(text) <= _MAX_SHOWN else f"{text[:_MAX_SHOWN]}...")


def listed(values: Iterable[Any], most: int = 30) -> str:
    """Some values for a message."""
    items = list(values)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more


def counted(count: int, noun: str) -> str:
    """``1 row``, ``2,000 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
