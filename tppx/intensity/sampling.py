"""Draws events from any family, many sequences at a time.

The wait for the next event is where its compensator reaches an Exp(1) draw. A family that has only
``forward`` is asked for compensators until that place is found. One that offers the two methods of
`Stepper` finds it faster.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, runtime_checkable

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import DataError, DataWarning, EventBatch
from tppx.data.batches import map_tensors
from tppx.intensity.roots import invert
from tppx.training.randomness import Draws

# The events that a family is shown, unless it names its `context` or asks for `whole_sequences`.
_CONTEXT = 128
_MOST_EVENTS = 100_000


@dataclass(frozen=True)
class Turn:
    """What decides each sequence's next event. All fields are ``[B]`` float64.

    Attributes:
        now: The time up to which the sequence is known: its last event, or later.
        until: The time after which events are of no interest.
        exponential: The integral of the intensity from ``now`` to the event.
        uniform: A draw that chooses the mark.
    """

    now: Tensor
    until: Tensor
    exponential: Tensor
    uniform: Tensor


@runtime_checkable
class Stepper(Protocol):
    """A family's offer to go from one event to the next without rereading the history.

    A state is a tensor, a `Tensors` record or a tuple of them, with a row for each sequence.
    """

    def recall(self, batch: EventBatch) -> Any:
        """All that the future needs to know of the sequences."""

    def advance(self, state: Any, turn: Turn) -> tuple[Tensor, Tensor, Any]:
        """``[B]`` next times and marks, and the state after them.

        Where the time is after ``turn.until``, the rest may be anything.
        """


def blank(start: Tensor) -> EventBatch:
    """Histories of no length at ``[B]`` times, whose continuations are new sequences."""
    marks = torch.zeros_like(start, dtype=torch.int64)[:, None]
    rows = torch.arange(len(start), device=start.device)
    return EventBatch(start[:, None], marks, marks.bool(), start, start, rows)


def sample(
    family: nn.Module,
    history: EventBatch,
    until: Tensor,
    n_marks: int,
    draws: Draws,
    limit: int = _MOST_EVENTS,
) -> EventBatch:
    """The events that follow each history, with windows from ``history.end`` to ``[B]`` ``until``.

    See `unfold` for the arguments.
    """
    steps = list(unfold(family, history, until, n_marks, draws, limit=limit))
    times = until[:, None].repeat(1, max(1, len(steps)))
    marks = torch.zeros_like(times, dtype=torch.int64)
    mask = marks.bool()
    for column, (rows, new_times, new_marks) in enumerate(steps):
        times[rows, column], marks[rows, column], mask[rows, column] = new_times, new_marks, True
    return EventBatch(times, marks, mask, history.end, until, history.index)


@torch.no_grad()
def unfold(
    family: nn.Module,
    history: EventBatch,
    until: Tensor,
    n_marks: int,
    draws: Draws,
    *,
    origins: Tensor | None = None,
    limit: int = _MOST_EVENTS,
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """The first new event of every path, then the second, and so on: paths, times and marks.

    Args:
        family: A working model, in evaluation mode.
        history: What is known, the silence up to each window's end included.
        until: ``[B]`` where each history's paths end.
        n_marks: The number of marks.
        draws: The random numbers.
        origins: ``[P]`` the row of ``history`` that each path continues; by default one a row.
        limit: The most events in a path. Reaching it gives a warning.
    """
    stepper = family if isinstance(family, Stepper) else _Rereader(family, n_marks)
    state, now = stepper.recall(history), history.end
    if origins is not None:
        state, now, until = _rows((state, now, until), origins)
    paths = torch.arange(len(now), device=now.device)
    for _ in range(limit):
        first, second = draws.uniform(2, len(now), like=now)
        turn = Turn(now, until, -(-first).log1p(), second)
        times, marks, state = stepper.advance(state, turn)
        times = times.maximum(now)
        if times.isnan().any():
            raise DataError(f"{type(family).__name__} gave a compensator of NaN while sampling.")
        (alive,) = ((times <= until) & (now < until)).nonzero(as_tuple=True)
        if not len(alive):
            return
        if len(alive) < len(now):
            paths, times, marks, until, state = _rows((paths, times, marks, until, state), alive)
        now = times
        yield paths, times, marks
    warnings.warn(
        f"Some simulated sequences were stopped at {limit:,} events, before their end. "
        "The model may be explosive, and counts drawn from it are then too low.",
        DataWarning,
        stacklevel=2,
    )


def choose(log_weights: Tensor, uniform: Tensor) -> Tensor:
    """``[B]`` choices in proportion to ``[B, R]`` weights."""
    cumulative = log_weights.double().softmax(dim=-1).cumsum(dim=-1)
    return (cumulative[:, :-1] <= uniform[:, None]).sum(dim=-1)


def _rows(value: Any, rows: Tensor) -> Any:
    return map_tensors(lambda tensor: tensor.index_select(0, rows), value)


class _Rereader:
    """A `Stepper` for any family. Its state is the history, as far back as the family looks."""

    def __init__(self, family: nn.Module, n_marks: int) -> None:
        self._family, self._n_marks = family, n_marks
        whole = getattr(family, "whole_sequences", False) or hasattr(family, "features")
        self._context = None if whole else getattr(family, "context", _CONTEXT)

    def recall(self, batch: EventBatch) -> EventBatch:
        """The last events, with room for one more."""
        count = batch.mask.sum(dim=1, keepdim=True)
        width = int(count.max())
        width = width if self._context is None else min(width, self._context)
        dropped = (count - width).clamp(min=0)
        columns = dropped + torch.arange(width + 1, device=count.device)
        times, marks, mask = (
            pad(values, (0, 1)).gather(1, columns)
            for values in (batch.times, batch.marks, batch.mask)
        )
        start = torch.cat([batch.start[:, None], batch.times], dim=1).gather(1, dropped)[:, 0]
        return replace(batch, times=times, marks=marks, mask=mask, start=start)

    def advance(self, state: EventBatch, turn: Turn) -> tuple[Tensor, Tensor, EventBatch]:
        count = state.mask.sum(dim=1, keepdim=True)

        def compensator(wait: Tensor) -> Tensor:
            compensators = self._family(_ending(state, turn.now + wait))[1]
            return compensators.gather(1, count)[:, 0].double()

        spent = compensator(torch.zeros_like(turn.now))
        wait = invert(lambda x: compensator(x) - spent, turn.exponential, turn.until - turn.now)
        times = (turn.now + wait).where(spent.isfinite(), torch.nan)
        extended = partial(_with_event, state, count, times.minimum(turn.until))
        marks = torch.zeros_like(count[:, 0])
        if self._n_marks > 1:
            rates = [self._family(extended(marks + mark))[0] for mark in range(self._n_marks)]
            marks = choose(torch.cat([x.gather(1, count) for x in rates], dim=1), turn.uniform)
        return times, marks, self.recall(extended(marks))


def _ending(batch: EventBatch, end: Tensor) -> EventBatch:
    return replace(batch, times=batch.times.where(batch.mask, end[:, None]), end=end)


def _with_event(batch: EventBatch, column: Tensor, times: Tensor, marks: Tensor) -> EventBatch:
    return replace(
        _ending(batch, times),
        marks=batch.marks.scatter(1, column, marks[:, None]),
        mask=batch.mask.scatter(1, column, True),
    )
