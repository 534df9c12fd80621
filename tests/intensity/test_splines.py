import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.interpolate import BSpline

from tppx.intensity.splines import SplineBasis

bases = st.builds(SplineBasis, st.integers(4, 30), st.booleans())


@given(bases)
def test_design_is_scipys(basis):
    x = np.linspace(0, 1, 101)[:-1]
    knots = np.arange(-3, basis.n_pieces + 4) / basis.n_pieces
    expected = BSpline.design_matrix(x, knots, 3).toarray()
    if basis.periodic:
        expected[:, :3] += expected[:, basis.size :]
    found = basis.design(torch.tensor(x))
    np.testing.assert_allclose(found, expected[:, : basis.size], atol=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("upper", [-0.7, 0.0, 0.31, 1.0, 2.45])
def test_integral_is_the_quadrature_of_the_design(periodic, upper):
    basis, coefficients = SplineBasis(6, periodic), torch.tensor([3.0, 0, 1, 4, 1, 5]).double()
    position = torch.tensor(upper, dtype=torch.float64)
    expected, _ = quad(lambda x: basis.design(position.new_tensor(x)) @ coefficients, 0, upper)
    assert basis.integral(position) @ coefficients == pytest.approx(expected, abs=1e-6)
