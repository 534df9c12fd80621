"""Stamps around a change of the clocks."""

from zoneinfo import available_timezones

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.jumps import Jumps, utc_offsets
from tppx.data.reading.table import Table, counted

# Tried first, so that of the many zones that keep the same rules a familiar one is named.
COMMON_ZONES = (
    "Europe/London",
    "Europe/Paris",
    "Europe/Athens",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
    "Pacific/Auckland",
)
# A zone keeps an offset for weeks at least, so it has two changes a year, or rarely four.
_MOST_CHANGES_A_DAY = 4 / 365
_SAMPLE = 50_000
# Rows that stay in the processor's cache. In a sorted log most such blocks have one shift.
_BLOCK = 2**15


def zone_behind(stamps: pl.DataFrame) -> str | None:
    """A zone whose clock gives the stamps their offsets, as one server's log has them."""
    known = stamps.gather_every(len(stamps) // _SAMPLE + 1).drop_nulls("second")
    if known["offset"].has_nulls() or known["offset"].n_unique() < 2:
        return None
    known = known.with_columns(instant=pl.col("second") - pl.col("offset")).sort("instant")
    offsets, instants = known["offset"].to_numpy(), known["instant"].to_numpy()
    (changes,) = np.diff(offsets).nonzero()
    if len(changes) > 2 + _MOST_CHANGES_A_DAY * np.ptp(instants) / 86_400:
        return None
    telling = np.concatenate([[0, -1], changes, changes + 1])
    for zone in (*COMMON_ZONES, *sorted(available_timezones())):
        try:
            parts = (telling, slice(None))
            if all((utc_offsets(zone, instants[at]) == offsets[at]).all() for at in parts):
                return zone
        except pl.exceptions.PolarsError:
            continue  # The system knows a zone that Polars does not.
    return None


def from_wall(
    table: Table, column: str, wall: NDArray[np.float64], clock: Clock, *, deal: bool
) -> NDArray[np.float64]:
    """Elapsed hours, from hours on the wall clock that came with no offset.

    A time in the repeated hour is taken for its first pass, unless ``deal`` is set, which
    overwrites ``wall``.
    """
    low, high = np.fmin.reduce(wall), np.fmax.reduce(wall)
    if np.isnan(low):
        return wall
    jumps = clock.wall_jumps(low - 48, high + 48)
    if not deal:
        return jumps.undo(wall)
    in_order = int(np.count_nonzero(wall[1:] < wall[:-1])) <= len(jumps.at)
    times, inside, change = wall, *_shift(wall, jumps)
    for jump in np.unique(change):
        rows, size = inside[change == jump], jumps.after[jump] - jumps.before[jump]
        when = f"{counted(len(rows), 'time')} in the hour that {clock.rules}"
        if size > 0:
            table.doubts.append(
                f"{table.place(rows[0])}: {table.shown(column, rows[0])} is one of {when} skips. "
                "They are taken as if the clock had not yet changed. Is the timezone right?"
            )
        else:
            again, how = _second_pass(times, rows, in_order)
            times[again] -= size
            table.notes.append(f"Clock change: {when} repeats, {how}")
    return times


def _shift(wall: NDArray[np.float64], jumps: Jumps) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Take the shifts off in place; return the rows in a skipped or repeated hour, and which."""
    stretches, rows, changes = np.sort(np.append(jumps.before, jumps.after)), [], []
    for first in range(0, len(wall), _BLOCK):
        block = wall[first : first + _BLOCK]
        place = np.searchsorted(stretches, [block.min(), block.max()], side="right")
        if place[0] == place[1] and not place[0] & 1 and not np.isnan(block.min()):
            block -= jumps.shifts[place[0] >> 1]
            continue
        place = np.searchsorted(stretches, block, side="right")
        (inside,) = (place & 1).nonzero()
        rows.append(first + inside)
        changes.append(place[inside] >> 1)
        block -= jumps.shifts[place >> 1]
    none = np.zeros(0, np.intp)
    return np.concatenate([none, *rows]), np.concatenate([none, *changes])


def _second_pass(
    wall: NDArray[np.float64], rows: NDArray[np.intp], in_order: bool
) -> tuple[NDArray[np.intp], str]:
    """Which of the rows in a repeated hour belong to its second pass, and how that was told."""
    (falls,) = (np.diff(wall[rows]) < 0).nonzero()
    if len(falls) == 1 and np.ptp(rows) < len(rows) and in_order:
        return rows[falls[0] + 1 :], "told apart by their order"
    return rows[np.argsort(wall[rows], kind="stable")][1::2], "dealt in turn to its two passes"
