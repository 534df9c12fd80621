"""Synthetic sets A to E of Ding (2018, section 4.5): subjects that blend a few shared curves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray
from scipy.special import erf

from tppx.data import DataError, EventData, PanelData
from tppx.data.censoring import censor
from tppx.metrics.components import expected_responsibility, match_curves
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.simulation import Simulation

# A peak is exp(-(t - centre)^2 / _WIDTH), and a cell a tenth of its standard deviation.
_WIDTH, _CELLS_PER_UNIT = 10.0, 4
_VOLUME_SHAPE = 2.0
_NOTABLE_NER = 0.05


@dataclass(frozen=True)
class _Design:
    """The mean of the shares is proportional to ``concentration``; a row of ``peaks`` a curve."""

    n_sequences: int
    n_events: float
    end: float
    concentration: tuple[float, ...]
    peaks: tuple[tuple[float, ...], ...]


def _pairs(end: float, n_sequences: int, n_events: float, *concentration: float) -> _Design:
    peaks = tuple((15.0 - 10 * i, end - 5 - 10 * i) for i in range(len(concentration)))
    return _Design(n_sequences, n_events, end, concentration, peaks)


def _singles(*concentration: float) -> _Design:
    peaks = tuple((5.0 + 10 * i,) for i in range(len(concentration)))
    return _Design(200, 31.5, 10.0 * len(peaks), concentration, peaks)


_DESIGNS = {
    "A": _pairs(60.0, 200, 31.5, 1.2, 1, 0.8, 0.6),
    "B": _pairs(80.0, 250, 32.3, 1.2, 1, 0.8, 0.6, 0.5, 0.5),
    "C": _singles(0.8, 0.4, 0.2, 0.2, 0.2, 0.2),
    "D": _singles(0.8, 0.4, 0.4, 0.2, 0.2, 0.2, 0.1, 0.1),
    "E": _singles(0.8, 0.6, 0.4, 0.4, 0.4, 0.2, 0.2, 0.2, 0.1, 0.1),
}


@dataclass(frozen=True, eq=False)
class AllocationSimulation(Simulation[EventData | PanelData]):
    """Subject ``i`` has the rate ``volumes[i] * shares[i] @ curves(t)``.

    Attributes:
        test: A second, independent draw of the same subjects.
        name: The set, ``"A"`` to ``"E"``.
        shares: ``[N, K]`` each subject's blend.
        volumes: ``[N]`` each subject's expected number of events.
    """

    test: EventData | PanelData
    name: str
    shares: NDArray[np.float64]
    volumes: NDArray[np.float64]

    def curves(self, times: ArrayLike) -> NDArray[np.float64]:
        """``[K, T]`` the true curves, each with integral 1 over the window."""
        return _curves(_DESIGNS[self.name], np.asarray(times))

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """The components with NER above 0.05, the cosines of matched curves, the shares' error.

        That error is the part of a subject's blend that goes to a wrong component, on average.
        """
        if (allocation := tables.get("allocation")) is None:
            return {}
        ner = expected_responsibility(allocation)
        times, rates = (
            tables["intensity"][name].to_numpy().reshape(len(ner), -1) for name in ("time", "mean")
        )
        partner, cosine = match_curves(self.curves(times[0]), rates)
        shares = allocation["share"].to_numpy().reshape(-1, len(ner))[:, partner] * (partner >= 0)
        return {
            "n_notable": int((ner > _NOTABLE_NER).sum()),
            "worst_cosine": float(cosine.min()),
            "mean_cosine": float(cosine.mean()),
            "share_error": float(1 - np.minimum(shares, self.shares).sum(1).mean()),
        }


def allocation_scenario(
    name: str = "A",
    *,
    n_sequences: int | None = None,
    n_events: float | None = None,
    n_intervals: int | None = None,
    random_state: int | None = None,
) -> AllocationSimulation:
    """Draw one of the thesis' sets: Dirichlet shares of bell-shaped curves, and gamma volumes.

    Args:
        name: ``"A"`` and ``"B"`` have 4 and 6 curves, of which two have two peaks. ``"C"``,
            ``"D"`` and ``"E"`` have 6, 8 and 10 single peaks, some of them rare.
        n_sequences: The number of subjects; by default 200, or 250 in set B.
        n_events: The mean number of events of a subject; by default 31.5, or 32.3 in set B.
        n_intervals: Keep only the counts in this many random intervals of each subject.
        random_state: The seed.
    """
    if name not in _DESIGNS:
        raise DataError(f"name must be one of {', '.join(_DESIGNS)}, not {name!r}.")
    design = _DESIGNS[name]
    size = design.n_sequences if n_sequences is None else n_sequences
    mean = design.n_events if n_events is None else n_events
    if size < 1 or not 0 < mean < np.inf or (n_intervals is not None and n_intervals < 1):
        raise DataError("n_sequences and n_intervals must be at least 1, and n_events positive.")
    rng = np.random.default_rng(random_state)
    volumes = rng.gamma(_VOLUME_SHAPE, mean / _VOLUME_SHAPE, size)
    shares = rng.dirichlet(design.concentration, size)
    times = (np.arange(design.end * _CELLS_PER_UNIT) + 0.5) / _CELLS_PER_UNIT
    rates = volumes[:, None] * shares @ _curves(design, times)
    draws = [sample_poisson(rates, end=design.end, random_state=rng) for _ in range(2)]
    data, test = (
        draw if n_intervals is None else censor(draw, n_intervals, random_state=rng)
        for draw in draws
    )
    return AllocationSimulation(data, test, name, shares, volumes)


def _curves(design: _Design, times: NDArray[np.float64]) -> NDArray[np.float64]:
    centres, scale = np.array(design.peaks)[..., None], np.sqrt(_WIDTH)
    areas = (
        np.sqrt(np.pi) * scale / 2 * (erf((design.end - centres) / scale) + erf(centres / scale))
    )
    return np.exp(-((times - centres) ** 2) / _WIDTH).sum(1) / areas.sum(1)
