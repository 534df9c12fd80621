"""Which wall clock the times follow."""

from datetime import timedelta

import polars as pl

from tppx.data.clock import fixed_offset
from tppx.data.errors import DataError
from tppx.data.reading.table import Table
from tppx.data.reading.times.changes import zone_behind
from tppx.data.reading.times.dates import DAY, EPOCHS, zone_of

LOCAL = "local"


def settle_zone(
    table: Table,
    name: str,
    stamps: pl.DataFrame,
    unit: str | None,
    zone: str | None,
    periodic: bool,
) -> str | None:
    """The clock of a column's stamps: the user's ``zone``, or the default. It is noted."""
    offsets = stamps["offset"]
    if offsets.count():
        offsets = offsets.set(stamps["second"].is_null(), None)
    n_placed = offsets.count()
    if zone is None:
        if 0 < n_placed < stamps["second"].count():
            bare = (offsets.is_null() & stamps["second"].is_not_null()).arg_true()
            raise DataError(
                f"{table.place(bare[0])}: {table.shown(name, bare[0])} has no UTC offset, though "
                f'{n_placed:,} other times have one. Name its clock, as in timezone="UTC".'
            )
        zone, why = _default_zone(offsets, zone_of(table.cells[name]), periodic)
    elif zone == LOCAL and unit in EPOCHS:
        raise table.error(
            'timezone="local" needs times with offsets, and Unix times have none. '
            'Name the zone, as in timezone="Europe/Paris".'
        )
    elif zone == LOCAL:
        why = "each stamp's own local time"
    else:
        why = zone if n_placed else f"{zone}; the times name no zone, and are taken to be in it"
    table.notes.append(f"Clock: {why}")
    return zone


def settle_rules(
    table: Table, stamps: pl.DataFrame, zone: str | None, *, timed: bool
) -> str | None:
    """The zone whose changes of the clocks to allow for. Dates alone need none unless ``timed``."""
    if zone is None or fixed_offset(zone) is not None:
        return None
    seconds = stamps["second"]
    if not timed and not any((part % DAY != 0).any() for part in (seconds.head(100), seconds)):
        return zone if zone != LOCAL and stamps["offset"].count() else None
    if zone != LOCAL:
        return zone
    if rules := zone_behind(stamps):
        table.notes.append(f"Changes of the clocks: as in {rules}, whose offsets the times have")
    return rules


def _default_zone(offsets: pl.Series, typed: str | None, periodic: bool) -> tuple[str | None, str]:
    """The clock for stamps that the user named none for, and the reason.

    A rhythm lives on the local clock, so with a period each stamp keeps its own. Without one,
    order and gaps matter, and mixed offsets are brought to UTC.
    """
    if typed is not None and periodic:
        return typed, f"{typed}, the column's own zone"
    found = offsets.drop_nulls().unique().to_list()
    if not found:
        return None, "as written; the times name no zone"
    other = 'timezone="Europe/Paris" or the like'
    if found == [0]:
        return "UTC", f"UTC, as the times are; {other} follows a local clock"
    if periodic and len(found) > 1:
        return LOCAL, (
            f"each stamp's own local time, as there is a period and {len(found)} different UTC "
            'offsets; timezone="UTC" puts all on one clock'
        )
    if len(found) > 1:
        return "UTC", (
            f"UTC, as there are {len(found)} different offsets and no period; "
            'timezone="local" keeps each stamp\'s own'
        )
    hours, minutes = divmod(abs(found[0]) // 60, 60)
    offset = f"{'-' if found[0] < 0 else '+'}{hours:02}:{minutes:02}"
    return LOCAL if periodic else offset, f"as written, at UTC{offset}"


def check_zone(zone: object) -> None:
    """Raise `DataError` unless this is a setting for ``timezone``."""
    try:
        if not isinstance(zone, str) or not zone:
            raise TypeError
        if zone != LOCAL and fixed_offset(zone) is None:
            pl.Series([0], dtype=pl.Datetime).dt.convert_time_zone(zone)
    except (TypeError, pl.exceptions.PolarsError):
        raise DataError(
            f'timezone={zone!r} is not known. Give a name such as "America/New_York", "UTC", an '
            'offset such as "+05:30", or "local" for each stamp\'s own clock.'
        ) from None


def on_clock(stamps: pl.DataFrame, zone: str | None) -> pl.Series:
    """Seconds on a zone's wall clock. A stamp with no offset is taken to be on it already."""
    if zone in (None, LOCAL) or not stamps["offset"].count():
        return stamps["second"]
    instant = stamps["second"] - stamps["offset"]
    if (offset := fixed_offset(zone)) is not None:
        moved = instant + offset // timedelta(seconds=1)
    else:
        moments = (instant * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(str(zone))
        moved = moments.dt.replace_time_zone(None).to_physical() // 1000
    return moved.fill_null(stamps["second"])
