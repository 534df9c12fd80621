"""The column of times, or the columns that hold a time between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from tppx.data.errors import DataError
from tppx.data.reading.numbers import share_of_numbers
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Role, Wanted, snake_case
from tppx.data.reading.table import Table
from tppx.data.reading.times import joining
from tppx.data.reading.times.dates import share_of_dates

_UNIX_TIME = r"^\s*\d{9}"
_DURATION = (
    r"(^|_)(since_(last|prev\w*)|gaps?|delta|diff|between|inter_?(arrival|event)|duration|spent"
    r"|taken|wait(ing)?|latency|response|dwell|time_on|time_to)(_|$)"
)
_UNIT = Role("time", (r"(second|minute|hour|day|week|month|year)s?",))
_PARTS = {
    "year": "years?|yr|yyyy",
    "month": "months?|mon?",
    "day": "days?|dy|dd|day_?of_?month",
    "hour": "hours?|hr|hh|hour_?of_?day",
    "minute": "minutes?|min?|mn",
    "second": "seconds?|sec|ss",
}


@dataclass(frozen=True)
class TimeColumn:
    """Where the table has the times.

    Attributes:
        name: The column, in which those of several have been joined.
        option: The value of ``time`` that finds them in another file.
    """

    name: str
    option: str | None


def holds_durations(table: Table, name: str) -> bool:
    """Whether a column is named like a length of time, and holds no dates or Unix times."""
    if not _is_duration(name):
        return False
    head = table.head(name)
    return table.undated or (
        share_of_numbers(head) > 0.5 and not head.str.contains(_UNIX_TIME).all()
    )


def _is_duration(name: str) -> bool:
    """Whether a column's name says that it holds lengths of time."""
    return bool(re.search(_DURATION, snake_case(name)))


def choose_time(
    table: Table, columns: Columns, wanted: Wanted, form: str | None, fallbacks: Sequence[str] = ()
) -> TimeColumn:
    """Find the times, and join them in the table if they are spread over columns.

    Where no column has a usual name, the only one of the ``fallbacks`` will do.
    """
    asked = wanted.given[roles.TIME] is not None
    if not asked and (name := _join_parts(table, columns)):
        return TimeColumn(name, None)
    time = columns.optional(roles.TIME) or _unnamed_time(table, columns, fallbacks)
    if not asked and joining.are_days(table.head(time)):
        time = _time_of_day_beside(table, columns, time)
        if time == columns.chosen["time"] and _join_hour(table, columns, time):
            return TimeColumn(time, None)
        columns.take(roles.TIME, time)
    _join_date(table, columns, time, form)
    if not asked:
        _check_rival_dates(table, columns, time)
    return TimeColumn(time, time)


def _unnamed_time(table: Table, columns: Columns, fallbacks: Sequence[str]) -> str:
    """One named like ``week``. With no header: the only column of dates, numbers or fractions."""
    names = [name for name in columns.unused() if name != FILE_NAME]
    if len(names) == 1 and not roles.ID.candidates(names):
        return columns.take(roles.TIME, names[0])
    for named in (fallbacks, _UNIT.candidates(names)):
        if len(named) == 1:
            return columns.take(roles.TIME, named[0])
    if not table.named:
        heads = {name: table.head(name) for name in names}
        numbers = [name for name, head in heads.items() if share_of_numbers(head) > 0.5]
        dates = [name for name, head in heads.items() if share_of_dates(head) > 0.5]
        fractions = [name for name in numbers if heads[name].str.contains("[.,]").any()]
        for found in (dates, numbers, fractions):
            if len(found) == 1:
                return columns.take(roles.TIME, found[0])
    hint = ""
    if all(role.candidates(names) for role in (roles.START, roles.END)):
        hint = ", or read counts between visits with read_panel (data=panel)"
    elif durations := list(filter(_is_duration, names)):
        hint = f", or give gaps={durations[0]!r} if that is the time since the previous event"
    raise columns.missing(roles.TIME, hint)


def _check_rival_dates(table: Table, columns: Columns, time: str) -> None:
    """Small numbers beside a column of dates may be durations, or times of day such as 930."""
    sure = Role("time", roles.TIME.patterns[:-1]).candidates([time])
    rivals = roles.DATE.candidates(columns.unused()) if sure else columns.unused()
    head = table.head(time)
    if rivals and share_of_numbers(head) > 0.5 and not head.str.contains(_UNIX_TIME).any():
        for rival in rivals:
            if share_of_dates(table.head(rival)) > 0.5:
                hhmm = ' For times of day such as 930, give time_format="hhmm".'
                error = columns.ambiguous(roles.TIME, [rival, time])
                raise DataError(f"{error}{hhmm if joining.may_be_hhmm(head) else ''}")


def _parts(columns: Columns, kinds: list[str]) -> dict[str, str]:
    """The columns of these parts of a time, up to the first that is missing."""
    found = {}
    for kind in kinds:
        names = Role(kind, (_PARTS[kind], rf"\w+_{kind}")).candidates(columns.unused())
        if len(names) != 1:
            break
        found[kind] = names[0]
    return found


def _take(table: Table, columns: Columns, parts: dict[str, str]) -> list[pl.Series]:
    return [table.load(columns.take(Role(kind, ()), name)) for kind, name in parts.items()]


def _join_parts(table: Table, columns: Columns) -> str | None:
    """Join a year, a month and so on, unless another column has whole dates."""
    parts = _parts(columns, list(_PARTS))
    others = [n for n in columns.unused() if roles.TIME.candidates([n]) and n not in parts.values()]
    clocks = [name for name in others if joining.are_times_of_day(table.head(name), None)]
    if len(parts) < 2 or not joining.are_years(table.head(parts["year"])):
        return None
    if any(share_of_dates(table.head(name)) > 0.5 for name in others):
        return None
    if (
        any(name not in clocks and not _is_duration(name) for name in others)
        and "hour" not in parts
    ):
        return None
    if len(clocks) > 1 and "hour" not in parts:
        raise columns.ambiguous(roles.TIME, clocks)
    cells, name = _take(table, columns, parts), " + ".join(parts.values())
    days = joining.days_from(*cells[:3])
    if len(cells) > 3 or (clocks and len(cells) == 3):
        clock = joining.clock_from(*cells[3:]) if cells[3:] else table.cells[clocks[0]]
        if not cells[3:]:
            columns.take(Role("time of day", ()), clocks[0])
        joining.join(table, name, days, clock)
    else:
        table.cells = table.cells.with_columns(days.alias(name))
    columns.derive(name)
    return name


def _time_of_day_beside(table: Table, columns: Columns, date: str) -> str:
    """The column that has the times of day for a column of dates; the latter, if none has."""
    names = [name for name in columns.unused() if roles.TIME.candidates([name])]
    clocks = [
        n for n in names if not _is_duration(n) and joining.are_times_of_day(table.head(n), None)
    ]
    if len(clocks) > 1:
        raise columns.ambiguous(roles.TIME, [*clocks, date])
    return clocks[0] if clocks else date


def _join_hour(table: Table, columns: Columns, date: str) -> bool:
    parts = _parts(columns, list(_PARTS)[3:])
    # A column of `hours` is a length of time.
    if not parts or snake_case(parts["hour"]) == "hours":
        return False
    if not joining.are_hours(table.head(parts["hour"])):
        return False
    joining.join(table, date, table.cells[date], joining.clock_from(*_take(table, columns, parts)))
    return True


def _join_date(table: Table, columns: Columns, time: str, form: str | None) -> None:
    if not joining.are_times_of_day(table.head(time), form):
        return
    date = columns.optional(roles.DATE)
    if date is None:
        names = [name for name in columns.unused() if joining.are_days(table.head(name))]
        if len(names) > 1:
            raise table.error(f"{names} could each date column {time!r}. Call one 'date'.")
        date = columns.take(roles.DATE, names[0]) if names else None
    if date is not None:
        joining.join(table, time, table.cells[date], table.cells[time])
    elif len(parts := _parts(columns, list(_PARTS)[:3])) == 3:
        joining.join(
            table, time, joining.days_from(*_take(table, columns, parts)), table.cells[time]
        )
    elif form == "hhmm" or joining.are_written(table.head(time)):
        joining.join(table, time, None, table.cells[time])
    elif joining.are_padded(table.head(time)):
        raise table.error(
            f"column {time!r} could hold numbers, or times of day such as 0610. Give "
            'time_format="number" or time_format="hhmm".'
        )
