"""How high each subject's rate is, given the curves' shapes: groups, covariates and weights."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from tppx.cox.model import LOG_SHAPE_SPREAD
from tppx.intensity.gamma_poisson import gamma_poisson_log_prob

# Newton steps in log rates: at most this many, each at most this long, until one is this short.
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 50, 1.0, 1e-6
# The logarithms of the gamma shapes that are tried.
_LOG_SHAPES = (-6.0, 10.0, 65)


@dataclass(frozen=True)
class Levels:
    """Subject ``i`` expects ``weight * exp(intercept[group] + design @ effects) * area`` events.

    Attributes:
        group: ``[N]`` the group of each subject.
        design: ``[N, P]`` their standardised covariates.
        counts: ``[N]`` their events.
        area: ``[N]`` the integral of their group's shape over the time watched.
        intercept: ``[K]`` log events per span where the shape is 1.
        effects: ``[P]`` log rate ratios.
        shape: ``[K]`` of the gamma law of the weights; `None` if all weights are 1.
    """

    group: Tensor
    design: Tensor
    counts: Tensor
    area: Tensor
    intercept: Tensor
    effects: Tensor
    shape: Tensor | None

    @cached_property
    def factor(self) -> Tensor:
        """``[N]`` what multiplies the shape, the weight aside."""
        return (self.intercept[self.group] + self.design @ self.effects).exp()

    @cached_property
    def trust(self) -> Tensor:
        """``[N]`` the share of the information in a subject's total that its weight leaves."""
        if self.shape is None:
            return torch.ones_like(self.area)
        return 1 / (1 + self.factor * self.area / self.shape[self.group])

    @cached_property
    def height(self) -> Tensor:
        """``[N]`` what multiplies the shape, with the weight's posterior mean."""
        if self.shape is None:
            return self.factor
        return self.factor * self.trust * (1 + self.counts / self.shape[self.group])

    @cached_property
    def residual(self) -> Tensor:
        """``[N]`` events less those expected: the score of a subject's log level."""
        return self.counts - self.height * self.area

    @cached_property
    def information(self) -> Tensor:
        """``[N]`` the curvature that goes with `residual`."""
        return self.height * self.area * self.trust

    @cached_property
    def typical(self) -> Tensor:
        """``[K, P]`` each group's mean covariates, by information."""
        return (
            self.pool(self.information[:, None] * self.design)
            / self.pool(self.information)[:, None]
        )

    def pool(self, values: Tensor) -> Tensor:
        """Sums over the subjects of each group: from ``[N, ...]`` to ``[K, ...]``."""
        total = values.new_zeros(len(self.intercept), *values.shape[1:])
        return total.index_add_(0, self.group, values)

    def fitted(self, area: Tensor, keep_effects: bool = False) -> Self:
        """With the most likely intercepts, and effects, for these areas."""
        # A group without events is granted half of one.
        levels, seen = replace(self, area=area), self.pool(self.counts).clamp(min=0.5)
        free = len(self.effects) > 0 and not keep_effects
        if self.shape is None and not free:
            return replace(
                levels, intercept=self.intercept + (seen / self.pool(self.factor * area)).log()
            )
        for _ in range(_MOST_STEPS):
            expected, information = map(self.pool, (levels.height * area, levels.information))
            rise, effects = (seen / expected).log() * expected / information, 0 * levels.effects
            if free:
                centred = self.design - levels.typical[self.group]
                curvature = centred.mT @ (levels.information[:, None] * centred)
                effects = torch.linalg.solve_ex(curvature, levels.residual @ centred).result
                rise = rise - levels.typical @ effects
            length = torch.cat([rise, effects]).abs().max()
            share = (_LONGEST_STEP / length).clamp(max=1)
            levels = replace(
                levels,
                intercept=levels.intercept + share * rise,
                effects=levels.effects + share * effects,
            )
            if not length > _SETTLED:
                break
        return levels

    def with_law(self) -> Self:
        """With the gamma shapes that the subjects' totals suggest: posterior means of the logs."""
        if self.shape is None:
            return self
        logs = torch.linspace(*_LOG_SHAPES, dtype=self.area.dtype, device=self.area.device)
        expected = (self.factor * self.area)[:, None]
        evidence = self.pool(gamma_poisson_log_prob(self.counts[:, None], expected, logs.exp()))
        posterior = (evidence - (logs / LOG_SHAPE_SPREAD).square() / 2).softmax(1)
        # A group without events says nothing of its law, and keeps the prior's median.
        return replace(self, shape=(posterior @ logs).where(self.pool(self.counts) > 0, 0).exp())
