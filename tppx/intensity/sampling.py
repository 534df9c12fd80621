"""Draws events from any family, many sequences at a time.

The wait for the next event is where its compensator reaches an Exp(1) draw.
"""

import warnings
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from tppx.data import DataError, DataWarning, EventBatch
from tppx.intensity.stepping import silence, stepper_of, take
from tppx.training.randomness import Draws

_MOST_EVENTS = 100_000


def blank(start: Tensor) -> EventBatch:
    """Histories of no length at ``[B]`` times, whose continuations are new sequences."""
    return silence(start, start)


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
    stepper = stepper_of(family, n_marks)
    paths = torch.arange(len(until), device=until.device)
    state, now = stepper.recall(history, paths, history.mask.sum(dim=1)), history.end
    spent = stepper.integral(state, now)
    if origins is not None:
        state, now, until, spent = take((state, now, until, spent), origins)
        paths = torch.arange(len(now), device=now.device)
    for _ in range(limit):
        first, second = draws.uniform(2, len(now), like=now)
        times = stepper.arrival(state, spent - (-first).log1p(), until).maximum(now)
        if (times + spent).isnan().any():
            raise DataError(f"{type(family).__name__} gave a compensator of NaN while sampling.")
        (alive,) = ((times <= until) & (now < until)).nonzero(as_tuple=True)
        if not len(alive):
            return
        if len(alive) < len(now):
            paths, times, until, second, state = take((paths, times, until, second, state), alive)
        marks = torch.zeros_like(paths)
        if n_marks > 1:
            chances = stepper.log_chances(state, times).double().softmax(dim=1)
            marks = (chances.cumsum(dim=1)[:, :-1] <= second[:, None]).sum(dim=1)
        yield paths, times, marks
        state, now, spent = stepper.observe(state, times, marks), times, torch.zeros_like(times)
    warnings.warn(
        f"Some simulated sequences were stopped at {limit:,} events, before their end. "
        "The model may be explosive, and counts drawn from it are then too low.",
        DataWarning,
        stacklevel=2,
    )
