"""Data that a fit does not train on, and the fitted model's scores on it."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
from hydra.utils import get_object
from omegaconf import DictConfig

from tppx.cli.components import load_data, plain
from tppx.data import DataError, EventData, PanelData
from tppx.training import Estimator
from tppx.training.rules import NONE, Rule, number

Data = EventData | PanelData

_SHARE = Rule(
    lambda value: number(0, 1).allows(value) and value < 1,
    "a share of the subjects, from 0 to below 1",
)


@dataclass(frozen=True)
class Split:
    """The data of a job by its use.

    Attributes:
        training: What the model is fitted on.
        validation: What choices are made on: when to stop, and which job of a sweep is best.
        test: What the fit never sees.
    """

    training: Data
    validation: Data | None = None
    test: Data | None = None

    def fit_arguments(self, model: Estimator[Any]) -> dict[str, Data]:
        """The validation data, for a ``fit`` that takes it."""
        takes = "validation" in inspect.signature(model.fit).parameters
        return {"validation": self.validation} if takes and self.validation is not None else {}

    def scores(self, model: Estimator[Any]) -> dict[str, float]:
        """``validation_*`` and ``heldout_*``. Data that the fit has seen is never held out."""
        validation = {} if self.validation is None else _scores(model, self.validation)
        heldout = {} if self.fit_arguments(model) else validation
        if self.test is not None:
            heldout = _scores(model, self.test)
        parts = {"validation": validation, "heldout": heldout}
        return {f"{use}_{name}": x for use, part in parts.items() for name, x in part.items()}

    def describe(self) -> list[str]:
        """A line for each part that is kept back."""
        parts = {"for validation": self.validation, "as held-out data": self.test}
        return [
            f"Kept {len(data):,} subjects and {data.n_events:,} events back {use}."
            for use, data in parts.items()
            if data is not None
        ]


def check_holdout(config: DictConfig) -> None:
    """Refuse a share that is none, or that has no use beside two files."""
    (_SHARE | NONE).check("holdout", config.get("holdout"))
    if config.get("holdout") and _path(config, "validation") and _path(config, "test"):
        raise DataError("With validation.path and test.path, holdout has no use. Leave one out.")


def split(config: DictConfig, data: Data) -> Split:
    """Read the files that the config keeps back; ``holdout`` stands in for one that it lacks."""
    validation, test = (_read(config, use, data) for use in ("validation", "test"))
    if share := config.get("holdout"):
        held = _held(data, share, config.seed or 0)
        data, kept = data.subset(~held), data.subset(held)
        validation, test = (validation, kept) if test is None else (kept, test)
    return Split(data, validation, test)


def _path(config: DictConfig, use: str) -> Any:
    node = config.get(use)
    if node is not None and not isinstance(node, DictConfig):
        raise DataError(f"Give the file as {use}.path={node}.")
    return node and node.get("path")


def _read(config: DictConfig, use: str, like: Data) -> Data | None:
    """A file, read as the training data was, but for the keys of its own node."""
    if not _path(config, use):
        return None
    given = {key: value for key, value in plain(config.data).items() if value is not None}
    if "path" not in given:
        given = {"_target_": f"tppx.{like.schema.reader}", "period": like.period}
    takes = inspect.signature(get_object(given["_target_"])).parameters
    remembered = {key: value for key, value in like.read_options.items() if key in takes}
    data, _ = load_data({**given, **remembered, **plain(config[use])})
    # Another period or an unknown mark should not come to light only after the fit.
    data.conform(like.schema)
    return data


def _held(data: Data, share: float, seed: int) -> np.ndarray:
    """A random mask of subjects, with that share of each label. A label's last subject stays."""
    if len(data) < 2:
        raise DataError("holdout keeps subjects back, and the data has only one. Give test.path.")
    order = np.random.default_rng(seed).permutation(len(data))
    labels = np.zeros(len(data)) if data.labels is None else data.labels[order].astype(str)
    _, label, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    rank = label.argsort(kind="stable").argsort() - (sizes.cumsum() - sizes)[label]
    size = min(max(1, round(share * len(data))), len(data) - 1)
    held = np.zeros(len(data), dtype=bool)
    held[order[(-rank / sizes[label]).argsort(kind="stable")[:size]]] = True
    return held


def _scores(model: Estimator[Any], data: Data) -> dict[str, float]:
    total = model.score(data)
    scores = {"log_likelihood": total, "n_subjects": len(data), "n_events": data.n_events}
    if data.n_events:
        scores["log_likelihood_per_event"] = total / data.n_events
    # `evaluate` scores each event but a sequence's first.
    if hasattr(model, "evaluate") and data.event_counts.max() > 1:
        scores |= {f"next_{name}": value for name, value in model.evaluate(data).items()}
    return scores
