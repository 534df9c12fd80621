"""Clocks round, and so make ties. Spreading the events within a tick undoes that."""

from dataclasses import replace

import numpy as np
import torch

from tppx.data import EventBatch, EventData
from tppx.training.randomness import Draws

# A step is the clock's if this share of the short gaps are whole numbers of it. It is below one
# because real logs mix in some times from a finer clock.
_ON_THE_TICK = 0.8
_TICK_TOLERANCE = 1e-3
_CANDIDATE_QUANTILES = (0.5, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)
# Random offsets are looked up in a table. The primes scatter neighbouring keys across it.
_TABLE_SIZE, _TICK_PRIME, _LENGTH_PRIME = 65_537, 7_919, 104_729


def clock_resolution(data: EventData) -> float:
    """The tick of the clock that tied events within a sequence; 0 if none are tied."""
    steps = np.diff(data.times)
    inside = ~np.isin(np.arange(1, len(data.times)), data.offsets)
    if not (steps[inside] == 0).any():
        return 0.0
    gaps = steps[inside & (steps > 0)]
    if len(gaps):
        short = gaps[gaps <= np.quantile(gaps, 0.75)]
        for tick in np.quantile(gaps, _CANDIDATE_QUANTILES, method="lower"):
            ticks = short / tick
            whole = (np.abs(ticks - ticks.round()) < _TICK_TOLERANCE) & (ticks > 0.5)
            if whole.mean() >= _ON_THE_TICK:
                return float(tick)
    distinct = np.unique(np.concatenate([data.times, data.start, data.end]))
    return float(np.diff(distinct).min()) if len(distinct) > 1 else 0.0


def spread_ties(batch: EventBatch, resolution: float, seed: int) -> EventBatch:
    """Move every event to a uniform place in the tick that it starts, inside its window.

    The offsets depend on the seed and the sequence alone: not on its batch, unit or origin.
    """
    if resolution == 0:
        return batch
    times, start, end = batch.times, batch.start[:, None], batch.end[:, None]
    ticks = ((times - times[:, :1]) / resolution + 0.25).floor().remainder(_TABLE_SIZE).long()
    keys = ticks * _TICK_PRIME + batch.mask.cumsum(1) + batch.mask.sum(1, True) * _LENGTH_PRIME
    offsets = Draws(seed).uniform(_TABLE_SIZE, like=times)[keys % _TABLE_SIZE]
    # The last tick may be cut short by the window; an event on the very end belongs before it.
    low = times.where(end - times > _TICK_TOLERANCE * resolution, (end - resolution).maximum(start))
    moved = torch.lerp(low, (low + resolution).minimum(end), offsets).where(batch.mask, end)
    moved, order = moved.sort(dim=1, stable=True)
    return replace(batch, times=moved, marks=batch.marks.gather(1, order))
