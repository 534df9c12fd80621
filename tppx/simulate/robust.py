"""The simulation of Zhang, Fang and Yu (section 5): four daily rhythms, and outliers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from sklearn.metrics import roc_auc_score

from tppx.data import DataError, EventData
from tppx.metrics.clustering import adjusted_rand_index, purity
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.simulation import Simulation

DAY = 24.0
# Cells of two minutes: a third of the s.d. of the sharpest peak.
_CELLS_PER_HOUR = 30
_HOURS = (np.arange(24 * _CELLS_PER_HOUR) + 0.5) / _CELLS_PER_HOUR
# Each class is a sum of peaks (height, hour, width).
_CLASSES = (
    ((5 / 3, -4.8, 10), (5 / 3, 2.4, 50)),
    ((5 / 3, 6, 4), (15 / 4, 21.6, 4)),
    ((15 / 4, 4.8, 1.5), (35 / 12, 12, 1), (15 / 4, 19.2, 1.5)),
    ((10 / 3, 21.6, 40), (5 / 3, 26.4, 10)),
)


@dataclass(frozen=True, eq=False)
class RobustSimulation(Simulation[EventData]):
    """Sequences whose ``data.labels`` are their classes, 0 to 3, or -1 for an outlier.

    Attributes:
        shifts: ``[N]`` hours by which each sequence is delayed.
    """

    shifts: NDArray[np.float64]

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """Purity and ARI over the inliers, and how well the outliers were told from them."""
        if (assignments := tables.get("assignments")) is None:
            return {}
        classes, clusters = np.asarray(self.data.labels), assignments["cluster"].to_numpy()
        inlier = classes >= 0
        scores = {
            "purity": purity(classes[inlier], clusters[inlier]),
            "ari": adjusted_rand_index(classes[inlier], clusters[inlier]),
        }
        if "is_outlier" in assignments:
            flagged = assignments["is_outlier"].to_numpy()
            scores["inliers_flagged"] = float(flagged[inlier].mean())
            if not inlier.all():
                scores["outliers_flagged"] = float(flagged[~inlier].mean())
                scores["outlier_auc"] = float(roc_auc_score(~inlier, assignments["outlier_score"]))
        return scores


def class_intensities(hours: ArrayLike) -> NDArray[np.float64]:
    """``[4, T]`` events per hour of the four classes, at hours of the day."""
    return np.stack([sum(_peak(np.asarray(hours), *peak) for peak in peaks) for peaks in _CLASSES])


def robust_scenario(
    *,
    outlier_type: int = 1,
    n_periods: int = 2,
    shifted: bool = False,
    n_per_class: int = 60,
    n_outliers: int = 60,
    random_state: int | None = None,
) -> RobustSimulation:
    """Draw the clustering paper's data: times in hours, with a period of 24.

    Args:
        outlier_type: 1 is busy and flat, 2 is busy with one peak, 3 is quiet with three spikes.
        n_periods: The number of days, the paper's ``L``.
        shifted: Whether each sequence is delayed by a random whole number of hours.
        n_per_class: The number of sequences in each of the four classes.
        n_outliers: The number of outliers.
        random_state: The seed.
    """
    if n_periods < 1 or n_per_class < 1 or n_outliers < 0:
        raise DataError("n_periods and n_per_class must be at least 1, and n_outliers at least 0.")
    rng = np.random.default_rng(random_state)
    labels = np.concatenate([np.arange(4).repeat(n_per_class), np.full(n_outliers, -1)])
    shifts = rng.integers(24 if shifted else 1, size=len(labels))
    # One curve per class and shift, then one per outlier: inliers cost no memory each.
    curves = np.concatenate([class_intensities(_HOURS), _outliers(outlier_type, n_outliers, rng)])
    curve = np.where(labels < 0, 4 + np.cumsum(labels < 0) - 1, labels)
    used, component = np.unique(curve * 24 + shifts, return_inverse=True)
    cells = (np.arange(len(_HOURS)) - used[:, None] % 24 * _CELLS_PER_HOUR) % len(_HOURS)
    rates = curves[used[:, None] // 24, cells]
    data = sample_poisson(
        rates, end=DAY * n_periods, period=DAY, component=component, random_state=rng
    )
    return RobustSimulation(replace(data, labels=labels), shifts.astype(np.float64))


def continuum_scenario(
    *,
    n_sequences: int = 300,
    n_periods: int = 14,
    spread: float = 0.5,
    random_state: int | None = None,
) -> EventData:
    """One population with no groups: each subject's log rate is a Gaussian function of the hour.

    Args:
        n_sequences: The number of subjects. A typical one has 10 events a day.
        n_periods: The number of days.
        spread: The s.d. of a subject's log level, and of each of its first two harmonics' terms.
        random_state: The seed.
    """
    if n_periods < 1 or n_sequences < 1:
        raise DataError("n_periods and n_sequences must be at least 1.")
    rng, angle = np.random.default_rng(random_state), 2 * np.pi * _HOURS[::10] / DAY
    terms = [angle**0, *(wave(order * angle) for order in (1, 2) for wave in (np.cos, np.sin))]
    rates = np.exp(
        rng.normal(0, spread, (n_sequences, len(terms))) @ np.stack(terms) - np.cos(angle)
    )
    rates *= 10 / DAY / np.median(rates.mean(axis=1))
    subjects = np.arange(n_sequences)
    return sample_poisson(
        rates, end=DAY * n_periods, period=DAY, component=subjects, random_state=rng
    )


def _peak(hours: NDArray[np.float64], height: float, at: ArrayLike, width: float) -> NDArray:
    return height * np.exp(-((hours - np.asarray(at)) ** 2) / width)


def _outliers(kind: int, size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    level, at = rng.random((size, 1)) + 0.1, DAY * rng.random((3, size, 1))
    if kind == 1:
        return 125 / 6 * level * np.ones_like(_HOURS)
    if kind == 2:
        return 125 / 18 * level + _peak(_HOURS, 125 / 3, at[0], 0.5)
    if kind == 3:
        return np.sum([_peak(_HOURS, 25 / 6 * (3 - i), at[i], 0.02) for i in range(3)], axis=0)
    raise DataError(f"outlier_type must be 1, 2 or 3, not {kind!r}.")
