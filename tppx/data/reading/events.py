"""`read_events`."""

from datetime import date, timedelta
from typing import Any, Literal

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.reading.containers.finish import finish
from tppx.data.reading.containers.log import assemble
from tppx.data.reading.formats.sources import FileOptions, open_table
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted
from tppx.data.reading.roles.events import choose_columns
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import TimeOptions, read_times


def read_events(
    source: Any,
    *,
    id: str | Literal[False] | None = None,
    time: str | None = None,
    mark: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    period: float | str | timedelta | None = None,
    start: float | str | date | None = None,
    end: float | str | date | None = None,
    window: str | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    bad_rows: str = "error",
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> EventData:
    """Read an event log that has a row for each event.

    Whatever is left at ``None`` is worked out from the data. Where the data leaves a doubt, a
    `DataError` names the keyword that settles it. The result's ``notes`` say what was understood.

    Args:
        source: A file (CSV and the like, Parquet, xlsx, JSON, JSON Lines, EasyTPP's JSON; plain or
            compressed), a folder with a file for each sequence, or a Polars or pandas frame.
        id: The column that says whose event it is; ``False`` if all rows are one sequence. A
            subject whose only row has no time is a sequence with no events.
        time: The column of times. Numbers keep their unit; dates become hours.
        mark: The column that says what kind of event it is; ``False`` for none.
        label: A column with a known class for each subject; ``False`` for none.
        period: The length of the cycle: a duration such as ``"1d"`` or ``"1w"``, or a number in
            the unit of the times. With a duration, numeric times must be Unix times.
        start: When observation starts: a value, or a column with one for each subject.
        end: When it ends, likewise. Both edges belong to the window.
        window: What fills in an edge that is not given: ``"shared"``, the span of all the data, or
            ``"own"``, each sequence's span. Either is widened to whole periods. By default the
            columns ``window_start`` and ``window_end`` if there are such, and else ``"shared"``.
        timezone: The wall clock to follow: a zone such as ``"Europe/Paris"``, an offset, or
            ``"local"`` for each stamp's own. Stamps with mixed offsets default to ``"local"`` if
            there is a period, and to UTC if not. Stamps with no offset are taken as written.
        time_format: ``"day_first"``, ``"month_first"``, ``"year_first"``, a ``strftime`` pattern,
            ``"epoch_s"``, ``"epoch_ms"``, ``"epoch_us"``, ``"epoch_ns"``, ``"excel"`` for a
            spreadsheet's day numbers, or ``"number"``.
        bad_rows: ``"error"`` stops at a missing or unreadable value, or an event outside its
            window. ``"drop"`` leaves such rows out and counts them in ``notes``.
        decimal: The decimal sign, ``"."`` or ``","``.
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file that has no byte-order mark.
        sheet: The name of a workbook's sheet.
    """
    if window not in (None, "shared", "own"):
        raise DataError(f"window must be 'shared' or 'own', not {window!r}.")
    cycle = None if period is None else Period.of(period)
    time_options = TimeOptions(cycle, timezone, time_format, decimal)
    file_options = FileOptions(encoding, separator, sheet)
    wanted = Wanted(
        {
            roles.ID: id,
            roles.TIME: time,
            roles.DATE: None,
            roles.MARK: mark,
            roles.LABEL: label,
            roles.WINDOW_START: start,
            roles.WINDOW_END: end,
        }
    )
    table = open_table(source, wanted, file_options)
    columns = Columns(table, wanted)
    chosen = choose_columns(table, columns, wanted, window)
    given = {"start": start, "end": end}
    fixed = {edge: v for edge, v in given.items() if v is not None and edge not in chosen.edges}
    timeline, _ = read_times(table, [chosen.time, *chosen.edges.values()], fixed, time_options)
    data = assemble(table, chosen, timeline, cycle, window == "own", bad_rows, label is not None)
    if chosen.label is not None and data.labels is None:
        columns.release(roles.LABEL)
    options = {
        "id": chosen.id if chosen.id not in (None, FILE_NAME) else id,
        "time": chosen.time,
        "mark": chosen.mark or False,
        "period": cycle and (cycle.written or cycle.length),
        **{edge: name for edge, name in chosen.edges.items() if given[edge] is not None},
        "window": window,
        "bad_rows": bad_rows,
        "decimal": decimal,
        **timeline.options,
        **vars(file_options),
    }
    return finish(data, table, columns, options)
