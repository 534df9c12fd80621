"""How far a fitted curve is from the true one."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def relative_l1_error(true: ArrayLike, fitted: ArrayLike) -> NDArray[np.float64]:
    """The area between ``[..., T]`` curves on an even grid, over the area under the true one."""
    return np.trapezoid(np.abs(np.subtract(fitted, true))) / np.trapezoid(np.asarray(true))
