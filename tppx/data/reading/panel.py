"""`read_panel`."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Literal

from tppx.data.panel import PanelData
from tppx.data.reading.containers.finish import finish
from tppx.data.reading.containers.visits import PanelColumns, assemble
from tppx.data.reading.formats.sources import FileOptions, open_table
from tppx.data.reading.numbers import floats
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted, column_names
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import TimeOptions, read_times


def read_panel(
    source: Any,
    *,
    id: str | None = None,
    start: str | Literal[False] | None = None,
    end: str | None = None,
    count: str | None = None,
    group: str | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
    period: float | str | timedelta | None = None,
    timezone: str | None = None,
    time_format: str | None = None,
    bad_rows: str = "error",
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PanelData:
    """Read counts of events between visits, with a row for each interval or for each visit.

    Time between a subject's intervals is unobserved. Intervals that overlap or are reversed, and
    counts that are negative or fractional, are refused.

    Args:
        source: A file, a folder with a file for each subject, or a frame: see `read_events`.
        id: The column of subjects.
        start: The column of the intervals' starts. If there is none, or with ``False``, each
            interval starts at the subject's previous visit. The first starts at 0; but a first
            visit at a date or Unix time, at or before 0, or with a blank count only opens the
            observation.
        end: The column of the intervals' ends, or of the visits' times.
        count: The column of the number of events in each interval.
        group: A column with a group for each subject, such as a trial's arm. It fills ``labels``.
        covariates: Columns that describe the subject, such as age. They fill ``covariates``.
        period: As for `read_events`.
        timezone: Likewise.
        time_format: Likewise.
        bad_rows: ``"error"`` stops at a missing or unreadable value. ``"drop"`` leaves such
            intervals unobserved, and counts them in ``notes``.
        decimal: The decimal sign, ``"."`` or ``","``.
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file that has no byte-order mark.
        sheet: The name of a workbook's sheet.
    """
    cycle = None if period is None else Period.of(period)
    time_options = TimeOptions(cycle, timezone, time_format, decimal, rows="visits")
    file_options = FileOptions(encoding, separator, sheet)
    given = {roles.ID: id, roles.START: start, roles.END: end, roles.COUNT: count}
    wanted = Wanted({**given, roles.GROUP: group}, column_names(covariates))
    table = open_table(source, wanted, file_options)
    columns = Columns(table, wanted)
    if not table.named and table.cells.width == len(given) and not any(given.values()):
        id, start, end, count = map(columns.take, given, table.cells.columns)
    else:
        id = columns.subject()
        if id is None:
            raise columns.missing(roles.ID)
        start = columns.optional(roles.START)
        end, count = columns.required(roles.END), columns.required(roles.COUNT)
    group_column = columns.optional(roles.GROUP)

    names = [end, start] if start else [end]
    timeline, numbers = read_times(table, names, {}, time_options, other_numbers=(count,))
    chosen = PanelColumns(id, start, end, count, group_column, columns.covariates())
    counts = floats(numbers.read(table.cells[count]))
    data = assemble(table, chosen, timeline, counts, cycle, bad_rows, group is not None, decimal)
    if group_column is not None and data.labels is None:
        columns.release(roles.GROUP)
    options = {
        "id": None if id == FILE_NAME else id,
        "start": start or False,
        "end": end,
        "count": count,
        "group": group,
        "covariates": list(chosen.covariates) or None,
        "period": cycle and (cycle.written or cycle.length),
        "bad_rows": bad_rows,
        "decimal": decimal,
        **timeline.options,
        **vars(file_options),
    }
    return finish(data, table, columns, options)
