"""The Poisson process with a scale of its own for every subject."""

from typing import Any

import torch
from torch import Tensor

from tppx.intensity.family import Binned, Family
from tppx.intensity.gamma_poisson import fit_gamma, gamma_poisson_log_prob


class FrailtyFamily(Family):
    """Members of a component share the shape of their intensity, whatever their volume.

    The likelihood is that of the times given their number, which no scale changes. `log_constant`
    adds the law of that number: Poisson, with a gamma rate that all components share.

    Attributes:
        volume_law: The shape and the mean, in events per span, of that gamma.
    """

    volume_law: Tensor

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.register_buffer("volume_law", torch.ones(2, dtype=torch.float64))

    def log_likelihood(self, stats: Binned) -> Tensor:
        curves = self.curves()
        volume = stats.n_events[:, None, None] * self._expected(stats, curves).log()
        return self.event_term(stats, curves) - volume

    def accumulate(self, stats: Binned, weights: Tensor) -> Binned:
        scales = stats.n_events[:, None, None] / self._expected(stats, self.curves().detach())
        return Binned(self.pool(stats.counts, weights), self.pool(stats.exposure, weights * scales))

    def log_constant(self, stats: Binned) -> Tensor:
        n_events, (shape, mean) = stats.n_events.double(), self.volume_law
        number = gamma_poisson_log_prob(n_events, mean * stats.n_spans.double(), shape)
        return super().log_constant(stats) + (n_events + 1).lgamma() + number

    def calibrate(self, n_events: Tensor, n_spans: Tensor, membership: Tensor) -> None:
        """Fit the law of the volumes, and scale each curve to the mean rate of its members.

        Args:
            n_events: ``[N]`` events of each subject.
            n_spans: ``[N]`` length of each subject's window.
            membership: ``[N, C]`` how far each subject counts towards each component.
        """
        self.volume_law = torch.stack(fit_gamma(n_events.double(), n_spans.double()))
        # The sliver of everybody gives a component without members the overall rate.
        membership = membership + 1e-9
        rates = (n_events @ membership) / (n_spans @ membership)
        levels = self.curves().detach().sum(dim=1).mean(dim=1)
        self.coefficients.data *= (rates / levels)[:, None, None]

    def _expected(self, stats: Binned, curves: Tensor) -> Tensor:
        # A window of no length has no exposure, though it may hold events.
        return self.compensator(stats, curves).clamp(min=1e-12)
