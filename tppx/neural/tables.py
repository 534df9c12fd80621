"""The tables of one working model."""

import inspect
import math
from typing import Any

import numpy as np
import polars as pl
import torch
from torch import Tensor, nn

from tppx.data import EventBatch, EventData, Schema
from tppx.intensity.grid import Grid
from tppx.intensity.mean_curve import mean_curve
from tppx.intensity.rescaling import RescaledGaps
from tppx.metrics.rescaling import rescaling_tables
from tppx.training import Shard, intensity_table
from tppx.training.pieces import Pieces
from tppx.training.randomness import Draws
from tppx.training.tables import id_column, to_numpy

_N_POINTS = 200
# The fit is tested on subjects with about this many gaps in all.
_TESTED_GAPS = 400_000


@torch.no_grad()
def tabulate(
    family: nn.Module, shard: Shard[EventBatch], schema: Schema, seed: int
) -> dict[str, pl.DataFrame]:
    """``scores``, ``goodness_of_fit`` and ``qq``; ``intensity`` if there is a curve or a period."""

    def assess(batch: EventBatch) -> tuple[Tensor, Tensor]:
        pieces, terms = Pieces.whole(batch), family(batch)
        expected = terms[1].double().where(pieces.scored, 0).sum(dim=1)
        return expected, pieces.log_likelihood(*terms).double()

    data, (expected, likelihood) = shard.data, shard.collect(assess)
    scores = {"expected": to_numpy(expected), "log_likelihood": to_numpy(likelihood)}
    tables = {
        "scores": pl.DataFrame({"id": id_column(data), "n_events": data.event_counts, **scores})
    }
    has_curve = inspect.ismethod(getattr(family, "curve", None))
    if has_curve or schema.period:
        times = Grid.over(schema, 1).table_times(_N_POINTS, expected)
        rates = mean_curve(family, schema, times, seed)
        if not has_curve:
            # Short simulations show the rhythm, but not how busy these very subjects are.
            watched = float((data.end - data.start).sum()) or math.inf
            rates = rates * expected.sum() / (watched * rates[:, :-1].mean(dim=1).sum())
        tables["intensity"] = intensity_table(schema, times, rates[None])
    return tables | rescaling_tables({"all": _rescaled_gaps(family, shard)})


def _rescaled_gaps(family: nn.Module, shard: Shard[Any]) -> Any:
    order = Draws(0).permutation(len(shard.data)).numpy()
    rows = shard.data._first_holding(order, _TESTED_GAPS, extra=1)
    tested = shard.subset(np.sort(rows), lambda x: x)
    data, parts = tested.data, tested.each(lambda batch: (batch.index, family(batch)[1].double()))
    assert isinstance(data, EventData)
    gaps = RescaledGaps.gather(data, parts, scaled=False)
    # An event at a window's very start ends no gap.
    opened = np.append(data.times, np.inf)[data.offsets[:-1]] == data.start
    kept = np.ones(len(gaps.lengths), dtype=bool)
    kept[(data.offsets[:-1] + np.arange(len(data)))[opened & (data.event_counts > 0)]] = False
    return gaps.sample(kept)
