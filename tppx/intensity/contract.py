"""Checks that a module is a working model, and says how it is not."""

import copy
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import DataError, EventBatch, EventData
from tppx.data.ties import clock_resolution, spread
from tppx.intensity.catalogue import working_model
from tppx.intensity.excitation import gap_edges
from tppx.training.pieces import Pieces, openings
from tppx.training.randomness import seeded

# The probe: the openings of some sequences, short enough for any module to be quick.
_N_SEQUENCES, _N_EVENTS = 6, 12
# What float32 layers may lose to rounding, as a share of one plus the value.
_ROUNDING = 1e-3
# A compensator's slope is measured over these shares of a gap: the wide one suits a quadrature, and
# the narrow one a sharp intensity. In the median the better may be off by this much in the log.
_STEPS, _DISAGREEMENT = (0.02, 5e-4), 0.1


def check_family(family: nn.Module, data: EventData | None = None) -> None:
    """Raise `DataError`, saying what is wrong, unless the module meets the contract.

    ``family(batch)`` gives the ``[B, M]`` log intensity at each event, for its mark, and the
    ``[B, M + 1]`` integral of all marks' intensity over each gap, in the data's time unit.

    Args:
        family: The module. A copy is checked, in evaluation mode.
        data: Sequences like those that it is for. By default, unmarked ones of about an event per
            time unit.
    """
    if not isinstance(family, nn.Module):
        raise DataError(f"A family must be an instance of nn.Module, not {family!r}.")
    if data is None:
        times = np.random.default_rng(0).exponential(size=(_N_SEQUENCES, _N_EVENTS)).cumsum(axis=1)
        data = EventData.from_sequences(list(times), end=times.max() + 1)
    data = spread(data, clock_resolution(data), 0)
    with torch.device("cpu") as cpu, seeded(cpu, 0):
        module = working_model(family, data.schema)
        initialize(module, data)
    check_ready(module, data)


def initialize(module: nn.Module, data: EventData) -> None:
    """Let a module choose its start from the data, if it offers to."""
    if callable(offer := getattr(module, "initialize", None)):
        offer(data)


def check_ready(module: nn.Module, data: EventData) -> None:
    """`check_family` for a module that has been sized for the data, and started."""
    rows = np.argsort(-data.event_counts.clip(max=_N_EVENTS), kind="stable")[:_N_SEQUENCES]
    batch = openings(data.subset(rows), _N_EVENTS).batch()
    with torch.device("cpu") as cpu, seeded(cpu, 0):
        probe = _Probe(copy.deepcopy(module).eval(), batch)
        with torch.enable_grad():
            probe.gradients()
        with torch.no_grad():
            probe.padding()
            probe.future()
            probe.slopes(data.schema.n_marks)


class _Probe:
    """A module, and a small batch that is changed in ways that the module should not notice."""

    def __init__(self, module: nn.Module, batch: EventBatch) -> None:
        self.module, self.batch = module, batch
        self.counts = batch.mask.sum(dim=1)

    def fault(self, text: str) -> DataError:
        return DataError(f"{type(self.module).__name__} is not a working model: {text}")

    def run(self, batch: EventBatch) -> tuple[Tensor, Tensor]:
        """The module's answer, once its form has been checked."""
        answer, (size, width) = self.module(batch), batch.times.shape
        pair = isinstance(answer, tuple | list) and len(answer) == 2
        if not (pair and all(isinstance(part, Tensor) for part in answer)):
            raise self.fault("forward must return two tensors, log intensities and compensators.")
        shapes, wanted = [tuple(part.shape) for part in answer], [(size, width), (size, width + 1)]
        if shapes != wanted:
            raise self.fault(
                f"for {size} sequences padded to {width} events, forward must return the shapes "
                f"{wanted[0]} and {wanted[1]}, not {shapes[0]} and {shapes[1]}. The last "
                "compensator runs on to the end of the window."
            )
        if not all(part.isfinite().all() for part in answer):
            raise self.fault(
                "forward gives values that are not finite. Gaps in the padding have length 0, so "
                "clamp them before a log or a power."
            )
        if (answer[1].where(Pieces.whole(batch).scored, 0) < -_ROUNDING).any():
            raise self.fault("a compensator is negative, and an intensity cannot be.")
        return answer[0].double(), answer[1].double()

    def gradients(self) -> None:
        learned = {k: p for k, p in self.module.named_parameters() if p.requires_grad}
        batch = _widened(self.batch)
        total = Pieces.whole(batch).log_likelihood(*self.run(batch)).sum()
        if not total.requires_grad or not learned:
            raise self.fault("its output depends on no nn.Parameter, so there is nothing to fit.")
        gradients = torch.autograd.grad(total, list(learned.values()), materialize_grads=True)
        for name, gradient in zip(learned, gradients, strict=True):
            if not gradient.isfinite().all():
                raise self.fault(
                    f"the gradient of `{name}` is not finite. Gaps in the padding have length 0, "
                    "so clamp them before a log or a power; masking the result is not enough."
                )

    def padding(self) -> None:
        expected, real = self.run(self.batch), Pieces.whole(self.batch).scored
        if not _same(self.run(self.batch), expected, self.batch.mask, real):
            raise self.fault("it gives two answers for one batch, even in evaluation mode.")
        if not _same(self.run(_widened(self.batch)), expected, self.batch.mask, real):
            raise self.fault(
                "more padding changes its answer. Use `batch.mask`, and note that the last gap "
                "of a sequence of n events is entry n of its compensators."
            )
        alone = self.run(_rows(self.batch, torch.arange(1)))
        if not _same(alone, expected, self.batch.mask[:1], real[:1]):
            raise self.fault("its answer for a sequence depends on the others in the batch.")

    def future(self) -> None:
        """Forget the later half of the events, and move the window's end."""
        batch = self.batch
        early = torch.arange(batch.times.shape[1]) < self.counts[:, None] // 2
        end = batch.end + (batch.end - batch.start) / 2
        cut = replace(
            batch, times=batch.times.where(early, end[:, None]), marks=batch.marks * early
        )
        found = self.run(replace(cut, mask=early, end=end))
        if not _same(found, self.run(batch), early, pad(early, (0, 1))):
            raise self.fault(
                "it sees the future. What it says of a gap changes with the events after that gap, "
                "or with the end of the window."
            )

    def slopes(self, n_marks: int) -> None:
        """Put an event of each mark partway through some gaps, and move it a little."""
        batch, lengths = self.batch, gap_edges(self.batch).diff()
        rows, gaps = (lengths > 0).nonzero().T
        if not len(rows):
            return
        chosen = torch.linspace(0, len(rows) - 1, 2 * _N_SEQUENCES + 1).long()
        rows, gaps = (x[chosen].repeat_interleave(n_marks) for x in (rows, gaps))
        base, marks = _rows(_widened(batch), rows), torch.arange(len(rows)) % n_marks
        columns, length = torch.arange(base.times.shape[1]), lengths[rows, gaps]
        before, at = columns < gaps[:, None], columns == gaps[:, None]

        def ending_at(share: float) -> tuple[Tensor, Tensor]:
            end = gap_edges(base).gather(1, gaps[:, None])[:, 0] + share * length
            times = base.times.where(before, end[:, None])
            probe = replace(base, times=times, marks=base.marks * before + marks[:, None] * at)
            logs, integrals = self.run(replace(probe, mask=before | at, end=end))
            return logs[at].view(-1, n_marks), integrals[:, :-1][at].view(-1, n_marks)

        logs, integrals = ending_at(0.5)
        if not torch.allclose(integrals, integrals[:, :1], _ROUNDING, _ROUNDING):
            raise self.fault(
                "a gap's compensator depends on the mark of the event that ends it. It must "
                "integrate the intensity of all marks together."
            )
        rises = [(ending_at(0.5 + x)[1] - ending_at(0.5 - x)[1])[:, 0] / (2 * x) for x in _STEPS]
        slopes = torch.stack(rises) / length[::n_marks]
        wide, narrow = slopes.clamp(min=1e-300).log() - logs.logsumexp(dim=1)
        error = wide.where(wide.abs() < narrow.abs(), narrow)
        if error.abs().median() > _DISAGREEMENT:
            whose = "the events" if n_marks == 1 else f"all {n_marks} marks together"
            raise self.fault(
                "its compensators do not agree with its intensity. They grow at about "
                f"{error[error.abs().argsort()[len(error) // 2]].exp():.3g} times the intensity of "
                f"{whose}. Both must be in the data's time unit, and the intensity at an event "
                "must not yet know of that event."
            )
        if (ending_at(1e-9)[1][:, 0] / integrals[:, 0].clamp(min=1e-300)).median() > 0.5:
            raise self.fault(
                "a gap of no length has a compensator. Give the integral over each gap, not the "
                "integral since the start."
            )


def _rows(batch: EventBatch, rows: Tensor) -> EventBatch:
    return EventBatch(**{name: values[rows] for name, values in vars(batch).items()})


def _widened(batch: EventBatch) -> EventBatch:
    times = torch.cat([batch.times, batch.end[:, None].expand(-1, 3)], dim=1)
    return replace(batch, times=times, marks=pad(batch.marks, (0, 3)), mask=pad(batch.mask, (0, 3)))


def _same(found: tuple[Tensor, ...], expected: tuple[Tensor, ...], *masks: Tensor) -> bool:
    """Whether both tensors agree wherever their masks, which may be smaller, are true."""
    pairs = zip(found, expected, masks, strict=True)
    return all(torch.allclose(_at(a, m), _at(b, m), _ROUNDING, _ROUNDING) for a, b, m in pairs)


def _at(values: Tensor, mask: Tensor) -> Tensor:
    return values[: len(mask), : mask.shape[1]][mask]
