"""Columns that describe the subject."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tppx.data.reading.containers.names import Names, doubt_spellings, per_subject
from tppx.data.reading.numbers import Numbers, share_of_numbers
from tppx.data.reading.table import BadRows, Table, as_text, counted, no_number


def read_covariates(
    table: Table, columns: Sequence[str], ids: Names, bad_rows: BadRows, decimal: str | None
) -> pl.DataFrame | None:
    """A row for each subject: floats for a column of numbers, else text; null where none is."""
    if not columns:
        return None
    described, frame = [], {}
    for column in columns:
        values = _values(table, column, bad_rows, decimal)
        given = values.is_not_null().to_numpy() & ~bad_rows.dropped
        first, differs = per_subject(values.rank("dense").fill_null(0).to_numpy(), given, ids)
        fault, advice = "differs from the subject's earlier rows", "A covariate has one value each"
        bad_rows.check(differs, column, fault, advice, fatal=True)
        frame[column] = values.gather(pl.Series(first).replace(-1, None))
        kind = "numbers"
        if values.dtype == pl.String:
            levels = frame[column].drop_nulls().unique().sort().to_numpy()
            doubt_spellings(table, column, levels)
            kind = counted(len(levels), "level")
        if n_missing := int(np.sum(first < 0)):
            kind += f"; missing for {counted(n_missing, 'subject')}"
        described.append(f"{column!r} ({kind})")
    table.notes.append(f"Covariates: {', '.join(described)}")
    return pl.DataFrame(frame)


def _values(table: Table, column: str, bad_rows: BadRows, decimal: str | None) -> pl.Series:
    cells = table.cells[column]
    empty = no_number(cells)
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).fill_nan(None)
    text = as_text(cells).str.strip_chars().str.normalize("NFC").set(pl.Series(empty), None)
    # Digits that a frame holds as text are codes.
    if table.typed or share_of_numbers(text.drop_nulls()) <= 0.5:
        return text
    numbers = Numbers.of(table, [column], decimal).read(cells).cast(pl.Float64)
    unread = numbers.is_null().to_numpy() & ~empty
    fault = "is not a number, though most of the column's values are"
    bad_rows.check(unread, column, fault, "Mend it, or leave it blank", fatal=True)
    return numbers
