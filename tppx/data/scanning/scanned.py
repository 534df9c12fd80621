"""Sequences whose events stay on disk until a process asks for its own."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tppx.data.batches import MAX_ROWS, EventBatch, buckets
from tppx.data.events import EventData
from tppx.data.schema import Schema

# So many events take some megabytes, and show all that a sample of the data is wanted for.
FEW_EVENTS = 1_000_000
# What a subject costs beside its events, in events: most models keep a row of about 100 cells.
_SUBJECT_COST = 100


class Source(Protocol):
    """Files that hold the events of numbered subjects."""

    @property
    def counts(self) -> NDArray[np.int64]:
        """``[N]`` the number of events of each subject."""

    @property
    def fingerprint(self) -> str:
        """Text that differs if the files do."""

    def read(self, subjects: NDArray[np.intp]) -> tuple[NDArray[np.float64], Any]:
        """The times and marks of some subjects, which are distinct, one after another."""


class ScannedEvents(EventData):
    """`EventData` that has its subjects in memory, and their events in files: see `scan_events`.

    Whatever reads ``times`` or ``marks`` loads all the events. Large subsets stay on disk.
    """

    _source: Source
    _blank: EventData
    _subjects: NDArray[np.intp]
    _steps: tuple[Callable[[EventData], EventData], ...]
    _edges: dict[int, NDArray[np.intp]]
    _shares: dict[tuple[int, int], EventData]

    def __new__(cls, **given: Any) -> Any:
        """`dataclasses.replace` has loaded the events by now, and gets ordinary data."""
        return EventData(**given) if given else super().__new__(cls)

    @classmethod
    def of(
        cls,
        source: Source,
        blank: EventData,
        subjects: NDArray[np.intp],
        steps: tuple[Callable[[EventData], EventData], ...] = (),
    ) -> "ScannedEvents":
        """Some of a source's subjects.

        Args:
            source: The files.
            blank: These subjects as they were read, without their events.
            subjects: Their numbers in the source.
            steps: What is done to events as they are loaded. Each subject keeps its own.
        """
        data, shown = cls.__new__(cls), blank
        for step in steps:
            shown = step(shown)
        names = [field.name for field in fields(EventData) if field.name not in cls._per_row]
        vars(data).update({name: getattr(shown, name) for name in names})
        vars(data).update(offsets=np.append(0, source.counts[subjects].cumsum()), _shares={})
        vars(data).update(_source=source, _blank=blank, _subjects=subjects, _steps=steps, _edges={})
        return data

    @property
    def times(self) -> NDArray[np.float64]:
        return self.loaded().times

    @property
    def marks(self) -> NDArray[np.int64] | None:
        return self.loaded().marks

    @property
    def fingerprint(self) -> str:
        """Text that differs if the files do."""
        return self._source.fingerprint

    def loaded(self) -> EventData:
        """All of it, in memory."""
        return self.share(0, 1)

    def parts(self, n_parts: int) -> list[NDArray[np.intp]]:
        """Runs of subjects that cost alike. Of files that are sorted by id, each reads its own."""
        return [np.arange(*ends) for ends in pairwise(self.edges(n_parts))]

    def edges(self, n_parts: int) -> NDArray[np.intp]:
        """``[n_parts + 1]`` where each of the `parts` starts."""
        if n_parts not in self._edges:
            self._edges[n_parts] = self._balanced(n_parts)
        return self._edges[n_parts]

    def _balanced(self, n_parts: int) -> NDArray[np.intp]:
        cost = (self.event_counts + _SUBJECT_COST).cumsum()
        steps = np.arange(n_parts + 1)
        edges = np.searchsorted(cost, cost[-1] * steps / n_parts, side="right")
        # No run is empty while there are subjects enough.
        spare = np.maximum.accumulate(edges - steps).clip(0, max(0, len(self) - n_parts))
        return (spare + steps).clip(max=len(self))

    def rows_in_batches(self, batch_size: int | None, rows: NDArray[np.intp]) -> list[Any]:
        """Who would be in each of the `batches`."""
        max_rows = min(batch_size or MAX_ROWS, math.ceil(MAX_ROWS / self.schema.n_marks))
        return [rows[bucket] for bucket in buckets(self.event_counts[rows], max_rows)]

    def share(self, part: int, n_parts: int) -> EventData:
        """`holding` one of the `parts`, which is then kept."""
        if (part, n_parts) not in self._shares:
            self._shares[part, n_parts] = self.holding(self.parts(n_parts)[part])
        return self._shares[part, n_parts]

    def holding(self, rows: NDArray[np.intp]) -> EventData:
        """All the subjects in memory, but with events only for those at some ascending rows."""
        counts = np.zeros(len(self), np.int64)
        counts[rows] = self.event_counts[rows]
        times, marks = self._source.read(self._subjects[rows])
        data = replace(self._blank, offsets=np.append(0, counts.cumsum()), times=times, marks=marks)
        for step in self._steps:
            data = step(data)
        return data

    def release(self) -> None:
        """Let go of the events that were loaded."""
        self._shares.clear()

    def sample(self) -> EventData:
        """A few of the subjects, in memory: always the same ones, and all of small data."""
        rows = np.random.default_rng(0).permutation(len(self))
        return in_memory(self.subset(np.sort(self._first_holding(rows, FEW_EVENTS))))

    def then(self, step: Callable[[EventData], EventData]) -> EventData:
        """The data after a function that treats each subject by itself, and can be pickled."""
        if (0, 1) in self._shares:
            return step(self.loaded())
        return self.of(self._source, self._blank, self._subjects, (*self._steps, step))

    def subset(self, rows: ArrayLike) -> Any:
        if (0, 1) in self._shares:
            return self.loaded().subset(rows)
        chosen = np.atleast_1d(np.arange(len(self))[np.asarray(rows)])
        distinct, places = np.unique(chosen, return_inverse=True)
        if len(distinct) < len(chosen):
            return self._view(distinct).loaded().subset(places)
        view = self._view(chosen)
        return view if view.n_events > FEW_EVENTS else view.loaded()

    def sequence(self, row: int) -> NDArray[np.float64]:
        return self.subset([row]).times

    def conform(self, schema: Schema) -> Any:
        same = (self.clock, self.period, self.mark_names)
        if same == (schema.clock, schema.period, schema.mark_names):
            return self
        return self.then(partial(EventData.conform, schema=schema))

    def batch(self, rows: ArrayLike | None = None) -> EventBatch:
        return self.loaded().batch(rows)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_shares": {}}

    def _view(self, rows: NDArray[np.intp]) -> "ScannedEvents":
        return self.of(self._source, self._blank.subset(rows), self._subjects[rows], self._steps)


def in_memory(data: Any) -> Any:
    """The data itself, or all of scanned data."""
    return data.loaded() if isinstance(data, ScannedEvents) else data


def sample_of(data: Any) -> Any:
    """The data itself, or a sample of scanned data."""
    return data.sample() if isinstance(data, ScannedEvents) else data
