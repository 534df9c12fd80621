"""How much deviance is ordinary for a sequence of a given volume."""

import torch
from torch import Tensor, nn

_MAD_TO_SD = 1.4826
# The line is fitted to the sequences within this many s.d. of the middle, in count and deviance.
_CENTRAL = 2.5
_REFITS = 5
# The deviance that one event has on its own, when it can take a whole basis function for itself.
_FIRST_EVENT = 5.0
# Log deviances of Poisson data spread by 0.1 to 0.4. Less means near-identical sequences, and
# must not make every other sequence an outlier.
_MIN_SPREAD = 0.05


class VolumeTrend(nn.Module):
    """A robust straight line of log deviance on log count.

    Real events come in bursts, so deviance grows with volume even for ordinary subjects. What is
    left after taking the line out says how odd a subject is, whatever its volume.

    Attributes:
        pivot: The median log count.
        level: The line's log deviance there.
        slope: From 0 for Poisson noise, to 1 where every subject has a shape of its own.
        spread: The robust s.d. about the line.
    """

    pivot: Tensor
    level: Tensor
    slope: Tensor
    spread: Tensor

    def __init__(self, n_coefficients: int, dtype: torch.dtype) -> None:
        super().__init__()
        self.n_coefficients = n_coefficients
        for name in ("pivot", "level", "slope", "spread"):
            self.register_buffer(name, torch.zeros((), dtype=dtype))

    def freedom(self, volume: Tensor) -> Tensor:
        """The share of a spline's degrees of freedom that so many events can use."""
        return (volume + 1) / (volume + 1 + self.n_coefficients / _FIRST_EVENT)

    def dispersion(self, volume: Tensor) -> Tensor:
        """Ordinary deviance at these counts, relative to that at the median count."""
        return (self.slope * (volume.log1p() - self.pivot)).exp()

    def ratio(self, deviance: Tensor, volume: Tensor) -> Tensor:
        """Deviance over what is ordinary: about 1 for inliers."""
        return (deviance + 1) / (self.level.exp() * self.dispersion(volume) * self.freedom(volume))

    def forward(self, deviance: Tensor, volume: Tensor) -> Tensor:
        """The outlier score: robust standard deviations above the line."""
        return self.ratio(deviance.clamp(min=0), volume).log() / self.spread

    def fit(self, deviance: Tensor, volume: Tensor) -> None:
        """Fit the line to ``[N]`` sequences. Empty ones say nothing of shape, and are left out."""
        busy = volume > 0
        x = volume[busy].log1p()
        y = ((deviance.clamp(min=0) + 1) / self.freedom(volume))[busy].log()
        self.pivot = x.median()
        x = x - self.pivot
        # Outliers are often the busiest or quietest sequences, where they would lever the line.
        central = x.abs() <= _CENTRAL * _MAD_TO_SD * x.abs().median()
        x, y = x[central], y[central]
        rise, run = (v[x >= 0].median() - v[x <= 0].median() for v in (y, x))
        self._place(x, y, rise / run.clamp(min=1e-6))
        for _ in range(_REFITS):
            inlier = (y - self.level - self.slope * x).abs() <= _CENTRAL * self.spread
            x_in, y_in = x[inlier], y[inlier]
            offset = x_in - x_in.mean()
            self._place(x_in, y_in, (offset * y_in).sum() / offset.square().sum().clamp(min=1e-6))

    def _place(self, x: Tensor, y: Tensor, slope: Tensor) -> None:
        self.slope = slope.clamp(0, 1)
        flat = y - self.slope * x
        self.level = flat.median()
        self.spread = (_MAD_TO_SD * (flat - self.level).abs().median()).clamp(min=_MIN_SPREAD)
