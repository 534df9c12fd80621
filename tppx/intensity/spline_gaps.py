"""Spline curves seen gap by gap: the contract, and the fast path of the weighted fit."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.data import DataError, EventBatch
from tppx.intensity.excitation import gap_edges
from tppx.intensity.family import Family, Gaps, Terms
from tppx.intensity.integrals import GapSplines, Located
from tppx.intensity.positive import Positive
from tppx.intensity.splines import SplineBasis


@dataclass(frozen=True)
class SplineGaps(Gaps):
    """Gaps among the pieces of a spline.

    Attributes:
        marks: ``[B, M + 1]`` the mark of the event that ends each gap.
        at: Where the gaps lie.
        lengths: ``[B, M + 1]`` their spans, if the spline is a constant and needs no more.
    """

    marks: Tensor
    at: Located
    lengths: Tensor | None


@dataclass(frozen=True)
class SplineTerms(Terms):
    """Terms that keep their ``rates``, the exponential of ``log_rates``."""

    rates: Tensor


class SplinesByGap(Family):
    """``C`` components, each a spline per mark, with exact integrals over the gaps between events.

    The rate is `linear` in positive coefficients, whose Fisher information its `slopes` give.

    Attributes:
        is_linear: Whether a subclass keeps that so.
        coefficients: ``[C, R, H]`` positive spline coefficients, in events per span of the grid.
        design: ``[G, H]`` mean of each basis function over each cell.
    """

    is_linear: ClassVar[bool] = True
    coefficients = Positive()
    log_coefficients: Tensor
    design: Tensor
    n_marks: int
    basis: SplineBasis
    splines: GapSplines

    def forward(self, batch: EventBatch) -> tuple[Tensor, Tensor]:
        """``[B, M]`` log intensities and ``[B, M + 1]`` compensators, of the first component."""
        if not hasattr(self, "grid"):
            raise DataError(f"Call configure(data.schema) before {type(self).__name__} is used.")
        terms = self.terms(self.gaps(batch))
        return terms.log_rates[0, :, :-1] - math.log(self.grid.length), terms.compensators[0]

    def curve(self, times: Tensor) -> Tensor:
        """``[R, T]`` expected events per time unit, of the first component."""
        return self.mean_rates(times)[0]

    def gaps(self, batch: EventBatch, delay: Tensor | None = None) -> SplineGaps:
        edges, delay = (
            self.grid.position(gap_edges(batch)),
            None if delay is None else delay[:, None],
        )
        at = self.splines.locate(edges, self.design.dtype, delay)
        mask, marks = pad(batch.mask, (0, 1)), pad(batch.marks, (0, 1))
        return SplineGaps(
            batch.index, mask, marks, at, edges.diff() if self.basis.size == 1 else None
        )

    def terms(self, gaps: Any) -> SplineTerms:
        rates, compensators = self._baseline(gaps)
        return SplineTerms(rates.log(), compensators, rates)

    def linear(self) -> Tensor:
        """``[C, R, D]`` the coefficients in which each mark's rate is linear, splines first."""
        return self.coefficients

    def slopes(self, gaps: Any, terms: Any) -> list[Tensor]:
        """The rate's derivative at each event: by the live splines, then by what follows them."""
        return [*gaps.at.values]

    def exposure(self, gaps: Any, terms: Any, weights: Tensor) -> Tensor:
        """``[C, R, D + 1]`` slopes of the compensators' sum, by ``[C, B, M + 1]`` weights.

        They are by `linear` and, last, by the log of a shared decay, which the first mark carries.
        """
        with torch.enable_grad():
            totals = self.coefficients.detach().sum(dim=1).requires_grad_()
            integrals = self._integrals(totals, gaps)
        (slopes,) = torch.autograd.grad(integrals, totals, weights)
        return pad(slopes, (0, 1))[:, None].repeat(1, self.n_marks, 1)

    def move_to(self, linear: Tensor, log_decay_step: Tensor | float = 0.0) -> None:
        """Take new values for `linear`, and a step in the log of the decay."""
        self.coefficients = linear

    def _baseline(self, gaps: SplineGaps) -> tuple[Tensor, Tensor]:
        """The splines' ``[C, B, M + 1]`` rates at the end of each gap, and integrals over it."""
        coefficients = self.coefficients
        rates = self.splines.rates(coefficients, gaps.at, gaps.marks)
        return rates, self._integrals(coefficients.sum(dim=1), gaps)

    def _integrals(self, totals: Tensor, gaps: SplineGaps) -> Tensor:
        if gaps.lengths is None:
            return self.splines.integrals(totals, gaps.at)
        return totals.double()[..., None] * gaps.lengths
