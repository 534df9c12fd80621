"""From columns and edges to stamps, and from stamps to hours."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.errors import DataError
from tppx.data.reading.table import Table
from tppx.data.reading.times import dates
from tppx.data.reading.times.zones import on_clock


def earliest_stamps(stamps: pl.DataFrame) -> pl.DataFrame:
    """The stamps that may be the first on some clock."""
    if not stamps["offset"].count():
        return stamps.select(pl.col("second").min(), offset=pl.lit(None, pl.Int64))
    return stamps.filter(pl.col("second") <= pl.col("second").min() + 2 * dates.DAY)


def elapsed_hours(stamps: pl.DataFrame, clock: Clock) -> NDArray[np.float64]:
    """Hours since the origin. Stamps with no offset stay on the wall clock."""
    # A zone's offset at the origin gives hours that run on evenly through its changes.
    if clock.rules and stamps["offset"].count():
        east = round(3600 * float(clock.utc_offsets(0)))
        second = (stamps["second"] - stamps["offset"] + east).fill_null(stamps["second"])
    else:
        second = on_clock(stamps, clock.timezone)
    elapsed = np.subtract(second.to_numpy(), clock.second, dtype=np.float64)
    if stamps["nano"].max():
        elapsed += stamps["nano"].fill_null(0).to_numpy() / 1e9
    return np.divide(elapsed, 3600, out=elapsed)


def stamp_columns(
    table: Table,
    names: list[str],
    counts: Mapping[str, pl.Series],
    unit: str | None,
    form: str | None,
) -> tuple[dict[str, pl.DataFrame], str | None]:
    """Each column's stamps, and the format with any order of day and month that was proved."""
    cells = table.cells
    stamps = {name: dates.read_epoch(counts[name], unit) for name in counts} if unit else {}
    typed = [name for name in names if cells[name].dtype in (pl.Date, pl.Datetime)]
    stamps |= {name: dates.read_typed(cells[name]) for name in typed}
    if written := [name for name in dict.fromkeys(names) if name not in stamps]:
        # One order of day and month holds for all columns, and any of them may prove it.
        text = pl.concat([cells[name].cast(pl.String).alias("") for name in written])
        found, form = _stamp_text(text, form, lambda at: table.place(at % len(table)))
        stamps |= {name: found.slice(i * len(table), len(table)) for i, name in enumerate(written)}
    for name, late in table.next_day.items():
        stamps[name] = stamps[name].with_columns(pl.col("second") + late.cast(pl.Int64) * dates.DAY)
    return stamps, form


def _stamp_text(
    text: pl.Series, form: str | None, place: Callable[[int], str]
) -> tuple[pl.DataFrame, str | None]:
    if form is not None and "%" in form:
        return dates.read_pattern(text, form), form
    stamps, order = dates.read_text(text, form if form in dates.ORDERS else None, place)
    return stamps, form or order


def edge_stamp(name: str, cell: pl.Series, unit: str | None, form: str | None) -> pl.DataFrame:
    """The stamp of a value that was given for ``start`` or ``end``."""
    if cell.dtype != pl.String and unit is not None:
        stamp = dates.read_epoch(cell, unit)
    else:
        stamp, _ = _stamp_text(cell.cast(pl.String), form, lambda _: f"`{name}`")
        if not stamp["second"].count():
            stamp, _ = _stamp_text(cell.cast(pl.String), None, lambda _: f"`{name}`")
    if not stamp["second"].count():
        raise DataError(
            f"{name}={cell[0]!r} is neither a column nor a time like those in the data. Give a "
            'number for numeric times, and a date such as "2024-01-31" for dates.'
        )
    return stamp
