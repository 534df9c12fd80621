"""`read_counts`."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Literal

from tppx.data.errors import DataError
from tppx.data.panel import PanelData
from tppx.data.reading.containers.finish import finish
from tppx.data.reading.containers.rhythms import doubt_settings
from tppx.data.reading.containers.totals import TotalsOptions, assemble
from tppx.data.reading.formats.sources import FileOptions, open_table
from tppx.data.reading.numbers import floats
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, Wanted, column_names
from tppx.data.reading.roles.totals import choose_columns
from tppx.data.reading.times.periods import Period
from tppx.data.reading.times.timeline import TimeOptions, read_times


def read_counts(
    source: Any,
    *,
    id: str | Literal[False] | None = None,
    time: str | None = None,
    count: str | None = None,
    label: str | Literal[False] | None = None,
    covariates: str | Sequence[str] | None = None,
    period: float | str | timedelta | None = None,
    tick: float | str | timedelta | None = None,
    missing: str | None = None,
    repeats: str = "error",
    timezone: str | None = None,
    time_format: str | None = None,
    bad_rows: str = "error",
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PanelData:
    """Read totals per hour, day or other tick, each stamped with the start of its tick.

    Columns and times are found as by `read_events`. The result has an interval for each tick.

    Args:
        source: A file, a folder with a file for each series, or a frame: see `read_events`.
        id: The column that names the series; ``False`` if all rows are one.
        time: The column of the ticks' starts.
        count: The column of totals. A blank leaves its tick unobserved.
        label: A column with a known class or group for each series; ``False`` for none.
        covariates: Columns that describe the series.
        period: As for `read_events`.
        tick: The time that a row covers, written like a ``period``. By default, the usual step
            between a series' rows.
        missing: What a tick with no row is: ``"zero"`` or ``"unobserved"``. By default zero if the
            file has counts of 1 but none of 0, as an export that leaves zeros out has.
        repeats: What to do with several rows for one series and tick: ``"error"``, ``"sum"``, or
            ``"drop"`` for all but one of those that agree.
        timezone: As for `read_events`.
        time_format: Likewise.
        bad_rows: ``"error"`` stops at an unreadable value. ``"drop"`` leaves its tick unobserved.
        decimal: The decimal sign, ``"."`` or ``","``.
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file that has no byte-order mark.
        sheet: The name of a workbook's sheet.
    """
    if missing not in (None, "zero", "unobserved"):
        raise DataError(f"missing must be 'zero' or 'unobserved', not {missing!r}.")
    if repeats not in ("error", "sum", "drop"):
        raise DataError(f"repeats must be 'error', 'sum' or 'drop', not {repeats!r}.")
    cycle = None if period is None else Period.of(period)
    step = None if tick is None else Period.of(tick, "tick")
    time_options = TimeOptions(cycle, timezone, time_format, decimal, step, rows="totals")
    file_options = FileOptions(encoding, separator, sheet)
    given = {roles.ID: id, roles.TIME: time, roles.DATE: None, roles.TOTAL: count}
    wanted = Wanted({**given, roles.LABEL: label}, column_names(covariates))
    table = open_table(source, wanted, file_options)
    columns = Columns(table, wanted)
    chosen = choose_columns(table, columns, wanted, time_format)
    timeline, numbers = read_times(table, [chosen.time], {}, time_options, (chosen.count,))
    counts = floats(numbers.read(table.cells[chosen.count]))
    settings = TotalsOptions(cycle, step, missing, repeats, bad_rows, label is not None, decimal)
    data = assemble(table, chosen, timeline, counts, settings)
    if chosen.label is not None and data.labels is None:
        columns.release(roles.LABEL)
    doubt_settings(table, data)
    options = {
        "id": chosen.id if chosen.id not in (None, FILE_NAME) else id,
        "time": chosen.time_option,
        "count": chosen.count,
        "covariates": list(chosen.covariates) or None,
        "period": cycle and (cycle.written or cycle.length),
        "tick": step and (step.written or step.length),
        "missing": missing,
        "repeats": repeats,
        "bad_rows": bad_rows,
        "decimal": decimal,
        **timeline.options,
        **vars(file_options),
    }
    return finish(data, table, columns, options)
