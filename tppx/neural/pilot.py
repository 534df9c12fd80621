"""A model too rigid to learn bursts, which tells the weighted loss where they are.

A network can explain a burst from its first few events, and the burst then looks typical to
weights that follow the network. A renewal process cannot: to it, short gaps in a row stay unlikely.
"""

import copy
from collections.abc import Iterator

import numpy as np
from torch import Tensor, nn

from tppx.data import EventData
from tppx.intensity.neural import Neural
from tppx.intensity.neural.heads import PiecewisePower
from tppx.intensity.neural.survey import excerpt
from tppx.losses.weights import weighted_loss
from tppx.training.gradient import RoughFit
from tppx.training.pieces import Cutter
from tppx.training.randomness import Draws

# So many pieces of so many gaps, for so many steps, fix a hazard and a rhythm well enough.
_N_PIECES, _LENGTH, _N_STEPS = 128, 128, 30


def fit_pilot(family: nn.Module, data: EventData, seed: int) -> nn.Module | None:
    """Refit a started family by the weighted loss, blind to the history; return a frozen copy.

    Only the built-in head can be blinded. For any other model there is no pilot.
    """
    if not (isinstance(family, Neural) and isinstance(family.head, PiecewisePower)):
        return None
    cutter = Cutter(excerpt(data), _LENGTH, 0, family.features)
    pieces = cutter.take(np.sort(Draws(seed).permutation(len(cutter)).numpy()[:_N_PIECES]))

    def losses() -> Iterator[Tensor]:
        terms: tuple[Tensor, Tensor] = family(*pieces.inputs)
        yield weighted_loss(*terms, pieces.batch.mask, without=~pieces.scored).sum()

    # The head's weights start at zero, and a rough fit leaves them there.
    RoughFit(family).run(losses, _N_STEPS)
    return copy.deepcopy(family).requires_grad_(False)
