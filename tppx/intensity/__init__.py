"""Working models of an intensity, and the grid and splines they are built on."""

from tppx.intensity.grid import Grid
from tppx.intensity.splines import SplineBasis

__all__ = ["Grid", "SplineBasis"]
