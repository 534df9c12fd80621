"""The columns of an event log."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tppx.data.reading.containers.names import Names
from tppx.data.reading.numbers import share_of_numbers
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import Columns, Role, Wanted
from tppx.data.reading.roles.doubts import check_not_totals, durations_error
from tppx.data.reading.roles.status import ends_follow_up, is_binary, read_status, rows_chain
from tppx.data.reading.roles.time_columns import TimeColumn, choose_time, holds_durations
from tppx.data.reading.table import Table, all_blank

_ENTRY = Role("start", (r"(t_?)?start|time_?1|entry", *roles.START.patterns))
_STOP = Role("time", (r"(t_?)?(stop|end)|time_?2|exit", *roles.END.patterns[:2]))


@dataclass(frozen=True)
class EventColumns:
    """The column of each role.

    Attributes:
        edges: Those of ``start`` and ``end``, where they are columns.
        status: The one whose 0 ends follow-up.
        entry: Where each row starts, if rows are intervals of follow-up that stop at ``time``.
        count: The one that says how many events a row is.
        period: The one with each subject's period.
        gaps: Whether ``time`` holds the time since the subject's previous row.
        time_option: The value of ``time`` that finds the times in another file.
    """

    id: str | None
    time: str
    mark: str | None
    label: str | None
    edges: Mapping[str, str]
    status: str | None
    entry: str | None
    covariates: tuple[str, ...]
    count: str | None
    period: str | None
    gaps: bool
    time_option: str | None

    @property
    def times(self) -> list[str]:
        """All the columns that hold times, the events' first."""
        return [self.time, *self.edges.values(), *filter(None, [self.entry])]


def choose_columns(
    table: Table, columns: Columns, wanted: Wanted, window: str | None, form: str | None
) -> EventColumns:
    """Find the roles. A status that nobody named stands until `confirm_status` has judged it."""
    covariates, status = columns.covariates(), _status(table, columns, wanted)
    count, period, gaps = map(columns.optional, (roles.EVENTS_IN_ROW, roles.PERIOD, roles.GAPS))
    entry, stop = _intervals(table, columns, wanted) if status and not gaps else (None, None)
    edges = {}
    for role in (roles.WINDOW_START, roles.WINDOW_END):
        given = wanted.given[role]
        named = columns.named(given)
        if (given is None and window is None) or (named and named not in (entry, stop)):
            edges[role.keyword] = columns.optional(role)
    if entry and stop:
        columns.take(_ENTRY, entry)
    if gaps:
        time = TimeColumn(gaps, None)
    elif stop:
        time = TimeColumn(columns.take(roles.TIME, stop), stop)
    else:
        time = choose_time(table, columns, wanted, form)
        if wanted.given[roles.TIME] is None and holds_durations(table, time.name):
            raise durations_error(table, time.name)
    mark, label = _mark(table, columns, wanted), columns.optional(roles.LABEL)
    if wanted.given[roles.EVENTS_IN_ROW] is None and status is None:
        check_not_totals(table, columns)
    id = _subject(table, columns, wanted)
    given_edges = {edge: name for edge, name in edges.items() if name}
    return EventColumns(
        id, time.name, mark, label, given_edges, status, entry, covariates,
        count=count, period=period, gaps=bool(gaps), time_option=time.option,
    )  # fmt: skip


def confirm_status(
    table: Table,
    columns: Columns,
    wanted: Wanted,
    chosen: EventColumns,
    ids: Names,
    times: NDArray[np.float64],
) -> EventColumns:
    """Leave alone a column of 0 and 1 whose zeros do not end follow-up."""
    if chosen.status is None or chosen.entry or wanted.given[roles.STATUS] is not None:
        return chosen
    if ends_follow_up(read_status(table.cells[chosen.status]), ids, times):
        return chosen
    columns.release(roles.STATUS)
    if chosen.mark and wanted.given[roles.MARK] is None:
        columns.release(roles.MARK)
    mark = _mark(table, columns, wanted)
    return replace(chosen, status=None, mark=mark, id=chosen.id or _subject(table, columns, wanted))


def _status(table: Table, columns: Columns, wanted: Wanted) -> str | None:
    if wanted.given[roles.STATUS] is not None:
        return columns.optional(roles.STATUS)
    usual = [name for name in columns.unused() if roles.STATUS.candidates([name])]
    found = roles.STATUS.candidates([name for name in usual if is_binary(table.cells[name])])
    return columns.take(roles.STATUS, found[0]) if found else None


def _intervals(table: Table, columns: Columns, wanted: Wanted) -> tuple[str | None, str | None]:
    """The columns of ``start, stop`` rows. Those of jobs or trips do not follow one another."""
    given, names = wanted.given, table.cells.columns
    entries = [columns.named(given[roles.WINDOW_START])]
    entries = entries if entries[0] else list(_ENTRY.candidates(columns.unused()))
    stops = _STOP.candidates(names) if given[roles.TIME] is None else [given[roles.TIME]]
    ids = [given[roles.ID]] if given[roles.ID] else roles.ID.candidates(names)
    if not len(entries) == len(stops) == len(ids) == 1:
        return None, None
    id, entry, stop = (columns.named(str(found[0])) for found in (ids, entries, stops))
    if id is None or entry is None or stop is None or entry == stop:
        return None, None
    for name in (id, entry, stop):
        table.load(name)
    chain = rows_chain(table, id, entry, stop)
    plainly = bool(Role("time", _STOP.patterns[:1]).candidates([stop]))
    asked = given[roles.STATUS] is not None
    if chain or (plainly and (chain is None or asked)) or (asked and chain is None):
        return entry, stop
    return None, None


def _mark(table: Table, columns: Columns, wanted: Wanted) -> str | None:
    mark = columns.optional(roles.MARK)
    if mark and wanted.given[roles.MARK] is None and all_blank(table.cells[mark]):
        columns.release(roles.MARK)
        return None
    return mark


def _subject(table: Table, columns: Columns, wanted: Wanted) -> str | None:
    """The ids. With none, all rows are one sequence, unless some column could name subjects."""
    id = columns.subject()
    if id is not None or wanted.given[roles.ID] is not None:
        return id
    heads = [table.head(name) for name in columns.unused()]
    numeric = [head for head in heads if share_of_numbers(head) > 0.5]
    if len(heads) > sum(head.str.contains(r"[.,]\d*[1-9]").any() for head in numeric):
        totals = "; totals per hour or day are for read_counts (data=counts)" if numeric else ""
        raise columns.missing(roles.ID, f", or give id=False if all rows are one sequence{totals}")
    return None
