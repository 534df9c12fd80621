"""Heads: from a state to the law of the next gap, and to the mark that ends it.

A head for gaps has ``forward(states [..., H], gaps [...]) -> (log hazard, its integral)``. It may
offer ``initialize(gaps, ended, factors, tick)``, and ``invert(states, integrals)`` for sampling.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from tppx.intensity.neural.shrinkage import shrunk_shares, smoothed

# Slopes are kept this far from zero, where a piece's integral is 0 / 0.
_FLAT = 1e-3
# Hazards per log gap stay within e**+-this, so that float32 holds every product.
_REACH = 30.0
# The last knots stand on few gaps, so the tail's slope is taken over this range of the log gap.
_TAIL_RANGE = 1.5
# The share of the gaps below the first knot.
_SHORTEST = 0.002


class PiecewisePower(nn.Module):
    """A hazard that is a power of the gap between knots, and so has an exact integral and inverse.

    It is level below the first knot, which is at least a tick, so ties cannot drive it to infinity.
    After the last it cannot rise. If it falls faster than ``1 / gap``, a subject may never return.

    Args:
        width: The size of a state.
        n_knots: The number of knots.
    """

    knots: Tensor
    blend: Tensor

    def __init__(self, width: int, n_knots: int = 32) -> None:
        super().__init__()
        self.register_buffer("knots", torch.linspace(-6, 3, n_knots))
        # A state moves the knots together, in neighbourhoods and one by one, in that order of ease.
        apart = (torch.arange(n_knots) - torch.arange(n_knots)[:, None]).float().square()
        near = [(-apart / (2 * reach**2)).softmax(dim=0) for reach in (1.0, n_knots / 6)]
        self.register_buffer("blend", 0.2 * torch.eye(n_knots) + (near[0] + near[1]) / 2, False)
        self.weight = nn.Parameter(torch.zeros(n_knots, width))
        self.bias = nn.Parameter(torch.zeros(n_knots))

    @torch.no_grad()
    def initialize(self, gaps: Tensor, ended: Tensor, factors: Tensor, tick: float) -> None:
        """Place the knots among ``[G]`` gaps, and start from their hazard, each times a factor."""
        logs = torch.cat([gaps[ended], gaps.topk(min(1, len(gaps))).values])
        logs = logs[logs > 0].log().sort().values
        logs = logs[int(_SHORTEST * len(logs)) :] if len(logs) else gaps.new_zeros(1)
        # Half by rank, for detail where gaps are many; half by length, for the empty stretches.
        levels = torch.linspace(0, 1, len(logs), dtype=logs.dtype, device=logs.device)
        levels = (levels + (logs - logs[0]) / (logs[-1] - logs[0]).clamp(min=1e-9)) / 2
        wanted = torch.linspace(0, 1, len(self.knots), dtype=logs.dtype, device=logs.device)
        places = logs[torch.searchsorted(levels, wanted - 1e-9).clamp(max=len(logs) - 1)].exp()
        knots = [max(float(places[0]), tick)]
        for place in places[1:].tolist():
            knots.append(max(place, knots[-1] + tick, knots[-1] * 1.01))
        self.knots.copy_(gaps.new_tensor(knots).log())

        middles = ((self.knots[1:] + self.knots[:-1]) / 2).double().exp()
        low, high = pad(middles, (1, 0)), pad(middles, (0, 1), value=torch.inf)
        exposure = factors @ (gaps[:, None].minimum(high) - low).clamp(min=0)
        events = ((gaps[ended, None] >= low) & (gaps[ended, None] < high)).sum(dim=0)
        # One more event in each piece, at the hazard that suits its scale or the mean rate.
        hazards = (events + 1) / (exposure + self.knots.exp().clamp(max=1))
        self.bias.copy_(smoothed(hazards.log(), events + 1.0))

    def forward(self, states: Tensor, gaps: Tensor) -> tuple[Tensor, Tensor]:
        levels, slopes = self._pieces(states)
        log_gaps = gaps.clamp(min=1e-30).log()
        lengths = (log_gaps[..., None] - self.knots).clamp(min=0).minimum(self._widths())
        rises = slopes * lengths
        before = log_gaps.minimum(self.knots[0])
        integrals = (levels.exp() * rises.expm1() / slopes).sum(dim=-1)
        level = levels[..., 0] - self.knots[0]
        log_hazards = level + rises.sum(dim=-1) - (log_gaps - before)
        return log_hazards, integrals + (level + before).exp()

    def invert(self, states: Tensor, integrals: Tensor) -> Tensor:
        """The gaps over which the hazard has these integrals; infinite if it never has."""
        levels, slopes = self._pieces(states)
        densities = levels.exp()
        masses = densities * (slopes * self._widths()).expm1() / slopes
        reached = torch.cat([densities[..., :1], masses[..., :-1]], dim=-1).cumsum(dim=-1)
        piece = (reached[..., 1:] <= integrals[..., None]).sum(dim=-1, keepdim=True)
        spent, density, slope = (x.gather(-1, piece)[..., 0] for x in (reached, densities, slopes))
        length = ((integrals - spent) * slope / density).clamp(min=-1).log1p() / slope
        within = (self.knots[piece[..., 0]] + length).exp()
        return within.where(integrals >= spent, integrals / density * self.knots[0].exp())

    def _pieces(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """At each knot, the log of the hazard per log gap, and its slope from there on."""
        moves = (states @ (self.blend @ self.weight).T).to(self.knots.dtype)
        levels = (moves + (self.bias + self.knots)).clamp(-_REACH, _REACH)
        near = ((self.knots - self.knots[-1]) / _TAIL_RANGE).square().neg().softmax(dim=0)
        lever = near * (self.knots - (near * self.knots).sum())
        tail = (levels * lever).sum(dim=-1, keepdim=True) / (lever * self.knots).sum().clamp(
            min=1e-9
        )
        slopes = torch.cat([levels.diff() / self.knots.diff(), tail.clamp(max=1)], dim=-1)
        return levels, slopes + 2 * _FLAT * (slopes.abs() < _FLAT)

    def _widths(self) -> Tensor:
        return pad(self.knots.diff(), (0, 1), value=torch.inf)


class MarkHead(nn.Module):
    """The chance of each mark, given the state, the gap that it ends, and the clock then."""

    steps: Tensor
    _N_STEPS = 8

    def __init__(self, width: int, n_marks: int, n_clock: int) -> None:
        super().__init__()
        self.register_buffer("steps", torch.linspace(-3, 1, self._N_STEPS))
        self.hidden = nn.Linear(width + self._N_STEPS + n_clock, width)
        self.logits = nn.Linear(2 * width, n_marks)
        nn.init.zeros_(self.logits.weight)

    @torch.no_grad()
    def initialize(self, gaps: Tensor, counts: Tensor) -> None:
        """Start from the ``[R]`` marks' counts, and tell apart the quantiles of ``[G]`` gaps."""
        self.logits.bias.copy_(shrunk_shares(counts).log())
        if len(logs := gaps[gaps > 0].log().sort().values):
            ranks = (torch.arange(self._N_STEPS, device=gaps.device) + 0.5) / self._N_STEPS
            self.steps.copy_(logs[(ranks * len(logs)).long()])

    def forward(self, states: Tensor, gaps: Tensor, clock: Tensor) -> Tensor:
        """``[..., R]`` log chances."""
        passed = (gaps.clamp(min=1e-30).log()[..., None] - self.steps).tanh()
        hidden = silu(self.hidden(torch.cat([states, passed, clock], dim=-1)))
        return self.logits(torch.cat([states, hidden], dim=-1)).to(gaps.dtype).log_softmax(dim=-1)
