"""The Poisson process with a scale of its own for every subject."""

from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import EventBatch
from tppx.intensity.gamma_poisson import fit_gamma, gamma_poisson_log_prob
from tppx.intensity.positive import Positive
from tppx.intensity.spline_family import Binned, SplineFamily
from tppx.intensity.steppers import FrailtyStepper


class Frailty(SplineFamily):
    """A spline intensity times a factor for each subject, which is gamma with mean 1.

    ``forward`` integrates the factor out: the intensity is the curve times the factor's mean given
    the events so far. The fast paths fit the times given their number, which no factor changes,
    and `log_constant` adds the law of that number, which all components share.

    Args:
        n_basis: As for `Poisson`.

    Attributes:
        shape: The gamma's shape. The smaller it is, the more subjects differ.
        mean_rate: Events per span of the average subject, whatever its component.
    """

    scale_free = True
    # A subject's factor shows in all its events so far.
    whole_sequences = True
    shape = Positive()
    mean_rate: Tensor

    def on(self, *args: Any, **kwargs: Any) -> Self:
        self.shape = torch.ones((), dtype=torch.float64)
        self.register_buffer("mean_rate", torch.ones((), dtype=torch.float64))
        return super().on(*args, **kwargs)

    def stepper(self) -> FrailtyStepper:
        """The means to simulate without rereading the history."""
        return FrailtyStepper(self)

    def forward(self, batch: EventBatch) -> tuple[Tensor, Tensor]:
        log_intensities, compensators = super().forward(batch)
        seen = self.shape + pad(batch.mask.cumsum(dim=1), (1, 0))
        expected = self.shape + compensators.cumsum(dim=1)
        factor = (seen / expected).log()[:, :-1]
        return log_intensities + factor, seen * (compensators / (expected - compensators)).log1p()

    def log_likelihood(self, stats: Binned) -> Tensor:
        curves = self.curves()
        volume = stats.n_events[:, None, None] * self._expected(stats, curves).log()
        return self.event_term(stats, curves) - volume

    def accumulate(self, stats: Binned, weights: Tensor) -> Binned:
        scales = stats.n_events[:, None, None] / self._expected(stats, self.curves().detach())
        return Binned(self.pool(stats.counts, weights), self.pool(stats.exposure, weights * scales))

    def log_constant(self, stats: Binned) -> Tensor:
        n_events, expected = stats.n_events.double(), self.mean_rate * stats.n_spans.double()
        number = gamma_poisson_log_prob(n_events, expected, self.shape.detach())
        return super().log_constant(stats) + (n_events + 1).lgamma() + number

    def calibrate(self, n_events: Tensor, n_spans: Tensor, membership: Tensor) -> None:
        """Fit the law of the volumes, and scale each curve to the mean rate of its members."""
        self.shape, self.mean_rate = fit_gamma(n_events.double(), n_spans.double())
        # The sliver of everybody gives a component without members the overall rate.
        membership = membership + 1e-9
        rates = (n_events @ membership) / (n_spans @ membership)
        levels = self.curves().detach().sum(dim=1).mean(dim=1)
        self.coefficients = self.coefficients * (rates / levels)[:, None, None]

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        if f"{prefix}coefficients" in state:
            law = state.pop(f"{prefix}volume_law", self.mean_rate.new_ones(2))
            state[f"{prefix}log_shape"], state[f"{prefix}mean_rate"] = law[0].log(), law[1]
        super()._meet(state, prefix)

    def _expected(self, stats: Binned, curves: Tensor) -> Tensor:
        # A window of no length has no exposure, though it may hold events.
        return self.compensator(stats, curves).clamp(min=1e-12)
