"""Any working model as a family: a copy of the module for each component."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import polars as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from tppx.data import EventBatch, Schema
from tppx.data.batches import map_tensors
from tppx.intensity.family import Family, Gaps, Terms
from tppx.intensity.grid import Grid
from tppx.intensity.mean_curve import mean_curve
from tppx.training.pieces import Pieces

# A module sees at most about this many events at once, since it may keep many numbers for each.
_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class ModuleGaps(Gaps):
    """Gaps that keep their batch, which is all that a module is given."""

    batch: EventBatch


class Copies(Family):
    """Components that have only the contract's ``forward``, and learn by its gradient.

    Attributes:
        copies: A module for each component.
    """

    has_memory = costs_by_event = True

    def __init__(self, module: nn.Module, schema: Schema, seed: int, n_shifts: int = 1) -> None:
        super().__init__()
        self.copies = nn.ModuleList([module])
        self.grid, self.n_shifts = Grid.over(schema, 1), n_shifts
        self._schema, self._seed = schema, seed

    def gaps(self, batch: EventBatch, delay: Tensor | None = None) -> ModuleGaps:
        batch = batch if delay is None else delayed(batch, delay * self.grid.length)
        return ModuleGaps(batch.index, pad(batch.mask, (0, 1)), batch)

    def terms(self, gaps: ModuleGaps) -> Terms:
        parts = [evaluate(module, Pieces.whole(gaps.batch)) for module in self.copies]
        log_intensities, compensators = map(torch.stack, zip(*parts, strict=True))
        return Terms(pad(log_intensities + math.log(self.grid.length), (0, 1)), compensators)

    def select(self, components: Tensor) -> None:
        chosen = components.tolist()
        self.copies = nn.ModuleList(
            copy.deepcopy(self.copies[k]) if k in chosen[:i] else self.copies[k]
            for i, k in enumerate(chosen)
        )

    def members(self) -> list[nn.Module]:
        return list(self.copies)

    def mean_rates(self, times: Tensor) -> Tensor:
        return torch.stack([mean_curve(m, self._schema, times, self._seed) for m in self.copies])

    def tables(self, schema: Schema) -> dict[str, pl.DataFrame]:
        parts = [m.tables(schema) if isinstance(m, Family) else {} for m in self.copies]
        return {
            name: pl.concat(
                part[name].with_columns(component=pl.lit(k, pl.Int64))
                for k, part in enumerate(parts)
            )
            for name in parts[0]
        }

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        start = f"{prefix}copies."
        stored = {name[len(start) :].partition(".")[0] for name in state if name.startswith(start)}
        self.select(torch.arange(len(stored), device="cpu").clamp(max=len(self.copies) - 1))


def evaluate(module: nn.Module, pieces: Pieces) -> tuple[Tensor, Tensor]:
    """A module's log intensities and compensators, in float64, with zeros in the padding."""
    mask = pieces.batch.mask
    size, parts = max(1, _CELLS_AT_ONCE // mask.shape[1]), []
    for first in range(0, len(mask), size):
        rows: Any = slice(first, first + size)
        parts.append(module(*map_tensors(lambda x, rows=rows: x[rows], pieces).inputs))
    log_intensities, compensators = (torch.cat(x).double() for x in zip(*parts, strict=True))
    real = Pieces.whole(pieces.batch).scored
    return log_intensities.where(mask, 0), compensators.where(real, 0)


def delayed(batch: EventBatch, delay: Tensor | float) -> EventBatch:
    """The sequences as a curve sees them that runs later by ``delay``: one, or ``[B]``."""
    delay = torch.zeros_like(batch.start) + delay
    moved = {"start": batch.start - delay, "end": batch.end - delay}
    return replace(batch, times=batch.times - delay[:, None], **moved)
