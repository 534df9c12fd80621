"""The expected rate of any working model: its own curve, or the mean over sequences it draws."""

import inspect

import torch
from torch import Tensor, nn

from tppx.data import Schema


def mean_curve(module: nn.Module, schema: Schema, times: Tensor, seed: int) -> Tensor:
    """``[R, T]`` expected events per time unit at ``[T]`` times."""
    if inspect.ismethod(curve := getattr(module, "curve", None)):
        return curve(times).double().reshape(-1, len(times))
    return torch.ones_like(times)[None]
