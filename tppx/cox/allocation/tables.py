"""The tables of a fitted allocation."""

from typing import Any

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.cox.allocation.model import Allocation, Inferred
from tppx.data import Schema
from tppx.data.subjects import Subjects
from tppx.training.curves import LEVEL, interpolate
from tppx.training.tables import id_column, intensity_table, to_numpy

_POINTS = 257
# A component is in use if it has this share of the events, or half of an even share. The first
# spare one gets up to 2% from the prior alone.
_IN_USE = 0.025


def tabulate(
    model: Allocation, schema: Schema, data: Subjects[Any], inferred: Inferred
) -> dict[str, pl.DataFrame]:
    """``allocation``, ``components``, ``intensity`` and ``subjects``."""
    shares, volumes = inferred.shares, model().mean.mean(-1)
    subject, component = np.indices(shares.shape).reshape(2, -1)
    event_share = inferred.events.sum(0) / max(1, data.n_events)
    expected = inferred.weights * inferred.exposure
    # A subject counts as far as it was watched while the curve is high, so that what the prior
    # says about the time after a subject left does not bend the mean rate.
    typical = (expected.sum(0) / inferred.exposure.sum(0)).nan_to_num()
    largest, main = shares.max(1)
    return {
        "allocation": _frame(
            id=id_column(data)[subject], component=component, share=shares.ravel()
        ),
        "components": _frame(
            component=np.arange(len(volumes)),
            ner=shares.mean(0),
            uner=inferred.theta.mean(0),
            event_share=event_share,
            volume=volumes,
            lengthscale=model.gp.lengthscale * model.grid.length,
            in_use=event_share >= min(_IN_USE, 0.5 / len(volumes)),
        ),
        "intensity": _intensity(model, schema, typical),
        "subjects": _frame(
            id=id_column(data),
            n_events=data.event_counts,
            expected=expected.sum(1),
            volume=inferred.weights @ volumes,
            component=main,
            share=largest,
        ),
    }


def _intensity(model: Allocation, schema: Schema, weights: Tensor) -> pl.DataFrame:
    """Each component's part of the rate of a subject with ``[L]`` weights."""
    grid, marginals = model.grid, model.gp()
    square = marginals.square()
    scale = weights[:, None] / (model.divisor(square) * grid.length)
    times = grid.table_times(max(_POINTS, grid.n_cells + 1), square)
    curves = torch.stack([square, *marginals.band(LEVEL)]) * scale
    mean, lower, upper = interpolate(grid, curves, times)[:, :, None]
    return intensity_table(schema, times, mean, (lower, upper))


def _frame(**columns: Tensor | NDArray[Any] | pl.Series) -> pl.DataFrame:
    return pl.DataFrame(
        {k: to_numpy(v) if isinstance(v, Tensor) else v for k, v in columns.items()}
    )
