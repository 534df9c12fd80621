"""The self-correcting process of Isham and Westcott, whose events are more regular than chance."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch, EventData, Schema
from tppx.intensity.excitation import gap_edges
from tppx.intensity.steppers import SelfCorrectingStepper

# A fit starts with an event lowering the log rate by this much: close to a Poisson process.
_FIRST_CORRECTION = 0.01
# A subject far behind its pace has an intensity beyond any float. Past this excess of the log rate
# it grows as a polynomial, so the worst misfit still has a gradient.
_STEEPEST = 20.0


class SelfCorrecting(nn.Module):
    """The log intensity rises steadily with time, and falls by the same step at each event.

    It is ``log(pace) + lead + correction * (pace * t - n)`` after ``t`` time units and ``n`` events
    of a window. Marks are drawn independently, each with its share. There is no rhythm.

    Attributes:
        log_pace: The log of the long-run number of events per time unit.
        log_correction: The log of the step.
        lead: How far the log rate starts above the pace.
        mark_logits: ``[R]`` the marks' shares.
    """

    # The count since the window's start never fades, so a piece cannot stand for the whole.
    whole_sequences = True

    def __init__(self) -> None:
        super().__init__()
        zero = torch.zeros((), dtype=torch.float64)
        self.log_pace, self.lead = nn.Parameter(zero.clone()), nn.Parameter(zero.clone())
        self.log_correction = nn.Parameter((zero + _FIRST_CORRECTION).log())
        self.mark_logits = nn.Parameter(zero.new_zeros(1))

    def configure(self, schema: Schema) -> None:
        """Make room for the data's marks."""
        self.mark_logits = nn.Parameter(self.lead.new_zeros(schema.n_marks))

    def initialize(self, data: EventData) -> None:
        """Start at the data's mean rate, whatever its time unit."""
        pace = (data.n_events + 1) / (data.end - data.start).sum()
        self.log_pace.data.fill_(pace).log_()

    def stepper(self) -> SelfCorrectingStepper:
        """The means to simulate without rereading the history."""
        return SelfCorrectingStepper(self)

    def forward(self, batch: EventBatch) -> tuple[Tensor, Tensor]:
        """``[B, M]`` log intensities and ``[B, M + 1]`` compensators."""
        correction = self.log_correction.exp()
        due = (gap_edges(batch) - batch.start[:, None]) * self.log_pace.exp()
        seen = pad(batch.mask.cumsum(dim=1), (1, 0))
        opening, closing = (self.lead + correction * (x - seen) for x in (due[:, :-1], due[:, 1:]))
        (low, _), (high, slope) = _softened(opening), _softened(closing)
        compensators = -high.exp() * (low - high).expm1() / correction
        shares = self.mark_logits.log_softmax(dim=0)[batch.marks]
        return (high + slope.log())[:, :-1] + self.log_pace + shares, compensators


def _softened(excess: Tensor) -> tuple[Tensor, Tensor]:
    """The excess itself up to `_STEEPEST` and its log beyond, with the slope of that."""
    beyond = (excess - _STEEPEST).clamp(min=0)
    return excess.clamp(max=_STEEPEST) + beyond.log1p(), 1 / (1 + beyond)
