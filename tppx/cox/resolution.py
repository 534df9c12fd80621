"""How fine a curve the data supports: the tick of its clock, and a pilot fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from gpytorch.kernels import Kernel

from tppx.cox.averaged.model import AveragedGP
from tppx.cox.averaged.step import N_CELLS, ROUNDS, AveragedStep, Options
from tppx.cox.kernels import kernel_names
from tppx.cox.model import Likelihood
from tppx.cox.square import best_b
from tppx.data import EventData, PanelData
from tppx.intensity.grid import Grid
from tppx.training import Shard
from tppx.training.rules import Rule, integer, one_of
from tppx.training.shard import Placement

# Draws of the variational fit need a matrix of cells by cells for each group: 128 MB at this size.
_MOST_INDUCING_POINTS = 500
N_INDUCING = one_of("auto") | Rule(
    lambda value: integer(2).allows(value) and value <= _MOST_INDUCING_POINTS,
    f"a whole number from 2 to {_MOST_INDUCING_POINTS}",
)
# About the thesis' 30, which cost next to nothing.
_FEWEST_INDUCING_POINTS = 32
# The first round starts from a histogram, so it takes a second to choose a kernel.
_KERNEL_ROUNDS = 2
# In spans. A finer tick moves no cell's count by 1%; times on a coarser one are no clock's doing.
_FINEST_TICK, _COARSEST_TICK = 0.01 / N_CELLS, 1 / 6
# The tick is read off this many events, and this share of their gaps must be multiples of it.
_SAMPLE, _ON_THE_TICK = 20_000, 0.9


def rounding(data: EventData | PanelData) -> float:
    """The tick that the times were rounded to, if a fine curve would show it as a comb; else 0.

    Subjects share the clock, so its ticks pass for a rhythm that they all have.
    """
    if isinstance(data, PanelData):
        return 0.0
    schema, gaps = data.schema, _gaps(data)
    span = schema.period or schema.end - schema.start
    # Evenly spaced events that never coincide may well be exact.
    if len(gaps) < 2 or len(gaps) + 1 == min(data.n_events, _SAMPLE):
        return 0.0
    tick = float(np.quantile(gaps, 0.01, method="lower"))
    return tick if _FINEST_TICK < tick / span < _COARSEST_TICK and on_ticks(data, tick) else 0.0


def on_ticks(data: EventData | PanelData, tick: float) -> bool:
    """Whether the events lie whole ticks apart."""
    if not tick or isinstance(data, PanelData):
        return False
    ticks = _gaps(data) / tick
    return bool((np.abs(ticks - ticks.round()) < 0.01).sum() >= _ON_THE_TICK * len(ticks))


def _gaps(data: EventData) -> np.ndarray:
    """Between the distinct times of the first events, whoever has them."""
    gaps = np.diff(np.sort(data.times[:_SAMPLE]))
    return gaps[gaps > 1e-8 * (data.period or data.end.max() - data.start.min())]


@dataclass(frozen=True)
class Pilot:
    """What a variational fit takes over from the averaged one, as plain values.

    Attributes:
        n_inducing: As many as the data shows waves.
        kernel: The name of the likeliest kernel of most groups.
        effects: The covariates' effects, their standard errors, and their degrees of freedom.
    """

    n_inducing: int
    kernel: str
    effects: list[list[float]]

    @classmethod
    def of(
        cls, model: AveragedGP, options: Options, data: EventData | PanelData, most: int
    ) -> Self:
        """Fit on the CPU, with at most so many inducing points. Every process finds the same."""
        # Few inducing points leave too much of the roughest kernel unexplained.
        step = AveragedStep(model, replace(options, kernels=options.kernels[:2], jumps=False))
        shard = Shard.of(data, model.summarize, Placement(torch.device("cpu")))
        step.start(shard)
        step.n_inducing.clamp_(max=most)
        terms, names = model.likelihood.terms, options.kernels or [""]
        for _ in range(ROUNDS if terms else _KERNEL_ROUNDS * (len(names) > 1)):
            step.iterate(shard)
        size = options.n_inducing or min(max(step.detail, _FEWEST_INDUCING_POINTS), most)
        kernel = names[int(np.bincount(model.likeliest[:, 0]).argmax())]
        figures = (model.effects, model.errors, model.freedom) if terms else ()
        return cls(size, kernel, [row.tolist() for row in figures])

    @classmethod
    def pooled(
        cls, data: EventData | PanelData, n_inducing: int | str, kernel: str | Kernel, most: int
    ) -> Self:
        """The same for one curve of all the subjects, and an estimator's two arguments."""
        size, names = None if isinstance(n_inducing, str) else n_inducing, kernel_names(kernel)
        if size is not None and len(names) < 2:
            return cls(size, "".join(names), [])
        model = AveragedGP(
            Grid.over(data.schema, N_CELLS), [], None, Likelihood("none", best_b()), 2, 0
        )
        return cls.of(model, Options(size, names, False, True, True, 0.0), data, most)
