"""The column of times, or the columns that hold a time between them."""

import polars as pl

from tppx.data.reading.numbers import share_of_numbers
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Role, Wanted
from tppx.data.reading.table import Table, as_text, blank
from tppx.data.reading.times.dates import share_of_dates

# A workbook puts a time of day on the last day of 1899, or on the first of 1904.
_NO_DAY = r"^\s*(1899-12-3[01] |1904-01-01 )?"
_TIME_OF_DAY = _NO_DAY + r"\d\d?:\d\d"
_UNIX_TIME = r"^\s*\d{9}"
_MIDNIGHT = r"[T ]00:00:00(\.0+)?\s*$"


def choose_time(table: Table, columns: Columns, wanted: Wanted) -> str:
    """Find the times. A date and a time of day in two columns are joined in the table."""
    time = columns.optional(roles.TIME) or _unnamed_time(table, columns)
    _join_date(table, columns, time)
    if wanted.given[roles.TIME] is None:
        _check_rival_dates(table, columns, time)
    return time


def _unnamed_time(table: Table, columns: Columns) -> str:
    """With no header: the only column of dates, or else of numbers, or else of fractions."""
    names = [name for name in columns.unused() if name != FILE_NAME]
    if len(names) == 1 and not roles.ID.candidates(names):
        return columns.take(roles.TIME, names[0])
    if not table.named:
        heads = {name: table.head(name) for name in names}
        numbers = [name for name, head in heads.items() if share_of_numbers(head) > 0.5]
        dates = [name for name, head in heads.items() if share_of_dates(head) > 0.5]
        fractions = [name for name in numbers if heads[name].str.contains("[.,]").any()]
        for found in (dates, numbers, fractions):
            if len(found) == 1:
                return columns.take(roles.TIME, found[0])
    panel = all(role.candidates(names) for role in (roles.START, roles.END))
    hint = ", or read counts between visits with read_panel (data=panel)" if panel else ""
    raise columns.missing(roles.TIME, hint)


def _check_rival_dates(table: Table, columns: Columns, time: str) -> None:
    """Small numbers beside a column of dates may be durations, or times of day such as 0930."""
    sure = Role("time", roles.TIME.patterns[:-1]).candidates([time])
    rivals = roles.DATE.candidates(columns.unused()) if sure else columns.unused()
    head = table.head(time)
    if rivals and share_of_numbers(head) > 0.5 and not head.str.contains(_UNIX_TIME).any():
        for rival in rivals:
            if share_of_dates(table.head(rival)) > 0.5:
                raise columns.ambiguous(roles.TIME, [rival, time])


def _join_date(table: Table, columns: Columns, time: str) -> None:
    clock, head = table.cells[time], table.head(time)
    if clock.dtype != pl.String or 2 * head.str.contains(_TIME_OF_DAY).sum() <= len(head):
        return
    if (date := columns.optional(roles.DATE)) is None:
        raise table.error(
            f"column {time!r} holds times of day such as {head[0]!r}, and no column is called "
            "'date'. Give each time its date."
        )
    days = as_text(table.cells[date]).str.replace(_MIDNIGHT, "")
    joined = days.fill_null("?") + " " + clock.str.replace(_NO_DAY, "").fill_null("?")
    table.cells = table.cells.with_columns(joined.set(blank(days) & blank(clock), None).alias(time))
