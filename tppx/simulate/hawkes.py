"""Hawkes processes with exponential excitation, drawn a generation at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from tppx.data import DataError, EventData
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.simulation import Simulation


def sample_hawkes(
    baseline: ArrayLike,
    excitation: ArrayLike,
    decay_time: float,
    *,
    end: float,
    period: float | None = None,
    component: ArrayLike | None = None,
    random_state: int | np.random.Generator | None = None,
) -> EventData:
    """Draw sequences on ``[0, end]``, with no events before 0.

    Args:
        baseline: ``[C, G]`` or, with marks, ``[C, R, G]`` rates, as `sample_poisson` takes them.
        excitation: ``[R, R]`` or ``[C, R, R]`` expected direct offspring of an event, by source
            and target mark; without marks, a number will do.
        decay_time: The mean delay from an event to its offspring.
        end: The end of the window.
        period: The length of the baseline's cycle.
        component: ``[N]`` which of the ``C`` processes each sequence follows; by default one each.
        random_state: A seed or a NumPy generator.
    """
    rng = np.random.default_rng(random_state)
    data = sample_poisson(baseline, end=end, period=period, component=component, random_state=rng)
    matrices = _checked(excitation, len(np.asarray(baseline)), data.schema.n_marks)
    if not 0 < decay_time < np.inf:
        raise DataError(f"decay_time must be a positive number, not {decay_time!r}.")
    matrix_of = np.arange(len(data)) if component is None else np.asarray(component)

    owner, times = np.repeat(np.arange(len(data)), data.event_counts), data.times
    marks = np.zeros_like(owner) if data.marks is None else data.marks
    generations = [(owner, times, marks)]
    while len(times):
        children = rng.poisson(matrices[matrix_of[owner], marks])
        parent, marks = np.divmod(
            np.repeat(np.arange(children.size), children.ravel()), len(matrices[0])
        )
        times = times[parent] + rng.exponential(decay_time, len(parent))
        seen = times <= end
        owner, times, marks = owner[parent][seen], times[seen], marks[seen]
        generations.append((owner, times, marks))

    owner, times, marks = map(np.concatenate, zip(*generations, strict=True))
    order = np.lexsort((times, owner))
    return replace(
        data,
        offsets=np.searchsorted(owner[order], np.arange(len(data) + 1)),
        times=times[order],
        marks=None if data.marks is None else marks[order],
    )


def _checked(excitation: ArrayLike, n_components: int, n_marks: int) -> NDArray[np.float64]:
    matrices = np.atleast_2d(np.asarray(excitation, dtype=np.float64))
    shape = n_components, n_marks, n_marks
    if (
        matrices.shape not in (shape, shape[1:])
        or not (np.isfinite(matrices) & (matrices >= 0)).all()
    ):
        raise DataError(f"`excitation` must be {shape[1:]} or {shape} finite values of 0 or more.")
    if (radius := np.abs(np.linalg.eigvals(matrices)).max()) >= 1:
        raise DataError(
            f"`excitation` has spectral radius {radius:.3g}, so the process explodes. "
            "Scale it to below 1."
        )
    return np.broadcast_to(matrices, shape)


@dataclass(frozen=True, eq=False)
class HawkesSimulation(Simulation[EventData]):
    """Sequences of one Hawkes process.

    Attributes:
        excitation: ``[R, R]`` expected direct offspring, by source and target mark.
        decay_time: The mean delay from an event to its offspring.
    """

    excitation: NDArray[np.float64]
    decay_time: float

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """The largest error in the excitation matrix, and the relative error of the decay time."""
        if (table := tables.get("excitation")) is None:
            return {}
        source, target = (table[side].cast(pl.Int64).to_numpy() for side in ("source", "target"))
        errors = table["excitation"].to_numpy() - self.excitation[source, target]
        return {
            "excitation_error": float(np.abs(errors).max()),
            "decay_time_error": abs(table["decay_time"][0] / self.decay_time - 1),
        }


def hawkes_scenario(
    *,
    n_marks: int = 3,
    n_sequences: int = 20,
    end: float = 1000.0,
    decay_time: float = 0.5,
    random_state: int | None = None,
) -> HawkesSimulation:
    """A ring of marks: each excites itself by 0.2 and the next by 0.4, and no other.

    The baseline is constant, and a sequence has about one event per time unit.

    Args:
        n_marks: The number of marks.
        n_sequences: The number of sequences.
        end: The length of each window.
        decay_time: The mean delay from an event to its offspring.
        random_state: The seed.
    """
    if n_marks < 1 or n_sequences < 1 or end <= 0:
        raise DataError("n_marks and n_sequences must be at least 1, and `end` positive.")
    excitation = 0.2 * np.eye(n_marks) + 0.4 * np.roll(np.eye(n_marks), 1, axis=1)
    data = sample_hawkes(
        np.full((1, n_marks, 1), 0.4 / n_marks),
        excitation,
        decay_time,
        end=end,
        component=np.zeros(n_sequences, dtype=np.int64),
        random_state=random_state,
    )
    return HawkesSimulation(data, excitation, decay_time)
