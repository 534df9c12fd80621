"""The columns of a file of totals."""

from dataclasses import dataclass

from tppx.data.reading.numbers import share_of_numbers
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted
from tppx.data.reading.roles.time_columns import choose_time
from tppx.data.reading.table import Table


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
    time = choose_time(table, columns, wanted, form)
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
        # Other columns are harmless beside one series, and several series show as repeats.
        words = [name for name in columns.unused() if share_of_numbers(table.head(name)) <= 0.5]
        if len(words) == 1 and table.cells[time.name].n_unique() <= len(table) / 2:
            id = columns.take(roles.ID, words[0])
    return TotalsColumns(id, time.name, count, label, covariates, time.option)
