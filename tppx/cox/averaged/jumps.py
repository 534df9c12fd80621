"""Curves that jump, as at opening time: a smooth process plus steps at unknown times.

A stationary kernel that is rough enough for a jump is too rough everywhere else. Steps are found
one by one, each paying for its time and its height, so their evidence compares with a kernel's.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import torch
from torch import Tensor

from tppx.cox.averaged.evidence import (
    NEGLIGIBLE,
    Average,
    Candidate,
    Lattice,
    Regression,
    Scores,
    likeliest,
)
from tppx.intensity.grid import Grid

# The prior standard deviation of a step in `f`, whose size is about 1.
_HEIGHT = 0.7
# A week with a lunch break every day has 28.
_MOST_STEPS = 32
# Steps are first sought beside these processes: nearly flat, and with some shape of their own.
_BACKGROUNDS = (Candidate(0, 2, -5), Candidate(0, -2, -2))
# Steps that are this many nats behind are not refined.
_HOPELESS = 8.0
# In inducing points, the width of a step that splines follow without overshooting.
_SOFTNESS = 0.6


@dataclass(frozen=True)
class Steps:
    """Steps beside a given process.

    Attributes:
        places: The likeliest place of each, among ``J``.
        doubt: ``[S, J]`` the posterior of each one's place, given the others.
        heights: ``[S]`` their posterior means.
        evidence: That of the process with the steps.
    """

    places: list[int]
    doubt: Tensor
    heights: Tensor
    evidence: float


@dataclass(frozen=True)
class _Search:
    """A regression, whitened by its noise and a process.

    Attributes:
        shapes: ``[M, J]`` the steps on offer.
        seen: ``[J]`` their products with the values.
        power: ``[J]`` the posterior precision of each one's height, over the prior's.
        deviations: ``[M, U]`` those of the regression.
        evidence: The log marginal likelihood.
    """

    shapes: Tensor
    seen: Tensor
    power: Tensor
    deviations: Tensor | None
    evidence: float

    @classmethod
    def of(cls, regression: Regression, prior: Tensor, shapes: Tensor) -> Self:
        factor = torch.linalg.cholesky_ex((prior + regression.noise).mT).L
        whiten = partial(torch.linalg.solve_triangular, factor, upper=False)
        values, shapes = whiten(regression.values[:, None])[:, 0], whiten(_HEIGHT * shapes)
        deviations = None if regression.deviations is None else whiten(regression.deviations.mT)
        evidence = float(-values.square().sum() / 2 - factor.diagonal().log().sum())
        return cls(shapes, values @ shapes, 1 + shapes.square().sum(0), deviations, evidence)

    def given(self, places: list[int]) -> "_Search":
        """The same search once there are steps at the places."""
        if not places:
            return self
        at = self.seen.new_tensor(places, dtype=torch.int64)
        there, seen = self.shapes[:, at], self.seen[at]
        products = there.mT @ self.shapes
        factor = torch.linalg.cholesky_ex(products[:, at] + torch.diag(torch.ones_like(seen))).L
        white = torch.linalg.solve_triangular(
            factor, torch.cat([seen[:, None], products], 1), upper=False
        )
        seen, products = white[:, 0], white[:, 1:]
        return replace(
            self,
            seen=self.seen - seen @ products,
            power=(self.power - products.square().sum(0)).clamp(min=1),
            evidence=self.evidence + float(seen.square().sum() / 2 - factor.diagonal().log().sum()),
        )

    def gains(self, dispersion: Tensor | float = 1.0) -> Tensor:
        """``[J]`` log Bayes factors of one more step."""
        return (self.seen.square() / (self.power * dispersion) - self.power.log()) / 2

    def dispersion(self, place: int, others: list[int]) -> Tensor | float:
        """How much more the units disagree on a step than the noise allows for.

        The noise is the same at all times, but one subject's own jump is at one time.
        """
        if self.deviations is None:
            return 1.0
        shapes = self.shapes[:, self.seen.new_tensor([*others, place], dtype=torch.int64)]
        gram = shapes.mT @ shapes + torch.diag(torch.ones_like(shapes[0]))
        contrast = shapes @ torch.linalg.inv_ex(gram).inverse[:, -1]
        return ((contrast @ self.deviations).square().sum() / contrast.square().sum()).clamp(min=1)

    def steps(self, start: list[int]) -> Steps:
        """Add steps while they pay, then move each to its best place or drop it."""
        places, cost = list(start), math.log(len(self.seen))
        while (
            len(places) < _MOST_STEPS and (gains := self.given(places).gains()).logsumexp(0) > cost
        ):
            places.append(int(gains.argmax()))
        rows, occam = [], 0.0
        for _ in range(len(places)):
            rest = self.given(places := places[1:])
            gains = rest.gains()
            best = int(gains.argmax())
            price = cost - float(gains.logsumexp(0) - gains[best])
            # Disagreement can drop a step, but takes nothing off the evidence for one that stays:
            # the smooth rivals fit the same rise, and pay nothing for it.
            if rest.gains(self.dispersion(best, places))[best] > price:
                places.append(best)
                rows.append(torch.stack([gains.softmax(0), _HEIGHT * rest.seen / rest.power]))
                occam -= price
        # There are k steps with prior probability 1 / (k + 1) / (k + 2), in any of k! orders.
        occam += math.lgamma(len(places) + 1) - math.log(math.comb(len(places) + 2, 2))
        doubt, heights = torch.stack(rows, 1) if rows else self.seen.new_zeros(2, 0, len(self.seen))
        return Steps(places, doubt, (doubt * heights).sum(1), self.given(places).evidence + occam)


def with_jumps(
    regression: Regression, lattice: Lattice, smooth: Scores, knots: Grid, soft: bool
) -> Average | None:
    """The average over processes with steps, unless it has far less evidence than without.

    Args:
        regression: The data.
        lattice: The processes on offer.
        smooth: Their scores without steps.
        knots: Its cells' centres are the inducing points.
        soft: Whether there are cells between the inducing points.
    """
    shapes, rival = _shapes(knots, soft, regression.values), lattice.evidence(smooth)

    def search(process: Candidate, start: list[int]) -> Steps:
        prior = lattice.prior(process, regression.values)
        steps = _Search.of(regression, prior, shapes).steps(start)
        worth = lattice.log_prior(process) if steps.places else -math.inf
        return replace(steps, evidence=steps.evidence + worth)

    found = {process: search(process, []) for process in (*_BACKGROUNDS, likeliest(smooth))}
    process = likeliest({process: steps.evidence for process, steps in found.items()})
    if found[process].evidence < rival - _HOPELESS:
        return None
    sharp, kernels = (
        _HEIGHT * shapes[:, found[process].places],
        lattice.kernels[: process.kernel + 1],
    )
    beside = replace(lattice, kernels=kernels, stride=2, fixed=sharp @ sharp.mT)
    scores = beside.weigh(regression, process)
    steps = search(likeliest(scores), found[process].places)
    evidence = steps.evidence + beside.evidence(scores) - max(scores.values())
    if evidence < rival - NEGLIGIBLE:
        return None
    # A step whose time is in doubt is a ramp in the mean, and adds that doubt to the band.
    ramps, squares = shapes @ steps.doubt.mT, steps.heights.square()
    average = replace(beside, fixed=_HEIGHT**2 * ramps @ ramps.mT).average(regression, scores)
    doubt = shapes * (squares @ steps.doubt) @ shapes.mT - ramps * squares @ ramps.mT
    return replace(average, between=average.between + doubt, evidence=evidence)


def _shapes(knots: Grid, soft: bool, like: Tensor) -> Tensor:
    """``[M, 2 M]`` unit steps, half an inducing point apart. On a loop they slope back."""
    places = replace(knots, n_cells=2 * knots.n_cells).edges(like)[:-1]
    lag = knots.centres(like)[:, None] - places
    lag = lag - (lag + 1e-9).round() if knots.periodic else lag
    near = lag * knots.n_cells
    step = (
        torch.special.ndtr((near / _SOFTNESS).clamp(-8, 8)) - 0.5 if soft else near.clamp(-0.5, 0.5)
    )
    return step - lag if knots.periodic else step
