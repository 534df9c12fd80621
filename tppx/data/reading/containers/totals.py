"""From rows of totals to an interval for each tick."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tppx.data.limits import GRID_CELLS
from tppx.data.panel import PanelData
from tppx.data.reading.containers.covariates import read_covariates
from tppx.data.reading.containers.names import read_ids, read_labels
from tppx.data.reading.containers.strays import doubt_strays
from tppx.data.reading.containers.visits import check_counts, describe_groups
from tppx.data.reading.ordering import follows, offsets_of, sort_rows
from tppx.data.reading.roles.totals import TotalsColumns
from tppx.data.reading.table import BadRows, Table, counted, listed, no_number
from tppx.data.reading.times.periods import Period, describe_period
from tppx.data.reading.times.ticks import Ticks, choose_ticks
from tppx.data.reading.times.timeline import Timeline

# Of an hour.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class TotalsOptions:
    """What the user said of the rows: see `read_counts`."""

    period: Period | None
    tick: Period | None
    missing: str | None
    repeats: str
    bad_rows: str
    label_asked: bool
    decimal: str | None


@dataclass(frozen=True)
class _Cells:
    """Counts by series and tick, sorted so. A count is NaN where a row gives none."""

    series: NDArray[np.int32]
    tick: NDArray[np.int64]
    count: NDArray[np.float64]

    def where(self, chosen: NDArray[np.bool_]) -> "_Cells":
        return _Cells(self.series[chosen], self.tick[chosen], self.count[chosen])

    def repeated(self) -> NDArray[np.bool_]:
        return np.append(False, (np.diff(self.series) == 0) & (np.diff(self.tick) == 0))

    def summed(self, joins: NDArray[np.bool_]) -> "_Cells":
        (first,) = (~joins).nonzero()
        return _Cells(self.series[first], self.tick[first], np.add.reduceat(self.count, first))


def assemble(
    table: Table,
    columns: TotalsColumns,
    timeline: Timeline,
    counts: NDArray[np.float64],
    options: TotalsOptions,
) -> PanelData:
    """Check the rows, sort them, and note what was found."""
    bad_rows, times = BadRows(table, options.bad_rows, columns.id), timeline.columns[columns.time]
    ids = read_ids(table, columns.id, bad_rows)
    bad_rows.check(np.isnan(times), columns.time, timeline.fault, "Mend it")
    placed = ~bad_rows.dropped
    check_counts(counts, ~no_number(table.cells[columns.count]), columns.count, bad_rows)
    counted_rows = placed & ~np.isnan(counts)
    if not counted_rows.any():
        raise table.error(f"column {columns.count!r} holds no count.")
    everyone, ids = ids.names, ids.among(counted_rows)
    if left_out := sorted({*everyone} - {*ids.names}):
        table.notes.append(f"Left out: {len(left_out):,} with no count ({listed(left_out, 5)})")
    placed &= ids.codes >= 0
    rows = placed.nonzero()[0][sort_rows(ids.codes[placed], times[placed])]

    later = follows(offsets_of(ids.codes[rows], len(ids.names)))
    ticks, stamps, on_wall = choose_ticks(timeline, times[rows], later, options.tick)
    if ticks is None:
        raise table.error('all rows have one time. Say how long a row lasts, as in tick="1h".')
    numbers = ticks.numbers(stamps)
    fault = f"is not a whole number of ticks of {ticks.describe()} after the first time"
    advice = "Give the time that a row covers with `tick`, or use read_panel for uneven intervals"
    bad_rows.check(_at(rows[np.isnan(numbers)], table), columns.time, fault, advice, fatal=True)
    cells = _Cells(ids.codes[rows], numbers.astype(np.int64), counts[rows])
    starts: Callable[[NDArray[np.int64]], NDArray[np.float64]] = ticks.starts
    if on_wall:
        cells, rows, edges = _across_changes(table, columns, cells, rows, ticks, timeline, bad_rows)
        starts = edges.take
    cells = _merge_repeats(table, columns, cells, rows, options.repeats, bad_rows)
    cells = _settle_missing(table, cells, options.missing)
    if options.missing != "unobserved" and len(cells.tick) > len(rows):
        doubt_strays(
            table, columns.time, np.where(placed, times, np.nan), ticks.clock, advice="remove it"
        )

    labels = None
    if columns.label is not None:
        labels = read_labels(table, columns.label, ids, bad_rows, asked=options.label_asked)
    data = PanelData(
        ids=ids.names,
        offsets=offsets_of(cells.series, len(ids.names)),
        start=starts(cells.tick),
        end=starts(cells.tick + 1),
        count=cells.count.astype(np.int64),
        labels=labels,
        covariates=read_covariates(table, columns.covariates, ids, bad_rows, options.decimal),
        period=options.period.length if options.period else None,
        clock=replace(timeline.clock, anchored=True),
    )
    _describe(table, data, ticks, options.period)
    return data


def _at(rows: NDArray[np.intp], table: Table) -> NDArray[np.bool_]:
    return np.bincount(rows, minlength=len(table)) > 0


def _across_changes(
    table: Table,
    columns: TotalsColumns,
    cells: _Cells,
    rows: NDArray[np.intp],
    ticks: Ticks,
    timeline: Timeline,
    bad_rows: BadRows,
) -> tuple[_Cells, NDArray[np.intp], NDArray[np.float64]]:
    """Ticks of the wall clock in elapsed time: the cells, their rows, and the ticks' edges.

    Ticks in the skipped hour vanish. Those in the repeated hour become one, which holds both
    passes, whether the source has a row for each or one for both.
    """
    GRID_CELLS.check(cells.tick.max(), f"{table.source}, as a grid of ticks,", "Is the tick right?")
    wall, clock = ticks.starts(np.arange(cells.tick.max() + 2)), timeline.clock
    jumps, merged = clock.wall_jumps(wall[0] - 48, wall[-1] + 48), np.zeros(len(wall) - 1, bool)
    edges = clock.from_wall(wall)
    for before, after in zip(jumps.before - _ROUNDING, jumps.after - _ROUNDING, strict=True):
        first, last = np.searchsorted(wall, [after, before])
        if first < last and not ticks.monthly and ticks.step <= before - after + _ROUNDING:
            merged[first:last] = True
            edges[first + 1 : last] = clock.from_wall(before + _ROUNDING)
    real = np.diff(edges) > _ROUNDING
    skipped = ~(real | merged)[cells.tick]
    fault, advice = f"is a time that {clock.rules} skips", "Is the timezone right?"
    bad_rows.check(_at(rows[skipped & (cells.count > 0)], table), columns.time, fault, advice)
    moved = replace(cells, tick=(real.cumsum() - 1)[cells.tick]).where(~skipped)
    joins = moved.repeated() & merged[cells.tick[~skipped]]
    return moved.summed(joins), rows[~skipped][~joins], np.append(edges[:-1][real], edges[-1])


def _merge_repeats(
    table: Table,
    columns: TotalsColumns,
    cells: _Cells,
    rows: NDArray[np.intp],
    policy: str,
    bad_rows: BadRows,
) -> _Cells:
    repeated = cells.repeated()
    if not repeated.any():
        return cells
    done = "added to it" if policy == "sum" else "dropped"
    table.notes.append(f"Repeats: {counted(int(repeated.sum()), 'row')} in another's tick, {done}")
    if policy == "sum":
        return cells.summed(repeated)
    clashes = repeated if policy == "error" else repeated & (cells.count != np.roll(cells.count, 1))
    advice = (
        'Name the column that tells the series apart with `id`, or give repeats="sum", or '
        'repeats="drop" for rows that agree. An hour that the clocks repeat needs `timezone`'
    )
    fault = "is a second row for its series and tick"
    bad_rows.check(_at(rows[clashes], table), columns.time, fault, advice, fatal=True)
    return cells.where(~repeated)


def _settle_missing(table: Table, cells: _Cells, missing: str | None) -> _Cells:
    """The ticks that were observed."""
    if n_blank := int(np.isnan(cells.count).sum()):
        table.notes.append(f"Blank: {counted(n_blank, 'tick')} with no count, unobserved")
    n_series, n_ticks = int(cells.series[-1]) + 1, int(cells.tick.max()) + 1
    least = np.nanmin(cells.count)
    if missing == "zero" or (missing is None and least == 1):
        if n_absent := n_series * n_ticks - len(cells.tick):
            advice = 'Is the tick right? missing="unobserved" adds no zeros.'
            GRID_CELLS.check(n_series * n_ticks, f"{table.source}, with its zeros,", advice)
            full = np.zeros((n_series, n_ticks))
            full[cells.series, cells.tick] = cells.count
            series, tick = np.divmod(np.arange(full.size), n_ticks)
            cells = _Cells(series.astype(np.int32), tick, full.ravel())
            why = "" if missing else '; the file has no zeros; missing="unobserved" skips them'
            table.notes.append(f"Missing: {counted(n_absent, 'tick')} with no row, zero{why}")
    elif n_absent := int((np.diff(cells.tick) - 1)[np.diff(cells.series) == 0].sum()):
        table.notes.append(f"Missing: {counted(n_absent, 'tick')} with no row, unobserved")
        if missing is None and least > 0:
            table.doubts.append(
                f"{table.source} has no row for {counted(n_absent, 'tick')}, and no count of 0. "
                'If nothing happened then, give missing="zero"; if nobody counted, '
                'missing="unobserved", which is assumed.'
            )
    return cells.where(~np.isnan(cells.count))


def _describe(table: Table, data: PanelData, ticks: Ticks, period: Period | None) -> None:
    shown = data.clock.describe
    table.notes.append(f"Window: {shown(data.start.min())} to {shown(data.end.max())} (the ticks')")
    table.notes.append(f"Ticks: {len(data.count):,} of {ticks.describe()}")
    table.notes.append(describe_period(period, data.clock))
    describe_groups(table, data)
    if period is not None and period.length <= (data.end - data.start).min() * (1 + 1e-9):
        table.doubts.append(
            f"A row covers {ticks.describe()}, so a period of {period.written or period.length} "
            "shows no rhythm. Give a longer period, or none."
        )
