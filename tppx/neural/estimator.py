"""The public estimator."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import polars as pl
import torch
from sklearn.utils.validation import check_is_fitted
from torch import nn

from tppx.data import DataError, EventBatch, EventData
from tppx.data.scanning.scanned import sample_of
from tppx.data.ties import carried_resolution, chosen_resolution, spread
from tppx.intensity.catalogue import FAMILY, working_model
from tppx.intensity.contract import check_ready, initialize
from tppx.intensity.futures import Futures
from tppx.intensity.neural.family import RULES, Neural
from tppx.intensity.next_event import next_event_scores
from tppx.neural.losses import Catoni, Plain, Weighted
from tppx.neural.model import Process
from tppx.neural.pilot import fit_pilot
from tppx.neural.split import split
from tppx.neural.step import EarlyStopping
from tppx.neural.tables import tabulate
from tppx.training import Estimator, Shard
from tppx.training.forecasting import Forecaster
from tppx.training.gradient import Descent
from tppx.training.rules import POSITIVE, Rule, integer, number, one_of

_AUTO = one_of("auto")
# High for Adam: the networks are small, and the averaged weights take out the noise.
_LEARNING_RATE = 0.01


class NeuralTPP(Estimator[Process], Forecaster):
    """A neural point process: what comes next, and when, given each subject's history.

    It keeps the epoch that does best on validation data.

    Args:
        family: ``"neural"``, the name of another built-in family, or any ``nn.Module`` that meets
            the contract of `tppx.intensity.check_family`.
        encoder: For ``family="neural"``: ``"counts"``, ``"gru"``, ``"attention"``, or a module.
        head: For it too: a module for the law of a gap, in place of the built-in one.
        width: The size of its states.
        dropout: The share of a state that is dropped in training.
        loss: ``"plain"``; ``"weighted"``, which discounts bursts and outages; or ``"catoni"``,
            which discounts sequences unlike the rest.
        validation_fraction: The share of the data that is kept back if `fit` gets no validation
            data. With 0, epochs are judged on the training data.
        patience: The fit ends when so many epochs together gain less than ``tol`` nats an event.
        learning_rate: AdamW's first. ``"auto"`` is the family's ``learning_rate``, or 0.01.
        minibatch_size: Sequences, or pieces of long ones, in a step.
        resolution: The tick of the clock, within which events are spread. ``"auto"`` infers it if
            there are ties or dates alone, and 0 leaves the times as they are.
        max_iter: The most epochs.
        dtype: The precision of the neural family's layers. Times stay exact.

    See `Estimator` for the other arguments and the fitted attributes.
    """

    _tabulates_by_sums = True
    _rules: ClassVar[Mapping[str, Rule]] = {
        **RULES,
        "family": FAMILY,
        "loss": one_of("plain", "weighted", "catoni"),
        "validation_fraction": number(0, 0.9),
        "patience": integer(1),
        "learning_rate": POSITIVE | _AUTO,
        "minibatch_size": integer(1) | _AUTO,
        "resolution": number(0) | _AUTO,
    }

    def __init__(
        self,
        family: str | nn.Module = "neural",
        *,
        encoder: str | nn.Module = "counts",
        head: nn.Module | None = None,
        width: int = 32,
        dropout: float = 0.0,
        loss: str = "plain",
        validation_fraction: float = 0.15,
        patience: int = 6,
        learning_rate: float | str = "auto",
        minibatch_size: int | str = "auto",
        resolution: float | str = "auto",
        max_iter: int = 200,
        tol: float = 5e-4,
        batch_size: int | None = None,
        dtype: str = "float32",
        random_state: int | None = None,
        trainer: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(max_iter, tol, batch_size, dtype, random_state, trainer)
        self.family = family
        self.encoder = encoder
        self.head = head
        self.width = width
        self.dropout = dropout
        self.loss = loss
        self.validation_fraction = validation_fraction
        self.patience = patience
        self.learning_rate = learning_rate
        self.minibatch_size = minibatch_size
        self.resolution = resolution

    @property
    def family_(self) -> nn.Module:
        """The fitted working model."""
        check_is_fitted(self)
        return self.model_.family

    def fit(  # type: ignore[override]
        self,
        data: EventData,
        validation: EventData | None = None,
        *,
        y: None = None,
        checkpoint: str | Path | None = None,
    ) -> Self:
        """Fit the model.

        Args:
            data: The sequences to learn from.
            validation: Sequences that choose the epoch. By default, some of ``data`` is kept back.
            y: Ignored; scikit-learn passes it.
            checkpoint: A file that keeps the state of the fit. If it exists, the fit resumes.
        """
        self._validation = validation
        try:
            return super().fit(data, checkpoint=checkpoint)
        finally:
            del self._validation

    @torch.no_grad()
    def score(self, data: EventData, y: None = None) -> float:
        """The total log-likelihood of ``data`` in its own time unit."""
        return float(self._shard(data).sum(lambda batch: self.model_(batch).sum()))

    def evaluate(self, data: EventData) -> dict[str, float]:
        """Scores by EasyTPP's protocol, in which each sequence's first event is not scored.

        Returns:
            ``log_likelihood`` per event, exact; the ``accuracy`` of the likeliest mark, given the
            event's time; and the ``rmse`` of the mean wait for each event, in the data's unit.
        """
        shard = self._shard(data)
        assert isinstance(shard.data, EventData)
        return next_event_scores(self.model_.family, shard.data, shard.each(lambda batch: batch))

    def _build(self) -> Process:
        family = self.family
        if family == "neural":
            family = Neural(self.encoder, self.head, self.width, self.dropout)
        module = working_model(family, self.schema_)
        return Process(
            module.double() if self.dtype == "float64" and isinstance(module, Neural) else module
        )

    def _step(self, model: Process, data: EventData) -> EarlyStopping:
        if not data.n_events:
            raise DataError("The data has no events to learn from.")
        initialize(model.family, sample_of(data))
        if not all(isinstance(part, str | None) for part in (self.family, self.encoder, self.head)):
            check_ready(model.family, sample_of(data))
        rate: Any = self.learning_rate
        if rate == "auto":
            rate = getattr(model.family, "learning_rate", _LEARNING_RATE)
        size = None if isinstance(self.minibatch_size, str) else self.minibatch_size
        held = (
            self.validation_fraction if self._validation is None else self._ready(self._validation)
        )
        descent = split(Descent(self.seed_, rate, size), model.family, data, held)
        return EarlyStopping(model, descent, self._cost(model.family, data), self.patience)

    def _cost(self, family: nn.Module, data: EventData) -> Plain:
        if self.loss == "catoni":
            return Catoni(math.log((data.end - data.start).sum() / data.n_events or 1))
        if self.loss == "weighted":
            return Weighted(fit_pilot(family, sample_of(data), self.seed_))
        return Plain()

    def _defers_tables(self) -> bool:
        return True

    def _tabulate(self, shard: Shard[EventBatch]) -> dict[str, pl.DataFrame]:
        return tabulate(self.model_.family, shard, self.schema_, self.seed_)

    def _futures(self, shard: Shard[Any]) -> Futures:
        assert isinstance(shard.data, EventData)
        certain = torch.ones(len(shard.data), 1, device=shard.placement.device)
        return Futures(shard.data, [self.model_.family], certain)

    def _shard(self, data: Any) -> Shard[Any]:
        check_is_fitted(self)
        if isinstance(self.model_.family, Neural):
            # It has no curve over the calendar, and so no window to stay within.
            return self._summarize(self._ready(data))
        return super()._shard(data)

    def _ready(self, data: Any) -> EventData:
        self._check_kind(data)
        data = data.conform(self.schema_)
        return spread(data, self._unseen_resolution(data), self.seed_)

    def _resolution(self, data: Any) -> float:
        return chosen_resolution(data, self.resolution)

    def _unseen_resolution(self, data: Any) -> float:
        return carried_resolution(data, self.resolution_, self.resolution) or self._resolution(data)
