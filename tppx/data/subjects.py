"""What event logs and panel counts share: subjects, each with a run of rows."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import polars as pl
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from tppx.data.batches import MAX_ROWS, buckets
from tppx.data.clock import Clock
from tppx.data.errors import DataError, DataWarning
from tppx.data.schema import Schema

Batch = TypeVar("Batch")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Subjects(ABC, Generic[Batch]):
    """Subjects whose rows lie end to end in flat arrays.

    Attributes:
        ids: ``[N]`` the name of each subject.
        offsets: ``[N + 1]``; subject ``i`` has rows ``offsets[i]:offsets[i + 1]``.
        start: Where observation starts: see the subclass.
        end: Where it ends.
        labels: ``[N]`` a known class or group for each subject, if there is one.
        covariates: A frame that describes the subjects, with a row for each, if there is one.
        period: The length of the cycle, if there is one.
        clock: The unit and origin of the times.
        notes: What the reader understood, a line each.
        read_options: The reader's keywords that read another file of the same kind.
    """

    ids: NDArray[Any]
    offsets: NDArray[np.int64]
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    labels: NDArray[Any] | None = None
    covariates: pl.DataFrame | None = None
    period: float | None = None
    clock: Clock = field(default_factory=Clock)
    notes: tuple[str, ...] = ()
    read_options: Mapping[str, Any] = field(default_factory=dict)

    _per_subject: ClassVar[tuple[str, ...]]
    _per_row: ClassVar[tuple[str, ...]]
    _temporal: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        if not len(self):
            raise DataError("The data has no subjects.")
        if self.period is not None and not 0 < self.period < math.inf:
            raise DataError(f"The period must be a positive number, not {self.period}.")
        sizes = {"offsets": len(self) + 1}
        sizes |= dict.fromkeys(self._per_subject, len(self))
        sizes |= dict.fromkeys(self._per_row, self.offsets[-1])
        for name, size in sizes.items():
            values = getattr(self, name)
            if values is not None and values.shape != (size,):
                raise DataError(f"`{name}` should hold {size} values, not shape {values.shape}.")
        frame = self.covariates
        if frame is not None and not (isinstance(frame, pl.DataFrame) and len(frame) == len(self)):
            raise DataError(f"`covariates` should be a Polars frame with {len(self)} rows.")

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Any) -> Self:
        """The subjects at a position, a slice or several positions, or under a mask."""
        # scikit-learn asks for `data[rows, ...]`.
        if isinstance(rows, tuple) and len(rows) == 2 and rows[1] is Ellipsis:
            rows = rows[0]
        return self.subset(np.arange(len(self))[rows] if isinstance(rows, slice) else rows)

    @property
    def shape(self) -> tuple[int]:
        """``(N,)``. By this scikit-learn knows to split the subjects as it would an array."""
        return (len(self),)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} subjects, {self.n_events:,} events>"

    @property
    @abstractmethod
    def event_counts(self) -> NDArray[np.int64]:
        """``[N]`` the number of events of each subject."""

    @property
    def n_events(self) -> int:
        """The number of events in all."""
        return int(self.event_counts.sum())

    @property
    def schema(self) -> Schema:
        """The data's frame of reference."""
        span = float(self.start.min()), float(self.end.max())
        return Schema(*span, self.period, self.clock, read_options=self.read_options)

    def _first_holding(self, order: NDArray[Any], n_events: int, extra: int = 0) -> NDArray[Any]:
        """The shortest opening of ``order`` with so many events, and ``extra`` for each subject."""
        sizes = self.event_counts[order] + extra
        return order[sizes.cumsum() - sizes < n_events]

    def subset(self, rows: ArrayLike) -> Self:
        """The subjects at the given positions, or under the given boolean mask."""
        chosen = np.atleast_1d(np.arange(len(self))[np.asarray(rows)])
        lengths = np.diff(self.offsets)[chosen]
        offsets = np.concatenate([[0], lengths.cumsum()])
        flat = np.arange(offsets[-1]) + np.repeat(self.offsets[chosen] - offsets[:-1], lengths)
        changes: dict[str, Any] = {
            name: values[index]
            for names, index in ((self._per_subject, chosen), (self._per_row, flat))
            for name in names
            if (values := getattr(self, name)) is not None
        }
        if self.covariates is not None:
            changes["covariates"] = self.covariates[chosen]
        return replace(self, offsets=offsets, **changes)

    def conform(self, schema: Schema) -> Self:
        """The same data in the frame of reference of a fitted model."""
        if self.period is not None and not math.isclose(self.period, schema.period or 0):
            raise DataError(
                f"This data has period {self.period:g}, but the model was fitted with "
                f"period={schema.period}. Read the data with the model's period and time unit."
            )
        if self.clock == schema.clock and self.period == schema.period:
            return self
        moved = self._on_clock(schema.clock, schema.period)
        changes = self.clock.wall_jumps(self.start.min(), self.end.max()).at
        if schema.clock.rules is None and len(changes):
            warnings.warn(
                f"The clocks change at {self.clock.describe(changes[0])}, which the model was not "
                "fitted to allow for: an hour will look empty or doubled. Fit it again with "
                f'timezone="{self.clock.rules}".',
                DataWarning,
                stacklevel=2,
            )
        return moved

    def _on_clock(self, clock: Clock, period: float | None) -> Self:
        moved = {name: self.clock.read_on(clock, getattr(self, name)) for name in self._temporal}
        return replace(self, period=period, clock=clock, **self._in_order(moved))

    def _in_order(self, moved: dict[str, Any]) -> dict[str, Any]:
        """Times that were moved to another clock, and whatever must be sorted with them."""
        return moved

    def batches(
        self, batch_size: int | None = None, rows: ArrayLike | None = None
    ) -> Iterator[Batch]:
        """Padded batches on the CPU, bucketed by length; ``batch.index`` says who is in each.

        Args:
            batch_size: The most subjects in a batch. By default a batch is some megabytes.
            rows: The positions of the subjects to take; by default all.
        """
        chosen = np.arange(len(self)) if rows is None else np.asarray(rows)
        max_rows = min(batch_size or MAX_ROWS, math.ceil(MAX_ROWS / self.schema.n_marks))
        for bucket in buckets(np.diff(self.offsets)[chosen], max_rows):
            yield self.batch(chosen[bucket])

    @abstractmethod
    def batch(self, rows: ArrayLike | None = None) -> Batch:
        """The subjects at the given positions, by default all, as one padded batch."""

    def _layout(self, rows: ArrayLike | None) -> "Layout":
        index = np.arange(len(self)) if rows is None else np.asarray(rows)
        first = self.offsets[index]
        lengths = self.offsets[index + 1] - first
        columns = np.arange(max(1, lengths.max()))
        mask = torch.from_numpy(columns < lengths[:, None])
        return Layout(index, first[:, None] + columns, mask)

    def _owner(self, row: int) -> str:
        """The id of the subject that a flat row belongs to, for messages."""
        return repr(str(self.ids[np.searchsorted(self.offsets, row, side="right") - 1]))

    def _same_subject(self) -> NDArray[np.bool_]:
        """For each row but the first, whether the row before it is the same subject's."""
        same = np.ones(self.offsets[-1] + 1, dtype=bool)
        same[self.offsets] = False
        return same[1:-1]


@dataclass(frozen=True)
class Layout:
    """Where the rows of some subjects go in a padded ``[B, M]`` tensor."""

    index: NDArray[np.intp]
    source: NDArray[np.intp]
    mask: Tensor

    def pad(self, values: NDArray[Any], fill: Tensor | float) -> Tensor:
        """Lay flat ``values`` out, with ``fill`` in the padding."""
        values = values if len(values) else np.zeros(1, values.dtype)
        return torch.from_numpy(values.take(self.source, mode="clip")).where(self.mask, fill)
