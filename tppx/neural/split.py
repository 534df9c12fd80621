"""How the data is cut into pieces to learn from, and pieces to judge by."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from torch import nn

from tppx.data import EventData
from tppx.training.gradient import Descent
from tppx.training.pieces import Cutter
from tppx.training.randomness import Draws

# Small data is cut into about this many pieces, so that some can be kept back.
_FEWEST_PIECES = 50
# Limits on a piece's gaps. Short pieces mix a minibatch well, but each repeats its context.
_SHORTEST, _LONGEST, _PER_CONTEXT = 8, 64, 4
# An epoch has about this many steps, within limits on the gaps of a minibatch.
_STEPS, _MINIBATCH_GAPS = 24, (256, 4096)
# So that an epoch over small data gets somewhere before it is judged.
_LEAST_STEPS = 8
# More gaps than this would judge no better.
_ENOUGH_GAPS = 50_000
_SPLIT = 103


@dataclass(frozen=True)
class Split(Descent):
    """A `Descent` on some of the data.

    Attributes:
        training: The pieces to learn from.
        monitor: Some of them, whose likelihood is reported.
        validation: The pieces that choose the epoch.
    """

    training: Cutter = field(kw_only=True)
    monitor: Cutter = field(kw_only=True)
    validation: Cutter = field(kw_only=True)

    def cutter(self, *_: Any) -> Cutter:
        return self.training


def split(
    descent: Descent,
    family: nn.Module,
    data: EventData,
    validation: EventData | float,
) -> Split:
    """Cut the data, and keep back the given share of the pieces unless there is validation data.

    A piece is a whole short sequence or a stretch of a long one, so even one sequence can be split.
    """
    n_gaps, descent = data.n_events + len(data), descent.suited_to(family)
    if descent.piece_length:
        longest = max(_LONGEST, _PER_CONTEXT * descent.context)
        length = int(np.clip(n_gaps // _FEWEST_PIECES, _SHORTEST, longest))
        descent = replace(descent, piece_length=length)
    training = judged = descent.cutter(data)
    order = Draws(descent.seed, _SPLIT).permutation(len(training)).numpy()
    enough = math.ceil(_ENOUGH_GAPS / training.sizes.mean())
    if isinstance(validation, EventData):
        judged = descent.cutter(validation)
    elif n_kept := min(math.ceil(validation * len(order)), enough, len(order) - 1):
        judged, order = training.only(order[:n_kept]), order[n_kept:]
    monitor, training = training.only(order[: len(judged)]), training.only(np.sort(order))
    gaps = np.clip(n_gaps / _STEPS, *_MINIBATCH_GAPS)
    size = descent.minibatch_size or math.ceil(gaps / training.sizes.mean())
    descent = replace(descent, minibatch_size=size, least_steps=_LEAST_STEPS)
    return Split(**vars(descent), training=training, monitor=monitor, validation=judged)
