"""Do subjects share one rate? Pearson's statistic for their totals."""

import warnings

from scipy.stats import chi2
from torch import Tensor

from tppx.data import DataWarning
from tppx.training.cohort import Cohort

# With totals this much more variable than Poisson counts, a 90% band covers about 75%.
_OVERDISPERSED = 2.0


def dispersion(cohort: Cohort, rates: Tensor, warn: bool) -> float:
    """About 1 if subjects share the ``[K, G]`` rates. With ``warn``, a band depends on that."""
    counts, expected = cohort.totals(rates)
    freedom = max(1, len(counts) - len(rates))
    pearson = float(((counts - expected).square() / expected.clamp(min=0.5)).sum())
    if warn and pearson > max(_OVERDISPERSED * freedom, chi2.isf(1e-4, freedom)):
        warnings.warn(
            f"Subjects' totals vary {pearson / freedom:.1f} times as much as one shared rate "
            "explains, so the bands are too narrow. Set subject_weights=True, or leave "
            "`inference`, `evidence` and `calibrate` at their defaults.",
            DataWarning,
            stacklevel=6,
        )
    return pearson / freedom
