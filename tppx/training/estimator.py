"""The base of every public estimator."""

import copy
import inspect
import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

import polars as pl
import torch
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted
from torch import nn

from tppx.data import DataError, DataWarning, EventData, Schema
from tppx.data.scanning.scanned import ScannedEvents
from tppx.data.subjects import Subjects
from tppx.data.ties import day_resolution, spread
from tppx.training import model_file
from tppx.training.checkpoints import Checkpoint, as_checkpointed, read_checkpoint
from tppx.training.devices import check_accelerator, choose_device, count_processes
from tppx.training.gradient import GradientStep
from tppx.training.gradient_loop import GradientLoop
from tppx.training.launch import keeping_torch_flags, launch
from tppx.training.loop import Ending, Loop, Schedule
from tppx.training.randomness import seeded
from tppx.training.rules import NONE, Rule, integer, number, one_of
from tppx.training.shard import Placement, Shard
from tppx.training.step import Model, Step, restore

if TYPE_CHECKING:
    from matplotlib.figure import Figure

M = TypeVar("M", bound=Model)

_COMMON_RULES = {
    "max_iter": integer(1),
    "tol": number(0),
    "batch_size": integer(1) | NONE,
    "dtype": one_of("float64", "float32"),
    "random_state": integer(0) | NONE,
    "trainer": Rule(lambda value: isinstance(value, Mapping), "a dict of arguments") | NONE,
}
# These say how a fit is carried out, not what it is: a resumed fit may change them.
_LOGISTICS = ("trainer", "batch_size", "max_iter")


class Estimator(BaseEstimator, ABC, Generic[M]):
    """A scikit-learn estimator that trains a `Model` by a `Step`, in the one Lightning loop.

    Every estimator takes these arguments:

    Args:
        max_iter: The most outer iterations.
        tol: The fit has converged when an iteration's relative change is below this.
        batch_size: Keep the data in host memory and stream this many subjects at a time through
            the device. The result is the same.
        dtype: ``"float64"``, or ``"float32"`` for the heavy products. Times stay exact.
        random_state: The seed; ``None`` draws a new one.
        trainer: Arguments for Lightning's ``Trainer``, such as ``{"accelerator": "gpu"}``.

    Attributes:
        model_: The fitted ``nn.Module``.
        schema_: The period, clock, marks and span of the training data.
        metrics_: The fit's headline figures, by name.
        n_iter_: The number of iterations run.
        converged_: Whether the fit settled before ``max_iter``.
        seed_: The seed that was used.
        resolution_: The tick of the clock that events were spread over: a day for dates alone.
    """

    model_: M
    schema_: Schema

    _accepts: ClassVar[tuple[type, ...]] = (EventData,)
    _rules: ClassVar[Mapping[str, Rule]] = {}
    # What arguments were in format 1, where their default has changed or they did not yet exist.
    _former: ClassVar[Mapping[str, Any]] = {}
    # Whether a limit of the trainer, such as max_time, ended the last fit.
    _cut_short = False
    # Whether tables and `score` read a shard by `sum` and `collect` alone, and never by `each`.
    # If so, the processes of a fit to scanned data make them together, each from its own subjects.
    _tabulates_by_sums: ClassVar[bool] = False
    _in_step = False

    def __init__(
        self,
        max_iter: int = 100,
        tol: float = 1e-6,
        batch_size: int | None = None,
        dtype: str = "float64",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        self.max_iter = max_iter
        self.tol = tol
        self.batch_size = batch_size
        self.dtype = dtype
        self.random_state = random_state
        self.trainer = trainer

    @abstractmethod
    def _build(self) -> M:
        """A blank model, from the arguments and fitted attributes. Loading resizes its tensors."""

    @abstractmethod
    def _step(self, model: M, data: Any) -> Step:
        """The step that fits ``model``. Raises `DataError` if the data will not do."""

    @abstractmethod
    def _tabulate(self, shard: Shard[Any]) -> dict[str, pl.DataFrame]:
        """The fitted model's tables for the shard's data, seen or unseen."""

    @abstractmethod
    def score(self, data: Any, y: None = None) -> float:
        """The total log-likelihood of ``data`` in its own time unit, constants included."""

    def _prepare(self, data: Any) -> None:
        """Set the fitted attributes that `_build` needs from the data."""

    def _conclude(self, shard: Shard[Any]) -> dict[str, float]:
        """Set the remaining fitted attributes after the last iteration; return the metrics."""
        return {}

    def fit(self, data: Any, y: None = None, *, checkpoint: str | Path | None = None) -> Self:
        """Fit the model.

        Args:
            data: `EventData`, or `PanelData` where the estimator takes it.
            y: Ignored; scikit-learn passes it.
            checkpoint: A file that keeps the state of the fit. If it exists, the fit resumes.
        """
        self._check_params()
        self._check_kind(data)
        if data.schema.start == data.schema.end:
            raise DataError("The data covers no time at all. Give it a `start` and an `end`.")
        for name in self._fitted():
            delattr(self, name)
        saved = None if checkpoint is None else read_checkpoint(checkpoint)
        data = as_checkpointed(data, saved)
        self.schema_ = data.schema
        self.seed_ = secrets.randbits(32) if self.random_state is None else int(self.random_state)
        keeper = None
        if checkpoint is not None:
            keeper = self._checkpoint(checkpoint, data, saved)
            self.seed_ = keeper.seed(self.seed_)

        if isinstance(data, ScannedEvents) and count_processes(self.trainer) == 1:
            data.loaded()
        self.resolution_ = self._resolution(data)
        data = spread(data, self.resolution_, self.seed_)
        self._prepare(data)
        with self._building():
            self.model_ = self._build().eval()
            step = self._step(self.model_, data)
        kind: Any = GradientLoop if isinstance(step, GradientStep) else Loop
        loop = kind(step, data, Schedule(self.max_iter, self.tol, self.batch_size))
        with keeping_torch_flags():
            launch(loop, self.trainer, keeper, seeded=self.random_state is not None)
            self._record(loop)
        return self

    def tables(self, data: Any = None) -> dict[str, pl.DataFrame]:
        """The results as Polars frames by name: for the training data, or for ``data``."""
        check_is_fitted(self)
        return dict(self._tables_) if data is None else self._tabulate(self._shard(data))

    def plot(self, data: Any = None) -> "dict[str, Figure]":
        """The report's figures by name, for the training data or for ``data``.

        A model does not keep its events, so figures that show them are drawn only with ``data``.
        """
        from tppx.report import figures

        tables = self.tables(data) | {"history": self._tables_["history"]}
        return figures(tables, self.schema_, data)

    def save(self, path: str | Path) -> None:
        """Write the fitted model and its tables to a safetensors file, for `tppx.load`."""
        check_is_fitted(self)
        self._settle()
        params = {name: value for name, value in self.get_params().items() if name != "trainer"}
        fitted = {name: value for name, value in self._fitted().items() if name != "model_"}
        state = self.model_.state_dict()
        model_file.write(path, model_file.Contents(type(self).__name__, params, fitted, state))

    def __sklearn_is_fitted__(self) -> bool:
        return "_tables_" in vars(self) or "_owed_" in vars(self)

    @classmethod
    def _from_contents(cls, contents: model_file.Contents) -> Self:
        estimator = cls(**{**cls._former, **contents.params})
        for name, value in contents.fitted.items():
            setattr(estimator, name, value)
        with estimator._building():
            estimator.model_ = estimator._build().eval()
        restore(estimator.model_, contents.state)
        return estimator

    @property
    def _dtype(self) -> torch.dtype:
        return torch.float32 if self.dtype == "float32" else torch.float64

    @contextmanager
    def _building(self) -> Iterator[None]:
        """Models are made on the CPU, and their layers' random weights follow the seed."""
        with torch.device("cpu") as cpu, seeded(cpu, self.seed_):
            yield

    def _checkpoint(self, path: str | Path, data: Any, saved: dict[str, Any] | None) -> Checkpoint:
        """The fit's checkpoint. One from before a default changed brings the former value back."""
        if saved and saved["tppx"]["format"] == 1:
            was, defaults = saved["tppx"]["settings"], inspect.signature(type(self)).parameters
            for name, former in self._former.items():
                if (
                    was.get(name, former) == former
                    and getattr(self, name) == defaults[name].default
                ):
                    setattr(self, name, former)
        settings = {k: v for k, v in self.get_params().items() if k not in _LOGISTICS}
        settings |= {k: repr(v) for k, v in settings.items() if isinstance(v, nn.Module)}
        return Checkpoint(path, data, {"model": type(self).__name__, **settings}, saved)

    def _record(self, loop: Loop) -> None:
        self.n_iter_, self.converged_ = len(loop.history), loop.converged
        self._cut_short = loop.ending == Ending.LIMIT
        if not self.converged_ and loop.ending != Ending.CALLBACK:
            advice = "The trainer stopped it." if self._cut_short else "Raise max_iter or tol."
            warnings.warn(
                f"{type(self).__name__} had not converged after {self.n_iter_} iterations. "
                + advice,
                ConvergenceWarning,
                stacklevel=3,
            )
        # Lightning's objects refer to each other, and would keep the batches alive.
        shard, loop.shard = loop.shard, None
        scanned = isinstance(loop.data, ScannedEvents) and loop.data
        together = shard and shard.placement.world_size > 1
        if shard is None or (together and not (scanned and self._tabulates_by_sums)):
            del shard
            if scanned and together:
                scanned.release()
            shard = self._summarize(loop.data)
        metrics = {"objective": loop.history[-1]["objective"], **self._conclude(shard)}
        history = pl.DataFrame(loop.history).with_row_index("iteration", offset=1)
        if self._defers_tables() and shard.placement.world_size == 1:
            # The copy keeps the arguments as they are now.
            self._owed_ = (copy.copy(self), loop.data, metrics, history)
        else:
            self._set_results(shard, metrics, history)

    def _defers_tables(self) -> bool:
        """Whether the tables, and their warnings, wait until they are asked for."""
        return False

    def _set_results(self, shard: Shard[Any], metrics: dict[str, float], history: Any) -> None:
        self.metrics_ = metrics
        self._tables_ = {**self._tabulate(shard), "history": history}
        self.metrics_ |= self._table_metrics(self._tables_)

    def _settle(self) -> None:
        """Work out the tables that `fit` left for later, and let go of the data."""
        if owed := vars(self).get("_owed_"):
            fitted, data, metrics, history = owed
            fitted._set_results(fitted._summarize(data), metrics, history)
            self.metrics_, self._tables_ = fitted.metrics_, fitted._tables_
            del self._owed_

    @cached_property
    def metrics_(self) -> dict[str, float]:
        check_is_fitted(self)
        self._settle()
        return dict(vars(self)["metrics_"])

    @cached_property
    def _tables_(self) -> dict[str, pl.DataFrame]:
        check_is_fitted(self)
        self._settle()
        return dict(vars(self)["_tables_"])

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return dict(super().__getstate__())

    def _shard(self, data: Any) -> Shard[Any]:
        """Any data, in the fitted model's frame of reference, summarised on its device."""
        check_is_fitted(self)
        self._check_kind(data)
        fitted, data = self.schema_, data.conform(self.schema_)
        beyond = max(fitted.start - data.schema.start, data.schema.end - fitted.end)
        if fitted.period is None and beyond > 1e-9 * (fitted.end - fitted.start):
            warnings.warn(
                "This data is observed outside the window that the model was fitted on. "
                "There, the curves keep their values at the edge of that window.",
                DataWarning,
                stacklevel=3,
            )
        return self._summarize(spread(data, self._unseen_resolution(data), self.seed_))

    def _summarize(self, data: Subjects[Any]) -> Shard[Any]:
        placement = Placement(choose_device(self.trainer), self.batch_size)
        self.model_.to(placement.device)
        if isinstance(data, ScannedEvents) and (n_parts := count_processes(self.trainer)) > 1:
            if not self._in_step:
                # No more of the data is held at once than a process of the fit held.
                return Shard.in_parts(data, self.model_.summarize, placement, n_parts)
            placement = replace(placement, rank=torch.distributed.get_rank(), world_size=n_parts)
        return Shard.of(data, self.model_.summarize, placement)

    @contextmanager
    def _together(self) -> Iterator[None]:
        """While all the processes of a fit ask for the same scores, they share the work out."""
        self._in_step = self._tabulates_by_sums and torch.distributed.is_initialized()
        try:
            yield
        finally:
            del self._in_step

    def _resolution(self, data: Any) -> float:
        return day_resolution(data)

    def _unseen_resolution(self, data: Any) -> float:
        # To a model of times of day, a subject who acts only at midnight does just that.
        return self.resolution_ and day_resolution(data)

    def _table_metrics(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """Further metrics, read off the training data's tables."""
        return {}

    def _fitted(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.endswith("_")}

    def _check_params(self) -> None:
        rules = {**_COMMON_RULES, **self._rules}
        for name, value in self.get_params().items():
            if name in rules:
                rules[name].check(name, value)
        check_accelerator(self.trainer)

    def _check_kind(self, data: Any) -> None:
        if not isinstance(data, self._accepts):
            kinds = " or ".join(kind.__name__ for kind in self._accepts)
            raise DataError(
                f"{type(self).__name__} takes {kinds}, not {type(data).__name__}. "
                "Read event logs with tppx.read_events, and panel counts with tppx.read_panel."
            )
