"""A scale for each row, so that only its shape decides its cluster.

A row's exposure is stretched until its rate is the average one. Its log rate also gets one more
score, a shift of the whole curve, with which it can keep its total whatever shape it takes.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from tppx.intensity.gamma_poisson import gamma_poisson_log_prob
from tppx.mmmpp.mixture import Mixture

# The s.d. of that shift: wide beside what a change of shape needs.
_SHIFT = 1.0


def at_common_rate(exposure: Tensor, n_events: Tensor, rate: float) -> Tensor:
    """The ``[B, G]`` exposures in which ``[B]`` events come at ``rate`` a day."""
    return exposure * (n_events / rate / exposure.sum(dim=1).clamp(min=1e-12))[:, None]


def with_free_level(mixture: Mixture) -> Mixture:
    """The mixture with the shift as its last score."""
    return replace(mixture, loadings=pad(mixture.loadings, (0, 1), value=_SHIFT))


def log_likelihood_of_scales(counts: Tensor, lengths: Tensor, shape: float, rate: float) -> float:
    """What completes the stretched rows' log-likelihood to that of the rows as they were seen.

    Under the shift, a row's number of events has about a normal density at its mode. That is
    exchanged for the negative binomial of a gamma with this ``shape`` and mean ``rate``.
    """
    expected = (rate * lengths).clamp(min=1e-12)
    at_mode = -(2 * torch.pi * (counts + (_SHIFT * counts) ** 2)).log().where(counts > 0, 0) / 2
    number = gamma_poisson_log_prob(counts, expected, counts.new_tensor(shape))
    return float((torch.xlogy(counts, counts / expected) - at_mode + number).sum())
