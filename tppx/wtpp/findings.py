"""What a fitted model makes of some data: its clusters, its anomalies, and how well it fits."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import polars as pl
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.anomalies.stretches import Stretches, find_stretches
from tppx.anomalies.tables import anomalies_table, timeline_table
from tppx.data import DataWarning, EventData
from tppx.data.ties import as_recorded
from tppx.intensity.family import Gaps
from tppx.intensity.rescaling import RescaledGaps, flatten_gaps
from tppx.metrics.rescaling import rescaling_tables
from tppx.training import Shard
from tppx.training.tables import assignments_table
from tppx.wtpp.model import GapModel
from tppx.wtpp.weighing import Weighing

# The model is in doubt if anomalies hold these shares of the events that it expects or of the gaps,
# or if the other gaps have this KS statistic. Silences too mild to report leave under half of that.
_MOST_EXPECTED, _MOST_GAPS, _POOR_FIT = 0.5, 0.75, 0.15
# Excitation catches up with a burst, so its last few decay times pass for ordinary.
_BURST_TAIL = 3
_ADVICE = {
    "frailty": "family='frailty' if subjects differ in volume",
    "hawkes": "family='hawkes' if events come in bursts as a rule",
    None: "reading with window='own' if subjects come and go",
}


@dataclass(frozen=True)
class Findings:
    """Each sequence, as its likeliest component sees it.

    Attributes:
        data: The sequences.
        probabilities: ``[N, K]`` of the components.
        columns: ``[N]`` further results, by name.
        gaps: The sequences in rescaled time.
        stretches: The anomalies among those gaps.
    """

    data: EventData
    probabilities: Tensor
    columns: dict[str, Tensor]
    gaps: RescaledGaps
    stretches: Stretches

    @classmethod
    def of(
        cls, model: GapModel, shard: Shard[Gaps], weighing: Weighing, false_alarms: float
    ) -> Self:
        """Examine the data of a shard that one process holds whole."""
        data, parts = shard.data, []
        assert isinstance(data, EventData)

        def judge(batch: Gaps) -> tuple[Tensor, Tensor, Tensor]:
            terms = model(batch)
            verdict = weighing(batch, terms, model.log_prior)
            parts.append((batch.index, verdict.own(terms.compensators * verdict.scales).to("cpu")))
            weight = verdict.own(verdict.weights).sum(dim=1) / (batch.mask.sum(dim=1) + 1)
            return verdict.responsibilities.T, weight, verdict.own(verdict.scales)[:, 0]

        probabilities, weight, scale = shard.collect(judge)
        gaps = RescaledGaps.gather(data, parts, weighing.frailty)
        stretches = find_stretches(gaps, false_alarms)
        reach = _BURST_TAIL * model.family.decay_time()
        if reach and (stretches.kinds > 0).any():
            spurious = _in_or_after(data, gaps, stretches.kinds > 0, reach)
            calmed = shard.each(
                partial(_calmed, model, data, spurious, probabilities.argmax(dim=1))
            )
            gaps, stretches = _without_echoes(
                gaps, stretches, flatten_gaps(data, calmed), false_alarms
            )
        columns = {"weight": weight} | ({"scale": scale} if weighing.frailty else {})
        return cls(as_recorded(data), probabilities, columns, gaps, stretches)

    def tables(self) -> dict[str, pl.DataFrame]:
        """``assignments``, ``anomalies``, ``timeline``, ``goodness_of_fit`` and ``qq``."""
        anomalies = anomalies_table(self.data, self.gaps, self.stretches)
        assignments = assignments_table(self.data, self.probabilities, **self.columns)
        counts = np.bincount(anomalies["row"], minlength=len(self.data))
        ordinary = self.gaps.sample(self.stretches.kinds == 0)
        return {
            "assignments": assignments.with_columns(n_anomalies=counts),
            "anomalies": anomalies.drop("row"),
            "timeline": timeline_table(self.data, anomalies),
            **rescaling_tables({"all": self.gaps.sample(), "outside anomalies": ordinary}),
        }

    def warn_of_misfit(self, tests: pl.DataFrame, family: str) -> None:
        """Warn if the anomalies say more about the model than about the data."""
        lengths, odd = self.gaps.lengths, self.stretches.kinds != 0
        anomalous = lengths[odd].sum() > _MOST_EXPECTED * lengths.sum() or odd.mean() > _MOST_GAPS
        poor = tests.tail(1).filter(pl.col("ks_statistic") > _POOR_FIT, pl.col("p_value") < 1e-6)
        if anomalous or poor.height:
            advice = "; ".join(text for name, text in _ADVICE.items() if name != family)
            warnings.warn(
                f"Much of this data does not follow the {family} model, so its anomalies may be "
                f"ordinary for it. See the qq table, and try {advice}.",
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
