"""The rhythm of a cycle, and the time that it rescales."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventData, Schema
from tppx.intensity.grid import Grid
from tppx.intensity.roots import invert

# Half hours of a week; a day's hours and a year's months are whole numbers of them too.
_N_CELLS = 336
# The lowest harmonics are always there. The others are the data's strongest.
_N_HARMONICS, _N_LOWEST = 24, 2
# Noise gives the strongest of the harmonics about this many times the median power.
_NOISE = 10.0
_NEWTON_STEPS = 12
# The precision of the start's prior on each amplitude. It keeps dead hours from minus infinity.
_RIDGE = 10.0


class Rhythm(nn.Module):
    """A rate with mean 1 that is level within cells, and whose log is a sum of harmonics.

    Without a period it is 1 throughout.

    Attributes:
        orders: The harmonics' cycles per period, the strongest first. 0 is one that is not used.
    """

    orders: Tensor
    basis: Tensor

    def __init__(self, schema: Schema) -> None:
        super().__init__()
        self.grid = Grid.over(schema, _N_CELLS) if schema.period else None
        size = _N_HARMONICS if self.grid else 0
        self.register_buffer("orders", torch.arange(1, size + 1))
        self.register_buffer("basis", self._basis(self.orders))
        self.amplitudes = nn.Parameter(torch.zeros(2 * size), requires_grad=bool(size))

    @torch.no_grad()
    def initialize(self, data: EventData) -> None:
        """Choose the harmonics, and fit them to the pooled counts."""
        if self.grid is None:
            return
        counts = exposure = self.amplitudes.new_zeros(_N_CELLS, dtype=torch.float64)
        for batch in data.batches():
            counts = counts + self.grid.counts(batch).sum(dim=(0, 1))
            exposure = exposure + self.grid.exposure(batch.start, batch.end).sum(dim=0)
        expected = exposure * counts.sum() / exposure.sum()
        power = torch.fft.rfft((counts + 1).sqrt() - (expected + 1).sqrt())[1:-1].abs().square()
        strongest = power.argsort(descending=True, stable=True)
        wanted = (power[strongest] > _NOISE * power.median()) | (strongest < _N_LOWEST)
        chosen = strongest[wanted][:_N_HARMONICS] + 1
        self.orders.copy_(pad(chosen, (0, _N_HARMONICS - len(chosen))))

        waves = self.basis = self._basis(self.orders)
        amplitudes, ridge = torch.zeros_like(waves[0]), torch.full_like(waves[0], _RIDGE).diag()
        for _ in range(_NEWTON_STEPS):
            shares = (exposure.log() + waves @ amplitudes).softmax(dim=0)
            centred, fitted = waves - shares @ waves, counts.sum() * shares
            gradient = waves.T @ (counts - fitted) - ridge @ amplitudes
            move = torch.linalg.solve(centred.T @ (fitted[:, None] * centred) + ridge, gradient)
            amplitudes += move / (waves @ move).abs().max().div(2).clamp(min=1)
        self.amplitudes.copy_(amplitudes)

    def waves(self, phase: Tensor, size: int) -> Tensor:
        """``[..., 2 size]`` the cosines, then the sines, of the strongest harmonics."""
        return _waves(phase, self.orders[:size])

    def phase(self, times: Tensor) -> Tensor:
        """Where the times fall in the cycle, from 0 to 1."""
        return torch.zeros_like(times) if self.grid is None else self.grid.phase(times)

    def log_rates(self, times: Tensor) -> Tensor:
        """The log of the rate at some times."""
        if self.grid is None:
            return torch.zeros_like(times)
        return _at(self._rates().log(), self.grid.cell(times))

    def forward(self, edges: Tensor) -> Tensor:
        """``[..., L]`` the rate's integrals between ``[..., L + 1]`` times."""
        if self.grid is None:
            return edges.diff()
        rates = self._rates()
        elapsed = _elapsed(rates, self.grid.cycles(edges))
        if jumps := self.grid.crossings(edges):
            skipped = _elapsed(rates, jumps.after) - _elapsed(rates, jumps.before)
            elapsed = elapsed - pad(skipped.cumsum(dim=0), (1, 0))[jumps.passed]
        return elapsed.diff().clamp(min=0) * self.grid.length

    def after(self, times: Tensor, integrals: Tensor, until: Tensor) -> Tensor:
        """When the integrals from ``[B]`` times are reached; past ``until``, only roughly."""
        if self.grid is None:
            return times + integrals
        rates, cycles = self._rates(), self.grid.cycles(times)
        room = (until - times) / self.grid.length
        target = _elapsed(rates, cycles) + (integrals / self.grid.length).minimum(room + 2)
        edges = pad(rates.cumsum(dim=0), (1, 0)) / _N_CELLS
        cell = torch.searchsorted(edges, target % 1, right=True).clamp(max=_N_CELLS) - 1
        arrival = (
            target.floor() + cell.double() / _N_CELLS + (target % 1 - edges[cell]) / rates[cell]
        )
        found = times + (arrival - cycles) * self.grid.length
        jumps = self.grid.crossings(torch.stack([times, found.minimum(until)]))
        if jumps is None:
            return found
        (rows,) = (jumps.passed[0] != jumps.passed[1]).nonzero(as_tuple=True)
        start = times[rows]

        def over(wait: Tensor) -> Tensor:
            return self(torch.stack([start, start + wait], dim=1))[:, 0]

        return found.index_copy(0, rows, start + invert(over, integrals[rows], until[rows] - start))

    def _rates(self) -> Tensor:
        return _N_CELLS * (self.basis @ self.amplitudes.double()).softmax(dim=0)

    def _basis(self, orders: Tensor) -> Tensor:
        cells = torch.arange(_N_CELLS, dtype=torch.float64, device=orders.device)
        return _waves((cells + 0.5) / _N_CELLS, orders)


def _waves(phase: Tensor, orders: Tensor) -> Tensor:
    angles = 2 * math.pi * phase[..., None] * orders
    return torch.cat([angles.cos() * (orders > 0), angles.sin()], dim=-1)


def _elapsed(rates: Tensor, cycles: Tensor) -> Tensor:
    """The integral of the cells' rates from position 0, in periods."""
    place = cycles % 1 * _N_CELLS
    cell = place.long().clamp(max=_N_CELLS - 1)
    inside = _at(rates.cumsum(dim=0) - rates, cell) + _at(rates, cell) * (place - cell)
    return cycles.floor() + inside / _N_CELLS


def _at(values: Tensor, cells: Tensor) -> Tensor:
    # Plain indexing has a far slower gradient.
    return values.index_select(0, cells.flatten()).view_as(cells)
