"""Forecasts of real logs, and the fit of a model to subjects that it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np

from experiments.studies.common import Withheld
from experiments.studies.logs import read_log
from experiments.studies.pareto_nbd import pareto_nbd
from tppx import EventData

_WEEK, _YEAR = 168.0, 8766.0
# Each log's period, when its forecast is made, and for how long.
_FORECASTS = {
    "cdnow": ("1w", 39 * _WEEK, 39 * _WEEK),
    "flights": ("1d", 3 * _WEEK, _WEEK),
    "bikes": ("1w", 12 * _WEEK, _WEEK),
    "commits": ("1w", 14 * _YEAR, _YEAR),
}


def until(data: EventData, end: float) -> EventData:
    """What was known just before ``end``."""
    kept = data.times < end
    offsets = np.append(0, kept.cumsum())[data.offsets]
    return replace(data, times=data.times[kept], offsets=offsets, end=np.full(len(data), end))


def past(folder: str, name: str) -> Withheld:
    """The subjects who have been seen when the forecast is made: until then, and until its end."""
    period, moment, horizon = _FORECASTS[name]
    data = read_log(folder, name, period)
    data = data.subset(until(data, moment).event_counts > 0)
    return Withheld(until(data, moment), until(data, moment + horizon))


def forecast_errors(model: Any, truth: Withheld) -> dict[str, float]:
    """The errors of the model's forecast, of each subject's own past rate, and of Pareto/NBD."""
    known, horizon = truth.data, float(truth.test.end[0] - truth.data.end[0])
    counts = truth.test.event_counts - known.event_counts
    mean, lower, upper = model.forecast(known, horizon).drop("id").to_numpy().T
    own = horizon * known.event_counts / (known.end - known.start)
    forecasts = {"rmse": mean, "own_rate_rmse": own}
    if (known.times[known.offsets[:-1]] == known.start).all():
        forecasts["pareto_nbd_rmse"] = pareto_nbd(known, horizon)
    errors = {name: np.sqrt(np.mean((x - counts) ** 2)) for name, x in forecasts.items()}
    return errors | {"coverage": np.mean((lower <= counts) & (counts <= upper))}


def held_out_distance(model: Any, test: EventData) -> dict[str, float]:
    """The KS distance of the held-out subjects' rescaled gaps from Exp(1)."""
    return {"heldout_ks": model.tables(test)["goodness_of_fit"]["ks_statistic"][0]}
