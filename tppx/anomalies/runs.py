"""The runs of gaps that best fit another rate: a two-state Viterbi path, found by a scan."""

import torch
from torch import Tensor

from tppx.intensity.scan import scan_pairs


def best_runs(evidence: Tensor, first: Tensor | None = None) -> Tensor:
    """``[..., M]``, true in the runs that hold the most evidence when each run costs 1.

    The lead of being in a run over being out obeys ``lead = clamp(lead, -1, 0) + evidence``. Maps
    of the form ``clamp(x + shift, low, high)`` compose to the same form, so a scan solves that.

    Args:
        evidence: ``[..., M]`` for or against each element being in a run.
        first: True where a new sequence begins, if several lie end to end along the last axis.
    """
    length = evidence.shape[-1]
    places = torch.arange(length, device=evidence.device)
    first = places == 0 if first is None else first
    shift, limits = evidence.clone(), torch.stack([evidence - 1, evidence - first.to(evidence)])
    for earlier, later in scan_pairs(length):
        moved = limits[..., earlier] + shift[..., later]
        limits[..., later] = moved.clamp_(*limits[..., later])
        shift[..., later].add_(shift[..., earlier])
    # Going back, an element is in or out for certain, or else does as the next one does.
    lead = limits[0]
    settled = (lead > 0) | (lead < -1 + 1e-9) | first.roll(-1, -1)
    deciding = places.where(settled, length).flip(-1).cummin(-1).values.flip(-1)
    return lead.gather(-1, deciding) > 0
