"""Working models of an intensity, the check of their contract, and what they are built on."""

from tppx.intensity.contract import check_family
from tppx.intensity.frailty import Frailty
from tppx.intensity.grid import Grid
from tppx.intensity.hawkes import Hawkes
from tppx.intensity.neural import Neural
from tppx.intensity.poisson import Poisson
from tppx.intensity.renewal import Renewal
from tppx.intensity.self_correcting import SelfCorrecting
from tppx.intensity.splines import SplineBasis

__all__ = [
    "Frailty",
    "Grid",
    "Hawkes",
    "Neural",
    "Poisson",
    "Renewal",
    "SelfCorrecting",
    "SplineBasis",
    "check_family",
]
