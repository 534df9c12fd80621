"""Fits survive CUDA's division, on the pretended GPU."""

import pytest
import torch

from tests.contract.checks import CASES, assert_same_tables, fit
from tests.contract.pretend_gpu import GPU, pretend_gpu

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="the real GPU is tested")


def test_the_pretended_gpu_divides_and_refuses_as_cuda_does():
    with pretend_gpu():
        x = torch.full((2,), 49.0, dtype=torch.float64, device=GPU)
        assert (x / 49).tolist() == x.clone().div_(49).tolist() == [1 - 2**-53] * 2
        assert (x / x).tolist() == (x.cpu() / 49).tolist() == (x // 49).tolist() == [1, 1]
        assert x.median() == 49
        assert (x.is_cuda, x.is_cpu) == (True, False)
        with pytest.raises(RuntimeError, match="deterministic"):
            x.median(dim=0)


# Each size makes a grid of 49, 98 or 196 cells, whose reciprocal is rounded down.
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("robust_shifts", {"shifts": 7, "n_init": 1}),
        ("robust", {"n_basis": 49, "n_clusters": 2, "n_init": 1}),
        ("wtpp_mixture", {"n_basis": 49}),
        ("mmmpp", {"n_cells": 49}),
        ("kmeans", {"n_bins": 49}),
        ("kernel_smoother", {"n_cells": 98}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_division_by_the_number_of_cells_is_exact(name, options):
    case = CASES[name]
    options = options | ({"max_iter": 2} if case.iterative else {})
    expected = fit(case.build(**options), case.make_data())
    with pretend_gpu():
        found = fit(case.build(**options), case.make_data())
        tables = found.tables()
    assert_same_tables(tables, expected.tables(), 1e-5)
