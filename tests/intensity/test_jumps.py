"""Grids, intervals and splines across jumps of the cycle's clock, against sums over minutes."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
import torch

from tests.data.ids import named
from tppx import read_events
from tppx.intensity import Grid
from tppx.intensity.integrals import GapSplines
from tppx.intensity.intervals import Intervals
from tppx.intensity.splines import SplineBasis

STEP = 0.5
PHASES = {
    "1d": lambda at: 0,
    "1w": lambda at: 24 * at.weekday(),
    "1mo": lambda at: 24 * (at.day - 1),
    "1y": lambda at: 24 * (at.replace(year=2024).timetuple().tm_yday - 1) - 18 * (at.month > 2),
}


@pytest.fixture(
    scope="module",
    params=named(
        {
            "day": (("1d", "Europe/London", 48),),
            "week_with_a_half_hour_change": (("1w", "Australia/Lord_Howe", 336),),
            "day_with_a_change_at_midnight": (("1d", "America/Santiago", 48),),
            "month": (("1mo", "America/New_York", 1488),),
            "year": (("1y", "UTC", 1461),),
        }
    ),
)
def case(request):
    """A grid, the middles of 400 days' half hours, and their phases by Python's own calendar."""
    period, zone, n_cells = request.param
    first = datetime(2023, 2, 20, tzinfo=UTC)
    moments = [first + timedelta(hours=STEP * (n + 0.5)) for n in range(int(400 * 24 / STEP))]
    events = read_events(pl.DataFrame({"time": moments}), period=period, timezone=zone)
    local = [moment.astimezone(ZoneInfo(zone)) for moment in moments]
    assert events.clock.in_user_terms(events.times).to_list() == [
        at.replace(tzinfo=None) for at in local
    ]
    hours = [PHASES[period](at) + at.hour + at.minute / 60 for at in local]
    phases = torch.tensor(hours, dtype=torch.float64) / events.period
    return Grid.over(events.schema, n_cells), torch.from_numpy(events.times), phases


def cuts(times):
    """Three sequences of half hours' edges, and their numbers."""
    at = torch.from_numpy(np.sort(np.random.default_rng(0).integers(len(times), size=(3, 6))))
    at[0, 0], at[0, -1] = 0, len(times) - 1
    return times[at] - STEP / 2, at


def sums(values, at):
    running = torch.nn.functional.pad(values.cumsum(-1), (1, 0))
    return running[..., at].diff()


def test_gaps_are_true_and_phases_are_on_the_wall(case):
    grid, times, phases = case
    torch.testing.assert_close(times.diff(), torch.full_like(times[1:], STEP))
    torch.testing.assert_close(grid.phase(times), phases)
    assert grid.cell(times).equal((phases * grid.n_cells).long())
    cycles = grid.cycles(times)
    torch.testing.assert_close(grid.cycles(grid.time_at(cycles)), cycles)
    assert (grid.time_at(cycles) <= times + 1e-9).all()


def test_a_table_covers_the_cycle_evenly(case):
    grid, times, _ = case
    table = grid.table_times(101, times)[:-1]
    torch.testing.assert_close(grid.phase(table), table / grid.length, atol=1e-3, rtol=0)


def test_exposure_is_the_time_really_spent(case):
    grid, times, phases = case
    edges, at = cuts(times)
    cells = (phases * grid.n_cells).long()
    for (start, end), (first, last) in zip(edges[:, [0, -1]], at[:, [0, -1]], strict=True):
        expected = cells[first:last].bincount(minlength=grid.n_cells).double() * STEP
        torch.testing.assert_close(grid.exposure(start, end) * grid.length, expected)


def test_intervals_integrate_and_spread(case):
    grid, times, phases = case
    edges, at = cuts(times)
    intervals, rows = Intervals.on(grid, edges[:, :-1], edges[:, 1:]), torch.tensor([1, 0, 1])
    generator = torch.Generator().manual_seed(0)
    rates = torch.rand(4, 2, grid.n_cells, dtype=torch.float64, generator=generator)
    expected = sums(rates[..., (phases * grid.n_cells).long()], at) * STEP / grid.length
    torch.testing.assert_close(intervals.integrate(rates), expected)
    own = intervals.integrate(rates, rows)
    torch.testing.assert_close(own, expected[:, rows, torch.arange(3)])
    weights = torch.rand(4, 3, 5, dtype=torch.float64, generator=generator)
    spread = intervals.spread(weights, rows, 2, grid.n_cells)
    torch.testing.assert_close((spread * rates).sum((1, 2)), (own * weights).sum((1, 2)))


@pytest.mark.parametrize("late", [False, True], ids=["on_time", "delayed"])
def test_splines_integrate(case, late):
    grid, times, phases = case
    edges, at = cuts(times)
    basis = SplineBasis(6, True)
    splines, delay = GapSplines(basis, grid), torch.tensor([[0.0], [0.3], [0.6]]).double() * late
    curves = torch.tensor([[5, 0, 1, 9, 2, 0], [1, 1, 1, 1, 1, 1]]).double()
    located = splines.locate(grid.position(edges), torch.float64, delay if late else None)
    for row, found in enumerate(splines.integrals(curves, located).unbind(1)):
        expected = sums(curves @ basis.design(phases - delay[row]).T, at[row]) * STEP / grid.length
        torch.testing.assert_close(found, expected, atol=2e-3, rtol=0)
