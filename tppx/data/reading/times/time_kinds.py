"""Whether a column's times are numbers or dates, and what its numbers count."""

import re

import polars as pl

from tppx.data.reading.numbers import share_of_numbers
from tppx.data.reading.roles.columns import snake_case
from tppx.data.reading.table import Table
from tppx.data.reading.times.dates import EPOCHS

# The values of `time_format` that make dates of numbers.
COUNTS = (*EPOCHS, "excel")
# Seconds from 1973 to 2286. The ranges of the four epoch units do not overlap.
_PLAUSIBLE = (1e8, 1e10)
_COMPACT = r"^(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?$"
# A date that lost its format in a spreadsheet is a count of days: these are 1982 to 2050.
_SPREADSHEET_DAYS = (30_000, 55_000)
_DATE_NAME = r"(^|_)(date|datetime|timestamp|at|ds)(_|$)"
_SAMPLE = 1000


def kind_of(table: Table, name: str, form: str | None) -> str:
    """``"number"``, ``"text"`` for dates in writing, or ``"typed"`` for a column of dates."""
    column = table.cells[name]
    if column.dtype in (pl.Date, pl.Datetime):
        return "typed"
    if form is not None and "%" in form:
        return "text"
    sample = column.drop_nulls()
    sample = sample.gather_every(len(sample) // _SAMPLE + 1).cast(pl.String)
    sample = sample.filter(sample.str.contains(r"\d")).str.strip_chars()
    if column.dtype == pl.String and share_of_numbers(sample) < 0.5 and len(sample):
        return "number" if form == "number" else "text"
    compact = sample.str.replace(r"^(\d{8})[.,]0+$", "${1}")
    if form not in ("number", *COUNTS) and len(sample) and compact.str.contains(_COMPACT).all():
        if compact.str.len_bytes().is_in([8, 14]).all():
            return "text"
        raise table.error(
            f"{sample[0]!r} in column {name!r} could be a number or a date without separators. "
            'Give time_format="number", "epoch_s", "epoch_ms" or a pattern such as "%Y%m%d%H%M".'
        )
    if form is None and len(sample) and re.search(_DATE_NAME, snake_case(name)):
        days = sample.str.extract(r"^(\d{5})(?:[.,]\d*)?$").cast(pl.Int64, strict=False)
        if days.is_between(*_SPREADSHEET_DAYS).fill_null(False).all():
            raise table.error(
                f"{sample[0]!r} in column {name!r} could be a number or a spreadsheet's date. "
                'Give time_format="number" or time_format="excel".'
            )
    return "number"


def epoch_unit(numbers: pl.Series) -> str | None:
    """The unit in which the numbers would be Unix times of our age, if there is one."""
    middle = numbers.drop_nulls().gather_every(len(numbers) // _SAMPLE + 1).cast(pl.Float64)
    typical = middle.sort()[len(middle) // 2] if len(middle) else 0.0
    low, high = _PLAUSIBLE
    return next((unit for unit, n in EPOCHS.items() if low <= typical / n < high), None)


def unit_of(table: Table, name: str, numbers: pl.Series, form: str | None, reason: str) -> str:
    """What the numbers count, given that the setting ``reason`` needs them to be dates."""
    if form in COUNTS:
        return str(form)
    if form != "number" and (unit := epoch_unit(numbers) if numbers.count() else "epoch_s"):
        return unit
    example = table.shown(name, numbers.is_not_null().arg_max() or 0)
    raise table.error(
        f"{reason} needs dates, but column {name!r} holds plain numbers such as {example}. Give "
        "`period`, `start` and `end` as numbers in their unit, and no timezone. Or say what they "
        'count: time_format="epoch_s" for seconds, "epoch_ms", or "excel" for day numbers.'
    )
