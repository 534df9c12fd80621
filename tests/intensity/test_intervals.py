import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Intervals

PAIRS = st.lists(st.tuples(st.floats(-20, 40), st.just(0) | st.floats(0.01, 35)), min_size=1)


@given(PAIRS, st.booleans())
def test_sums_over_intervals_match_their_dense_exposures(pairs, periodic):
    grid = Grid(3.0, 10.0, periodic, 7)
    start, length = torch.tensor(pairs, dtype=torch.float64).T[..., None]
    intervals, dense = (
        Intervals.on(grid, start, start + length),
        grid.exposure(start, start + length),
    )
    rows, dense = torch.arange(len(pairs)) % 2, dense[:, 0]
    rates = torch.from_numpy(np.random.default_rng(0).random((2, 7)))
    member = torch.nn.functional.one_hot(rows, 2).double()

    torch.testing.assert_close(intervals.integrate(rates)[..., 0], rates @ dense.T)
    torch.testing.assert_close(intervals.integrate(rates, rows)[:, 0], (rates[rows] * dense).sum(1))
    torch.testing.assert_close(intervals.spread(length, rows, 2, 7), member.T @ (length * dense))
    shares = (dense / dense.sum(1, keepdim=True)).nan_to_num()
    overlap = torch.einsum("ik,ig,ih->kgh", member, dense, shares)
    torch.testing.assert_close(intervals.overlap(rows, 2, 7), overlap)
