import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tppx import DataError, EventData
from tppx.intensity.grid import Grid


@given(st.floats(-30, 30), st.floats(0, 70), st.booleans())
def test_exposure_is_the_time_spent_in_each_cell(start, length, periodic):
    grid = Grid(origin=2.0, length=10.0, periodic=periodic, n_cells=7)
    instants = start + length * (torch.arange(20_000).double() + 0.5) / 20_000
    expected = grid.cell(instants).bincount(minlength=7) * length / 20_000 / 10
    found = grid.exposure(*torch.tensor([start, start + length], dtype=torch.float64))
    np.testing.assert_allclose(found, expected, atol=5e-3)


def test_counts_are_a_histogram_per_mark():
    rng = np.random.default_rng(0)
    times = [rng.uniform(0, 50, n) for n in (40, 0, 7)]
    marks = [rng.integers(2, size=len(row)) for row in times]
    data = EventData.from_sequences(times, marks=marks, end=50, period=10)
    counts = Grid.over(data.schema, 5).counts(data.batch(), 2)
    for found, row, mark in zip(counts, times, marks, strict=True):
        expected, *_ = np.histogram2d(mark, row % 10, ([0, 1, 2], np.linspace(0, 10, 6)))
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("unit", [1, 1 / 60, 1 / 1440, 60_000])
def test_events_on_an_edge_keep_their_cell_in_any_unit(unit):
    minutes = torch.arange(0, 400 * 1440, 15).double()
    cells = Grid(0.0, 1440 * unit, True, 96).cell(minutes * unit)
    assert torch.equal(cells, torch.arange(len(minutes)) % 96)


def test_an_enormous_grid_is_refused():
    with pytest.raises(DataError, match="TPPX_MAX_GRID_CELLS"):
        Grid.over(EventData.from_sequences([[1.0]], end=2).schema, 10**9)
