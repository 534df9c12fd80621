"""A mixture of spline intensities, evaluated gap by gap, with or without excitation."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch, Tensors
from tppx.intensity.excitation import History, Traces, gap_edges
from tppx.intensity.grid import Grid
from tppx.intensity.integrals import GapSplines, Located
from tppx.intensity.splines import SplineBasis
from tppx.training import Model


@dataclass(frozen=True)
class Gaps(Tensors):
    """A batch of sequences as ``M + 1`` gaps each.

    Attributes:
        index: ``[B]`` position of each sequence in its data set.
        mask: ``[B, M + 1]``, true where an event ends the gap.
        marks: ``[B, M + 1]`` the mark of that event.
        at: Where the gaps lie among the spline's pieces.
        history: What excites each gap; ``None`` for a model without excitation.
    """

    index: Tensor
    mask: Tensor
    marks: Tensor
    at: Located
    history: History | None


@dataclass(frozen=True)
class Terms:
    """What the likelihood of each gap is made of, under each of ``K`` components.

    Attributes:
        rates: ``[K, B, M + 1]`` the intensity per span at the end of the gap, for its mark.
        compensators: ``[K, B, M + 1]`` the integral over the gap of all marks' intensity.
        excited: The part of ``rates`` that is due to earlier events, if there is excitation.
        traces: What is left of those events.
    """

    rates: Tensor
    compensators: Tensor
    excited: Tensor | None = None
    traces: Traces | None = None


class GapModel(Model):
    """``K`` intensities. Each is linear in ``H + S`` positive coefficients per mark.

    The first ``H`` weigh the splines of the baseline. The other ``S`` are the excitation of that
    mark by each mark, so ``S`` is ``R`` for a Hawkes process and 0 otherwise.

    Attributes:
        coefficients: ``[K, R, H + S]``.
        log_decay: The log of the rate per span at which excitation fades.
        log_prior: ``[K]`` log of each component's share of the sequences.
        block: The number of gaps that share a weight.
        width: The width of the weight function.
        cut_bursts: Whether clear bursts are left out before blocks are weighed.
    """

    log_prior: Tensor
    block: Tensor
    width: Tensor
    cut_bursts: Tensor

    def __init__(
        self,
        grid: Grid,
        basis: SplineBasis,
        n_marks: int,
        *,
        excited: bool,
        seed: int,
        dtype: torch.dtype,
    ) -> None:
        super().__init__()
        self.grid, self.splines, self.dtype = grid, GapSplines(basis), dtype
        self.seed = seed
        self.n_sources = n_marks if excited else 0
        ones = torch.ones(1, n_marks, basis.size + self.n_sources, dtype=torch.float64)
        self.coefficients = nn.Parameter(ones)
        self.log_decay = nn.Parameter(ones.new_zeros(()))
        self.register_buffer("log_prior", ones.new_zeros(1))
        self.register_buffer("block", torch.ones((), dtype=torch.int64))
        self.register_buffer("width", ones.new_ones(()))
        self.register_buffer("cut_bursts", torch.zeros((), dtype=torch.bool))

    @property
    def baseline(self) -> Tensor:
        """``[K, R, H]`` spline coefficients, in events per span."""
        return self.coefficients[..., : self.splines.basis.size]

    @property
    def excitation(self) -> Tensor:
        """``[K, S, R]`` expected direct offspring of an event, by source and target mark."""
        return self.coefficients[..., self.splines.basis.size :].mT

    def summarize(self, batch: EventBatch) -> Gaps:
        at = self.splines.locate(self.grid.position(gap_edges(batch)), self.dtype)
        history = None
        if self.n_sources:
            history = History.of(batch, self.n_sources, self.grid.length, self.dtype)
        return Gaps(batch.index, pad(batch.mask, (0, 1)), pad(batch.marks, (0, 1)), at, history)

    def forward(self, gaps: Gaps) -> Terms:
        rates = self.splines.rates(self.baseline, gaps.at, gaps.marks)
        compensators = self.splines.integrals(self.baseline.sum(dim=1), gaps.at)
        if gaps.history is None:
            return Terms(rates, compensators)
        traces, excitation = (
            Traces.of(gaps.history, self.log_decay.exp()),
            self.excitation.to(rates),
        )
        excited = traces.rates(excitation, gaps.marks)
        return Terms(rates + excited, compensators + traces.integrals(excitation), excited, traces)

    def information(self, gaps: Gaps, terms: Terms, weights: Tensor) -> Tensor:
        """``[K, R, D, D]`` Fisher information of a mark's coefficients and, last, the log decay.

        It is the sum over events, by ``[K, B, M + 1]`` weights, of the outer product of the
        gradient of the log intensity. Few splines are alive at an event, so the products are
        summed per piece of the spline first.
        """
        slopes = [*gaps.at.values]
        if terms.traces is not None and terms.excited is not None:
            aged = terms.traces.aged_rates(self.excitation.to(terms.rates), gaps.marks)
            slopes += [*(terms.traces.levels * terms.traces.kernel), terms.excited - aged]
        n_components, n_marks, _ = self.coefficients.shape
        groups = self.splines.groups(gaps.at, gaps.marks).expand(n_components, -1)
        pull = weights / terms.rates.double().square()
        local = pull.new_zeros(
            len(slopes), len(slopes), n_components, n_marks * self.splines.basis.n_pieces
        )
        for i, slope in enumerate(slopes):
            pulled = pull * slope
            for j in range(i + 1):
                local[j, i] = local[i, j].scatter_add_(1, groups, (pulled * slopes[j]).flatten(1))
        return self._assemble(local.unflatten(-1, (n_marks, -1)))

    def _assemble(self, local: Tensor) -> Tensor:
        """``[K, R, D, D]`` from ``[J, J, K, R, P]`` products of the slopes on each piece."""
        alive, size = self.splines.alive, self.coefficients.shape[2] + 1
        everywhere = torch.arange(self.splines.basis.size, size, device=alive.device)
        places = torch.cat([alive, everywhere[:, None].expand(-1, alive.shape[1])])[: len(local)]
        entries = (places[:, None] * size + places).flatten()
        whole = local.new_zeros(*local.shape[2:4], size * size)
        whole.index_add_(2, entries, local.permute(2, 3, 0, 1, 4).flatten(2))
        return whole.unflatten(2, (size, size))
