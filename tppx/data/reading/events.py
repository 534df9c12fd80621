"""`read_events`."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.reading.containers.finish import finish
from tppx.data.reading.containers.log import LogOptions, assemble
from tppx.data.reading.containers.names import read_ids
from tppx.data.reading.formats.sources import FileOptions, open_table
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted, column_names
from tppx.data.reading.roles.events import choose_columns, confirm_status
from tppx.data.reading.table import BadRows
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import TimeOptions, read_times


def read_events(
    source: Any,
    *,
    id: str | Literal[False] | None = None,
    time: str | None = None,
    mark: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    status: str | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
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
        status: A column that is 1 for an event, and 0 for a row that ends the subject's follow-up;
            ``False`` for none. With ``start`` and ``stop`` columns, each row is an interval of
            follow-up, and its event is at its stop.
        covariates: Columns that describe the subject, such as age. They fill ``covariates``.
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
            roles.STATUS: status,
            roles.WINDOW_START: start,
            roles.WINDOW_END: end,
        },
        column_names(covariates),
    )
    table = open_table(source, wanted, file_options)
    columns = Columns(table, wanted)
    chosen = choose_columns(table, columns, wanted, window)
    given = {"start": start, "end": end}
    fixed = {edge: v for edge, v in given.items() if v is not None and not columns.named(v)}
    timeline, _ = read_times(table, chosen.times, fixed, time_options)
    faults = BadRows(table, bad_rows, chosen.id)
    ids = read_ids(table, chosen.id, faults)
    chosen = confirm_status(table, columns, wanted, chosen, ids, timeline.columns[chosen.time])
    settings = LogOptions(cycle, window, label is not None, decimal)
    data = assemble(table, chosen, timeline, ids, faults, settings)
    if chosen.label is not None and data.labels is None:
        columns.release(roles.LABEL)
    options = {
        "id": chosen.id if chosen.id not in (None, FILE_NAME) else id,
        "time": chosen.time,
        "mark": chosen.mark or False,
        "status": chosen.status or status,
        "covariates": list(chosen.covariates) or None,
        "period": cycle and (cycle.written or cycle.length),
        **{edge: name for edge, value in given.items() if (name := columns.named(value))},
        "window": window,
        "bad_rows": bad_rows,
        "decimal": decimal,
        **timeline.options,
        **vars(file_options),
    }
    return finish(data, table, columns, options)
