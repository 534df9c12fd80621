"""How well a curve and its band match a known rate."""

import numpy as np
from numpy.typing import ArrayLike


def integrated_squared_error(estimate: ArrayLike, truth: ArrayLike, length: float) -> float:
    """For two rates given on the same equal cells of a window of the given length."""
    return float(np.mean(np.square(np.subtract(estimate, truth))) * length)


def band_coverage(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike) -> float:
    """The share of points at which the truth lies within the band."""
    return float(np.mean(np.less_equal(lower, truth) & np.less_equal(truth, upper)))
