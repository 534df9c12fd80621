"""The neural working model."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import DataError, EventBatch, EventData, Schema
from tppx.data.scanning.scanned import sample_of
from tppx.intensity.neural.encoders import ENCODERS
from tppx.intensity.neural.heads import MarkHead, PiecewisePower
from tppx.intensity.neural.leaving import first_odds, with_leaving
from tppx.intensity.neural.rhythm import Rhythm
from tppx.intensity.neural.stepper import NeuralStepper
from tppx.intensity.neural.summary import N_CLOCK, Summary
from tppx.intensity.neural.survey import Survey, excerpt, level
from tppx.intensity.stepping import Stepper
from tppx.training.pieces import openings
from tppx.training.rules import MODULE, NONE, integer, number, one_of

RULES = {
    "encoder": one_of(*ENCODERS) | MODULE,
    "head": MODULE | NONE,
    "width": integer(1),
    "dropout": number(0, 0.99),
}
# Gaps that go through the network at once when no gradient is wanted.
_CHUNK = 2**14
# For an encoder that does not say how far back it reads.
_CONTEXT = 32
# The log of the most by which a window's first hazard differs from the others.
_REACH = 15.0


class Neural(nn.Module):
    """A network that reads the history, and gives the law of the next gap and of its mark.

    The intensity of mark ``k`` is ``rhythm(t) hazard(gap | state) chance(k | state, gap, t)``, with
    the gap measured in time rescaled by the rhythm. Its integral is exact.

    Args:
        encoder: ``"counts"``, ``"gru"``, ``"attention"``, or a module from ``[B, L, width]`` inputs
            to states of that shape, none of which depends on a later input.
        head: A module from states and gaps to the log hazard and its integral. By default the
            hazard is a power of the gap between knots.
        width: The size of a state.
        dropout: The share of a state that is dropped in training.

    Attributes:
        opening: The share of the training sequences that had an event at the very start.
    """

    opening: Tensor

    def __init__(
        self,
        encoder: str | nn.Module = "counts",
        head: nn.Module | None = None,
        width: int = 32,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        for name, value in zip(RULES, (encoder, head, width, dropout), strict=True):
            RULES[name].check(name, value)
        self.width, self.dropout = width, nn.Dropout(dropout)
        # Layers are made by `configure`, where they follow the fit's seed.
        self._kind = ENCODERS[encoder] if isinstance(encoder, str) else None
        self.encoder: nn.Module = nn.Identity() if isinstance(encoder, str) else encoder
        self.head = head or PiecewisePower(width)

    @property
    def context(self) -> int:
        """The earlier gaps that a piece of a sequence needs, besides its `features`."""
        return int(getattr(self.encoder, "context", _CONTEXT))

    def configure(self, schema: Schema) -> None:
        """Make the layers for data of this period and these marks."""
        self.summary, self.rhythm = Summary(schema), Rhythm(schema)
        self.read = nn.Linear(self.summary.size, self.width, bias=False)
        self.embed = nn.Embedding(schema.n_marks + 1, self.width)
        nn.init.normal_(self.embed.weight, std=0.5 if schema.n_marks > 1 else 0.1)
        if self._kind:
            self.encoder = self._kind(self.width)
        n_clock = 2 * N_CLOCK if schema.period else 0
        self.marks = MarkHead(self.width, schema.n_marks, n_clock) if schema.n_marks > 1 else None
        self.leaving = nn.Linear(self.width, 1)
        nn.init.zeros_(self.leaving.weight)
        self.log_first = nn.Parameter(torch.zeros(()))
        self.register_buffer("opening", torch.zeros((), dtype=torch.float64))

    @torch.no_grad()
    def initialize(self, data: EventData) -> None:
        """Start as the renewal process that suits the data, whatever its time unit."""
        data = excerpt(sample_of(data))
        self.rhythm.initialize(data)
        self.summary.rhythm.load_state_dict(self.rhythm.state_dict())
        survey = Survey.of(data, self.rhythm)
        self.opening.fill_(survey.opening)
        self.summary.initialize(data, survey)
        levels = level(survey.counts, survey.ages, *self.summary.levelling)
        if start := getattr(self.head, "initialize", None):
            start(survey.gaps, survey.ended, levels, survey.tick)
        if self.marks:
            self.marks.initialize(survey.gaps[survey.ended], survey.mark_counts)
        silences = survey.gaps[~survey.ended].to(self.read.weight)
        integrals = self.head(silences.new_zeros(len(silences), self.width), silences)[1]
        self.leaving.bias.fill_(first_odds(integrals * levels[~survey.ended], data.n_events))
        # Where windows open at a subject's first day, the first wait is unlike any other.
        self.log_first.zero_()
        batch, training = openings(data, 1).batch(), self.training
        waited = batch.mask[:, 0] & (batch.times[:, 0] > batch.start)
        expected = self.eval()(batch)[1][:, 0].sum()
        self.train(training).log_first.copy_(((waited.sum() + 1) / (expected + 1)).log())

    @torch.no_grad()
    def features(self, batch: EventBatch) -> Tensor:
        """``[B, M + 1, F]`` the summary of the history at the start of each gap."""
        if not hasattr(self, "summary"):
            raise DataError("Call configure(data.schema) before Neural is used.")
        return self.summary(batch)

    def forward(self, batch: EventBatch, features: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """``[B, M]`` log intensities and ``[B, M + 1]`` compensators."""
        features = self.features(batch) if features is None else features
        edges = torch.cat([batch.start[:, None], batch.times, batch.end[:, None]], dim=1)
        marks, parts = pad(batch.marks, (0, 1)), []
        for columns, states in self.states(features):
            around = edges[:, columns.start : columns.stop + 1]
            parts.append(self._terms(states, around, marks[:, columns], features[:, columns]))
        log_intensities, compensators = (torch.cat(part, 1) for part in zip(*parts, strict=True))
        return log_intensities[:, :-1], compensators

    def late_parameters(self) -> list[nn.Parameter]:
        """Those that read the history, which a rough start on a sample should leave alone.

        With them any copy can explain any subject, and so clusters would not part.
        """
        biases = [getattr(self.head, "bias", None), self.marks and self.marks.logits.bias]
        early = {id(x) for x in (*biases, self.rhythm.amplitudes, self.log_first)}
        return [parameter for parameter in self.parameters() if id(parameter) not in early]

    def stepper(self) -> Stepper:
        """The means to go from event to event without rereading the history."""
        return NeuralStepper(self)

    def inputs(self, features: Tensor) -> Tensor:
        """What the encoder is given."""
        return self.read(features[..., 2:]) + self.embed(features[..., 0].long())

    def levels(self, features: Tensor) -> Tensor:
        """The factor on the head's hazard."""
        first = self.log_first.clamp(-_REACH, _REACH).exp()
        return features[..., 1] * first.where(features[..., 0] == 0, 1)

    def odds(self, states: Tensor) -> Tensor:
        """The log odds that no further event ever comes."""
        return self.leaving(states)[..., 0].double()

    def law(self, states: Tensor, levels: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
        """The log hazard at the end of rescaled gaps, and its integral over them."""
        log_hazards, integrals = self.head(states, gaps)
        return with_leaving(
            self.odds(states), log_hazards + levels.log(), (integrals * levels).double()
        )

    def states(self, features: Tensor) -> Iterator[tuple[slice, Tensor]]:
        """The encoder's states for some gaps at a time, and which gaps those are."""
        length, states = features.shape[1], None
        size = length if self.training else max(math.ceil(_CHUNK / len(features)), 4 * self.context)
        resume = getattr(self.encoder, "resume", None)
        for first in range(0, length, size):
            columns = slice(first, first + size)
            if resume and states is not None:
                states = resume(self.inputs(features[:, columns]), states[:, -1])
            else:
                earlier = min(first, self.context)
                inputs = self.inputs(features[:, first - earlier : columns.stop])
                states = self.encoder(inputs)[:, earlier:]
            yield columns, self.dropout(states)

    def _terms(
        self, states: Tensor, edges: Tensor, marks: Tensor, features: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The log intensity at the end of each gap between ``edges``, and the integral over it."""
        gaps = (self.rhythm(edges) / self.summary.unit).to(features)
        log_hazards, compensators = self.law(states, self.levels(features), gaps)
        # A window that opens with an event was opened by it. Its time says nothing of the hazard,
        # and scores the mean rate.
        opens = (features[..., 0] == 0) & (edges.diff() == 0)
        log_rates = (log_hazards + self.rhythm.log_rates(edges[:, 1:])).where(~opens, 0)
        if self.marks:
            chances = self.marks(states, gaps, self.summary.clock(edges[:, 1:]))
            log_rates = log_rates + chances.gather(-1, marks[..., None])[..., 0]
        return log_rates - self.summary.unit.log(), compensators
