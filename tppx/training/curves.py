"""What every estimator of a rate curve offers: a curve per group, and what follows from it."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from datetime import date
from typing import ClassVar, TypeVar

import numpy as np
import polars as pl
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from tppx.data import Clock, DataError, EventBatch, EventData, PanelBatch, PanelData
from tppx.intensity.grid import Grid
from tppx.intensity.intervals import Intervals, Observations
from tppx.training import Estimator, Model, Shard, Step
from tppx.training.cohort import Cohort, group_codes, group_names
from tppx.training.rules import number
from tppx.training.tables import id_column, intensity_table, to_numpy

LEVEL = 0.9
_OBSERVED_BINS = 32
# More labels than this are more likely a column of ids than groups to compare.
_MOST_GROUPS = 100
# The most numbers in a tensor of draws by intervals.
_CHUNK = 2**22


class Curves(Model):
    """A rate for each group, in events per span, constant within each cell of a grid."""

    def __init__(self, grid: Grid, groups: list[str]) -> None:
        super().__init__()
        self.grid, self.groups, self.n_groups = grid, groups, max(1, len(groups))

    def summarize(self, batch: EventBatch | PanelBatch) -> Observations:
        return Observations.on(self.grid, batch)

    def cohort(self, shard: Shard[Observations]) -> Cohort:
        """The shard's subjects, in this model's groups."""
        return Cohort.of(shard, self.groups, self.grid.n_cells)

    @abstractmethod
    def rates(self) -> Tensor:
        """``[K, G]`` the estimate."""

    def band(self, level: float) -> Tensor | None:
        """``[2, K, G]`` lower and upper limits, if the model has them."""
        return None

    def draws(self) -> Tensor | None:
        """``[S, K, G]`` posterior draws, if the model has them."""
        return None

    def between(self, rates: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """``[..., T]`` integrals of ``[..., G]`` rates over ``[T]`` intervals."""
        return Intervals.on(self.grid, start, end).integrate(rates).clamp(min=0)


class CohortStep(Step):
    """A step that needs the groups' sums, and works them out once."""

    model: Curves

    def __init__(self, model: Curves) -> None:
        super().__init__(model)
        self._cohort: Cohort | None = None

    def cohort(self, shard: Shard[Observations]) -> Cohort:
        """The training subjects, in their groups."""
        if self._cohort is None:
            self._cohort = self.model.cohort(shard)
        return self._cohort


C = TypeVar("C", bound=Curves)


class CurveEstimator(Estimator[C]):
    """An estimator of one rate curve, or of one for each group if the data has labels.

    Times given to its methods are numbers in the data's unit, or dates if the data had dates.

    Attributes:
        groups_: The names of the groups; empty if the data had no labels.
    """

    _accepts: ClassVar[tuple[type, ...]] = (EventData, PanelData)

    def score(self, data: EventData | PanelData, y: None = None) -> float:
        """The total log-likelihood of ``data`` in its own time unit, constants included."""
        cohort = self._cohort(data)
        return self._in_user_unit(cohort.log_likelihood(self.model_.rates()).sum(), cohort)

    def predict(self, data: EventData | PanelData) -> NDArray[np.float64]:
        """Expected counts: for each sequence of event data, or each interval of panel data."""
        cohort, data = self._cohort(data), data.conform(self.schema_)
        rates = self.model_.rates()
        owner = torch.arange(len(data), device=rates.device)
        if isinstance(data, PanelData):
            owner = owner.new_tensor(np.arange(len(data)).repeat(np.diff(data.offsets)))
        start, end = (rates.new_tensor(times)[:, None] for times in (data.start, data.end))
        counts = Intervals.on(self.model_.grid, start, end).integrate(rates, cohort.group[owner])
        return to_numpy(counts[:, 0] * (1 if cohort.factor is None else cohort.factor[owner]))

    def intensity(self, times: ArrayLike, level: float = LEVEL) -> pl.DataFrame:
        """The ``intensity`` table at any times, with a band of any level."""
        number(0, 0.9999).check("level", level)
        return self._intensity(self._times(times, "times"), level)

    def expected_counts(
        self, start: ArrayLike, end: ArrayLike, level: float = LEVEL
    ) -> pl.DataFrame:
        """``component, start, end, mean, lower, upper``: events per subject in any intervals.

        The band is that of the expected count, not of one subject's count.
        """
        number(0, 0.9999).check("level", level)
        first, last = self._times(start, "start"), self._times(end, "end")
        if (len(first) != len(last) and 1 not in (len(first), len(last))) or (first > last).any():
            raise DataError("Give one `start`, or one for each `end`, that is not after its `end`.")
        first, last = torch.broadcast_tensors(first, last)
        return self._counts(first, last, level)

    def _prepare(self, data: EventData | PanelData) -> None:
        self.groups_ = group_names(data)
        if len(self.groups_) > _MOST_GROUPS:
            raise DataError(
                f"The labels name {len(self.groups_):,} groups, and each would get its own curve; "
                f"the most is {_MOST_GROUPS}. Merge groups, or read the data without them."
            )
        codes = group_codes(data, self.groups_)
        if isinstance(data, EventData):
            watched = np.bincount(codes, data.end - data.start)
            if not watched.all():
                who = f"Group {self.groups_[watched.argmin()]!r}" if self.groups_ else "The data"
                raise DataError(f"{who} is watched for no time at all. Widen `start` or `end`.")

    def _tabulate(self, shard: Shard[Observations]) -> dict[str, pl.DataFrame]:
        return dict(self._tables_of(self.model_.cohort(shard)))

    def _tables_of(self, cohort: Cohort) -> Iterator[tuple[str, pl.DataFrame]]:
        model, grid = self.model_, self.model_.grid
        times = self._table_times()
        yield "intensity", self._intensity(times, LEVEL)
        cumulative = self._counts(times[0].expand_as(times), times, LEVEL)
        yield "cumulative", self._dated(cumulative.drop("start").rename({"end": "time"}))

        edges = grid.table_times(_OBSERVED_BINS + 1, cohort.events)
        start, end = edges[:-1], edges[1:]
        sums = torch.stack([cohort.events, cohort.exposure * grid.length]) * grid.n_cells
        events, exposure = model.between(sums, start, end)
        middle = (start + end) / 2
        observed = self._frame(start=start, end=end, time=middle, events=events, exposure=exposure)
        watched = pl.col("exposure") > 1e-9 * pl.col("exposure").max()
        rate = pl.when(watched).then(pl.col("events") / pl.col("exposure"))
        yield "observed", self._dated(observed.with_columns(rate=rate))
        yield "subjects", self._subjects(cohort)

    def _intensity(self, times: Tensor, level: float) -> pl.DataFrame:
        model, band = self.model_, self.model_.band(level)

        def column(rates: Tensor) -> Tensor:
            return interpolate(model.grid, rates, times)[:, None] / model.grid.length

        limits = None if band is None else (column(band[0]), column(band[1]))
        mean = column(model.rates())
        return intensity_table(self.schema_, times, mean, limits, self.groups_ or None)

    def _counts(self, start: Tensor, end: Tensor, level: float) -> pl.DataFrame:
        model, draws = self.model_, self.model_.draws()
        lower = upper = None
        if draws is not None:
            size = _CHUNK // len(draws) // model.n_groups + 1
            parts = zip(start.split(size), end.split(size), strict=True)
            lower, upper = torch.cat([central(model.between(draws, *p), level) for p in parts], -1)
        mean = model.between(model.rates(), start, end)
        return self._frame(start=start, end=end, mean=mean, lower=lower, upper=upper)

    def _subjects(self, cohort: Cohort) -> pl.DataFrame:
        data = cohort.shard.data
        return pl.DataFrame(
            {
                "id": id_column(data),
                "component": self._components[to_numpy(cohort.group)],
                "n_events": data.event_counts,
                "expected": to_numpy(cohort.totals(self.model_.rates())[1]),
            }
        )

    @property
    def _components(self) -> pl.Series:
        return pl.Series(self.groups_ or [0])

    def _frame(self, **columns: Tensor | None) -> pl.DataFrame:
        """A row for each group and point, from ``[T]`` and ``[K, T]`` columns."""
        n_points = max(column.shape[-1] for column in columns.values() if column is not None)
        shape = self.model_.n_groups, n_points
        table = pl.DataFrame({"component": self._components[np.indices(shape)[0].ravel()]})
        return table.with_columns(
            pl.lit(None, pl.Float64).alias(name)
            if column is None
            else pl.Series(name, to_numpy(column.expand(shape)).ravel())
            for name, column in columns.items()
        )

    def _dated(self, table: pl.DataFrame) -> pl.DataFrame:
        if self.schema_.clock.origin is None or self.schema_.period is not None:
            return table
        return table.with_columns(date=self.schema_.clock.in_user_terms(table["time"]))

    def _table_times(self) -> Tensor:
        grid = self.model_.grid
        return grid.table_times(max(grid.n_cells, 256) + 1, self.model_.rates())

    def _cohort(self, data: EventData | PanelData) -> Cohort:
        shard = self._shard(data)
        return self.model_.cohort(shard)

    def _in_user_unit(self, log_likelihood: Tensor, cohort: Cohort) -> float:
        data = cohort.shard.data
        if not cohort.timed:
            return float(log_likelihood)
        if cohort.factor is not None:
            log_likelihood = log_likelihood + cohort.factor.log() @ cohort.factor.new_tensor(
                data.event_counts
            )
        return float(log_likelihood) - data.n_events * math.log(self.model_.grid.length)

    def _times(self, times: ArrayLike, name: str) -> Tensor:
        check_is_fitted(self)
        return self.model_.rates().new_tensor(parse_times(self.schema_.clock, times, name))


def parse_times(clock: Clock, times: ArrayLike, name: str) -> NDArray[np.float64]:
    """A user's numbers or wall-clock dates as ``[T]`` times on the clock."""
    origin, values = clock.origin, np.atleast_1d(times)
    dated = values.dtype.kind == "M" or any(isinstance(x, date) for x in values.flat[:1])
    if dated and origin is not None:
        if any(getattr(value, "tzinfo", None) is not None for value in values.flat):
            raise DataError(f"Give `{name}` as wall-clock dates, without a time zone.")
        values = clock.times_of(values.astype("datetime64[us]"))
    numbers = values.dtype.kind in "iuf" and values.ndim == 1 and len(values) > 0
    if not (numbers and np.isfinite(values).all()):
        kinds = "finite numbers" if origin is None else f"dates, or hours since {origin}"
        raise DataError(f"`{name}` must be one time or a flat list of times: {kinds}.")
    return values.astype(np.float64)


def interpolate(grid: Grid, values: Tensor, times: Tensor) -> Tensor:
    """``[..., G]`` values at ``[T]`` times, linear between the centres of the cells."""
    position = grid.phase(times) * grid.n_cells - 0.5
    cells = position.floor().long() + torch.arange(2, device=times.device)[:, None]
    left, right = cells % grid.n_cells if grid.periodic else cells.clamp(0, grid.n_cells - 1)
    return torch.lerp(values[..., left], values[..., right], position - position.floor())


def central(draws: Tensor, level: float) -> Tensor:
    """``[2, ...]`` limits of the central interval of ``[S, ...]`` draws."""
    # Symmetric order statistics, whose expected levels are as near as can be to those asked for.
    rank = min(max(1, round((len(draws) + 1) * (1 - level) / 2)), (len(draws) + 1) // 2)
    rows = draws.movedim(0, -1).contiguous()
    lowest, highest = (rows.topk(rank, largest=top, sorted=False).values for top in (False, True))
    return torch.stack([lowest.amax(-1), highest.amin(-1)])


def median(draws: Tensor) -> Tensor:
    """The lower median of ``[S, ...]`` draws, by operations that are deterministic on CUDA."""
    rows = draws.movedim(0, -1).contiguous()
    return rows.topk((len(draws) + 1) // 2, largest=False, sorted=False).values.amax(-1)
