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

# So many paths of at most so many events put a curve of so many splines within about 5%.
_PATHS, _EVENTS, _N_BASIS = 512, 40, 12
# The share of the paths that may run out of events before the others are stopped.
_CUT_SHORT = 0.1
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
    """The pooled counts and exposure of paths.

    Quiet paths last longer, and must not count for more. So all are watched for one length of time,
    and the few that ran out of events sooner are weighted up.
    """
    grid, until = spline.grid, torch.full_like(start, end)
    paths = unfold(module, blank(start), until, spline.n_marks, Draws(seed, _STREAM))
    steps = list(islice(paths, _EVENTS))
    lasted = torch.full_like(start, end - float(start[0]))
    if len(steps) == _EVENTS:
        lasted[steps[-1][0]] = steps[-1][1] - start[steps[-1][0]]
    horizon = lasted.sort().values[int(_CUT_SHORT * len(start))].clamp(min=1e-9 * grid.length)
    weights = (horizon / lasted).clamp(1, 1 / _CUT_SHORT)
    counts = start.new_zeros(spline.n_marks * grid.n_cells)
    for rows, times, marks in steps:
        seen = weights[rows] * (times <= start[rows] + horizon)
        counts.index_add_(0, marks * grid.n_cells + grid.cell(times), seen)
    exposure = weights @ grid.exposure(start, until.minimum(start + lasted.minimum(horizon)))
    return Binned(counts.view(1, spline.n_marks, -1), exposure[None])
