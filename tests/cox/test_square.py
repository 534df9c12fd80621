import mpmath
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tppx.cox.square import expected_log_square, square_quantile


def by_quadrature(mean, variance):
    """The expectation and both derivatives, the latter by the score-function identity."""
    with mpmath.workdps(25):
        deviation = mpmath.sqrt(variance)
        pole = -mean / deviation
        nodes = sorted({-12, -4, 0, 4, 12} | ({pole} if abs(pole) < 12 else set()))

        def expect(factor):
            return mpmath.quad(
                lambda z: factor(z) * mpmath.npdf(z) * mpmath.log(variance * (z - pole) ** 2 or 1),
                nodes,
            )

        factors = (lambda z: 1, lambda z: z / deviation, lambda z: (z * z - 1) / (2 * variance))
        return [float(expect(factor)) for factor in factors]


@pytest.mark.parametrize("z", [0, 1e-3, 0.3, 1, -2.5, 6, 31.7, 400, 10_000])
def test_expected_log_square_and_its_gradient_match_quadrature(z):
    point = torch.tensor([z * 0.5, 0.25], dtype=torch.float64, requires_grad=True)
    value = expected_log_square(*point)
    found = [value.item(), *torch.autograd.grad(value, point)[0].tolist()]
    np.testing.assert_allclose(found, by_quadrature(z * 0.5, 0.25), rtol=1e-7, atol=1e-15)


@given(st.floats(-30, 30), st.floats(1e-3, 1e3), st.floats(0.001, 0.999))
def test_quantiles_are_those_of_the_noncentral_chi_square(z, variance, probability):
    mean = torch.tensor(z * variance**0.5, dtype=torch.float64)
    limit = square_quantile(mean, mean.new_tensor(variance), probability).item()
    assert stats.ncx2.cdf(limit / variance, 1, z * z + 1e-30) == pytest.approx(
        probability, abs=1e-9
    )
