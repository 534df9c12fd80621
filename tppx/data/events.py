"""Event sequences, each observed over its own window."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from tppx.data.batches import EventBatch
from tppx.data.errors import DataError
from tppx.data.schema import Schema
from tppx.data.subjects import Subjects


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EventData(Subjects[EventBatch]):
    """Sequences of event times. Make one with `read_events` or `EventData.from_sequences`.

    Attributes:
        times: ``[E]`` float64 times, sequence after sequence, sorted within each.
        marks: ``[E]`` positions in ``mark_names``; ``None`` for unmarked data.
        mark_names: The name of each mark.
        start: ``[N]`` start of each sequence's observation window.
        end: ``[N]`` end of each window. Both edges belong to the window.
    """

    times: NDArray[np.float64]
    marks: NDArray[np.int64] | None = None
    mark_names: tuple[str, ...] = ()

    _per_subject = ("ids", "labels", "start", "end")
    _per_row: ClassVar[tuple[str, ...]] = ("times", "marks")
    _temporal = ("times", "start", "end")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_windows()
        self._check_times()

    @classmethod
    def from_sequences(
        cls,
        times: Sequence[ArrayLike],
        *,
        end: ArrayLike,
        start: ArrayLike = 0.0,
        period: float | None = None,
        marks: Sequence[ArrayLike] | None = None,
        labels: ArrayLike | None = None,
    ) -> Self:
        """Build from one array of times per sequence, in any order. Ids are 0, 1, 2, ...

        Args:
            times: The event times of each sequence.
            end: The end of the window: one value, or one per sequence.
            start: The start of the window: one value, or one per sequence.
            period: The length of the cycle, in the unit of the times.
            marks: The mark of each event, numbers or names, shaped like ``times``.
            labels: A known class for each sequence.
        """
        sequences = [_numbers(row, f"Sequence {i}") for i, row in enumerate(times)]
        if not sequences or any(row.ndim != 1 for row in sequences):
            raise DataError("`times` must be a list with one flat array of times per sequence.")
        lengths = [len(row) for row in sequences]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        codes, names = None, ()
        if marks is None:
            flat = np.concatenate([np.sort(row) for row in sequences])
        else:
            codes, names = _encode_marks(marks, lengths)
            ranks = (np.argsort(row, kind="stable") for row in sequences)
            order = np.concatenate(list(ranks)) + np.repeat(offsets[:-1], lengths)
            flat, codes = np.concatenate(sequences)[order], codes[order]
        return cls(
            ids=np.arange(len(sequences)),
            offsets=offsets,
            times=flat,
            marks=codes,
            mark_names=names,
            start=_per_sequence(start, "`start`", len(sequences)),
            end=_per_sequence(end, "`end`", len(sequences)),
            period=period,
            labels=None if labels is None else np.asarray(labels),
        )

    @property
    def event_counts(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    @property
    def schema(self) -> Schema:
        return replace(super().schema, mark_names=self.mark_names)

    def sequence(self, row: int) -> NDArray[np.float64]:
        """The times of the sequence at position ``row``."""
        return self.times[self.offsets[:-1][row] : self.offsets[1:][row]]

    def conform(self, schema: Schema) -> Self:
        data = super().conform(schema)
        if data.mark_names == schema.mark_names:
            return data
        if data.marks is None:
            raise DataError("The model was fitted on marked events. Name this data's `mark`.")
        if unknown := sorted(set(data.mark_names) - set(schema.mark_names)):
            raise DataError(
                f"The model has not seen the marks {unknown}; it knows {list(schema.mark_names)}. "
                "Remove those events, or fit again with them."
            )
        codes = np.array([schema.mark_names.index(name) for name in data.mark_names], np.int64)
        return replace(data, marks=codes[data.marks], mark_names=schema.mark_names)

    def batch(self, rows: ArrayLike | None = None) -> EventBatch:
        layout = self._layout(rows)
        end = torch.from_numpy(self.end[layout.index])
        if self.marks is None:
            marks = end.new_zeros((), dtype=torch.int64).expand(layout.mask.shape)
        else:
            marks = layout.pad(self.marks, 0)
        return EventBatch(
            times=layout.pad(self.times, end[:, None]),
            marks=marks,
            mask=layout.mask,
            start=torch.from_numpy(self.start[layout.index]),
            end=end,
            index=torch.tensor(layout.index, device="cpu"),
        )

    def _in_order(self, moved: dict[str, Any]) -> dict[str, Any]:
        if self.clock.rules is None:
            return moved
        # A wall clock folds the two passes of a repeated hour into one.
        owners, times = np.arange(len(self)).repeat(self.event_counts), moved["times"]
        np.minimum.at(start := np.minimum(moved["start"], moved["end"]), owners, times)
        np.maximum.at(end := moved["end"].copy(), owners, times)
        if not ((times[1:] < times[:-1]) & self._same_subject()).any():
            return moved | {"start": start, "end": end}
        order = np.lexsort((times, owners))
        marks = None if self.marks is None else self.marks[order]
        return {"times": times[order], "marks": marks, "start": start, "end": end}

    def _check_windows(self) -> None:
        valid = np.isfinite(self.start) & np.isfinite(self.end) & (self.start <= self.end)
        if not valid.all():
            row = valid.argmin()
            raise DataError(
                f"Sequence {str(self.ids[row])!r} has the window [{self.start[row]}, "
                f"{self.end[row]}]. Give a finite `start` that is not after `end`."
            )

    def _check_times(self) -> None:
        if not (finite := np.isfinite(self.times)).all():
            row = int(finite.argmin())
            raise DataError(
                f"Sequence {self._owner(row)} has the time {self.times[row]}. Remove or mend it."
            )
        if (falls := (self.times[1:] < self.times[:-1]) & self._same_subject()).any():
            raise DataError(
                f"The times of sequence {self._owner(int(falls.argmax()))} are unsorted."
            )
        (busy,) = self.event_counts.nonzero()
        first, last = self.times[self.offsets[busy]], self.times[self.offsets[busy + 1] - 1]
        early, late = first < self.start[busy], last > self.end[busy]
        if (outside := early | late).any():
            at = outside.argmax()
            row, time = busy[at], first[at] if early[at] else last[at]
            raise DataError(
                f"Sequence {str(self.ids[row])!r} has an event at {time}, outside its window "
                f"[{self.start[row]}, {self.end[row]}]. Widen `start` or `end`."
            )


def _numbers(values: ArrayLike, what: str) -> NDArray[np.float64]:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise TypeError("read dates with read_events")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers: {error}.") from None


def _per_sequence(values: ArrayLike, what: str, size: int) -> NDArray[np.float64]:
    array = _numbers(values, what)
    return np.full(size, array) if array.ndim == 0 else array


def _encode_marks(marks: Sequence[ArrayLike], lengths: list[int]) -> tuple[NDArray[np.int64], Any]:
    rows = [np.asarray(row) for row in marks]
    if [row.shape for row in rows] != [(length,) for length in lengths]:
        raise DataError("`marks` must have one array per sequence, with one mark per event.")
    # Empty lists are float arrays, and would turn integer marks into "0.0".
    flat = np.concatenate([row for row in rows if row.size] or [np.empty(0)])
    names, codes = np.unique(flat, return_inverse=True)
    return codes, tuple(map(str, names))
