"""Dates and times of day as people write them.

Every function gives *stamps*: a frame with the wall clock's ``second`` since 1970, its ``nano``
seconds, and its ``offset`` in seconds east of UTC. ``second`` is null where a value is not a date,
and ``offset`` where it names none. Whole seconds keep every digit, and reach every year.
"""

from collections.abc import Callable

import polars as pl

from tppx.data.errors import DataError
from tppx.data.reading.factorize import factorize
from tppx.data.reading.numbers import split

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Which of a date's three parts, a, b and c, are its year, month and day.
ORDERS = {"day_first": "cba", "month_first": "cab", "year_first": "abc"}
EPOCHS = {"epoch_s": 1, "epoch_ms": 10**3, "epoch_us": 10**6, "epoch_ns": 10**9}
DAY = 86_400

# The years 1000 to 9998. A date outside them is a placeholder, or a year that lost its century.
_SECONDS = (-30_610_224_000, 253_370_764_799)
_SPREADSHEET_DAYS_TO_1970 = 25_569
_OFFSET = (
    r"(?P<zone>z|utc|gmt)?\s*"
    r"(?:(?P<sign>[+-])(?P<east>1[0-4]|0?\d)(?::?(?P<east_minute>[0-5]\d))?)?"
)
_PART = r"[0-9]{1,4}|[a-z]{3,9}"
_BETWEEN = r"(?:st|nd|rd|th)?[-/., ]+"
_STAMP = (
    rf"^(?P<a>{_PART}){_BETWEEN}(?P<b>{_PART}){_BETWEEN}(?P<c>[0-9]{{1,4}})"
    r"(?:(?:t|:|_|,? +(?:at +)?)(?P<hour>\d\d?)(?::(?P<minute>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d|60)(?:[.,](?P<fraction>\d+))?)?)?"
    rf"\s*(?:(?P<half>[ap])\.?m\.?)?\s*{_OFFSET})?$"
)
_REWRITES = {
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+": "",
    r"\s*(?:\([^)]*\)|\[[^\]]*\])$": "",
    # As Unix tools and Git write it, and as Twitter does: the year after the time of day.
    r"^([a-z]+ +\d+) ([\d:.]+)( [+-]\d{4}| utc| gmt)? (\d{4})": "${1} ${4} ${2}${3}",
    r"^(\d{4}[-/]\d\d)$": "${1}-01",
    r"^(\d{8})[.,]0+($| )": "${1}${2}",
    r"^(\d{4})(\d\d)(\d\d)[t_ ]?(\d\d):?(\d\d):?(\d\d)": "${1}-${2}-${3} ${4}:${5}:${6}",
    r"^(\d{4})(\d\d)(\d\d)($| \d\d?:)": "${1}-${2}-${3}${4}",
}


def read_text(
    text: pl.Series, order: str | None, place: Callable[[int], str]
) -> tuple[pl.DataFrame, str | None]:
    """Stamps, and the order of day and month if any value needed one.

    Args:
        text: The values.
        order: A key of ``ORDERS``; by default the one that the values prove.
        place: Says where a value is, for messages.
    """
    stamps = _read_iso(text)
    if stamps["second"].null_count() == text.null_count():
        return stamps, order
    rest = (stamps["second"].is_null() & text.is_not_null()).arg_true()
    text = text.gather(rest)
    parts = _parts(text)
    days = {name: _days(parts, name) for name in ([order] if order else ORDERS)}
    order = order or _prove_order(days, text, lambda at: place(rest[at]))
    found = parts.select(
        second=days[order or "day_first"] * DAY + _time_of_day(), nano=_nano(), offset=_offset()
    )
    merged = [column.rechunk().clone().scatter(rest, found[column.name]) for column in stamps]
    return _in_range(pl.DataFrame(merged)), order


def read_pattern(text: pl.Series, pattern: str) -> pl.DataFrame:
    """Stamps from text in one ``strftime`` pattern."""
    text = text.str.strip_chars()
    # Python's %f is a fraction; that of Polars counts nanoseconds.
    native = pattern.replace(".%f", "%.f")
    try:
        moments = text.str.to_datetime(native, time_unit="us", strict=False)
        stamps = read_typed(moments)
        if "f" in native:
            fine = text.str.to_datetime(native, time_unit="ns", strict=False).dt.nanosecond()
            stamps = stamps.with_columns(nano=fine.cast(pl.Int64).fill_null(stamps["nano"]))
    except pl.exceptions.PolarsError as error:
        reason = str(error).partition("\n")[0]
        raise DataError(f"time_format={pattern!r} is not a usable pattern: {reason}") from None
    if stamps["offset"].count():
        written = text.str.extract(r"^.*([+-]\d\d:?\d\d)").str.extract_groups(_OFFSET)
        offset = written.struct.unnest().select(_offset().fill_null(0)).to_series()
        stamps = stamps.with_columns(second=pl.col("second") + offset, offset=offset)
    return stamps


def read_typed(column: pl.Series) -> pl.DataFrame:
    """Stamps from a column of dates."""
    if column.dtype == pl.Date:
        return _stamps(column.to_physical().cast(pl.Int64) * DAY)
    ticks = EPOCHS[f"epoch_{column.dtype.time_unit}"]  # type: ignore[attr-defined]
    wall, offset = column.to_physical(), None
    if zone_of(column) is not None:
        instant, wall = wall, column.dt.replace_time_zone(None).to_physical()
        offset = (wall - instant) // ticks
    return _stamps(wall // ticks, wall % ticks * (10**9 // ticks), offset)


def read_epoch(numbers: pl.Series, unit: str) -> pl.DataFrame:
    """Stamps from a count since 1970 in UTC, or from a spreadsheet's count of days."""
    if unit == "excel":
        days = numbers.cast(pl.Float64) - _SPREADSHEET_DAYS_TO_1970
        milliseconds = (days * DAY * 1000).round().cast(pl.Int64, strict=False)
        return _stamps(milliseconds // 1000, milliseconds % 1000 * 10**6)
    ticks, (whole, fraction) = EPOCHS[unit], split(numbers)
    # Below a microsecond, the digits of a float this large are rounding.
    grain = 1000 if numbers.dtype.is_float() and ticks <= 1000 else 1
    rest = (fraction * (10**9 // ticks / grain)).round().cast(pl.Int64) * grain
    return _stamps(whole // ticks, whole % ticks * (10**9 // ticks) + rest, 0)


def share_of_dates(text: pl.Series) -> float:
    """The share of text cells that are dates, in any order of day and month."""
    parts = _parts(text)
    return max(_days(parts, order).count() for order in ORDERS) / max(1, len(text))


def zone_of(column: pl.Series) -> str | None:
    """The zone in a column's type."""
    return getattr(column.dtype, "time_zone", None)


def _stamps(
    second: pl.Series, nano: pl.Series | int = 0, offset: pl.Series | int | None = None
) -> pl.DataFrame:
    rest = {"nano": pl.lit(nano).cast(pl.Int64), "offset": pl.lit(offset).cast(pl.Int64)}
    return _in_range(second.to_frame("second").with_columns(**rest))


def _in_range(stamps: pl.DataFrame) -> pl.DataFrame:
    inside = stamps["second"].is_between(*_SECONDS)
    return stamps if inside.all() else stamps.with_columns(second=pl.when(inside).then("second"))


def _read_iso(text: pl.Series) -> pl.DataFrame:
    """The commonest form, several times faster: 19 fixed characters, then fraction and offset."""
    first = text.drop_nulls().head(1).to_list()
    pattern = "%Y-%m-%d %H:%M:%S" if first and first[0][10:11] == " " else "%Y-%m-%dT%H:%M:%S"
    plain = (text.str.len_bytes() <= 19).all()
    head = text if plain else text.str.head(19)
    moments = pl.first().str.to_datetime(pattern, time_unit="ms", strict=False, cache=False)
    # A lazy query parses on all cores; a series would use one.
    second = head.to_frame().lazy().select(moments.to_physical() // 1000).collect().to_series()
    if plain:
        return _stamps(second)
    tails, codes = factorize(text.str.slice(19))
    tails = tails.str.to_lowercase()
    tail = rf"^(?:[.,](?P<fraction>\d+))? ?{_OFFSET}$"
    parts = tails.str.extract_groups(tail).struct.unnest()
    rest = parts.select(valid=tails.str.contains(tail), nano=_nano(), offset=_offset())[codes]
    second = second.set(~rest["valid"].fill_null(False), None)
    return _stamps(second, rest["nano"], rest["offset"])


def _parts(text: pl.Series) -> pl.DataFrame:
    text = text.str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    for pattern, replacement in _REWRITES.items():
        text = text.str.replace(pattern, replacement)
    return text.str.extract_groups(_STAMP).struct.unnest()


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _days(parts: pl.DataFrame, order: str) -> pl.Series:
    """Days since 1970. ``order`` counts only where neither a long year nor a month's name tells."""

    def field(position: int) -> pl.Expr:
        return (
            pl.when(pl.col("a").str.contains(r"^\d{4}$"))
            .then("abc"[position])
            .when(_number("a").is_null())
            .then("cab"[position])
            .when(_number("b").is_null())
            .then("cba"[position])
            .otherwise(ORDERS[order][position])
        )

    fields = parts.select(year=field(0), month=field(1), day=field(2))
    year, digits = _number("year"), pl.col("year").str.len_bytes()
    # Two-digit years follow POSIX: 69 is 1969, and 68 is 2068.
    year = pl.when(digits == 4).then(year).when(digits == 2).then((year + 31) % 100 + 1969)
    by_name = {name: number for number, name in enumerate(MONTHS, start=1)}
    month = _number("month").fill_null(
        pl.col("month").str.head(3).replace_strict(by_name, default=None, return_dtype=pl.Int64)
    )
    date = pl.format("{}-{}-{}", year, month, "day").str.to_date("%Y-%m-%d", strict=False)
    return fields.select(date.cast(pl.Int64)).to_series()


def _prove_order(
    days: dict[str, pl.Series], text: pl.Series, place: Callable[[int], str]
) -> str | None:
    """The one order that reads every value that any order reads; ``None`` if it does not matter."""
    best = max(days, key=lambda name: days[name].count())
    for rival, other in days.items():
        if (only := other.is_not_null() & days[best].is_null()).any():
            ours = (days[best].is_not_null() & other.is_null()).arg_true()[0]
            at = only.arg_true()[0]
            raise DataError(
                f"{place(at)}: {text[at]!r} reads only as {rival}, but {text[ours]!r} only as "
                f"{best}. Write all dates one way, or choose with time_format={best!r}."
            )
    rivals = [name for name, other in days.items() if other.count() == days[best].count()]
    for rival in rivals:
        if len(differing := (days[rival] != days[best]).arg_true()):
            at = differing[0]
            readings = (days[name].cast(pl.Date)[at].strftime("%d %B %Y") for name in rivals)
            options = (f'time_format="{name}"' for name in rivals)
            raise DataError(
                f"{place(at)}: {text[at]!r} could be {' or '.join(readings)}, and no other date "
                f"tells which. Give {' or '.join(options)}."
            )
    return best if len(rivals) == 1 else None


def _time_of_day() -> pl.Expr:
    hour, half = _number("hour"), pl.col("half")
    rest = _number("minute").fill_null(0) * 60 + _number("seconds").fill_null(0)
    return (
        pl.when(pl.col("hour").is_null())
        .then(0)
        .when(half.is_not_null() & (hour <= 12))
        .then((hour % 12 + (half == "p") * 12) * 3600 + rest)
        .when(half.is_null() & pl.col("minute").is_not_null() & (hour * 3600 + rest <= DAY))
        .then(hour * 3600 + rest)
    )


def _nano() -> pl.Expr:
    digits = pl.col("fraction").str.head(9).str.pad_end(9, "0")
    return digits.cast(pl.Int64, strict=False).fill_null(0)


def _offset() -> pl.Expr:
    size = _number("east") * 3600 + _number("east_minute").fill_null(0) * 60
    signed = pl.when(pl.col("sign") == "-").then(-size).otherwise(size)
    return signed.fill_null(pl.when(pl.col("zone").is_not_null()).then(0))
