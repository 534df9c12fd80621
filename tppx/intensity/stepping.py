"""A family as seen from one moment: what it expects next, and how an event changes that.

Simulations, forecasts and predictions of the next event need only this. Any family can be asked
through ``forward``. One that offers ``stepper()`` answers without rereading the history.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch
from tppx.data.batches import map_tensors
from tppx.intensity.roots import Compensator, invert
from tppx.training.gradient import takes_features

T = TypeVar("T")

# The events that a family is shown, unless it names its `context` or needs whole sequences.
_CONTEXT = 128


class Stepper(ABC):
    """Works on states: tensors, `Tensors` records or tuples, with a row for each of ``B`` pasts.

    All times are ``[B]`` float64, and none is before its past's last event.
    """

    @abstractmethod
    def recall(self, batch: EventBatch, rows: Tensor, counts: Tensor) -> Any:
        """The state of each sequence in ``[B]`` rows after so many of its events."""

    @abstractmethod
    def since(self, state: Any) -> Tensor:
        """The time of the last event, or the start of the window if there was none."""

    @abstractmethod
    def integral(self, state: Any, times: Tensor) -> Tensor:
        """The compensator from `since` to the times, if no event comes between."""

    @abstractmethod
    def log_chances(self, state: Any, times: Tensor) -> Tensor:
        """``[B, R]`` the log intensity of each mark at the times, up to a constant a row."""

    @abstractmethod
    def observe(self, state: Any, times: Tensor, marks: Tensor) -> Any:
        """The state after one more event."""

    def arrival(self, state: Any, integrals: Tensor, until: Tensor) -> Tensor:
        """The inverse of `integral`. Times after ``until`` need only be after it."""
        since = self.since(state)

        def after(state: Any) -> Compensator:
            return lambda waits: self.integral(state, self.since(state) + waits)

        longest = until - since
        return since + invert(after(state), integrals, longest, lambda x: after(take(state, x)))

    def reach(self, n_events: int) -> int:
        """How many events a state holds, of a sequence that has so many."""
        return 0


def stepper_of(family: nn.Module, n_marks: int) -> Stepper:
    """The family's own stepper, unless a subclass has since changed its ``forward``."""
    for kind in type(family).__mro__:
        if "stepper" in vars(kind):
            return kind.stepper(family)  # type: ignore[attr-defined]
        if "forward" in vars(kind):
            break
    return Rereader(family, n_marks)


def take(value: T, rows: Tensor) -> T:
    """Some rows of a state."""
    return map_tensors(lambda tensor: tensor.index_select(0, rows), value)


def silence(start: Tensor, end: Tensor) -> EventBatch:
    """``[B]`` windows without events."""
    marks = torch.zeros_like(start, dtype=torch.int64)[:, None]
    rows = torch.arange(len(start), device=start.device)
    return EventBatch(end[:, None], marks, marks.bool(), start, end, rows)


def last_times(batch: EventBatch, rows: Tensor, counts: Tensor) -> Tensor:
    """When each of the rows had so many events: its start, for none."""
    return batch.times[rows, (counts - 1).clamp(min=0)].where(counts > 0, batch.start[rows])


class Rereader(Stepper):
    """For any family. A state is the history up to its last event, as far back as is read."""

    def __init__(self, family: nn.Module, n_marks: int, context: int | None = None) -> None:
        self._family, self._n_marks = family, n_marks
        whole = getattr(family, "whole_sequences", False) or takes_features(family)
        self._whole = whole and context is None
        wanted = getattr(family, "context", None) if context is None else context
        self._context = wanted if isinstance(wanted, int) else _CONTEXT

    def reach(self, n_events: int) -> int:
        return n_events if self._whole else min(n_events, self._context)

    def recall(self, batch: EventBatch, rows: Tensor, counts: Tensor) -> EventBatch:
        width = self.reach(int(counts.max()))
        dropped, end = (counts - width).clamp(min=0), last_times(batch, rows, counts)
        # One column more, for the next event.
        columns = dropped[:, None] + torch.arange(width + 1, device=rows.device)
        mask, at = columns < counts[:, None], (rows[:, None], columns)
        times, marks = pad(batch.times, (0, 1))[at], pad(batch.marks, (0, 1))[at]
        start = last_times(batch, rows, dropped)
        return EventBatch(times, marks * mask, mask, start, end, batch.index[rows])

    def since(self, state: EventBatch) -> Tensor:
        return state.end

    def integral(self, state: EventBatch, times: Tensor) -> Tensor:
        return open_gap(state, self._family(ending(state, times))[1])

    def log_chances(self, state: EventBatch, times: Tensor) -> Tensor:
        marks = torch.arange(self._n_marks, device=times.device)[:, None].expand(-1, len(times))
        trials = (self._family(_with_event(state, times, mark))[0] for mark in marks)
        return torch.stack([open_gap(state, trial) for trial in trials], dim=1)

    def observe(self, state: EventBatch, times: Tensor, marks: Tensor) -> EventBatch:
        rows = torch.arange(len(times), device=times.device)
        return self.recall(_with_event(state, times, marks), rows, state.mask.sum(dim=1) + 1)


def open_gap(batch: EventBatch, values: Tensor) -> Tensor:
    """``[B]`` the values at each sequence's last gap."""
    return values.gather(1, batch.mask.sum(dim=1, keepdim=True))[:, 0].double()


def ending(batch: EventBatch, end: Tensor) -> EventBatch:
    """The same events, in windows with other ends."""
    return replace(batch, times=batch.times.where(batch.mask, end[:, None]), end=end)


def _with_event(batch: EventBatch, times: Tensor, marks: Tensor) -> EventBatch:
    column = batch.mask.sum(dim=1, keepdim=True)
    return replace(
        ending(batch, times),
        marks=batch.marks.scatter(1, column, marks[:, None]),
        mask=batch.mask.scatter(1, column, True),
    )
