"""Silences and bursts, put into any event data, and the scenario of the weighted fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from tppx.data import DataError, EventData
from tppx.metrics.anomalies import stretch_scores
from tppx.metrics.clustering import purity
from tppx.metrics.curves import relative_l1_error
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.robust import DAY, class_intensities
from tppx.simulate.simulation import Simulation

_CELLS = 720
_HOURS = (np.arange(_CELLS) + 0.5) * DAY / _CELLS


def contaminate(
    data: EventData,
    *,
    silent_share: float = 0.0,
    burst_share: float = 0.0,
    burst_rate: float = 30.0,
    random_state: int | np.random.Generator | None = None,
) -> tuple[EventData, pl.DataFrame]:
    """Put a silence, a burst or both, at random and apart, in every whole period of every window.

    Periods are counted in elapsed time from the window's start. Without a period, each window gets
    one of each.

    Args:
        data: Clean sequences.
        silent_share: The share of a period in which all events are removed.
        burst_share: The share of a period in which events are added.
        burst_rate: The added rate, as a multiple of the data's mean rate.
        random_state: A seed or a NumPy generator.

    Returns:
        The new data, and the stretches as a table of ``id, kind, start, end``.
    """
    shares = np.array([silent_share, burst_share])
    if not (shares.min() >= 0 and shares.sum() <= 1 and 0 <= burst_rate < np.inf):
        raise DataError(
            "The shares must be 0 or more with a sum of at most 1, and burst_rate 0 or more."
        )
    rng, lengths = np.random.default_rng(random_state), data.end - data.start
    laps = (lengths / data.period + 1e-9).astype(int) if data.period else np.ones(len(data), int)
    rows, first_lap = np.repeat(np.arange(len(data)), laps), laps.cumsum() - laps
    spans = np.full(len(rows), data.period) if data.period else lengths
    origins = data.start[rows] + (np.arange(len(rows)) - first_lap[rows]) * spans
    # Two places in the free time; the later stretch makes room for the earlier.
    places = rng.random((2, len(rows))) * (1 - shares.sum())
    starts = origins + (places + (places > places[::-1]) * shares[::-1, None]) * spans
    ends = np.minimum(starts + shares[:, None] * spans, data.end[rows])

    owner = np.repeat(np.arange(len(data)), data.event_counts)
    lap = ((data.times - data.start[owner]) // (data.period or np.inf)).astype(int)
    slot = np.where(lap < laps[owner], first_lap[owner] + lap, -1)
    # Events of a last, part period look up an empty silence.
    kept = (data.times < np.append(starts[0], 0)[slot]) | (
        data.times >= np.append(ends[0], 0)[slot]
    )
    sizes = rng.poisson(burst_rate * data.n_events / lengths.sum() * (ends[1] - starts[1]))
    added = rng.uniform(starts[1].repeat(sizes), ends[1].repeat(sizes))
    times, owner = np.append(data.times[kept], added), np.append(owner[kept], rows.repeat(sizes))
    order, marks = np.lexsort((times, owner)), data.marks
    if marks is not None:
        marks = np.append(marks[kept], rng.choice(marks, len(added)))[order]
    offsets = np.searchsorted(owner[order], np.arange(len(data) + 1))

    stretches = pl.DataFrame(
        {
            "id": np.tile(data.ids[rows], 2).tolist(),
            "kind": np.repeat(["omission", "commission"], len(rows)),
            "start": data.clock.in_user_terms(starts.ravel()),
            "end": data.clock.in_user_terms(ends.ravel()),
        }
    ).filter(np.repeat(shares > 0, len(rows)))
    return replace(data, offsets=offsets, times=times[order], marks=marks), stretches


@dataclass(frozen=True, eq=False)
class ContaminatedSimulation(Simulation[EventData]):
    """Daily rhythms with silences and bursts; ``data.labels`` says which rhythm a sequence has.

    Attributes:
        rates: ``[C, G]`` the clean events per hour, on equal cells of the day.
        stretches: ``id, kind, start, end`` of every silence and burst.
    """

    rates: NDArray[np.float64]
    stretches: pl.DataFrame

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """The curves' relative L1 error, the purity, and the scores of the reported stretches."""
        scores = {}
        if (intensity := tables.get("intensity")) is not None:
            curves = intensity.partition_by("component")
            fitted = np.stack([np.interp(_HOURS, curve["time"], curve["mean"]) for curve in curves])
            errors = relative_l1_error(self.rates[:, None], fitted)
            scores["l1_error"] = float(errors[linear_sum_assignment(errors)].mean())
        if "assignments" in tables and len(self.rates) > 1:
            scores["purity"] = purity(
                np.asarray(self.data.labels), tables["assignments"]["cluster"]
            )
        if "anomalies" in tables:
            scores |= stretch_scores(self.stretches, tables["anomalies"])
        return scores


def contaminated_scenario(
    *,
    classes: ArrayLike | None = None,
    scale: float = 1.0,
    silent_share: float = 0.2,
    burst_share: float = 0.02,
    burst_rate: float = 30.0,
    n_sequences: int = 50,
    n_periods: int = 4,
    resolution: float = 0.0,
    random_state: int | None = None,
) -> ContaminatedSimulation:
    """Poisson sequences in hours, with a silence and a burst in each day.

    Args:
        classes: Which of the clustering paper's four peaked intensities to mix, from 0 to 3. By
            default there is one intensity, ``5 (1 + 0.6 sin(2 pi t / 24))``.
        scale: A factor on the intensities.
        silent_share: See `contaminate`.
        burst_share: See `contaminate`.
        burst_rate: See `contaminate`.
        n_sequences: The number of sequences of each intensity.
        n_periods: The number of days.
        resolution: Times are rounded to multiples of this, unless it is 0.
        random_state: The seed.
    """
    if n_sequences < 1 or n_periods < 1 or scale <= 0 or resolution < 0:
        raise DataError(
            "n_sequences, n_periods and scale must be positive, and resolution 0 or more."
        )
    if classes is None:
        rates = scale * 5 * (1 + 0.6 * np.sin(2 * np.pi * _HOURS / DAY))[None]
    elif np.size(classes) and np.isin(classes, range(4)).all():
        rates = scale * class_intensities(_HOURS)[np.atleast_1d(classes)]
    else:
        raise DataError(f"classes must be a list of numbers from 0 to 3, not {classes!r}.")
    rng, end = np.random.default_rng(random_state), DAY * n_periods
    labels = np.arange(len(rates)).repeat(n_sequences)
    clean = sample_poisson(rates, end=end, period=DAY, component=labels, random_state=rng)
    data, stretches = contaminate(
        clean,
        silent_share=silent_share,
        burst_share=burst_share,
        burst_rate=burst_rate,
        random_state=rng,
    )
    times = (
        ((data.times / resolution).round() * resolution).clip(0, end) if resolution else data.times
    )
    return ContaminatedSimulation(replace(data, times=times, labels=labels), rates, stretches)
