"""Steps in the level of one sequence: `WeightedTPP` beside ruptures and Bayesian blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tppx import EventData
from tppx.simulate import Simulation

Times = NDArray[np.float64]
END, BINS = 1000.0, 200
# A reported change is right if it lies within this time of a true one.
TOLERANCE = 25.0
_CELLS = np.arange(1000) + 0.5
# The rate in each unit of time, and the true changes.
SHAPES: dict[str, tuple[Times, list[float]]] = {
    "steady": (np.ones(1000), []),
    "one_step": (np.where(_CELLS < 400, 0.7, 1.4), [400]),
    "two_steps": (np.select([_CELLS < 300, _CELLS < 650], [0.5, 2.0], 1.0), [300, 650]),
    "drift": (np.exp(1.2 * (_CELLS / END - 0.5)), []),
}


@dataclass(frozen=True, eq=False)
class Steps(Simulation[EventData]):
    """One sequence, and the times at which its level changes."""

    changes: list[float]

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """The scores of the ``changes`` table."""
        return self.judge(tables["changes"]["time"].to_numpy()) if "changes" in tables else {}

    def judge(self, reported: Times) -> dict[str, float]:
        """The number of false changes, and the share of the true ones that is ``found``."""
        hits = sum(bool((np.abs(reported - at) <= TOLERANCE).any()) for at in self.changes)
        found = {"found": hits / len(self.changes)} if self.changes else {}
        return found | {"n_false": len(reported) - hits}


def steps(shape: str, session_size: float = 1, random_state: int = 0) -> Steps:
    """Sessions at the rates of a shape, each a geometric number of events close together."""
    (rates, changes), rng = SHAPES[shape], np.random.default_rng(random_state)
    starts = (_CELLS - 0.5).repeat(rng.poisson(rates))
    starts = (starts + rng.random(len(starts))).repeat(rng.geometric(1 / session_size, len(starts)))
    times = np.sort(starts + rng.exponential(0.01, len(starts))).clip(max=END)
    return Steps(EventData.from_sequences([times], end=END), changes)


def pelt(times: Times) -> Times:
    """PELT on the roots of binned counts, with BIC's penalty at their estimated variance."""
    roots = np.sqrt(np.histogram(times, BINS, (0, END))[0] + 3 / 8)
    penalty = 2 * np.log(BINS) * np.diff(roots).var() / 2
    search = import_module("ruptures").Pelt("l2", min_size=4, jump=1).fit(roots)
    return np.array(search.predict(penalty)[:-1]) * END / BINS


def blocks(times: Times) -> Times:
    """Astropy's Bayesian blocks, with a false alarm probability of 0.05."""
    return import_module("astropy.stats").bayesian_blocks(times, p0=0.05)[1:-1]


def rivals(truth: Steps) -> dict[str, float]:
    """The scores of each rival that is installed."""
    return {
        f"{package}_{name}": value
        for package, rival in {"ruptures": pelt, "astropy": blocks}.items()
        if find_spec(package)
        for name, value in truth.judge(rival(truth.data.times)).items()
    }
