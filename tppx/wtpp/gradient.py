"""The weighted fit of any module: `weighted_loss` on minibatches, by autograd."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventData
from tppx.intensity.copies import Copies, ModuleGaps, evaluate
from tppx.intensity.scores import fisher_scores
from tppx.losses.weights import weighted_loss
from tppx.training import Progress, Shard
from tppx.training.gradient import Descent, GradientStep, RoughFit
from tppx.training.pieces import Pieces, openings
from tppx.training.randomness import Draws
from tppx.training.shard import Placement
from tppx.training.tables import to_numpy
from tppx.wtpp.blocks import WIDE, choose_weighing
from tppx.wtpp.model import GapModel
from tppx.wtpp.start import group_by_rhythm, k_means, sample_rows
from tppx.wtpp.weighing import Weighing, clear_bursts

# The start is chosen on the openings of some sequences, with about this many events in all.
_SAMPLE_EVENTS, _SHORTEST_OPENING = 20_000, 50
# Rprop's steps: on the plain likelihood of all the sample, and then between two E-steps.
_POOLED_STEPS, _ROUND_STEPS, _ROUNDS = 60, 10, 3


class WeightedDescent(GradientStep):
    """An epoch descends the weighted loss, with the cluster probabilities of its start."""

    model: GapModel

    def __init__(
        self, model: GapModel, weighing: Weighing, n_clusters: int, widen: bool, descent: Descent
    ) -> None:
        super().__init__(model, descent)
        self.weighing, self.n_clusters, self.widen = weighing, n_clusters, widen
        self._judged: tuple[Tensor, ...] | None = None

    @property
    def family(self) -> Copies:
        """The components."""
        assert isinstance(self.model.family, Copies)
        return self.model.family

    @torch.no_grad()
    def start(self, shard: Shard[ModuleGaps]) -> None:
        assert isinstance(shard.data, EventData)
        model, weighing = self.model, self.weighing
        data = shard.data.subset(sample_rows(shard.data, self.n_clusters, model.seed))
        data = openings(data, max(_SHORTEST_OPENING, _SAMPLE_EVENTS // len(data)))
        sample: Shard[Any] = Shard.of(data, model.summarize, Placement(shard.placement.device))
        everyone = model.log_prior.new_ones(len(data), 1)
        self._fit_roughly(sample, replace(weighing, weighted=False), everyone, _POOLED_STEPS)

        # A flexible module follows the weights, and narrow ones would make clean data look dirty.
        rough = replace(weighing, width=WIDE) if self.widen else weighing
        pooled, starts = self.family.copies[0], []
        for labels in self._groupings(sample):
            self.family.copies = nn.ModuleList(
                copy.deepcopy(pooled) for _ in range(self.n_clusters)
            )
            members = everyone.new_tensor(np.eye(self.n_clusters)[labels])
            for _ in range(_ROUNDS):
                model.log_prior = ((members.sum(dim=0) + 1) / (len(data) + self.n_clusters)).log()
                self._fit_roughly(sample, rough, members, _ROUND_STEPS)
                members, plain, *_ = sample.collect(partial(self._judge, rough))
            starts.append((float(plain.sum()), self.family.copies, model.log_prior))
        _, self.family.copies, model.log_prior = max(starts, key=lambda start: start[0])
        if weighing.cut_bursts:
            weighing = choose_weighing(model, sample, weighing, self.widen)
        weighing.give_to(model)

    def begin(self, shard: Shard[ModuleGaps]) -> None:
        self._chosen = self.weighing.as_chosen(self.model)
        self._judged = self._judged or shard.collect(partial(self._judge, self._chosen))

    def loss(self, pieces: Pieces) -> Tensor:
        assert self._judged is not None
        return self._loss(self._chosen, self._judged[0], pieces)

    def iterate(self, shard: Shard[ModuleGaps]) -> Progress:
        assert self._judged is not None
        members, before, *_ = self._judged
        moved = self.model.set_shares(members.sum(dim=0))
        self._judged = shard.collect(partial(self._judge, self._chosen))
        _, plain, weighted, events = self._judged
        # A silence would outweigh all else in the plain likelihood, so each sequence counts once.
        change = ((plain - before).abs() / (events + 1)).median()
        objective = weighted.sum() - events.sum() * np.log(self.model.grid.length)
        return Progress(objective, change.maximum(moved), {"weighted_events": events.sum()})

    def _loss(self, weighing: Weighing, members: Tensor, pieces: Pieces) -> Tensor:
        parts = [evaluate(module, pieces) for module in self.family.copies]
        logs, compensators = map(torch.stack, zip(*parts, strict=True))
        mask, without = pieces.batch.mask, ~pieces.scored
        if not weighing.weighted:
            losses = -pieces.log_likelihood(logs, compensators)
        else:
            if weighing.cut_bursts:
                without = without | clear_bursts(pad(mask, (0, 1)), compensators.detach())
            options = {"block": weighing.block, "width": weighing.width, "without": without}
            losses = weighted_loss(logs, compensators, mask, **options)  # type: ignore[arg-type]
        return (members[pieces.batch.index].T * losses).sum()

    def _judge(self, weighing: Weighing, gaps: ModuleGaps) -> tuple[Tensor, ...]:
        """``[B, K]`` probabilities; ``[B]`` plain and weighted log-likelihoods, weighted events."""
        terms = self.model(gaps)
        verdict = weighing(gaps, terms, self.model.log_prior)
        logs = verdict.own(terms.log_rates * gaps.mask - terms.compensators)
        weights = verdict.own(verdict.weights)
        sums = (x.sum(dim=1) for x in (logs, weights * logs, weights * gaps.mask))
        return verdict.responsibilities.T, *sums

    def _fit_roughly(
        self, sample: Shard[ModuleGaps], weighing: Weighing, members: Tensor, n_steps: int
    ) -> None:
        def losses() -> Iterator[Tensor]:
            return sample.each(lambda gaps: self._loss(weighing, members, Pieces.whole(gaps.batch)))

        RoughFit(self.family).run(losses, n_steps)

    def _groupings(self, sample: Shard[ModuleGaps]) -> list[NDArray[np.int64]]:
        """Labels to start from: as the pooled module tells the sequences apart, and by rhythm."""
        data, size, seed = sample.data, self.n_clusters, self.model.seed
        assert isinstance(data, EventData)
        if size == 1:
            return [np.zeros(len(data), dtype=np.int64)]
        batches = list(sample.each(lambda gaps: gaps.batch))
        scores = to_numpy(fisher_scores(self.family.copies[0], batches, Draws(seed, 1)))
        by_scores = k_means(scores, size, seed, (data.event_counts + 1).astype(np.float64))
        return [by_scores, group_by_rhythm(data, self.model.grid, size, seed)]
