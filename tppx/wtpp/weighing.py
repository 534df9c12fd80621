"""Weights, scales and cluster probabilities of a batch of sequences: the E-step."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from tppx.anomalies.runs import best_runs
from tppx.intensity.family import Gaps, Terms
from tppx.losses.weights import Blocks
from tppx.wtpp.model import GapModel

# A run is cut as a burst if it is likelier at this multiple of the rate, by this much in the log.
# That finds rates from about threefold up, and costs clean data about one event in a thousand.
_BURST_RATIO, _BURST_EVIDENCE = 6.0, 8.0
# A sequence's own scale starts at the median of blocks of this many gaps, then follows the weights.
_SCALE_BLOCK, _MEDIAN_ROUNDS, _REWEIGHTING_ROUNDS = 8, 8, 6
_TINY = 1e-12


@dataclass(frozen=True)
class Verdict:
    """How ``K`` components judge ``B`` sequences.

    Attributes:
        weights: ``[K, B, M + 1]`` the weight of each gap.
        scales: ``[K, B, 1]`` each sequence's own factor on the intensity; 1 without frailty.
        responsibilities: ``[K, B]`` the probability of each component.
    """

    weights: Tensor
    scales: Tensor
    responsibilities: Tensor

    def own(self, values: Tensor) -> Tensor:
        """``[B, ...]`` from ``[K, B, ...]``: what each sequence's likeliest component says."""
        best = self.responsibilities.argmax(dim=0)
        return values[best, torch.arange(len(best), device=best.device)]


class Kept:
    """Which gaps, or rows of counts, of one data set are ordinary."""

    def __init__(self, flags: NDArray[np.bool_], offsets: NDArray[np.int64]) -> None:
        self._flags, self._offsets = (torch.tensor(x, device="cpu") for x in (flags, offsets))

    def of(self, index: Tensor, like: Tensor) -> Tensor:
        """``[B, M]`` 1 where a batch's ``[B]`` subjects have an ordinary one, else 0."""
        if self._flags.device != like.device:
            self._flags, self._offsets = self._flags.to(like.device), self._offsets.to(like.device)
        places = self._offsets[index, None] + torch.arange(like.shape[-1], device=like.device)
        real = places < self._offsets[index + 1, None]
        return (self._flags[places.clamp(max=len(self._flags) - 1)] & real).to(like)


@dataclass(frozen=True)
class Weighing:
    """The rules by which gaps are weighed.

    Attributes:
        block: The number of gaps that share a weight.
        width: The width of the weight function.
        weighted: If false, every gap has weight 1.
        cut_bursts: Whether clear bursts, of any length, are left out before blocks are weighed.
        frailty: Whether each sequence has a scale of its own.
        kept: The gaps that count, if that is settled beforehand, and ``weighted`` is false.
        worth: The weight of a gap that counts: less than 1 where events come in clumps.
    """

    block: int
    width: float
    weighted: bool
    cut_bursts: bool
    frailty: bool
    kept: Kept | None = None
    worth: float = 1.0

    def as_chosen(self, model: GapModel) -> Self:
        """These rules with the choices that the model holds."""
        block, width, cut_bursts = int(model.block), float(model.width), bool(model.cut_bursts)
        return replace(self, block=block, width=width, cut_bursts=cut_bursts)

    def give_to(self, model: GapModel) -> None:
        """Let the model hold these choices."""
        model.block.fill_(self.block)
        model.width.fill_(self.width)
        model.cut_bursts.fill_(self.cut_bursts)

    @torch.no_grad()
    def __call__(self, gaps: Gaps, terms: Terms, log_prior: Tensor) -> Verdict:
        weights, scales = self._weigh(gaps, terms.compensators.clamp(min=0))
        scores = log_prior[:, None].expand(-1, len(gaps.mask))
        if len(log_prior) > 1:
            # All components are compared on the same gaps, those that one of them explains well.
            # With weights of its own, a wrong one would win by discounting what it cannot explain.
            shared = weights.amax(dim=0).square()
            logs = (scales.log() + terms.log_rates) * gaps.mask - scales * terms.compensators
            scores = scores + self.worth * (shared * logs).sum(dim=2)
        return Verdict(
            weights if self.worth == 1 else weights * self.worth, scales, scores.softmax(dim=0)
        )

    def _weigh(self, gaps: Gaps, compensators: Tensor) -> tuple[Tensor, Tensor]:
        ended, mask, scales = gaps.mask, gaps.mask[:, :-1], torch.ones_like(compensators[..., :1])
        if self.kept is not None:
            kept = self.kept.of(gaps.index, compensators).expand_as(compensators)
            return kept, _ratio(kept * ended, kept * compensators) if self.frailty else scales
        if not self.weighted:
            real = Blocks.of(mask, ended.shape[1]).real.to(compensators).expand_as(compensators)
            return real, _ratio(ended, compensators) if self.frailty else scales
        if self.frailty:
            scales = _typical_scale(Blocks.of(mask, _SCALE_BLOCK), compensators)
        bursts = clear_bursts(ended, compensators * scales) if self.cut_bursts else None
        blocks = Blocks.of(mask, self.block, without=bursts)
        expected = blocks.sums(compensators)
        # A subject whose every event is in a burst keeps a rate of one event in its window.
        floor = _ratio(ended.any(dim=1, keepdim=True), compensators)
        for _ in range(_REWEIGHTING_ROUNDS if self.frailty else 0):
            weights = blocks.weights(expected * scales, self.width)
            # Should every block be discounted, the scale stays.
            scales = _ratio(weights * blocks.n_events + _TINY * scales, weights * expected + _TINY)
            scales = scales.maximum(floor)
        return blocks.spread(blocks.weights(expected * scales, self.width)), scales


def clear_bursts(ended: Tensor, compensators: Tensor) -> Tensor:
    """``[..., M + 1]``, true in the runs of gaps that are clearly too short."""
    evidence = math.log(_BURST_RATIO) * ended.to(compensators) - (_BURST_RATIO - 1) * compensators
    return best_runs(evidence / _BURST_EVIDENCE)


def _ratio(numerators: Tensor, denominators: Tensor) -> Tensor:
    total = denominators.sum(dim=-1, keepdim=True).clamp(min=_TINY)
    return (numerators.sum(dim=-1, keepdim=True) / total).clamp(min=_TINY)


def _typical_scale(blocks: Blocks, compensators: Tensor) -> Tensor:
    """``[K, B, 1]`` a smooth median of the blocks' own scales.

    Bursts can hold most of the events and silences much of the time, so a block's vote lies
    between the two: the root of its gaps times its expected events.
    """
    expected = blocks.sums(compensators)
    logs = (blocks.n_gaps.clamp(min=1) / expected.clamp(min=_TINY)).log()
    pull = votes = (blocks.n_gaps * expected).sqrt()
    for _ in range(_MEDIAN_ROUNDS):
        centre = (pull * logs).sum(dim=2, keepdim=True) / (pull.sum(dim=2, keepdim=True) + _TINY)
        pull = votes * ((logs - centre).square() + 1 / _SCALE_BLOCK).rsqrt()
    return centre.exp()
