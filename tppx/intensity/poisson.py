"""The non-homogeneous Poisson process."""

from torch import Tensor

from tppx.intensity.spline_family import Binned, SplineFamily


class Poisson(SplineFamily):
    """A spline intensity for each mark. Every subject has the same, so volume tells them apart.

    Args:
        n_basis: The number of cubic B-splines in a period, or in the window if there is none; 1 is
            a constant. By default the estimator chooses, and on its own the family has 24.
    """

    context = 0

    def log_likelihood(self, stats: Binned) -> Tensor:
        curves = self.curves()
        return self.event_term(stats, curves) - self.compensator(stats, curves)

    def accumulate(self, stats: Binned, weights: Tensor) -> Binned:
        return Binned(self.pool(stats.counts, weights), self.pool(stats.exposure, weights))
