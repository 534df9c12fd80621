"""How much deviance is ordinary for a sequence of a given volume."""

import torch
from torch import Tensor, nn

_MAD_TO_SD = 1.4826
# The trend is fitted to the sequences within this many s.d. of the middle, in volume and in
# deviance; a normal sample cut there keeps this much of its s.d.
_CENTRAL, _CUT_SD = 2.5, 0.955
# Rounds of cutting and fitting, and the slopes that are tried in each.
_REFITS = 4
_N_SLOPES = 64
# More sequences would not make three numbers any more exact.
_ENOUGH = 20_000
# The deviance that one event has on its own, when it can take a whole basis function for itself.
_FIRST_EVENT = 5.0
# Sequences of fewer events all have much the same deviance, beside which every busier one would be
# an outlier. They are left out of the fit, but a share stays in that bots alone will not fill.
_TELLING, _LEAST_SHARE = 5.0, 0.25
# Volumes within a factor of about 2 are central, even if most are equal.
_LEAST_REACH = 0.7


class VolumeTrend(nn.Module):
    """Ordinary deviance: a part from noise, and a part that grows in proportion to volume.

    No real subject has exactly its cluster's rhythm, and the more events it has, the more that
    shows. What is left after taking the trend out says how odd a subject is, whatever its volume.

    Attributes:
        pivot: The log of the median volume.
        level: The log of the ordinary deviance there.
        slope: The share of it that grows with volume: 0 for Poisson noise alone.
        spread: The robust s.d. of log deviance about the trend.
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
        """Ordinary deviance per degree of freedom, relative to that at the median volume."""
        return 1 + self.slope * ((volume + 1) / self.pivot.exp() - 1)

    def ratio(self, deviance: Tensor, volume: Tensor) -> Tensor:
        """Deviance over what is ordinary: about 1 for inliers."""
        return (deviance + 1) / (self.level.exp() * self.dispersion(volume) * self.freedom(volume))

    def forward(self, deviance: Tensor, volume: Tensor) -> Tensor:
        """The outlier score: robust standard deviations above the trend."""
        return self.ratio(deviance.clamp(min=0), volume).log() / self.spread

    def fit(self, deviance: Tensor, volume: Tensor) -> None:
        """Fit the trend to those of ``[N]`` sequences that have enough events to show a shape."""
        (busy,) = volume.nonzero(as_tuple=True)
        busy = busy[:: 1 + len(busy) // _ENOUGH]
        fewest = volume[busy].quantile(1 - _LEAST_SHARE, interpolation="lower").clamp(max=_TELLING)
        busy = busy[volume[busy] >= fewest]
        x = volume[busy].log1p()
        y = ((deviance.clamp(min=0) + 1) / self.freedom(volume))[busy].log()
        self.pivot = x.median()
        x = x - self.pivot
        # Outliers are often the busiest or quietest sequences, where they would lever the trend.
        central = x.abs() <= (_CENTRAL * _MAD_TO_SD * x.abs().median()).clamp(min=_LEAST_REACH)
        slopes = torch.arange(_N_SLOPES, device=x.device).to(x).div(_N_SLOPES).square()
        flattened = y[central] - (slopes[:, None] * x[central].expm1()).log1p()

        levels = _row_medians(flattened)
        spreads = _MAD_TO_SD * _row_medians((flattened - levels[:, None]).abs())
        best = spreads.argmin()
        # Half the spread of a log chi-square. Less means near-identical sequences, and must not
        # make every other sequence an outlier.
        least = (2 * self.n_coefficients * self.freedom(self.pivot.expm1())).rsqrt()
        for _ in range(_REFITS):
            limit = _CENTRAL * spreads[best].clamp(min=least)
            inliers = flattened[:, (flattened[best] - levels[best]).abs() <= limit]
            spreads, levels = torch.std_mean(inliers, dim=1, correction=0)
            spreads, best = spreads / _CUT_SD, spreads.argmin()
        self.slope, self.level = slopes[best], levels[best]
        self.spread = spreads[best].clamp(min=least)


def _row_medians(values: Tensor) -> Tensor:
    if values.is_cpu:
        return values.median(dim=1).values
    # CUDA's median is not deterministic. Sorting is, and there it is quick.
    return values.sort(dim=1).values[:, (values.shape[1] - 1) // 2]
