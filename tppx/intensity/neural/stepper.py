"""The neural family, an event at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from tppx.data import EventBatch, Tensors
from tppx.intensity.neural.leaving import without_leaving
from tppx.intensity.roots import invert
from tppx.intensity.stepping import Stepper, last_times

if TYPE_CHECKING:
    from tppx.intensity.neural.family import Neural


@dataclass(frozen=True)
class Past(Tensors):
    """What is kept of each sequence.

    Attributes:
        time: ``[B]`` its last event, or its start.
        sums: ``[B, D]`` the sums of its `Summary`.
        level: ``[B]`` the factor on its hazard.
        state: ``[B, H]`` the encoder's last output.
        inputs: ``[B, L, H]`` the encoder's last inputs, if it must read them again.
        place: ``[B]`` where the latest of them is.
        unborn: ``[B]``, true if the sequence has yet to begin.
    """

    time: Tensor
    sums: Tensor
    level: Tensor
    state: Tensor
    inputs: Tensor
    place: Tensor
    unborn: Tensor


class NeuralStepper(Stepper):
    """Keeps up the summary's sums and the encoder's state."""

    def __init__(self, family: "Neural") -> None:
        self._family = family
        self._resume = getattr(family.encoder, "resume", None)
        self._reread = 0 if self._resume else family.context

    def reach(self, n_events: int) -> int:
        return self._reread

    def recall(self, batch: EventBatch, rows: Tensor, counts: Tensor) -> Past:
        family = self._family
        features, place = family.features(batch), counts.clamp(max=self._reread)
        kept = torch.arange(self._reread and self._reread + 1, device=rows.device)
        kept = (kept + (counts - place)[:, None]).minimum(counts[:, None])
        return Past(
            time=last_times(batch, rows, counts),
            sums=_pick(family.summary.scan(batch), rows, counts),
            level=family.levels(features[rows, counts]),
            state=_pick(family.states(features), rows, counts),
            inputs=family.inputs(features[rows[:, None], kept]),
            place=place,
            unborn=(counts == 0) & (batch.start == batch.end)[rows],
        )

    def since(self, state: Past) -> Tensor:
        return state.time

    def integral(self, state: Past, times: Tensor) -> Tensor:
        return self._family.law(state.state, state.level, self._gaps(state, times))[1]

    def log_chances(self, state: Past, times: Tensor) -> Tensor:
        family = self._family
        assert family.marks is not None
        return family.marks(state.state, self._gaps(state, times), family.summary.clock(times))

    def observe(self, state: Past, times: Tensor, marks: Tensor) -> Past:
        family, inputs = self._family, state.inputs
        sums = family.summary.update(state.sums, state.time, times, marks)
        features = family.summary.describe(sums, times)
        new = family.inputs(features)[:, None]
        place = (state.place + 1).clamp(max=self._reread)
        if self._resume:
            encoded = self._resume(new, state.state)
        elif self._reread:
            at = place[:, None, None].expand_as(new)
            inputs = inputs.where((state.place < self._reread)[:, None, None], inputs.roll(-1, 1))
            inputs = inputs.scatter(1, at, new)
            if state_at := getattr(family.encoder, "state_at", None):
                encoded = state_at(inputs, place)[:, None]
            else:
                encoded = family.encoder(inputs).gather(1, at)
        else:
            encoded = family.encoder(new)
        born = torch.zeros_like(state.unborn)
        return Past(times, sums, family.levels(features), encoded[:, 0], inputs, place, born)

    def arrival(self, state: Past, integrals: Tensor, until: Tensor) -> Tensor:
        family = self._family
        # A new sequence opens with an event as often as the data's did: an atom of the hazard.
        integrals = integrals + (-family.opening).log1p().where(state.unborn, 0)
        needed = without_leaving(family.odds(state.state), integrals) / state.level
        needed = needed.clamp(1e-30, 1e30).to(state.level)
        if inverse := getattr(family.head, "invert", None):
            gaps = inverse(state.state, needed)
        else:
            gaps = invert(
                lambda x: family.head(state.state, x)[1], needed, self._gaps(state, until)
            )
        times = family.rhythm.after(state.time, gaps.double() * family.summary.unit, until)
        return state.time.where(integrals <= 0, times)

    def _gaps(self, state: Past, times: Tensor) -> Tensor:
        lengths = self._family.rhythm(torch.stack([state.time, times], dim=1))[:, 0]
        return (lengths / self._family.summary.unit).to(state.level)


def _pick(parts: Iterable[tuple[slice, Tensor]], rows: Tensor, gaps: Tensor) -> Tensor:
    """The values at some rows and gaps, from ``[B, L, D]`` values of successive gaps."""
    found = None
    for columns, values in parts:
        here = values[rows, (gaps - columns.start).clamp(0, values.shape[1] - 1)]
        found = here if found is None else here.where((gaps >= columns.start)[:, None], found)
    assert found is not None
    return found
