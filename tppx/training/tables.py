"""The tables that several estimators share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from torch import Tensor

from tppx.data import Schema
from tppx.data.subjects import Subjects


def to_numpy(tensor: Tensor) -> NDArray[Any]:
    """A result as a host array; floats become float64."""
    return (tensor.double() if tensor.is_floating_point() else tensor).numpy(force=True)


def id_column(data: Subjects[Any]) -> pl.Series:
    """The ``id`` column, a row per subject."""
    return pl.Series("id", data.ids if data.ids.dtype.kind in "iu" else data.ids.tolist())


def assignments_table(
    data: Subjects[Any], probabilities: Tensor, **columns: Tensor
) -> pl.DataFrame:
    """``id, cluster, probability, n_events`` from ``[N, K]`` probabilities, then ``columns``."""
    probability, cluster = probabilities.max(dim=1)
    return pl.DataFrame(
        {
            "id": id_column(data),
            "cluster": to_numpy(cluster),
            "probability": to_numpy(probability),
            "n_events": data.event_counts,
            **{name: to_numpy(values) for name, values in columns.items()},
        }
    )


def intensity_table(
    schema: Schema,
    times: Tensor,
    mean: Tensor,
    band: tuple[Tensor, Tensor] | None = None,
    components: Sequence[Any] | None = None,
) -> pl.DataFrame:
    """``component, mark, time, mean, lower, upper``; and ``date`` for dated data with no period.

    Args:
        schema: Names the marks and dates the times.
        times: ``[T]`` times in the user's unit.
        mean: ``[C, R, T]`` events per subject per time unit. With ``R = 1`` for marked data, the
            marks are pooled and ``mark`` is null.
        band: The lower and upper limits, shaped like ``mean``.
        components: A name for each component; by default 0, 1, 2, ...
    """
    component, mark, point = np.indices(mean.shape).reshape(3, -1)
    marks = schema.mark_names if len(schema.mark_names) == mean.shape[1] else [None]
    nothing = pl.Series([None] * mean.numel(), dtype=pl.Float64)
    lower, upper = (to_numpy(limit).ravel() for limit in band) if band else (nothing, nothing)
    table = pl.DataFrame(
        {
            "component": component if components is None else pl.Series(components)[component],
            "mark": pl.Series(marks, dtype=pl.String)[mark],
            "time": to_numpy(times)[point],
            "mean": to_numpy(mean).ravel(),
            "lower": lower,
            "upper": upper,
        }
    )
    if schema.clock.origin is not None and schema.period is None:
        return table.with_columns(date=schema.clock.in_user_terms(table["time"]))
    return table
