"""The non-homogeneous Poisson process."""

from torch import Tensor

from tppx.intensity.family import Binned, Family


class PoissonFamily(Family):
    """Every member of a component has the same intensity, so volume tells components apart."""

    def log_likelihood(self, stats: Binned) -> Tensor:
        curves = self.curves()
        return self.event_term(stats, curves) - self.compensator(stats, curves)

    def accumulate(self, stats: Binned, weights: Tensor) -> Binned:
        return Binned(self.pool(stats.counts, weights), self.pool(stats.exposure, weights))
