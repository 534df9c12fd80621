"""What the scorers share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl

from tppx import EventData
from tppx.simulate import Simulation
from tppx.training import Estimator

E = TypeVar("E", bound=Estimator[Any])


@dataclass(frozen=True, eq=False)
class Withheld(Simulation[EventData]):
    """Real data, with other events of the same subjects for a scorer to test on."""

    test: EventData

    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """Nothing: there is no truth but the test events."""
        return {}


def like(model: E, **changes: Any) -> E:
    """An unfitted estimator with a job's settings and kind of device, that logs nothing."""
    trainer = {"accelerator": (model.trainer or {}).get("accelerator", "auto")}
    return type(model)(**model.get_params(deep=False) | {"trainer": trainer} | changes)


def volume_explained(model: Any, data: EventData) -> float:
    """The share of the variance of the log number of events that lies between the clusters."""
    labels, volume = model.labels_, np.log1p(data.event_counts)
    means = np.bincount(labels, volume) / np.bincount(labels).clip(min=1)
    return float(means[labels].var() / volume.var())
