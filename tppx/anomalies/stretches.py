"""Runs of gaps that are too long or too short to be chance.

A gap's evidence for a rate ``ratio`` times the model's is its log-likelihood ratio. The runs are
those that maximise the total evidence when each run costs a threshold.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import xlogy
from torch import Tensor

from tppx.anomalies.found import Found
from tppx.anomalies.runs import best_runs
from tppx.intensity.rescaling import RescaledGaps

# The strongest come first: they find sharp edges, and milder ones then look at what is left.
_RATIOS = (1 / 16, 16.0, 1 / 4, 4.0, 1 / 2, 2.0)
# Over this many gaps, the spread of the total shows whether events come in clumps.
_DISPERSION_GAPS = 8


@dataclass(frozen=True)
class Stretches:
    """Runs of gaps, and how they were found.

    Attributes:
        kinds: ``[E + N]`` for each gap: -1 in an omission, 1 in a commission, else 0.
        dispersion: How many times more the other gaps vary than the model says; at least 1.
    """

    kinds: NDArray[np.int8]
    dispersion: float


def find_stretches(
    gaps: RescaledGaps, false_alarms: float, device: torch.device | str = "cpu"
) -> Stretches:
    """Mark the stretches, with about ``false_alarms`` false ones per sequence at most."""
    chances = _chances(gaps) - math.log(false_alarms)
    lengths, censored = (torch.from_numpy(x).to(device) for x in (gaps.lengths, gaps.censored))
    search = partial(_search, lengths, censored, torch.from_numpy(chances).to(device))
    kinds = search(1.0)
    dispersion = dispersion_of(gaps.sample(kinds == 0))
    return Stretches(kinds, 1.0) if dispersion <= 1 else Stretches(search(dispersion), dispersion)


def as_found(gaps: RescaledGaps, stretches: Stretches) -> Found:
    """The marked runs. Their score is the log-likelihood ratio of their own rate."""
    kinds, first = stretches.kinds, np.roll(gaps.censored, 1)
    (begin,) = np.nonzero(first | (kinds != np.roll(kinds, 1)))
    stop = np.append(begin[1:], len(kinds))
    expected = np.add.reduceat(gaps.lengths, begin)
    begin, stop, expected = (x[kinds[begin] != 0] for x in (begin, stop, expected))
    events = (stop - begin - gaps.censored[stop - 1]).astype(np.float64)
    chances = _chances(gaps)[begin]
    log_alarms = [
        chances
        + math.log(_excursions(x))
        - (math.log(x) * events - (x - 1) * expected) / stretches.dispersion
        for x in _RATIOS
    ]
    score = deviance(events, expected) / stretches.dispersion
    return Found(
        begin, stop, kinds[begin].astype(np.int64), expected, score, np.min(log_alarms, axis=0)
    )


def deviance(observed: NDArray[np.float64], expected: NDArray[np.float64]) -> NDArray[np.float64]:
    """The log-likelihood ratio of a count's own rate against the expected one."""
    return expected - observed + xlogy(observed, observed / expected.clip(min=1e-12))


def _chances(gaps: RescaledGaps) -> NDArray[np.float64]:
    """For each gap, the log of the number of chances for a false alarm in its sequence."""
    ends = np.flatnonzero(gaps.censored) + 1
    sizes = np.diff(ends, prepend=0)
    # A gap is such a chance. Counting the expected ones keeps a burst from hiding.
    expected = np.add.reduceat(gaps.lengths, ends - sizes)
    return np.repeat(np.log((expected + 1) * len(_RATIOS)), sizes)


def _search(
    lengths: Tensor, censored: Tensor, chances: Tensor, dispersion: float
) -> NDArray[np.int8]:
    kinds = torch.zeros_like(censored, dtype=torch.int8)
    first, events = censored.roll(1), (~censored).to(lengths)
    for ratio in _RATIOS:
        kind = 1 if ratio > 1 else -1
        threshold = (chances + math.log(_excursions(ratio))).clamp(min=1) * dispersion
        evidence = (math.log(ratio) * events - (ratio - 1) * lengths) / threshold
        # A known stretch of this kind is worth half a threshold. Two of them then join across gaps
        # that lean their way, while one alone grows only by good evidence.
        known = kinds == kind
        opening = known & (first | ~known.roll(1))
        evidence = evidence.where(~known, opening.to(lengths) / 2).masked_fill(kinds == -kind, -2)
        kinds = kinds.masked_fill(best_runs(evidence, first), kind)
    return kinds.numpy(force=True)


def _excursions(ratio: float) -> float:
    """``K`` such that runs with evidence over ``h`` begin at a rate of ``K exp(-h)`` per gap.

    This is Siegmund's approximation for the CUSUM test, whose overshoot is known for Exp(1) gaps.
    """
    if ratio < 1:
        return ratio * (1 - ratio) + ratio**2 * math.log(ratio)
    return ((ratio - 1 - math.log(ratio)) / ratio) ** 2 / (math.log(ratio) - 1 + 1 / ratio)


def dispersion_of(sample: NDArray[np.float64], size: int = _DISPERSION_GAPS) -> float:
    """The mean deviance of blocks of gaps over that of Exp(1) gaps, less two standard errors."""
    totals = sample[: len(sample) // size * size].reshape(-1, size).sum(axis=1)
    if not len(totals):
        return 1.0
    ratio = deviance(np.full_like(totals, size), totals).mean() / (0.5 + 1 / (12 * size))
    return float(ratio / (1 + 2 * math.sqrt(2 / len(totals))))
