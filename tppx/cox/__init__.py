"""Cox processes whose intensity is the square of a Gaussian process."""

from tppx.cox.allocation import PoissonAllocation
from tppx.cox.estimator import CoxProcess
from tppx.cox.gp import SparseGP

__all__ = ["CoxProcess", "PoissonAllocation", "SparseGP"]
