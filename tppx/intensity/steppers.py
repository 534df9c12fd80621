"""Steppers for the classical families, whose whole history comes down to a few numbers."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from tppx.data import EventBatch
from tppx.intensity.excitation import gap_edges
from tppx.intensity.scan import linear_recurrence_
from tppx.intensity.spline_family import SplineFamily
from tppx.intensity.stepping import Rereader, Stepper, ending, last_times, open_gap, silence

if TYPE_CHECKING:
    from tppx.intensity.hawkes import Hawkes
    from tppx.intensity.self_correcting import SelfCorrecting

# The time of the last event, and what is known then.
State = tuple[Tensor, Tensor]


class FrailtyStepper(Stepper):
    """For a family with a gamma factor of some ``shape``, whose other memory is its last event.

    The state is that event, as a history of its own, and ``[B, 2]`` the gamma's posterior shape
    and rate.
    """

    def __init__(self, family: Any) -> None:
        self._family, self._shape = family, family.shape.double()
        self._recent = Rereader(family, family.n_marks, context=1)

    def recall(self, batch: EventBatch, rows: Tensor, counts: Tensor) -> tuple[EventBatch, Tensor]:
        posterior = torch.stack([self._shape + counts, self._rates(batch)[rows, counts]], dim=1)
        return self._recent.recall(batch, rows, counts), posterior

    def since(self, state: tuple[EventBatch, Tensor]) -> Tensor:
        return state[0].end

    def integral(self, state: tuple[EventBatch, Tensor], times: Tensor) -> Tensor:
        shape, rate = state[1].T
        return shape * (self._plain(state[0], times) / rate).log1p()

    def log_chances(self, state: tuple[EventBatch, Tensor], times: Tensor) -> Tensor:
        return self._recent.log_chances(state[0], times)

    def observe(
        self, state: tuple[EventBatch, Tensor], times: Tensor, marks: Tensor
    ) -> tuple[EventBatch, Tensor]:
        seen = torch.stack([torch.ones_like(times), self._plain(state[0], times)], dim=1)
        return self._recent.observe(state[0], times, marks), state[1] + seen

    def _rates(self, batch: EventBatch) -> Tensor:
        """``[B, M + 2]`` the posterior rate at each edge, which the compensators give away."""
        shapes = self._shape + pad(batch.mask.cumsum(dim=1), (1, 0))
        return self._shape * pad((self._family(batch)[1] / shapes).cumsum(dim=1), (1, 0)).exp()

    def _plain(self, recent: EventBatch, times: Tensor) -> Tensor:
        """The integral since the last event, without the factor."""
        return open_gap(recent, self._rates(ending(recent, times)).diff())


class HawkesStepper(Stepper):
    """Keeps ``[B, R]`` what is left of each mark's events."""

    def __init__(self, family: "Hawkes") -> None:
        self._family = family
        self._decay = family.decay.double() / family.grid.length
        self._excitation = family.excitation[0].double()

    def recall(self, batch: EventBatch, rows: Tensor, counts: Tensor) -> State:
        kept = (-self._decay * gap_edges(batch).diff()[:, :-1]).exp()
        arrivals = one_hot(batch.marks, self._family.n_marks).to(kept).permute(2, 0, 1)
        levels = pad(linear_recurrence_(kept, arrivals), (1, 0))
        return last_times(batch, rows, counts), levels[:, rows, counts].T

    def since(self, state: State) -> Tensor:
        return state[0]

    def integral(self, state: State, times: Tensor) -> Tensor:
        spent = -(-self._decay * (times - state[0])).expm1()
        offspring = state[1] @ self._excitation.sum(dim=1)
        return _baseline(self._family, state[0], times) + spent * offspring

    def log_chances(self, state: State, times: Tensor) -> Tensor:
        excited = self._decay * self._faded(state, times) @ self._excitation
        return (_rates(self._family, times) + excited).log()

    def observe(self, state: State, times: Tensor, marks: Tensor) -> State:
        return times, self._faded(state, times) + one_hot(marks, self._family.n_marks)

    def _faded(self, state: State, times: Tensor) -> Tensor:
        return state[1] * (-self._decay * (times - state[0])).exp()[:, None]


class SelfCorrectingStepper(Stepper):
    """An event puts the process back by one step of its pace, as a later start of the window would.

    So the state keeps ``[B]`` where a window without events would have to start.
    """

    def __init__(self, family: "SelfCorrecting") -> None:
        self._family, self._step = family, (-family.log_pace).exp()

    def recall(self, batch: EventBatch, rows: Tensor, counts: Tensor) -> State:
        return last_times(batch, rows, counts), batch.start[rows] + counts * self._step

    def since(self, state: State) -> Tensor:
        return state[0]

    def integral(self, state: State, times: Tensor) -> Tensor:
        # The second gap runs from the last event, and the padding that ends the first is no event.
        batch = replace(silence(state[1], times), times=state[0][:, None])
        return self._family(batch)[1][:, 1]

    def log_chances(self, state: State, times: Tensor) -> Tensor:
        return self._family.mark_logits.expand(len(times), -1)

    def observe(self, state: State, times: Tensor, marks: Tensor) -> State:
        return times, state[1] + self._step


def _baseline(family: SplineFamily, start: Tensor, end: Tensor) -> Tensor:
    """The splines' integral between ``[B]`` times, all marks together."""
    gaps = SplineFamily.gaps(family, silence(start, end))
    return SplineFamily.terms(family, gaps).compensators[0, :, 0].double()


def _rates(family: SplineFamily, times: Tensor) -> Tensor:
    """``[B, R]`` the splines' events per time unit."""
    design = family.basis.design(family.grid.phase(times))
    return design @ family.coefficients[0].double().T / family.grid.length
