"""Simulated data together with the truth behind it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import polars as pl

from tppx.data import EventData, PanelData

Data = TypeVar("Data", bound=EventData | PanelData)


@dataclass(frozen=True, eq=False)
class Simulation(ABC, Generic[Data]):
    """What a scenario returns. Each scenario's subclass adds its own ground truth.

    Attributes:
        data: What an estimator gets to see.
    """

    data: Data

    @abstractmethod
    def evaluate(self, tables: Mapping[str, pl.DataFrame]) -> dict[str, float]:
        """Score an estimator's ``tables()`` against the truth, as far as those tables allow."""
