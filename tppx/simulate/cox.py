"""One rate curve behind many subjects: synthetic sets A to C of Ding (2018), section 3.5.2."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from tppx.data import EventData, PanelData
from tppx.data.censoring import censor
from tppx.metrics.bands import band_coverage, integrated_squared_error
from tppx.simulate.poisson import sample_poisson
from tppx.simulate.simulation import Simulation
from tppx.training.rules import NONE, POSITIVE, integer, one_of

_END, _CELLS = 60.0, 3000
# The mean, amplitude and length scale of the root of the rate. The thesis does not print them;
# these give about its counts. The root in C crosses zero in most draws.
_PRIORS = {"B": (1.0, 0.3, 6.0), "C": (0.7, 0.6, 5.0)}
_GROUPS = np.array(["control", "treatment"])


@dataclass(frozen=True, eq=False)
class CoxSimulation(Simulation[EventData | PanelData]):
    """Events or panel counts, with the rate behind them.

    Attributes:
        events: The exact times, whether or not ``data`` hides them.
        rates: ``[groups, cells]`` the true mean rate, on equal cells of the window.
    """

    events: EventData
    rates: NDArray[np.float64]

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """``ise``, and the ``coverage`` and ``band_width`` of any band: means over the groups."""
        curves = tables["intensity"].partition_by("component") if "intensity" in tables else []
        if len(curves) != len(self.rates):
            return {}
        times = (np.arange(_CELLS) + 0.5) * _END / _CELLS

        def column(name: str) -> NDArray[np.float64]:
            return np.array([np.interp(times, curve["time"], curve[name]) for curve in curves])

        scores = {"ise": integrated_squared_error(column("mean"), self.rates, _END)}
        if not curves[0]["lower"].has_nulls():
            scores["coverage"] = band_coverage(column("lower"), column("upper"), self.rates)
            scores["band_width"] = float((column("upper") - column("lower")).mean())
        return scores


def cox_scenario(
    name: str = "A",
    *,
    n_subjects: int = 50,
    n_intervals: int | None = 10,
    weight_shape: float | None = None,
    ratio: float | None = None,
    random_state: int | None = None,
) -> CoxSimulation:
    """Subjects watched from 0 to 60.

    Args:
        name: ``"A"`` is a square wave between 7 and 2. ``"B"`` and ``"C"`` are squares of a
            Gaussian process, drawn anew for each seed.
        n_subjects: The number of subjects.
        n_intervals: Each window is cut at random into this many; ``None`` keeps exact times.
        weight_shape: Give each subject a gamma factor of mean 1 and this shape.
        ratio: Put every other subject in a treatment group, with this factor on its rate.
        random_state: The seed.
    """
    one_of("A", *_PRIORS).check("name", name)
    integer(1 if ratio is None else 2).check("n_subjects", n_subjects)
    (integer(1) | NONE).check("n_intervals", n_intervals)
    (POSITIVE | NONE).check("weight_shape", weight_shape)
    (POSITIVE | NONE).check("ratio", ratio)
    rng = np.random.default_rng(random_state)
    curve = np.repeat([7.0, 2.0] * 3, _CELLS // 6) if name == "A" else _draw(*_PRIORS[name], rng)
    rates = np.outer([1.0] if ratio is None else [1.0, ratio], curve)
    group = np.arange(n_subjects) % len(rates)
    scale = 1.0 if weight_shape is None else rng.gamma(weight_shape, 1 / weight_shape, n_subjects)
    events = sample_poisson(rates, end=_END, component=group, scale=scale, random_state=rng)
    if ratio is not None:
        events = replace(events, labels=_GROUPS[group])
    data = events if n_intervals is None else censor(events, n_intervals, random_state=rng)
    return CoxSimulation(data, events, rates)


def _draw(
    mean: float, amplitude: float, lengthscale: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """White noise under a Gaussian filter has the squared-exponential covariance."""
    width = lengthscale / np.sqrt(2) * _CELLS / _END
    noise = gaussian_filter1d(rng.standard_normal(2 * _CELLS), width, mode="wrap", truncate=6)
    return (mean + amplitude * np.sqrt(2 * np.sqrt(np.pi) * width) * noise[:_CELLS]) ** 2
