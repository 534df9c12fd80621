"""A mixture of working models, evaluated gap by gap."""

import torch
from torch import Tensor

from tppx.data import EventBatch
from tppx.intensity.family import Family, Gaps, Terms
from tppx.intensity.spline_family import SplineFamily
from tppx.training import Model


class GapModel(Model):
    """``K`` components of a family, and the choices by which their gaps are weighed.

    Attributes:
        family: The components.
        log_prior: ``[K]`` log of each component's share of the sequences.
        block: The number of gaps that share a weight.
        width: The width of the weight function.
        cut_bursts: Whether clear bursts are left out before blocks are weighed.
    """

    log_prior: Tensor
    block: Tensor
    width: Tensor
    cut_bursts: Tensor

    def __init__(self, family: Family, seed: int) -> None:
        super().__init__()
        self.family, self.grid, self.seed = family, family.grid, seed
        self.register_buffer("log_prior", torch.zeros(1, dtype=torch.float64))
        self.register_buffer("block", torch.ones((), dtype=torch.int64))
        self.register_buffer("width", torch.ones((), dtype=torch.float64))
        self.register_buffer("cut_bursts", torch.zeros((), dtype=torch.bool))

    def summarize(self, batch: EventBatch) -> Gaps:
        return self.family.gaps(batch)

    def forward(self, gaps: Gaps) -> Terms:
        return self.family.terms(gaps)

    def set_shares(self, members: Tensor) -> Tensor:
        """Take the components' shares from ``[K]`` members; return the largest change."""
        shares = (members + 1) / (members + 1).sum()
        moved, self.log_prior = (shares - self.log_prior.exp()).abs().max(), shares.log()
        return moved

    def _meet(self, state: dict[str, Tensor], prefix: str) -> None:
        """Format 1 kept the splines and the excitation in one tensor, outside the family."""
        if (linear := state.pop(f"{prefix}coefficients", None)) is None:
            return
        assert isinstance(self.family, SplineFamily)
        size, log_decay = self.family.basis.size, state.pop(f"{prefix}log_decay")
        state[f"{prefix}family.coefficients"] = linear[..., :size]
        if linear.shape[2] > size:
            state[f"{prefix}family.excitation"] = linear[..., size:].mT.contiguous()
            state[f"{prefix}family.log_decay"] = log_decay
