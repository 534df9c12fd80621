"""Samples and forecasts, for any estimator whose clusters are working models."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
import torch
from sklearn.utils.validation import check_is_fitted

from tppx.data import DataError, EventData, PanelData, Schema
from tppx.data.reading.times.periods import Period
from tppx.data.scanning.scanned import in_memory
from tppx.data.subjects import Subjects
from tppx.intensity.futures import Futures
from tppx.training.randomness import Draws
from tppx.training.rules import NONE, integer
from tppx.training.shard import Shard
from tppx.training.tables import id_column, to_numpy

_INTERVAL, _MIDDLE = (0.05, 0.95), (0.25, 0.75)
# A forecast simulates about this many events, with the paths of each subject within these limits.
# The fewest add 1% to the variance of a forecast's error.
_EVENTS, _PATHS = 2_000_000, (100, 1000)
# The fan chart: its subjects, and its steps in time.
_N_FANS, _N_STEPS = 12, 56
_SAMPLE, _FORECAST = 104, 105
# In hours. Windows end on different dates, so a month ahead has no one calendar length.
_MEAN_MONTH = 365.25 * 24 / 12


class Forecaster(ABC):
    """Gives an `Estimator` `sample` and `forecast`."""

    schema_: Schema
    seed_: int
    _shard: Callable[[Any], Shard[Any]]

    @abstractmethod
    def _futures(self, shard: Shard[Any]) -> Futures:
        """The fitted working models, and the chance that each subject follows each."""

    def sample(
        self, data: EventData | int = 1, horizon: Any = None, *, random_state: int | None = None
    ) -> EventData:
        """Draw new sequences, or a continuation of each given one.

        Args:
            data: How many new sequences, which begin where the training data did. Or sequences to
                continue: the result has their ids, and only what follows each window's end.
            horizon: How long to draw for: a number in the data's unit, or for dated data a duration
                such as ``"4w"``. By default, the span of the training data.
            random_state: The seed; by default the model's.
        """
        check_is_fitted(self)
        schema, draws = self.schema_, self._draws(random_state, _SAMPLE)
        length = schema.end - schema.start if horizon is None else _length(horizon, schema)
        if not isinstance(data, Subjects):
            integer(1).check("The number of sequences", data)
            data = _unborn(int(data), schema)
        shard = self._histories(data)
        parts = list(self._futures(shard).unfold(length, 1, draws))
        rows, times, marks = (
            np.concatenate([to_numpy(part[i]) for part in parts] or [np.empty(0, kind)])
            for i, kind in enumerate((np.int64, np.float64, np.int64))
        )
        order, past = np.argsort(rows, kind="stable"), shard.data
        return EventData(
            ids=past.ids,
            offsets=np.append(0, np.bincount(rows, minlength=len(past)).cumsum()),
            times=times[order],
            marks=marks[order] if schema.mark_names else None,
            mark_names=schema.mark_names,
            start=past.end,
            end=past.end + length,
            period=schema.period,
            clock=schema.clock,
        )

    def forecast(
        self,
        data: EventData,
        horizon: Any,
        *,
        n_paths: int | None = None,
        random_state: int | None = None,
    ) -> pl.DataFrame:
        """``id, mean, lower, upper``: each subject's events to come, with a 90% interval.

        Args:
            data: The histories. The silence from a last event to the window's end counts too.
            horizon: How far past each window's end to count: a number in the data's unit, or for
                dated data a duration such as ``"4w"``.
            n_paths: Simulated futures of each subject: by default 1,000, or down to 100 if that
                would be slow.
            random_state: The seed; by default the model's.
        """
        return self._forecast_tables(data, horizon, n_paths, random_state)["forecast"]

    def _forecast_tables(
        self, data: Any, horizon: Any, n_paths: int | None = None, random_state: int | None = None
    ) -> dict[str, pl.DataFrame]:
        """``forecast``, and ``fan``: how the counts of the busiest subjects build up."""
        (integer(1) | NONE).check("n_paths", n_paths)
        shard, length = self._histories(data), _length(horizon, self.schema_)
        futures, data = self._futures(shard), shard.data
        if n_paths is None:
            n_paths = int(np.clip(_EVENTS / (futures.usual_counts(length) + 1).sum(), *_PATHS))
        end = torch.from_numpy(data.end).to(shard.placement.device)
        busiest = np.argsort(-data.event_counts, kind="stable")[:_N_FANS]
        # Everybody else's events go to one more fan, which is thrown away.
        fan_of = np.full(len(data), len(busiest))
        fan_of[busiest] = np.arange(len(busiest))
        fan = torch.from_numpy(fan_of).to(end.device)
        counts = end.new_zeros(len(data) * n_paths, dtype=torch.int32)
        steps = counts.new_zeros((len(busiest) + 1) * n_paths * _N_STEPS)
        for paths, times, _ in futures.unfold(
            length, n_paths, self._draws(random_state, _FORECAST)
        ):
            rows, ones = paths // n_paths, counts.new_ones(len(paths))
            step = ((times - end[rows]) * (_N_STEPS / length)).long().clamp(0, _N_STEPS - 1)
            counts.index_add_(0, paths, ones)
            steps.index_add_(0, (fan[rows] * n_paths + paths % n_paths) * _N_STEPS + step, ones)

        totals = to_numpy(counts).reshape(-1, n_paths)
        so_far = to_numpy(steps).reshape(-1, n_paths, _N_STEPS)[:-1].cumsum(axis=2)
        times = data.end[busiest, None] + length * np.arange(1, _N_STEPS + 1) / _N_STEPS
        ids = id_column(data)
        middle = _spread_of(so_far, _MIDDLE)
        fans = {
            "id": ids.gather(busiest.repeat(_N_STEPS)),
            "time": self.schema_.clock.in_user_terms(times.ravel()),
            **_spread_of(so_far, _INTERVAL),
            "lower_quartile": middle["lower"],
            "upper_quartile": middle["upper"],
        }
        forecast = {"id": ids, **_spread_of(totals, _INTERVAL)}
        return {"forecast": pl.DataFrame(forecast), "fan": pl.DataFrame(fans)}

    def _histories(self, data: Any) -> Shard[Any]:
        check_is_fitted(self)
        if isinstance(data, PanelData) or self.schema_.panel:
            raise DataError("Samples and forecasts need the times of events, and these are counts.")
        return self._shard(in_memory(data) if isinstance(data, EventData) else data)

    def _draws(self, random_state: int | None, purpose: int) -> Draws:
        (integer(0) | NONE).check("random_state", random_state)
        return Draws(self.seed_ if random_state is None else int(random_state), purpose)


def _spread_of(counts: Any, levels: tuple[float, float]) -> dict[str, Any]:
    """The mean and two quantiles over paths, which are the second axis."""
    lower = np.quantile(counts, levels[0], axis=1, method="lower")
    upper = np.quantile(counts, levels[1], axis=1, method="higher")
    columns = {"mean": counts.mean(axis=1), "lower": lower, "upper": upper}
    return {name: values.ravel().astype(np.float64) for name, values in columns.items()}


def _length(horizon: Any, schema: Schema) -> float:
    """A horizon in the data's unit."""
    period = Period.of(horizon, "horizon")
    if period.written and schema.clock.origin is None:
        raise DataError(
            f"horizon={horizon!r} is a duration, but this model's times are plain numbers. "
            "Give a number in their unit."
        )
    return period.months * _MEAN_MONTH or period.length


def _unborn(size: int, schema: Schema) -> EventData:
    """Sequences with windows of no length, where the training data began."""
    start = np.full(size, schema.start)
    return EventData(
        ids=np.arange(size),
        offsets=np.zeros(size + 1, np.int64),
        times=np.empty(0),
        marks=np.empty(0, np.int64) if schema.mark_names else None,
        mark_names=schema.mark_names,
        start=start,
        end=start,
        period=schema.period,
        clock=schema.clock,
    )
