"""`read_events`."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, Literal

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.reading.containers.finish import finish
from tppx.data.reading.containers.log import LogOptions, assemble
from tppx.data.reading.containers.names import read_ids
from tppx.data.reading.containers.rhythms import doubt_settings
from tppx.data.reading.containers.windows import RULES
from tppx.data.reading.formats.sources import FileOptions, open_table
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted, column_names
from tppx.data.reading.roles.doubts import (
    check_not_gaps,
    check_not_totals,
    check_times_vary,
    doubt_unnamed_status,
)
from tppx.data.reading.roles.events import choose_columns, confirm_status
from tppx.data.reading.table import BadRows
from tppx.data.reading.times.gaps import add_up, durations_as_hours
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import TimeOptions, read_times


def read_events(
    source: Any,
    *,
    id: str | Literal[False] | None = None,
    time: str | None = None,
    gaps: str | None = None,
    mark: str | Literal[False] | None = None,
    label: str | Literal[False] | None = None,
    status: str | Literal[False] | None = None,
    count: str | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
    period: float | str | timedelta | None = None,
    start: float | str | date | None = None,
    end: float | str | date | None = None,
    window: str | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    repeats: str | None = None,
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
        gaps: In place of ``time``, a column with the time since the subject's previous row.
        mark: The column that says what kind of event it is; ``False`` for none.
        label: A column with a known class for each subject; ``False`` for none.
        status: A column that is 1 for an event, and 0 for a row that ends the subject's follow-up;
            ``False`` for none. With ``start`` and ``stop`` columns, each row is an interval of
            follow-up, and its event is at its stop.
        count: A column with the number of events that each row is; ``False`` if each is one,
            whatever such a column says. Totals per hour or day are for `read_counts`.
        covariates: Columns that describe the subject, such as age. They fill ``covariates``.
        period: The length of the cycle: a duration such as ``"1d"``, ``"1w"`` or ``"1mo"``, or a
            number in the unit of the times. With a duration, numeric times must be Unix times. Or
            a column with each subject's own; its times then count its periods.
        start: When observation starts: a value, or a column with one for each subject.
        end: When it ends, likewise. Both edges belong to the window.
        window: What fills in an edge that is not given: ``"span"``, from the first event of all the
            data to the last, or ``"own_span"``, each sequence's. ``"shared"`` and ``"own"`` widen
            those to whole periods. By default the columns ``window_start`` and ``window_end`` if
            there are such, and else ``"span"``.
        timezone: The wall clock to follow: a zone such as ``"Europe/Paris"``, an offset, or
            ``"local"`` for each stamp's own. Stamps with mixed offsets default to ``"local"`` if
            there is a period, and to UTC if not. Stamps with no offset are taken as written.
        time_format: ``"day_first"``, ``"month_first"``, ``"year_first"``, a ``strftime`` pattern,
            ``"epoch_s"``, ``"epoch_ms"``, ``"epoch_us"``, ``"epoch_ns"``, ``"excel"`` for a
            spreadsheet's day numbers, ``"hhmm"`` for times of day, or ``"number"``.
        repeats: ``"drop"`` keeps one of the rows that have the same id, time and mark, and
            ``"keep"`` all. By default they are kept, with a warning if they are many.
        bad_rows: ``"error"`` stops at a missing or unreadable value, or an event outside its
            window. ``"drop"`` leaves such rows out and counts them in ``notes``.
        decimal: The decimal sign, ``"."`` or ``","``.
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file that has no byte-order mark.
        sheet: The name of a workbook's sheet.
    """
    if window is not None and window not in list(RULES):
        raise DataError(f"window must be one of {list(RULES)}, not {window!r}.")
    if repeats not in (None, "keep", "drop"):
        raise DataError(f"repeats must be 'keep' or 'drop', not {repeats!r}.")
    if gaps is not None and time is not None:
        raise DataError("Give `time` or `gaps`, not both.")
    cycle, not_a_length = _cycle(period)
    form = "number" if gaps is not None else time_format
    time_options = TimeOptions(cycle, timezone, form, decimal, own_periods=bool(not_a_length))
    file_options = FileOptions(encoding, separator, sheet)
    wanted = Wanted(
        {
            roles.ID: id,
            roles.TIME: time,
            roles.GAPS: gaps,
            roles.DATE: None,
            roles.MARK: mark,
            roles.LABEL: label,
            roles.STATUS: status,
            roles.EVENTS_IN_ROW: count,
            roles.PERIOD: period if not_a_length else None,
            roles.WINDOW_START: start,
            roles.WINDOW_END: end,
        },
        column_names(covariates),
    )
    table = open_table(source, wanted, file_options)
    columns = Columns(table, wanted)
    if not_a_length and not columns.named(period):
        raise not_a_length
    chosen = choose_columns(table, columns, wanted, window, form)
    if chosen.gaps:
        durations_as_hours(table, chosen.time)
    given = {"start": start, "end": end}
    fixed = {edge: v for edge, v in given.items() if v is not None and not columns.named(v)}
    timeline, _ = read_times(table, chosen.times, fixed, time_options)
    faults = BadRows(table, bad_rows, chosen.id)
    ids = read_ids(table, chosen.id, faults)
    if chosen.gaps:
        timeline = add_up(table, chosen.time, timeline, ids.codes, faults)
    elif time is None and chosen.entry is None:
        check_not_gaps(table, chosen.time, timeline, ids)
    chosen = confirm_status(table, columns, wanted, chosen, ids, timeline.columns[chosen.time])
    if status is None and chosen.status is None:
        doubt_unnamed_status(table, columns, ids, timeline.columns[chosen.time])
    rule = window or ("own_span" if chosen.gaps else None)
    settings = LogOptions(
        cycle, rule, label is not None, decimal, repeats or ("keep" if count else None)
    )
    data = assemble(table, chosen, timeline, ids, faults, settings)
    if chosen.label is not None and data.labels is None:
        columns.release(roles.LABEL)
    if time is None and chosen.time_option:
        check_times_vary(table, columns, chosen.time, data)
    if count is None and chosen.status is None:
        check_not_totals(table, columns, data)
    doubt_settings(table, data)
    options = {
        "id": chosen.id if chosen.id not in (None, FILE_NAME) else id,
        "time": chosen.time_option,
        "gaps": gaps,
        "mark": chosen.mark or False,
        "status": chosen.status or status,
        "count": count,
        "covariates": list(chosen.covariates) or None,
        "period": chosen.period or (cycle and (cycle.written or cycle.length)),
        **{edge: name for edge, value in given.items() if (name := columns.named(value))},
        "window": window,
        "repeats": repeats,
        "bad_rows": bad_rows,
        "decimal": decimal,
        **timeline.options,
        **vars(file_options),
    }
    return finish(data, table, columns, options)


def _cycle(period: Any) -> tuple[Period | None, DataError | None]:
    """The period; or, for text that may yet be a column's name, the error to raise if it is not."""
    try:
        return None if period is None else Period.of(period), None
    except DataError as error:
        if not isinstance(period, str):
            raise
        return None, error
