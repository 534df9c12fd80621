"""``family="auto"``: rough weighted fits on a sample show which family, if any, can be trusted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from tppx.data import EventData
from tppx.training import Shard
from tppx.training.shard import Placement
from tppx.wtpp.findings import Findings
from tppx.wtpp.start import sample_rows
from tppx.wtpp.step import WeightedStep

# At any slowly changing rate, a tenth of all gaps are this many times their neighbour's length, or
# that much shorter. Where more than this share are, events come in clumps, and no trial is needed.
_UNLIKE, _CLUMPED = 19.0, 0.25
# One rate for all is not tried if the quartiles of the volumes are this many times apart, beyond
# what chance gives.
_UNLIKE_VOLUMES = 2.0
# The search that a trial is judged by has this many false alarms in a sequence.
_FALSE_ALARMS = 0.05


@dataclass(frozen=True)
class Trial:
    """A family that describes the sample, and its step as the rough fit left it."""

    family: str
    step: WeightedStep


class StartedStep(WeightedStep):
    """A step that takes its start from a trial."""

    def start(self, shard: Shard[Any]) -> None:
        """The state is already there."""


@torch.no_grad()
def first_that_fits(
    data: EventData, n_clusters: int, seed: int, step_for: Callable[[str], WeightedStep]
) -> Trial | None:
    """The simplest family whose weights find the ordinary rate, if there is one.

    The trials run on the CPU: they are small, and every process must come to the same choice.
    """
    rows = sample_rows(data, n_clusters, seed)
    everyone: Shard[Any] = Shard(data, Placement(torch.device("cpu")), (), ())
    for family in _candidates(data.subset(rows), n_clusters):
        step = step_for(family)
        step.start(everyone)
        sample, weighing = everyone.subset(rows, step.model.summarize), step.weighing
        if not weighing.cut_bursts:
            step.fit_roughly(sample)
        findings = Findings.of(step.model, sample, weighing.as_chosen(step.model), _FALSE_ALARMS)
        if findings.adequacy.weighable and not findings.has_odd_subjects():
            return Trial(family, step)
    return None


def _candidates(sample: EventData, n_clusters: int) -> Iterator[str]:
    gaps = np.diff(sample.times)
    gaps[sample.offsets[1:-1].clip(1, len(gaps)) - 1 if len(gaps) else []] = np.nan
    longer, shorter = np.maximum(gaps[1:], gaps[:-1]), np.minimum(gaps[1:], gaps[:-1])
    pairs = np.count_nonzero(longer > 0)
    if np.count_nonzero(longer > _UNLIKE * shorter) > _CLUMPED * pairs + 2 * np.sqrt(pairs):
        return
    low, high = np.quantile(sample.event_counts, [0.25, 0.75])
    same_windows = np.ptp(sample.end - sample.start) == 0
    unlike = high > _UNLIKE_VOLUMES * low + 3 * np.sqrt(high)
    if n_clusters > 1 or not (same_windows and unlike):
        yield "poisson"
    if len(sample) > 1:
        yield "frailty"
