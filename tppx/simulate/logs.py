"""Logs that behave like real ones, and anomalies planted in any log."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tppx.data import DataError, EventData
from tppx.metrics.anomalies import average_precision
from tppx.simulate.simulation import Simulation

_DAY, _WEEK = 24.0, 168.0
# Only a subject with so many events over so many hours gets an anomaly, and at most so many do.
_FEWEST_EVENTS, _SHORTEST_LIFE, _MOST_PLANTED = 150, 2000.0, 45


def sample_log(
    *,
    n_subjects: int = 100,
    n_days: int = 180,
    daily_events: float = 8.0,
    session_size: float = 4.0,
    day_spread: float = 0.4,
    shared_day_spread: float = 0.15,
    drift: float = 0.4,
    random_state: int | np.random.Generator | None = None,
) -> EventData:
    """A log in hours with no anomalies, but with unlike subjects, sessions, odd days and drift.

    Args:
        n_subjects: The number of subjects. Their volumes are log-normal.
        n_days: The length of the window. The period is a week.
        daily_events: The mean events of a subject in a day.
        session_size: The mean of the geometric number of events in a session, 2 minutes apart.
        day_spread: The standard deviation of the gamma factor on each subject's day.
        shared_day_spread: That of a factor on each day that all subjects share.
        drift: The amplitude of each subject's slow wave, in the log of its rate.
        random_state: A seed or a NumPy generator.
    """
    if min(n_subjects, n_days, session_size) < 1 or min(day_spread, shared_day_spread) < 0:
        raise DataError("Sizes must be 1 or more, and spreads 0 or more.")
    rng, days = np.random.default_rng(random_state), np.arange(n_days)

    def gamma(spread: float, *shape: int) -> np.ndarray:
        return rng.gamma(spread**-2, spread**2, shape) if spread else np.ones(shape)

    waves = rng.uniform(0.5, 1.5, (n_subjects, 1)) * days / n_days + rng.random((n_subjects, 1))
    rates = np.exp(drift * np.sin(2 * np.pi * waves) + rng.normal(0, 0.8, (n_subjects, 1)))
    rates *= gamma(day_spread, n_subjects, n_days) * gamma(shared_day_spread, n_days)
    rates *= np.where(days % 7 < 5, 1, 0.5)
    sessions = rng.poisson(rates * daily_events / session_size / rates.mean())
    owner, day = np.divmod(np.arange(sessions.size).repeat(sessions.ravel()), n_days)
    starts = (day + rng.vonmises(0.5, 1.2, len(day)) / (2 * np.pi) + 0.5) * _DAY
    sizes = rng.geometric(1 / session_size, len(starts))
    elapsed = rng.exponential(2 / 60, sizes.sum()).cumsum()
    times = (starts - elapsed[sizes.cumsum() - sizes]).repeat(sizes) + elapsed
    owner, end = owner.repeat(sizes), n_days * _DAY
    order = np.lexsort((times, owner))
    order = order[times[order] <= end]
    return EventData(
        ids=np.arange(n_subjects),
        offsets=np.searchsorted(owner[order], np.arange(n_subjects + 1)),
        times=times[order],
        start=np.zeros(n_subjects),
        end=np.full(n_subjects, end),
        period=_WEEK,
    )


def plant_anomalies(
    data: EventData, random_state: int | np.random.Generator | None = None
) -> tuple[EventData, pl.DataFrame]:
    """Give half of a log's busy subjects a silence, a script or a burst, in turn. Times are hours.

    A silence takes a fifth of the subject's events. A script adds 200, about a minute apart. A
    burst adds 40% over 2% of its life. Marks are dropped.

    Returns:
        The new data, and a table of ``id, kind, start, end, planted``.
    """
    rng = np.random.default_rng(random_state)
    sequences = [data.sequence(row) for row in range(len(data))]
    busy = [
        row
        for row, times in enumerate(sequences)
        if len(times) >= _FEWEST_EVENTS and np.ptp(times) >= _SHORTEST_LIFE
    ]
    if len(busy) < 2:
        raise DataError(
            f"Planting needs two subjects with {_FEWEST_EVENTS} events over "
            f"{_SHORTEST_LIFE:g} hours."
        )
    rows, edges = rng.permutation(busy)[: min(len(busy) // 2, _MOST_PLANTED)], []
    names = np.resize(["silence", "script", "burst"], len(rows))
    for row, name in zip(rows, names, strict=True):
        times = sequences[row]
        size, life = len(times), np.ptp(times)
        start = times[0] + rng.uniform(0.2, 0.8) * life
        if name == "silence":
            first = int(rng.uniform(0.2, 0.6) * size)
            sequences[row] = np.delete(times, slice(first, first + size // 5))
            edges.append(times[[first - 1, first + size // 5]])
            continue
        if name == "script":
            added = start + rng.uniform(0.9, 1.1, 200).cumsum() / 60
        else:
            added = start + rng.uniform(0, 0.02 * life, int(0.4 * size))
        sequences[row] = np.sort(np.append(times, added))
        edges.append([added.min(), added.max()])
    start, end = np.transpose(edges)
    planted = pl.DataFrame(
        {
            "id": data.ids[rows].tolist(),
            "kind": np.where(names == "silence", "omission", "commission"),
            "start": data.clock.in_user_terms(start),
            "end": data.clock.in_user_terms(end),
            "planted": names,
        }
    )
    offsets = np.cumsum([0, *map(len, sequences)])
    times = np.concatenate(sequences)
    return replace(data, offsets=offsets, times=times, marks=None, mark_names=()), planted


@dataclass(frozen=True, eq=False)
class PlantedSimulation(Simulation[EventData]):
    """A log, and what was planted in it.

    Attributes:
        planted: See `plant_anomalies`; ``None`` if nothing was.
    """

    planted: pl.DataFrame | None

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """How much is flagged, and the average precision of the order of ``anomalies``."""
        if (found := tables.get("anomalies")) is None:
            return {}
        scores = {
            "events_flagged": float(found["observed"].sum()) / self.data.n_events,
            "subjects_flagged": found["id"].n_unique() / len(self.data),
            "rows_per_subject": found.height / len(self.data),
        }
        if self.planted is not None:
            scores["average_precision"] = average_precision(self.planted, found)
        return scores


def planted_scenario(
    log: EventData | None = None, *, plant: bool = True, random_state: int | None = None
) -> PlantedSimulation:
    """Any log, with or without the anomalies of `plant_anomalies`.

    Args:
        log: By default a simulated one, with sessions, busy and quiet days, and drift.
        plant: Whether to plant anything.
        random_state: The seed.
    """
    rng = np.random.default_rng(random_state)
    log = sample_log(random_state=rng) if log is None else log
    return PlantedSimulation(*plant_anomalies(log, rng)) if plant else PlantedSimulation(log, None)
