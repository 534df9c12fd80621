"""What excitation matrices amount to: a steady state, a typical entry, and a table."""

import numpy as np
import polars as pl
import torch
from torch import Tensor

from tppx.data import Schema

# An explosive process has no steady state; its expected rate is shown at this spectral radius.
_LARGEST_RADIUS = 0.99
# Solving for every harmonic costs the cube of the marks. Beyond so many, where an entry is a small
# part of its row, all generations after the first are taken to be mixed like the first.
_MOST_SOLVED = 32
# Keeps an entry above zero, at the cost of so many nats.
_LEAST_CREDIT = 1e-3


def typical_excitation(offspring: Tensor, parents: Tensor) -> Tensor:
    """``[C, R, R]`` each entry if marks were alike but for how common they are.

    An event then has so many offspring of its own mark, and so many of others, which share them
    as they share all events. Entries are drawn towards this, so a pair of rare marks that met by
    chance does not pass for cause and effect.

    Args:
        offspring: ``[C, R, R]`` events put down to an earlier one, by source and target mark.
        parents: ``[C, R]`` events of each mark.
    """
    tiny = torch.finfo(parents.dtype).eps
    same = torch.eye(parents.shape[1], dtype=torch.bool, device=parents.device)
    pairs = parents[:, :, None] * parents[:, None] * ~same
    own = offspring.diagonal(dim1=1, dim2=2).sum(dim=1) / (parents.sum(dim=1) + tiny)
    others = (offspring * ~same).sum(dim=(1, 2)) / (pairs.sum(dim=(1, 2)) + tiny)
    typical = own[:, None, None].where(same, others[:, None, None] * parents[:, None])
    # Nothing is said of the offspring of a mark that has no events.
    return (typical * parents[..., None].clamp(max=1)).clamp(min=tiny)


def pseudo_offspring(typical: Tensor, parents: Tensor) -> Tensor:
    """``[C, R, R]`` the offspring that each entry is credited with, at its typical value.

    It is one where the data expects less than that, and fades as the data can speak for itself.
    """
    return (1 / (1 + typical * parents[..., None])).clamp(min=_LEAST_CREDIT)


def spectral_radius(excitation: Tensor) -> Tensor:
    """``[C]`` how generations grow, from ``[C, R, R]``: a close upper bound, by a high power."""
    return torch.linalg.matrix_power(excitation.double(), 64).sum(dim=2).amax(dim=1) ** (1 / 64)


def steady_state(baseline: Tensor, excitation: Tensor, decay: Tensor, periodic: bool) -> Tensor:
    """``[C, R, H]`` spline coefficients of the expected rate, with every generation of offspring.

    Excitation is a linear filter, so it acts on each harmonic of a periodic baseline alone. Any
    other baseline is taken to be slow beside the decay.
    """
    spectrum, excitation = torch.fft.rfft(baseline.double()), excitation.double()
    harmonics = torch.arange(spectrum.shape[2], dtype=torch.float64, device=baseline.device)
    response = 1 / (1 + 2j * torch.pi * periodic * harmonics / decay)
    if baseline.shape[1] <= _MOST_SOLVED:
        radius = spectral_radius(excitation)
        feedback = (excitation * (_LARGEST_RADIUS / radius).clamp(max=1)[:, None, None]).mT[:, None]
        identity = torch.eye(baseline.shape[1], device=baseline.device)
        system = identity - feedback * response[:, None, None]
        spectrum = torch.linalg.solve_ex(system, spectrum.mT[..., None]).result[..., 0].mT
    else:
        first = excitation.mT @ baseline.double()
        radius = (excitation.sum(dim=2) * first.sum(dim=2)).sum(dim=1) / first.sum(dim=(1, 2))
        radius = radius.clamp(max=_LARGEST_RADIUS)[:, None, None]
        spectrum = spectrum + response * torch.fft.rfft(first) / (1 - response * radius)
    return torch.fft.irfft(spectrum, baseline.shape[2]).to(baseline).maximum(baseline)


def excitation_table(schema: Schema, excitation: Tensor, decay_time: float) -> pl.DataFrame:
    """``component, source, target, excitation, decay_time`` from ``[C, R, R]`` matrices.

    ``decay_time`` is the mean delay from an event to its offspring, in the user's unit.
    """
    values = excitation.double().numpy(force=True)
    marks = pl.Series(schema.mark_names or [None], dtype=pl.String)
    component, source, target = np.indices(values.shape).reshape(3, -1)
    columns = {"component": component, "source": marks[source], "target": marks[target]}
    return pl.DataFrame({**columns, "excitation": values.ravel(), "decay_time": decay_time})
