"""Times whose parts are in several columns, written as one."""

import re
from datetime import date, timedelta

import polars as pl

from tppx.data.reading.table import Table, absent, as_text
from tppx.data.reading.times.dates import share_of_dates

# The day that times of day are put on, where they have none.
_NO_DATE = date(1970, 1, 1)
# A workbook puts a time of day on the last day of 1899, or on the first of 1904.
_NO_DAY = r"^\s*(1899-12-3[01] |1904-01-01 )?"
_WRITTEN = _NO_DAY + r"\d\d?:\d\d"
_MIDNIGHT = r"[T ]00:00(:00(\.0+)?)?\s*$"
# Timetables count on past 24:00, into a second day.
_PACKED = r"^(([0-3]?\d|4[0-7])?[0-5]?\d|([0-3]\d|4[0-7])[0-5]\d[0-5]\d)$"
_LAST_HOUR = 47
# Other numbers end in 00 to 59 this many times in a row less than once in 10,000.
_BEYOND_CHANCE = 20


def are_days(head: pl.Series) -> bool:
    """Whether cells are dates with no time of day."""
    head = head.str.strip_chars().str.replace(_MIDNIGHT, "")
    return len(head) > 0 and not head.str.contains(r":|\d{9}").any() and share_of_dates(head) > 0.5


def are_years(head: pl.Series) -> bool:
    """Whether cells are years with their century."""
    return 2 * head.str.contains(r"^\s*[12]\d{3}(\.0+)?\s*$").sum() > len(head)


def are_hours(head: pl.Series) -> bool:
    """Whether cells are whole hours of a day."""
    return len(head) > 0 and head.str.contains(r"^\s*([01]?\d|2[0-4])(\.0+)?\s*$").all()


def are_written(head: pl.Series) -> bool:
    """Whether cells are times of day with a colon."""
    return 2 * head.str.contains(_WRITTEN).sum() > len(head)


def may_be_hhmm(head: pl.Series) -> bool:
    """Whether cells could all be times of day such as 610 or 0610."""
    head = head.filter(~absent(head)).str.strip_chars()
    minutes = head.cast(pl.Int64, strict=False) % 100
    return len(head) > 0 and head.str.contains(_PACKED).all() and (minutes < 60).all()


def are_padded(head: pl.Series) -> bool:
    """Whether any cell has the leading zero of a time such as 0610."""
    return head.str.contains(r"^\s*0\d{3}(\d\d)?\s*$").any()


def are_times_of_day(head: pl.Series, form: str | None) -> bool:
    """Whether cells are times of day: with a colon, or without one beyond doubt."""
    if are_written(head) or form == "hhmm":
        return True
    if form is not None and not form.endswith("_first"):
        return False
    many = head.filter(head.str.contains(r"\d{3}")).n_unique() >= _BEYOND_CHANCE
    return may_be_hhmm(head) and (are_padded(head) or many)


def days_from(year: pl.Series, month: pl.Series, day: pl.Series | None = None) -> pl.Series:
    """Dates as text. A month may be a name, and with no day is its first."""
    return _joined([year, month, pl.Series(["1"] * len(year)) if day is None else day], "-")


def clock_from(
    hour: pl.Series, minute: pl.Series | None = None, second: pl.Series | None = None
) -> pl.Series:
    """Times of day as text."""
    parts = [hour, pl.Series(["0"] * len(hour)) if minute is None else minute]
    clock = _joined(parts if second is None else [*parts, second], ":")
    for _ in parts:
        clock = clock.str.replace(r":(\d)([:.,]|$)", ":0${1}${2}")
    return clock


def join(table: Table, name: str, days: pl.Series | None, clock: pl.Series) -> None:
    """Write dates and times of day to a column. One past 24:00 is on the day after."""
    nothing = absent(clock) if days is None else absent(clock) & absent(days)
    clock = as_text(clock).str.strip_chars().str.replace(_NO_DAY, "")
    packed = clock.str.contains(r"^\d+$").fill_null(False)
    if packed.any():
        spelt = clock.str.zfill(4).str.replace(r"^(\d)(\d{4})$", "0${1}${2}")
        spelt = spelt.str.replace(r"^(\d\d)(\d\d)(\d\d)?$", "${1}:${2}:${3}").str.strip_suffix(":")
        clock = spelt.zip_with(packed, clock)
    hour = clock.str.extract(r"^(\d\d):").cast(pl.Int64)
    if (late := hour.is_between(24, _LAST_HOUR).fill_null(False)).any():
        clock = ((hour - 24).cast(pl.String).str.zfill(2) + clock.str.slice(2)).zip_with(
            late, clock
        )
        table.next_day[name] = late
    if days is None:
        if not table.undated:
            table.notes.append(f"Times of day alone: all are put on one day, shown as {_NO_DATE}")
        table.undated = True
    dates = pl.repeat(str(_NO_DATE), len(table), eager=True) if days is None else as_text(days)
    dates = dates.str.strip_chars().str.replace(_MIDNIGHT, "")
    joined = dates.fill_null("?") + " " + clock.fill_null("?")
    table.cells = table.cells.with_columns(joined.set(pl.Series(nothing), None).alias(name))


def on_no_date(edge: object) -> object:
    """A time of day alone, on the day that such times are put on. Anything else stays as it is."""
    if not (found := re.fullmatch(r"\s*(\d\d?)(:\d\d.*)", str(edge))):
        return edge
    days, hour = divmod(int(found[1]), 24)
    return f"{_NO_DATE + timedelta(days)} {hour}{found[2]}"


def _joined(parts: list[pl.Series], separator: str) -> pl.Series:
    """Null where all parts are blank."""
    texts = [as_text(part).str.strip_chars().str.replace(r"[.,]0+$", "") for part in parts]
    joined = pl.select(pl.concat_str([text.fill_null("?") for text in texts], separator=separator))
    return joined.to_series().set(pl.Series(absent(parts[0]) & absent(parts[1])), None)
