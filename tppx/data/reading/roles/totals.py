"""The columns of a file of totals."""

from dataclasses import dataclass

import polars as pl

from tppx.data.reading.numbers import share_of_numbers
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted
from tppx.data.reading.roles.time_columns import choose_time
from tppx.data.reading.table import Table
from tppx.data.reading.times.dates import share_of_dates

# Rows are told apart if this share of them are; a few may be repeats.
_DISTINCT = 0.9


@dataclass(frozen=True)
class TotalsColumns:
    """The column of each role. ``time_option`` finds the times in another file."""

    id: str | None
    time: str
    count: str
    label: str | None
    covariates: tuple[str, ...]
    time_option: str | None


def choose_columns(
    table: Table, columns: Columns, wanted: Wanted, form: str | None
) -> TotalsColumns:
    """Find the roles. With no usual name, the count is the one column of numbers that is left."""
    covariates = columns.covariates()
    count = columns.optional(roles.TOTAL)
    dated = [name for name in columns.unused() if share_of_dates(table.head(name)) > 0.5]
    time = choose_time(table, columns, wanted, form, dated)
    label = columns.optional(roles.LABEL)
    if count is None:
        names = [name for name in columns.unused() if name != FILE_NAME]
        names = [n for n in names if not (roles.ID.candidates([n]) or roles.is_code(n))]
        numeric = [name for name in names if share_of_numbers(table.head(name)) > 0.5]
        if len(numeric) != 1:
            raise columns.missing(roles.TOTAL)
        count = columns.take(roles.TOTAL, numeric[0])
    id = columns.subject()
    if id is None and wanted.given[roles.ID] is None:
        id = _series(table, columns, time.name)
    return TotalsColumns(id, time.name, count, label, covariates, time.option)


def _series(table: Table, columns: Columns, time: str) -> str | None:
    """The one column that tells apart the rows of each time. One series needs none."""
    times = table.cells[time]
    if times.n_unique() > _DISTINCT * len(table):
        return None
    most = times.unique_counts().to_numpy().max()
    found = [
        name
        for name in columns.unused()
        if (names := table.load(name)).n_unique() <= 2 * most
        and pl.DataFrame({"id": names, "time": times}).n_unique() > _DISTINCT * len(table)
    ]
    if len(found) > 1:
        raise columns.ambiguous(roles.ID, found)
    return columns.take(roles.ID, found[0]) if found else None
