"""Curves whose roots have one Gaussian law at the inducing points, and splines between them."""

import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from tppx.cox.averaged.knots import spline_basis
from tppx.cox.gp import Marginals
from tppx.cox.kernels import Copies, inputs
from tppx.cox.model import Likelihood, SquaredRate
from tppx.intensity.grid import Grid
from tppx.training.randomness import Draws


class AveragedGP(SquaredRate):
    """The posterior of ``f``, averaged over its priors. The fit sets ``M``.

    Attributes:
        kernels: A copy of the user's kernel for each group, if one was given.
        mean: ``[K, M]`` of ``f`` at the inducing points.
        root: ``[K, M, M]`` a root of its covariance, given the covariates' effects.
        variance: ``[K, G]`` what that makes in each cell.
        shared: ``[K, P]`` the share by which ``f`` moves with each whitened error of the effects.
        likeliest: ``[K, 3]`` the `Candidate` with the most evidence, steps aside.
        lengthscales: ``[K]`` its length scale, in spans.
        divergence: ``[K]`` of the posterior from that prior.
    """

    mean: Tensor
    root: Tensor
    variance: Tensor
    shared: Tensor
    likeliest: Tensor
    lengthscales: Tensor
    divergence: Tensor

    def __init__(
        self,
        grid: Grid,
        groups: list[str],
        kernel: Kernel | None,
        likelihood: Likelihood,
        n_draws: int,
        seed: int,
    ) -> None:
        super().__init__(grid, groups, likelihood, n_draws, seed)
        own = [] if kernel is None else [Copies(kernel, 1) for _ in range(self.n_groups)]
        self.kernels = nn.ModuleList(own)
        zeros, n_groups = self.scale.new_zeros, self.n_groups
        self.register_buffer("mean", 1 + zeros(n_groups, 2))
        self.register_buffer("root", zeros(n_groups, 2, 2))
        self.register_buffer("variance", zeros(n_groups, grid.n_cells))
        self.register_buffer("shared", zeros(n_groups, len(likelihood.terms)))
        self.register_buffer("likeliest", zeros(n_groups, 3, dtype=torch.int64))
        self.register_buffer("lengthscales", zeros(n_groups))
        self.register_buffer("divergence", zeros(n_groups))

    @property
    def basis(self) -> Tensor:
        """``[G, M]`` from the inducing points to the cells."""
        return spline_basis(self.grid, self.mean.shape[1], self.mean)

    @property
    def lengthscale(self) -> Tensor:
        if not self.kernels:
            return self.lengthscales
        centres = inputs(self.grid.centres(self.mean), self.grid.periodic)
        return torch.cat([kernel.reach(centres) for kernel in self.kernels])  # type: ignore[operator]

    def marginals(self) -> Marginals:
        basis = self.basis
        mean, own = self.mean @ basis.mT, self.variance
        return Marginals(mean, own + mean.square() * self.shared.square().sum(1, keepdim=True))

    def penalty(self) -> Tensor:
        return self.divergence

    def roots(self) -> Tensor:
        draws, mean = Draws(self.seed, 0), self.mean[..., None]
        own = self.root @ draws.normal(*self.mean.shape, self.n_draws, like=mean)
        shared = self.shared @ draws.normal(self.shared.shape[1], self.n_draws, like=mean)
        return (self.basis @ (mean + own + mean * shared[:, None])).permute(2, 0, 1)
