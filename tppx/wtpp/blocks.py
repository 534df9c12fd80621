"""Choosing the block: short ones cut a silence out cleanly, and long ones see a mild burst."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy.stats import false_discovery_control
from torch import Tensor

from tppx.anomalies.stretches import find_stretches
from tppx.data import EventData
from tppx.intensity.family import Gaps, Terms
from tppx.intensity.rescaling import RescaledGaps, flatten_gaps
from tppx.training import Shard
from tppx.wtpp.model import GapModel
from tppx.wtpp.weighing import Weighing

# In order of preference: the first is kept unless the data speaks against it. Single gaps are left
# out: they can lock onto a burst, and are biased in short sequences.
_BLOCKS = (8, 4, 16, 2, 32)
# Where blocks have nothing to keep out, this width makes the fit nearly as sharp as the plain one.
WIDE = 3.0
# Both are generous, since a mild stretch biases the fit too, and a false one costs little here.
_FALSE_ALARMS_PER_EVENT, _FALSE_DISCOVERIES = 2e-4, 0.3


@torch.no_grad()
def choose_weighing(
    model: GapModel, sample: Shard[Gaps], weighing: Weighing, widen: bool
) -> Weighing:
    """The weights that let through the least of the stretches that the model can see.

    Args:
        model: A rough fit.
        sample: The data to judge on.
        weighing: The weights of that fit, of which the block is to be chosen.
        widen: Whether the width may grow too.
    """
    data, evaluated = sample.data, sample.zip(sample.map(model.forward))
    assert isinstance(data, EventData)

    def rescaled(pair: tuple[Gaps, Terms]) -> tuple[Tensor, Tensor]:
        verdict = weighing(*pair, model.log_prior)
        return pair[0].index, verdict.own(pair[1].compensators * verdict.scales)

    def weights(candidate: Weighing, pair: tuple[Gaps, Terms]) -> tuple[Tensor, Tensor]:
        verdict = candidate(*pair, model.log_prior)
        return pair[0].index, verdict.own(verdict.weights)

    gaps = RescaledGaps.gather(data, evaluated.each(rescaled), weighing.frailty)
    kinds = find_stretches(gaps, _FALSE_ALARMS_PER_EVENT * data.n_events / len(data)).kinds
    # Silences too mild to be reported one by one still show in the number of long gaps.
    kinds[false_discovery_control(np.exp(-gaps.lengths)) < _FALSE_DISCOVERIES] = -1
    misfit = (~gaps.censored - gaps.lengths) * kinds
    candidates = [replace(weighing, width=WIDE)] if widen else []
    candidates += [replace(weighing, block=block) for block in _BLOCKS]
    leaks = [flatten_gaps(data, evaluated.each(partial(weights, c))) @ misfit for c in candidates]
    # A leak is a number of events, and half a standard error of the clean count is no matter.
    enough = min(leaks) + np.sqrt((kinds == 0).sum()) / 2
    return next(c for c, leak in zip(candidates, leaks, strict=True) if leak <= enough)
