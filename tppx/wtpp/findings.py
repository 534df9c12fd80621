"""What a fitted model makes of some data: its clusters, its anomalies, and how well it fits."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.anomalies.found import Found
from tppx.anomalies.stretches import Stretches, as_found, find_stretches
from tppx.data import DataWarning, EventData
from tppx.intensity.family import Gaps
from tppx.intensity.rescaling import RescaledGaps, flatten_gaps
from tppx.metrics.rescaling import rescaling_tables
from tppx.training import Shard
from tppx.wtpp.adequacy import Adequacy
from tppx.wtpp.model import GapModel
from tppx.wtpp.weighing import Weighing

# No more than this share of the subjects may be anomalous for this share of their time.
_ODD_SUBJECTS, _MOSTLY = 0.05, 0.9
# Excitation catches up with a burst, so its last few decay times pass for ordinary.
_BURST_TAIL = 3
_ADVICE = {
    "auto": "family='auto', which learns what is ordinary from the log",
    "frailty": "family='frailty' if subjects differ in volume",
    "hawkes": "family='hawkes' if events come in bursts as a rule",
    None: "reading with window='own' if subjects come and go",
}


@dataclass(frozen=True)
class Findings:
    """Each sequence, as its likeliest component sees it.

    Attributes:
        probabilities: ``[N, K]`` of the components.
        columns: ``[N]`` further results, by name.
        gaps: The sequences in rescaled time.
        stretches: The anomalies among those gaps.
    """

    probabilities: Tensor
    columns: dict[str, Tensor]
    gaps: RescaledGaps
    stretches: Stretches

    @classmethod
    def of(
        cls, model: GapModel, shard: Shard[Gaps], weighing: Weighing, false_alarms: float | None
    ) -> Self:
        """Examine a shard that one process holds whole. It is searched given ``false_alarms``."""
        data, parts = shard.data, []
        assert isinstance(data, EventData)

        def judge(batch: Gaps) -> tuple[Tensor, Tensor, Tensor]:
            terms = model(batch)
            verdict = weighing(batch, terms, model.log_prior)
            parts.append((batch.index, verdict.own(terms.compensators * verdict.scales).to("cpu")))
            weight = (
                verdict.own(verdict.weights).sum(dim=1)
                / (batch.mask.sum(dim=1) + 1)
                / weighing.worth
            )
            return verdict.responsibilities.T, weight, verdict.own(verdict.scales)[:, 0]

        probabilities, weight, scale = shard.collect(judge)
        gaps = RescaledGaps.gather(data, parts, weighing.frailty)
        columns = {"weight": weight} | ({"scale": scale} if weighing.frailty else {})
        if false_alarms is None:
            return cls(
                probabilities, columns, gaps, Stretches(np.zeros_like(gaps.censored, np.int8), 1)
            )
        stretches = find_stretches(gaps, false_alarms, probabilities.device)
        reach = _BURST_TAIL * model.family.decay_time()
        if reach and (stretches.kinds > 0).any():
            spurious = _in_or_after(data, gaps, stretches.kinds > 0, reach)
            calmed = shard.each(
                partial(_calmed, model, data, spurious, probabilities.argmax(dim=1))
            )
            gaps, stretches = _without_echoes(
                gaps, stretches, flatten_gaps(data, calmed), false_alarms
            )
        return cls(probabilities, columns, gaps, stretches)

    @cached_property
    def adequacy(self) -> Adequacy:
        """How well the model describes the data outside the stretches."""
        return Adequacy.of(self.gaps, self.stretches)

    @property
    def found(self) -> Found:
        """The stretches, one by one."""
        return as_found(self.gaps, self.stretches)

    def has_odd_subjects(self) -> bool:
        """Whether many subjects are anomalous for most of their time, which is no stretch."""
        lengths, odd = self.gaps.lengths, self.stretches.kinds != 0
        opens = np.flatnonzero(np.roll(self.gaps.censored, 1))
        whole = np.add.reduceat(lengths * odd, opens) > _MOSTLY * np.add.reduceat(lengths, opens)
        return bool(whole.mean() > _ODD_SUBJECTS)

    def tests(self, ordinary: NDArray[np.bool_]) -> dict[str, pl.DataFrame]:
        """``goodness_of_fit`` and ``qq``, of all gaps and of the ``[E + N]`` ordinary ones."""
        samples = {"all": self.gaps.sample(), "outside anomalies": self.gaps.sample(ordinary)}
        return rescaling_tables(samples, self.probabilities.device)

    def warn_of_misfit(self, family: str) -> None:
        """Warn if the anomalies say more about the model than about the data."""
        if self.adequacy.poor:
            advice = "; ".join(text for name, text in _ADVICE.items() if name != family)
            warnings.warn(
                f"Much of this data does not follow the {family} model, so its curve may be off "
                f"and its anomalies ordinary. See the qq table, and try {advice}.",
                DataWarning,
                stacklevel=2,
            )


def _without_echoes(
    gaps: RescaledGaps, stretches: Stretches, calm: NDArray[np.float64], false_alarms: float
) -> tuple[RescaledGaps, Stretches]:
    """Keep the silences that remain if bursts have no offspring, as spurious events have none."""
    bursts = stretches.kinds > 0
    calmed = replace(gaps, lengths=np.where(bursts, gaps.lengths, calm.clip(min=0)))
    silences = (find_stretches(calmed, false_alarms).kinds < 0) & ~bursts
    lengths = np.where(silences, calmed.lengths, gaps.lengths)
    return replace(gaps, lengths=lengths), replace(
        stretches, kinds=bursts.astype(np.int8) - silences
    )


def _in_or_after(
    data: EventData, gaps: RescaledGaps, bursts: NDArray[np.bool_], reach: float
) -> NDArray[np.bool_]:
    """The gaps that end in a burst, or no more than ``reach`` after one."""
    ends, owner = np.insert(data.times, data.offsets[1:], data.end), gaps.censored.cumsum()
    latest = np.maximum.accumulate(np.where(bursts, np.arange(len(bursts)), 0))
    return bursts[latest] & (owner == owner[latest]) & (ends - ends[latest] <= reach)


def _calmed(
    model: GapModel, data: EventData, spurious: NDArray[np.bool_], component: Tensor, batch: Gaps
) -> tuple[Tensor, Tensor]:
    """A batch's compensators if the events that end ``spurious`` gaps excited nothing."""
    rows = batch.index.numpy(force=True)
    previous = (data.offsets[rows] + rows - 1)[:, None] + np.arange(batch.mask.shape[1])
    silenced = torch.from_numpy(spurious.take(previous, mode="clip")).to(batch.mask)
    compensators = model(model.family.without_offspring(batch, silenced)).compensators
    return batch.index, compensators.take_along_dim(component[batch.index][None, :, None], 0)[0]
