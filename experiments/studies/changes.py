"""Steps in the level of one sequence: `WeightedTPP` beside ruptures and Bayesian blocks."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import polars as pl
from numpy.typing import NDArray

from experiments.common import show
from tppx import EventData, WeightedTPP

Times = NDArray[np.float64]
END, BINS = 1000.0, 200
# A reported change is right if it lies within this time of a true one.
TOLERANCE = 25.0
_CELLS = np.arange(1000) + 0.5
# The rate in each unit of time, and the true changes.
SHAPES: dict[str, tuple[Times, list[float]]] = {
    "steady": (np.ones(1000), []),
    "one step": (np.where(_CELLS < 400, 0.7, 1.4), [400]),
    "two steps": (np.select([_CELLS < 300, _CELLS < 650], [0.5, 2.0], 1.0), [300, 650]),
    "drift": (np.exp(1.2 * (_CELLS / END - 0.5)), []),
}


def sample(rates: Times, session_size: float, rng: np.random.Generator) -> Times:
    """Sessions at the given rates, each a geometric number of events close together."""
    starts = (_CELLS - 0.5).repeat(rng.poisson(rates))
    starts = (starts + rng.random(len(starts))).repeat(rng.geometric(1 / session_size, len(starts)))
    return np.sort(starts + rng.exponential(0.01, len(starts))).clip(max=END)


def ours(times: Times) -> Times:
    """The ``changes`` table, with default settings."""
    model = WeightedTPP(random_state=0).fit(EventData.from_sequences([times], end=END))
    return model.tables()["changes"]["time"].to_numpy()


def pelt(times: Times) -> Times:
    """PELT on the roots of binned counts, with BIC's penalty at their estimated variance."""
    roots = np.sqrt(np.histogram(times, BINS, (0, END))[0] + 3 / 8)
    penalty = 2 * np.log(BINS) * np.diff(roots).var() / 2
    search = import_module("ruptures").Pelt("l2", min_size=4, jump=1).fit(roots)
    return np.array(search.predict(penalty)[:-1]) * END / BINS


def blocks(times: Times) -> Times:
    """Astropy's Bayesian blocks, with a false alarm probability of 0.05."""
    return import_module("astropy.stats").bayesian_blocks(times, p0=0.05)[1:-1]


def changes(seeds: int) -> None:
    """For each method and shape: the share of true changes found, and the false ones in a run."""
    methods: dict[str, Callable[[Times], Times]] = {"tppx": ours}
    rivals: dict[str, Callable[[Times], Times]] = {"ruptures": pelt, "astropy": blocks}
    for package, rival in rivals.items():
        if find_spec(package):
            methods[package] = rival
        else:
            print(f"{package} is not installed, so it is left out.", file=sys.stderr)
    rows = []
    for events, size in ("Poisson", 1.0), ("sessions", 3.0):
        for shape, (rates, true) in SHAPES.items():
            for seed in range(seeds):
                times = sample(rates, size, np.random.default_rng(seed))
                for name, method in methods.items():
                    found = method(times)
                    hits = sum(bool((np.abs(found - at) <= TOLERANCE).any()) for at in true)
                    share = hits / len(true) if true else None
                    rows.append((events, shape, name, share, len(found) - hits))
    runs = pl.DataFrame(
        rows,
        ["events", "shape", "method", "found", "false"],
        orient="row",
        infer_schema_length=None,
    )
    means = runs.group_by("events", "shape", "method", maintain_order=True).mean()
    table = means.pivot("method", index=["events", "shape"], values=["found", "false"])
    show("Changes found, and false ones in a run", table, 2)
