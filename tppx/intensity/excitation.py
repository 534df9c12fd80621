"""Exponential excitation between marks: the part of a Hawkes process that remembers.

An event of mark ``s`` adds ``excitation[s, r] * decay * exp(-decay * age)`` to the intensity of
mark ``r``, so ``excitation[s, r]`` is the expected number of its direct offspring of that mark.
Events at the same instant do not excite each other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.nn.functional import pad

from tppx.data import EventBatch, Tensors
from tppx.data.limits import GRID_CELLS
from tppx.intensity.scan import linear_recurrence_


def gap_edges(batch: EventBatch) -> Tensor:
    """``[B, M + 2]`` the window's start, the events and the window's end, which also pads.

    Gap ``i`` ends at event ``i``. The gap after the last event ends with the window, and the gaps
    after that are empty.
    """
    return torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], dim=1)


@dataclass(frozen=True)
class History(Tensors):
    """Sequences as gaps, and the events that begin to excite in each.

    Attributes:
        gaps: ``[B, M + 1]`` length of each gap, in spans.
        arrivals: ``[R, B, M + 1]`` events of each mark at the start of each gap of some length.
    """

    gaps: Tensor
    arrivals: Tensor

    @classmethod
    def of(cls, batch: EventBatch, n_marks: int, span: float, dtype: torch.dtype) -> Self:
        """The history of a batch. Only differences of times are rounded to ``dtype``."""
        gaps = gap_edges(batch).diff() / span
        size, width = gaps.shape
        advice = "Merge rare marks, or give a smaller batch_size."
        GRID_CELLS.check(n_marks * size * width, "A batch's table of events by marks", advice)
        # An event arrives in the next gap that has a length; the spare column takes the rest.
        columns = torch.arange(width, device=gaps.device).where(gaps > 0, width)
        following = columns.flip(1).cummin(1).values.flip(1)[:, 1:]
        arrivals = gaps.new_zeros(size, n_marks * (width + 1), dtype=dtype)
        arrivals.scatter_add_(1, batch.marks * (width + 1) + following, batch.mask.to(dtype))
        arrivals = arrivals.view(size, n_marks, -1)[..., :-1].transpose(0, 1).contiguous()
        return cls(gaps.to(dtype), arrivals)


@dataclass(frozen=True)
class Traces:
    """What is left of past events in each gap, at one rate of decay. Differentiable in that rate.

    Attributes:
        decay: The rate of decay, per span.
        elapsed: ``[B, M + 1]`` length of each gap, in decay times.
        levels: ``[R, B, M + 1]`` sum of ``exp(-decay * age)`` over each mark, as each gap starts.
        ages: The same sum of ``decay * age * exp(-decay * age)``, which is minus the derivative of
            ``levels`` by the log of the decay.
    """

    decay: Tensor
    elapsed: Tensor
    levels: Tensor
    ages: Tensor

    @classmethod
    def of(cls, history: History, decay: Tensor) -> Self:
        """Run the recursion."""
        decay = decay.to(history.gaps)
        levels, ages = _Levels.apply(decay, history.gaps, history.arrivals)
        return cls(decay, decay * history.gaps, levels, ages)

    @cached_property
    def kernel(self) -> Tensor:
        """``[B, M + 1]`` the rate at the end of each gap, per unit of level at its start."""
        return self.decay * (-self.elapsed).exp()

    def rates(self, excitation: Tensor, marks: Tensor) -> Tensor:
        """``[C, B, M + 1]`` excited rate of the mark that ends each gap, from ``[C, R, R]``."""
        return self.kernel * _mix(excitation, self.levels, marks)

    @cached_property
    def held(self) -> Tensor:
        """``[B, M + 1]`` the integral over each gap, per unit of level at its start."""
        return -(-self.elapsed).expm1()

    def aged_rates(self, excitation: Tensor, marks: Tensor, rates: Tensor) -> Tensor:
        """The ``rates``, with each past event's part multiplied by its age in decay times."""
        return (self.kernel * _mix(excitation, self.ages, marks)).addcmul_(self.elapsed, rates)

    def integrals(self, excitation: Tensor) -> Tensor:
        """``[C, B, M + 1]`` integral over each gap of the excited rate of all marks."""
        return torch.tensordot(excitation.sum(dim=2), self.levels, 1) * self.held


def _mix(excitation: Tensor, levels: Tensor, marks: Tensor) -> Tensor:
    """``sum_s excitation[:, s, marks] * levels[s]``, with no ``[C, R, B, M]`` tensor."""
    index = marks.flatten().expand(len(excitation), -1)
    total = levels.new_zeros(())
    for row, level in zip(excitation.unbind(1), levels.flatten(1), strict=True):
        total = total.addcmul(row.gather(1, index), level)
    return total.unflatten(1, marks.shape)


class _Levels(torch.autograd.Function):
    """The recursion. Its derivative obeys the same one, so no round of the scan is recorded."""

    @staticmethod
    def forward(ctx: Any, decay: Tensor, gaps: Tensor, arrivals: Tensor) -> tuple[Tensor, Tensor]:
        before = pad(gaps[:, :-1], (1, 0)) * decay
        kept = (-before).exp()
        levels = linear_recurrence_(kept, arrivals.clone())
        ages = linear_recurrence_(kept, levels.roll(1, -1).mul_(before * kept))
        ctx.save_for_backward(decay, ages)
        ctx.mark_non_differentiable(ages)
        ctx.set_materialize_grads(False)
        return levels, ages

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, gradient: Tensor | None, _: None) -> tuple[Tensor | None, None, None]:
        decay, ages = ctx.saved_tensors
        if gradient is None:
            return None, None, None
        return -gradient.flatten().dot(ages.flatten()) / decay, None, None
