"""What a log taught about itself, kept so that later data can be judged by it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Self

import numpy as np

from tppx.anomalies.habits import Habits
from tppx.anomalies.rhythm import Rhythm
from tppx.anomalies.spans import Ints


@dataclass(frozen=True)
class Norm:
    """The ordinary behaviour of a log.

    Attributes:
        end: When the log ended.
        ids: ``[N]`` the subjects that had enough events to have habits.
        rhythm_rows: ``[N]`` their rows in the rhythm.
        rhythm: How busy each time of the cycle is.
        subjects: The habits of those subjects.
        pooled: The habits of the total.
    """

    end: float
    ids: np.ndarray
    rhythm_rows: Ints
    rhythm: Rhythm
    subjects: Habits
    pooled: Habits

    def rows_of(self, ids: np.ndarray) -> Ints:
        """``[N]`` the position of each id among the known ones, or -1."""
        places = {str(name): row for row, name in enumerate(self.ids.tolist())}
        return np.array([places.get(str(name), -1) for name in ids.tolist()], np.int64)

    def stored(self) -> dict[str, Any]:
        """As numbers and arrays in nested dicts, which a model file can hold."""
        return _as_dict(self)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """The inverse of `stored`."""
        return _from_dict(cls, stored)


def _as_dict(value: Any) -> Any:
    return {k: _as_dict(v) for k, v in vars(value).items()} if is_dataclass(value) else value


def _from_dict(kind: Any, stored: Any) -> Any:
    if not isinstance(stored, Mapping):
        return stored
    return kind(**{x.name: _from_dict(x.type, stored[x.name]) for x in fields(kind)})
