"""Do the 90% bands cover the truth, and does the test of two groups keep its level?"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
import torch

from experiments.common import show, study_parser
from experiments.cox_synthetic import VARIATIONAL
from tppx import CoxProcess, DataWarning, PanelData
from tppx.cox.comparison import N_BINS, Tallies
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.simulate import cox_scenario
from tppx.training.cohort import Cohort, group_names
from tppx.training.randomness import Draws
from tppx.training.shard import Placement, Shard

PLAIN = VARIATIONAL | {"calibrate": False, "hyperprior": False}
NUTS = VARIATIONAL | {"inference": "nuts", "n_draws": 300}
EVENTS, UNLIKE = {"n_intervals": None}, {"weight_shape": 1.0}
# The scenario's arguments and the estimator's.
BANDS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "events: default": (EVENTS, {}),
    "events: variational": (EVENTS, VARIATIONAL),
    "events: NUTS": (EVENTS, NUTS),
    "events, root crosses zero: variational": (EVENTS | {"name": "C"}, VARIATIONAL),
    "counts: default": ({}, {}),
    "counts: variational": ({}, VARIATIONAL),
    "counts: plain bound": ({}, PLAIN),
    "counts: NUTS": ({}, NUTS),
    "counts, unlike subjects: default": (UNLIKE, {}),
    "counts, unlike subjects: variational": (UNLIKE, VARIATIONAL),
    "counts, unlike subjects: variational GP4CW": (UNLIKE, VARIATIONAL | {"subject_weights": True}),
}


def coverage(seed: int, only: str = "") -> Iterator[dict[str, Any]]:
    """Every band whose name holds ``only``, on one curve drawn from a Gaussian process."""
    for name, (scenario, options) in BANDS.items():
        if only not in name:
            continue
        truth = cox_scenario(**{"name": "B", **scenario}, random_state=seed)
        tables = CoxProcess(**options, random_state=seed).fit(truth.data).tables()
        width = tables["intensity"].select((pl.col("upper") - pl.col("lower")).mean()).item()
        yield {"band": name, **truth.evaluate(tables), "width": width}


def trials(seed: int) -> Iterator[tuple[str, PanelData]]:
    """Trials of 60 subjects whose own factors have a standard deviation of 1."""

    def trial(ratio: float) -> PanelData:
        data = cox_scenario(
            "B", n_subjects=60, weight_shape=1.0, ratio=ratio, random_state=seed
        ).data
        assert isinstance(data, PanelData)
        return data

    null = trial(1.0)
    yield "no effect", null
    yield "no effect, groups of 12 and 48", replace(null, labels=np.arange(len(null)) < 12)
    # Each subject has ten intervals; the treated leave after their fifth.
    kept = np.tile(np.arange(20) < 15, len(null) // 2)
    rows = {name: getattr(null, name)[kept] for name in ("start", "end", "count")}
    offsets = np.cumsum([0, *np.tile([10, 5], len(null) // 2)])
    yield "no effect, one group leaves early", replace(null, offsets=offsets, **rows)
    yield "rate halved", trial(0.5)


def p_value(data: PanelData, seed: int) -> float:
    """The test that `CoxProcess` reports. It does not depend on the fit, so none is made."""
    grid = Grid.over(data.schema, N_BINS)
    shard = Shard.of(data, lambda b: Observations.on(grid, b), Placement(torch.device("cpu")))
    cohort = Cohort.of(shard, group_names(data), grid.n_cells)
    return float(Tallies.of(cohort).test(cohort.group == 1, cohort.group == 0, 999, Draws(seed))[0])


def main() -> None:
    """Parse the command line and run."""
    parser = study_parser(__doc__, seeds=20)
    parser.add_argument("--trials", type=int, default=400, help="trials for each rejection rate")
    parser.add_argument("--only", default="", help="the bands whose names hold this text")
    options = parser.parse_args()
    # The variational GP4C on unlike subjects warns that its band is too narrow, as is measured.
    warnings.simplefilter("ignore", DataWarning)
    bands = pl.DataFrame(
        [row for seed in range(options.seeds) for row in coverage(seed, options.only)]
    )
    error = (pl.col("coverage").std() / options.seeds**0.5).alias("standard error")
    summary = bands.group_by("band", maintain_order=True).agg(pl.all().mean(), error)
    show(f"Share of times at which the 90% band covers the truth, {options.seeds} curves", summary)
    tests = pl.DataFrame(
        {"trial": name, "rejected": p_value(data, seed) <= 0.05}
        for seed in range(options.trials)
        for name, data in trials(seed)
    )
    rates = tests.group_by("trial", maintain_order=True).mean()
    show(f"Share of {options.trials} trials that the test rejects at level 0.05", rates)


if __name__ == "__main__":
    main()
