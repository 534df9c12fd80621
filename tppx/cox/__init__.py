"""Cox processes whose intensity is the square of a Gaussian process."""

from tppx.cox.allocation import PoissonAllocation
from tppx.cox.estimator import CoxProcess

__all__ = ["CoxProcess", "PoissonAllocation"]
