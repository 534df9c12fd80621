"""Columns of times on one axis: numbers in their own unit, or dates as hours."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.reading.numbers import Numbers, floats, outgrows_floats, split
from tppx.data.reading.table import Table
from tppx.data.reading.times import dates
from tppx.data.reading.times.changes import from_wall
from tppx.data.reading.times.joining import are_written, join, on_no_date
from tppx.data.reading.times.periods import Period, clock_from
from tppx.data.reading.times.stamps import earliest_stamps, edge_stamp, elapsed_hours, stamp_columns
from tppx.data.reading.times.time_kinds import COUNTS, epoch_unit, kind_of, unit_of
from tppx.data.reading.times.zones import check_zone, on_clock, settle_rules, settle_zone

_FORMATS = ("number", "hhmm", *dates.ORDERS, *COUNTS)
# In hours: over a century, and so a number that was meant in another unit.
_LONGEST_PERIOD = 10**6


@dataclass(frozen=True)
class TimeOptions:
    """What the user said of the times. ``None`` leaves it to be detected.

    Attributes:
        rows: What a row is: ``"events"``, ``"visits"`` or ``"totals"``.
        own_periods: Whether each subject has a period of its own.
    """

    period: Period | None
    timezone: str | None
    time_format: str | None
    decimal: str | None
    tick: Period | None = None
    rows: str = "events"
    own_periods: bool = False

    @property
    def periodic(self) -> bool:
        """Whether there is a cycle, of one length or of each subject's own."""
        return self.own_periods or self.period is not None

    def __post_init__(self) -> None:
        if self.timezone is not None:
            check_zone(self.timezone)
        if self.time_format not in (None, *_FORMATS) and "%" not in str(self.time_format):
            raise DataError(
                f'time_format must be a pattern such as "%d/%m/%Y %H:%M", or one of {_FORMATS}, '
                f"not {self.time_format!r}."
            )


@dataclass(frozen=True)
class Timeline:
    """Times that were read.

    Attributes:
        columns: The values of each column, NaN where a cell is blank or unreadable.
        edges: The value of each fixed edge of the window.
        clock: Their unit and origin.
        options: The keywords that read another file's times in the same way.
        placed: Whether the stamps came with UTC offsets. If not, totals stay on the wall clock.
    """

    columns: Mapping[str, NDArray[np.float64]]
    edges: Mapping[str, float]
    clock: Clock
    options: Mapping[str, Any]
    placed: bool = False

    @property
    def fault(self) -> str:
        """What is wrong with a cell that could not be read."""
        return f"cannot be read as a {'date' if self.clock.origin else 'number'}"


def read_times(
    table: Table,
    names: list[str],
    edges: Mapping[str, Any],
    options: TimeOptions,
    other_numbers: tuple[str, ...] = (),
) -> tuple[Timeline, Numbers]:
    """Read some columns alike. The first decides whether they are dates or numbers.

    Args:
        table: Gains notes on what was understood.
        names: The columns.
        edges: Fixed values for ``start`` and ``end``.
        options: The user's settings.
        other_numbers: Columns of counts that share the decimal sign, which is returned too.
    """
    for name in names:
        if table.cells[name].dtype == pl.Duration:
            raise table.error(f"column {name!r} holds durations. Give it as `gaps`, or as numbers.")
    if table.undated:
        edges = _on_one_day(table, names[1:], edges, options.period)
    edge_cells = {name: _as_column(value) for name, value in edges.items()}
    kinds = {name: kind_of(table, name, options.time_format) for name in names}
    counted = [name for name, kind in kinds.items() if kind == "number"]
    numbers = Numbers.of(table, [*counted, *other_numbers], options.decimal, whole=not counted)
    values = {name: numbers.read(table.cells[name]) for name in counted}
    unit = None
    if names[0] in values:
        reason = _why_dates(options, edge_cells)
        if reason is None:
            values |= {name: numbers.read(table.cells[name]) for name in {*names} - {*values}}
            return _as_numbers(table, names[0], values, edge_cells, options), numbers
        unit = unit_of(table, names[0], values[names[0]], options.time_format, reason)
    return _as_dates(table, names, values, unit, edge_cells, options), numbers


def _on_one_day(
    table: Table, names: list[str], edges: Mapping[str, Any], period: Period | None
) -> dict[str, Any]:
    """Put the edges on the day that times of day alone were put on."""
    if period and period.length > 24:
        raise table.error("the times have no dates, so the period can be a day at most.")
    for name in names:
        if are_written(table.head(name)):
            join(table, name, None, table.cells[name])
    return {name: on_no_date(edge) for name, edge in edges.items()}


def _as_column(value: Any) -> pl.Series:
    if isinstance(value, Integral) and not isinstance(value, bool) and abs(int(value)) < 2**63:
        return pl.Series([int(value)])
    if isinstance(value, Real) and not isinstance(value, bool):
        return Numbers(".").read(pl.Series([float(value)]))
    text = pl.Series([str(value)])
    number = Numbers(".").read(text)
    return number if number.count() else text


def _why_dates(options: TimeOptions, edges: Mapping[str, pl.Series]) -> str | None:
    """The setting that asks for numbers to be read as dates, if there is one."""
    if options.time_format in COUNTS:
        return f"time_format={options.time_format!r}"
    if options.period and options.period.written:
        return f"period={options.period.written!r}"
    if options.tick and options.tick.written:
        return f"tick={options.tick.written!r}"
    if options.timezone is not None:
        return f"timezone={options.timezone!r}"
    for name, cell in edges.items():
        if cell.dtype == pl.String:
            edge_stamp(name, cell, None, options.time_format)
            return f"{name}={cell[0]!r}"
    return None


def _as_numbers(
    table: Table,
    main: str,
    columns: Mapping[str, pl.Series],
    edges: Mapping[str, pl.Series],
    options: TimeOptions,
) -> Timeline:
    zero, note = 0, "Unit: the numbers' own"
    if outgrows_floats(columns[main]):
        zero = split(columns[main].drop_nulls().bottom_k(1))[0][0]
        zero -= round(zero % Fraction(options.period.length)) if options.period else 0
        note += f", counted from {zero} so that no digit is lost"
    if unit := epoch_unit(columns[main]):
        note += f'; if they are Unix times, time_format="{unit}" reads them as dates'
    table.notes.append(note)
    for name, cell in edges.items():
        if not cell.count():
            raise DataError(f"`{name}` must be finite.")
    return Timeline(
        {name: floats(column, zero) for name, column in columns.items()},
        {name: float(floats(cell, zero)[0]) for name, cell in edges.items()},
        Clock(zero=zero),
        {"timezone": None, "time_format": options.time_format},
    )


def _as_dates(
    table: Table,
    names: list[str],
    counts: Mapping[str, pl.Series],
    unit: str | None,
    edges: Mapping[str, pl.Series],
    options: TimeOptions,
) -> Timeline:
    if options.period and options.period.length > _LONGEST_PERIOD:
        raise DataError(
            f"Dates count in hours, so period={options.period.length:g} is over a century. "
            'Give a duration such as period="1d".'
        )
    stamps, form = stamp_columns(table, names, counts, unit, options.time_format)
    zone = settle_zone(table, names[0], stamps[names[0]], unit, options.timezone, options.periodic)
    fixed = {name: edge_stamp(name, cell, unit, form) for name, cell in edges.items()}
    main = stamps[names[0]]
    placed = bool(main["offset"].count())
    rules = settle_rules(table, main, zone, timed=options.rows == "totals")
    earliest = [fixed["start"]] if "start" in fixed else map(earliest_stamps, stamps.values())
    first = pl.Series([on_clock(row, zone).min() for row in earliest], dtype=pl.Int64).min()
    clock = clock_from(first if isinstance(first, int) else 0, options.period, zone, rules)

    def hours(name: str, frame: pl.DataFrame) -> NDArray[np.float64]:
        elapsed = elapsed_hours(frame, clock)
        offsets = frame["offset"]
        if not rules or not offsets.has_nulls() or (options.rows == "totals" and not placed):
            return elapsed
        deal = options.rows == "events" and frame is main
        if not offsets.count():
            return from_wall(table, name, elapsed, clock, deal=deal)
        bare = offsets.is_null().to_numpy()
        moved = from_wall(table, name, np.where(bare, elapsed, np.nan), clock, deal=deal)
        return np.where(bare, moved, elapsed)

    how = unit or form
    read_as = f"; times read as {how}" if how else ""
    table.notes.append(f"Unit: hours since {clock.origin:%A %Y-%m-%d %H:%M}{read_as}")
    return Timeline(
        {name: hours(name, frame) for name, frame in stamps.items()},
        {name: float(hours(name, cell)[0]) for name, cell in fixed.items()},
        clock,
        {"timezone": zone, "time_format": form},
        placed,
    )
