"""The level and power of the test of two groups. It needs no fit, and so is no sweep."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch

from tppx import PanelData
from tppx.cox.comparison import N_BINS, Tallies
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Observations
from tppx.simulate import cox_scenario
from tppx.training.cohort import Cohort, group_names
from tppx.training.randomness import Draws
from tppx.training.shard import Placement, Shard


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
    """The test that `CoxProcess` reports."""
    grid = Grid.over(data.schema, N_BINS)
    shard = Shard.of(data, lambda b: Observations.on(grid, b), Placement(torch.device("cpu")))
    cohort = Cohort.of(shard, group_names(data), grid.n_cells)
    return float(Tallies.of(cohort).test(cohort.group == 1, cohort.group == 0, 999, Draws(seed))[0])
