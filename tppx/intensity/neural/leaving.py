"""The chance that a subject never returns, on top of any law for the next gap."""

import math

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid, softplus

# Departures in all the data that a fit starts with if it sees none: few, but enough to learn from.
_FEWEST = 0.1


def with_leaving(log_odds: Tensor, log_hazards: Tensor, integrals: Tensor) -> tuple[Tensor, Tensor]:
    """The log hazard and its integral, if with these odds the gap has no end.

    The longer a silence, the likelier that the subject has left, and so the lower the hazard.
    """
    log_staying = logsigmoid(-log_odds - integrals)
    return log_hazards + log_staying, softplus(log_odds) - torch.logaddexp(log_odds, -integrals)


def without_leaving(log_odds: Tensor, integrals: Tensor) -> Tensor:
    """The inverse of the second of those. It is infinite for a subject who has left."""
    survival = softplus(log_odds) - integrals
    return -survival - (-(log_odds - survival).clamp(max=0).exp()).log1p()


def first_odds(integrals: Tensor, n_events: int) -> float:
    """Log odds to start from, given the hazard's integral over each sequence's last silence.

    The chance of so long a silence averages a half for subjects who stay, and 0 for those who left.
    """
    departures = float((1 - 2 * (-integrals).exp()).sum())
    return math.log(max(departures, _FEWEST) / max(n_events, 1))
