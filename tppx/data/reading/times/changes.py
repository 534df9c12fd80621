"""Stamps around a change of the clocks."""

from zoneinfo import available_timezones

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.clock import Clock
from tppx.data.jumps import utc_offsets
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
_SAMPLE = 2000


def zone_behind(stamps: pl.DataFrame) -> str | None:
    """A zone whose clock gives every stamp its offset, as one server's log has them."""
    known = stamps.drop_nulls(["second", "offset"])
    offsets = known["offset"].to_numpy()
    instants = known["second"].to_numpy() - offsets
    if len(offsets) != stamps["second"].count() or not len(offsets) or not np.ptp(offsets):
        return None
    sample = np.arange(0, len(offsets), len(offsets) // _SAMPLE + 1)
    sample = sample[np.argsort(instants[sample])]
    (changes,) = np.diff(offsets[sample]).nonzero()
    if len(changes) > 2 + _MOST_CHANGES_A_DAY * np.ptp(instants) / 86_400:
        return None
    telling = sample[np.concatenate([[0, -1], changes, changes + 1])]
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

    A time in the repeated hour is taken for its first pass, unless ``deal`` is set.
    """
    if np.isnan(wall).all():
        return wall
    jumps = clock.wall_jumps(np.nanmin(wall) - 48, np.nanmax(wall) + 48)
    times = jumps.undo(wall)
    passed = np.searchsorted(np.minimum(jumps.before, jumps.after), wall, side="right")
    (inside,) = (wall < np.append(-np.inf, np.maximum(jumps.before, jumps.after))[passed]).nonzero()
    if not deal:
        return times
    for jump in np.unique(passed[inside] - 1):
        rows, size = inside[passed[inside] - 1 == jump], jumps.after[jump] - jumps.before[jump]
        when = f"{counted(len(rows), 'time')} in the hour that {clock.rules}"
        if size > 0:
            times[rows] = wall[rows] - jumps.shifts[jump]
            table.doubts.append(
                f"{table.place(rows[0])}: {table.shown(column, rows[0])} is one of {when} skips. "
                "They are taken as if the clock had not yet changed. Is the timezone right?"
            )
        else:
            again, how = _second_pass(wall, rows, len(jumps.at))
            times[again] -= size
            table.notes.append(f"Clock change: {when} repeats, {how}")
    return times


def _second_pass(
    wall: NDArray[np.float64], rows: NDArray[np.intp], n_changes: int
) -> tuple[NDArray[np.intp], str]:
    """Which of the rows in a repeated hour belong to its second pass, and how that was told."""
    (falls,) = (np.diff(wall[rows]) < 0).nonzero()
    if len(falls) == 1 and np.ptp(rows) < len(rows) and (np.diff(wall) < 0).sum() <= n_changes:
        return rows[falls[0] + 1 :], "told apart by their order"
    return rows[np.argsort(wall[rows], kind="stable")][1::2], "dealt in turn to its two passes"
