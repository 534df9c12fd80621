"""Columns that have a usual name, and hold something else."""

import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx.data.errors import DataError
from tppx.data.events import EventData
from tppx.data.reading.containers.names import Names
from tppx.data.reading.numbers import Numbers, floats, share_of_numbers
from tppx.data.reading.ordering import follows
from tppx.data.reading.roles import columns as roles
from tppx.data.reading.roles.columns import FILE_NAME, Columns, snake_case
from tppx.data.reading.roles.status import ends_follow_up, read_status
from tppx.data.reading.table import Table, listed
from tppx.data.reading.times.dates import share_of_dates
from tppx.data.reading.times.timeline import Timeline
from tppx.data.resolution import tick_of

_SURELY_A_COUNT = r"counts?|cnt|n|(n_?|num_?)events|events?_?count"
# Fewer rows than this may lie on a tick, or look like gaps, by chance.
_FEWEST = 12
# In a series of totals most steps are one tick, even where the zeros are left out.
_REGULAR = 0.5
_SAMPLE = 10_000


def durations_error(table: Table, column: str) -> DataError:
    """The question to ask of a column of times that seems to hold durations."""
    return table.error(
        f"column {column!r} seems to hold durations, not times. If each is the time since the "
        f"subject's previous event, give gaps={column!r}. Else name the times with `time`; "
        f"time={column!r} takes these."
    )


def check_not_gaps(table: Table, column: str, timeline: Timeline, ids: Names) -> None:
    """Ask about numbers that are listed subject by subject, and go up and down as gaps do."""
    values, owners = timeline.columns[column][:_SAMPLE], ids.codes[:_SAMPLE]
    same = owners[1:] == owners[:-1]
    grouped = (~same).sum() + 1 == len(np.unique(owners))
    if timeline.clock.origin or not grouped or not same.any() or not (values >= 0).all():
        return
    if not 0.25 <= (np.diff(values)[same] < 0).mean() <= 0.75:
        return
    firsts = values[np.append(True, ~same)]
    from_zero = len(firsts) > 1 and not firsts.any()
    # The median of exponential gaps is 0.69 of their mean; that of shuffled times is the mean.
    skewed = len(values) >= 4 * _FEWEST and np.median(values) < 0.8 * values.mean()
    if from_zero or (skewed and values.max() > 3 * values.mean()):
        raise durations_error(table, column)


def check_times_vary(table: Table, columns: Columns, column: str, data: EventData) -> None:
    """Ask about a time that is the same in all of a subject's rows, such as a date of sign-up."""
    (several,) = (data.event_counts > 1).nonzero()
    first, last = data.times[data.offsets[several]], data.times[data.offsets[several + 1] - 1]
    others = [name for name in columns.unused() if name != FILE_NAME]
    if len(several) < (1 if others else _FEWEST) or (first != last).any():
        return
    dated = [name for name in others if share_of_dates(table.head(name)) > 0.5]
    # A sparse log may have a repeated row here and there, and no subject with two events.
    if dated or 2 * len(several) > len(data):
        rest = f" The other columns are {listed(dated or others)}." if others else ""
        raise table.error(
            f"column {column!r} never changes within a subject, so it may describe the subject "
            f"and not its events.{rest} Name the times, as in time={(dated or [column])[0]!r}."
        )


def check_not_totals(table: Table, columns: Columns, data: EventData | None = None) -> None:
    """Refuse rows that are totals: by a column's name, or by the even steps of ``data``."""
    names = [name for name in columns.unused() if name != FILE_NAME and not roles.is_code(name)]
    prophet = columns.chosen.get("time") == "ds"
    sure = [
        n
        for n in names
        if re.fullmatch(_SURELY_A_COUNT, snake_case(n)) or (prophet, n) == (True, "y")
    ]
    regular = data is not None and bool(names) and _regular(data)
    for name in [*sure, *names] if regular else sure:
        if (counts := _counts(table, name)) is None or (counts == 1).all():
            continue
        if name not in sure and not np.ptp(counts):
            continue
        advice = (
            "Read totals per hour or day with read_counts (data=counts), and counts between "
            f"visits with read_panel. Else count={name!r} makes a row that many events, and "
            "count=False one."
        )
        if regular or not counts.all():
            raise table.error(f"column {name!r} seems to count the events of each row. {advice}")
        if data is not None:
            table.doubts.append(f"Each row is one event, whatever column {name!r} says. {advice}")


def doubt_unnamed_status(
    table: Table, columns: Columns, ids: Names, times: NDArray[np.float64]
) -> None:
    """Warn of a column of 0 and 1, under any name, that sets each subject's last row apart."""
    for name in columns.unused():
        head = read_status(table.head(name))
        if np.isnan(head).any() or len(np.unique(head)) < 2:
            continue
        status = read_status(table.load(name))
        for value, advice in [(0, "give"), (1, "swap its 0 and 1, and give")]:
            if ends_follow_up(np.abs(status - value), ids, times, surely=True):
                table.doubts.append(
                    f"Column {name!r} is {value} in the subjects' last rows alone, and those count "
                    f"as events. If they end follow-up instead, {advice} status={name!r}; if not, "
                    "status=False."
                )
                return


def doubt_measurement(table: Table, column: str, marks: Names) -> None:
    """Warn of marks that are amounts, of which nearly each would be a kind of its own."""
    names = pl.Series(marks.names, dtype=pl.String)
    if table.mark_names or len(names) < _FEWEST / 2 or share_of_numbers(names) < 1:
        return
    values = names.str.replace(",", ".").cast(pl.Float64, strict=False).drop_nulls().to_numpy()
    rare = (np.bincount(marks.codes + 1)[1:] == 1).mean() > 0.25
    scattered = len(values) >= 2 * _FEWEST and np.ptp(values) > 1.5 * len(values)
    if ((values % 1 != 0).any() and (rare or len(values) >= _FEWEST)) or (rare and scattered):
        table.doubts.append(
            f"Column {column!r} looks like a measurement, but as a mark each of its "
            f"{len(names):,} values is a kind of event. Bin it into a few, or give mark=False."
        )


def _counts(table: Table, name: str) -> NDArray[np.float64] | None:
    """A column's values, if they are whole numbers from 0 up."""
    if share_of_numbers(table.head(name)) <= 0.5:
        return None
    values = floats(Numbers(".").read(table.load(name)).drop_nulls())
    return values if len(values) and ((values >= 0) & (values % 1 == 0)).all() else None


def _regular(data: EventData) -> bool:
    """Whether each subject has a row at most ticks, and never two."""
    times = data.clock.on_wall(data.times[:_SAMPLE])
    steps = np.diff(times)[follows(data.offsets)[1:_SAMPLE]]
    if len(steps) < _FEWEST or (steps <= 0).mean() > 1 / (4 * _FEWEST):
        return False
    months = data.clock.whole_days(times) and ((steps >= 28 * 24) & (steps <= 31 * 24)).all()
    return bool(months or (np.abs(steps / (tick_of(steps) or np.inf) - 1) < 0.01).mean() > _REGULAR)
