"""Whether a working model describes the data, once the stretches that it finds are left out."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tppx.anomalies.stretches import Stretches, dispersion_of
from tppx.intensity.rescaling import RescaledGaps
from tppx.metrics.rescaling import ks_statistic

# The model is in doubt if anomalies hold these shares of the events that it expects or of the gaps,
# or if the other gaps have this KS statistic. Silences too mild to report leave under half of that.
_MOST_EXPECTED, _MOST_GAPS, _POOR_FIT = 0.5, 0.75, 0.15
# If omissions hold this share of the events, the fit has taken the bursts for the ordinary rate.
_MOST_IN_OMISSIONS = 0.15
# Chance gives a KS statistic of up to this over the root of the number of gaps, but once in 10^6.
_KS_NOISE = 2.7
# Sessions show in the spread of a few gaps' total, odd days in that of dozens, and drift beyond.
_BLOCKS = (8, 32, 128, 512)
# The exact search keeps its false alarms up to this dispersion and this KS statistic.
_EXACT_DISPERSION, _EXACT_FIT = 1.1, 0.05
# The weights tell anomalies from the rest up to this dispersion.
_WEIGHABLE_DISPERSION = 1.6
# The KS statistic is taken on about this many gaps.
_KS_GAPS = 100_000


@dataclass(frozen=True)
class Adequacy:
    """How far the data departs from a fit.

    Attributes:
        swamped: Whether the stretches are too many to be the exception.
        distance: The KS statistic of the other gaps; 0 if chance explains it.
        dispersion: The most that their totals vary beyond the model, over blocks of any size.
    """

    swamped: bool
    distance: float
    dispersion: float

    @classmethod
    def of(cls, gaps: RescaledGaps, stretches: Stretches) -> Self:
        """Judge a fit by its rescaled gaps."""
        lengths, odd = gaps.lengths, stretches.kinds != 0
        swamped = lengths[odd].sum() > _MOST_EXPECTED * lengths.sum() or odd.mean() > _MOST_GAPS
        swamped |= ((stretches.kinds < 0) & ~gaps.censored).mean() > _MOST_IN_OMISSIONS
        sample = gaps.sample(~odd)
        some = sample[:: len(sample) // _KS_GAPS + 1]
        distance = ks_statistic(some) if len(some) else 0.0
        distance *= distance * np.sqrt(len(some)) > _KS_NOISE
        # Silences too mild to report lengthen all blocks alike, which is no spread.
        sample = sample / max(sample.mean(), 1e-300) if len(sample) else sample
        return cls(bool(swamped), distance, max(dispersion_of(sample, size) for size in _BLOCKS))

    @property
    def poor(self) -> bool:
        """Whether the anomalies say more about the model than about the data."""
        return self.swamped or self.distance > _POOR_FIT

    @property
    def weighable(self) -> bool:
        """Whether the weighted fit can be trusted to have found the ordinary rate."""
        return not self.poor and self.dispersion <= _WEIGHABLE_DISPERSION

    @property
    def exact(self) -> bool:
        """Whether the exact search can be trusted too."""
        close = self.distance <= _EXACT_FIT and self.dispersion <= _EXACT_DISPERSION
        return close and not self.swamped
