"""The expected rate of any working model: its own curve, or the mean over sequences it draws."""

import inspect
from itertools import islice

import torch
from torch import Tensor, nn

from tppx.data import Schema
from tppx.intensity.poisson import Poisson
from tppx.intensity.sampling import blank, unfold
from tppx.intensity.spline_family import Binned
from tppx.training.randomness import Draws

# So many paths of at most so many events put a curve of so many splines within about 4%.
_PATHS, _EVENTS, _N_BASIS = 384, 40, 16
_STREAM = 4


def mean_curve(module: nn.Module, schema: Schema, times: Tensor, seed: int) -> Tensor:
    """``[R, T]`` expected events per time unit at ``[T]`` times."""
    if inspect.ismethod(curve := getattr(module, "curve", None)):
        return curve(times).double().reshape(-1, len(times))
    with torch.device(times.device):
        spline = Poisson(_N_BASIS)
        spline.configure(schema)
    start = times.new_full((_PATHS,), schema.start)
    drawn = _draw(module, spline, start, schema.end, seed)
    if (drawn.exposure < drawn.exposure.mean() / 2).any():
        # The paths ran out of events before they had seen the span, so they share it out.
        reach = min(spline.grid.length, schema.end - schema.start)
        start = start + reach * torch.arange(_PATHS, device=times.device) / _PATHS
        drawn = _draw(module, spline, start, schema.end, seed)
    spline.start_from(drawn)
    return spline.curve(times)


def _draw(module: nn.Module, spline: Poisson, start: Tensor, end: float, seed: int) -> Binned:
    """The pooled counts of paths, and their exposure up to the end or to their last event."""
    grid, until = spline.grid, torch.full_like(start, end)
    counts = start.new_zeros(spline.n_marks * grid.n_cells)
    steps = unfold(module, blank(start), until, spline.n_marks, Draws(seed, _STREAM))
    for number, (paths, times, marks) in enumerate(islice(steps, _EVENTS), start=1):
        counts.index_add_(0, marks * grid.n_cells + grid.cell(times), torch.ones_like(times))
        if number == _EVENTS:
            until = until.index_copy(0, paths, times)
    exposure = grid.exposure(start, until).sum(dim=0, keepdim=True)
    return Binned(counts.view(1, spline.n_marks, -1), exposure)
