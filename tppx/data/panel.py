"""Counts of events between visits."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from tppx.data.batches import PanelBatch
from tppx.data.errors import DataError
from tppx.data.schema import Schema
from tppx.data.subjects import Subjects


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PanelData(Subjects[PanelBatch]):
    """Counts over intervals. Time between a subject's intervals is unobserved.

    Attributes:
        start: ``[I]`` start of each interval, subject after subject, sorted within each.
        end: ``[I]`` end of each interval.
        count: ``[I]`` the number of events in each interval.
        labels: ``[N]`` the group of each subject, if there are groups.
    """

    count: NDArray[np.int64]

    _per_subject = ("ids", "labels")
    _per_row = ("start", "end", "count")
    _temporal = ("start", "end")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not len(self.count):
            raise DataError("The data has no intervals.")
        overlaps = (self.start[1:] < self.end[:-1]) & self._same_subject()
        faults = {
            "is not finite": ~(np.isfinite(self.start) & np.isfinite(self.end)),
            "does not end after it starts": self.end <= self.start,
            "overlaps the one before it": np.concatenate([[False], overlaps]),
            "needs a whole count of 0 or more": (self.count < 0) | (self.count % 1 != 0),
        }
        for fault, found in faults.items():
            if found.any():
                row = int(found.argmax())
                raise DataError(
                    f"Subject {self._owner(row)}: the interval from {self.start[row]} to "
                    f"{self.end[row]}, with count {self.count[row]}, {fault}."
                )

    @property
    def event_counts(self) -> NDArray[np.int64]:
        return np.diff(np.concatenate([[0], self.count.cumsum()])[self.offsets])

    @property
    def schema(self) -> Schema:
        return replace(super().schema, panel=True)

    def batch(self, rows: ArrayLike | None = None) -> PanelBatch:
        layout = self._layout(rows)
        somewhere = float(self.start[0])
        return PanelBatch(
            start=layout.pad(self.start, somewhere),
            end=layout.pad(self.end, somewhere),
            count=layout.pad(self.count, 0).double(),
            mask=layout.mask,
            index=torch.tensor(layout.index, device="cpu"),
        )
