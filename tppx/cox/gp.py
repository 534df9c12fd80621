"""Sparse variational Gaussian processes over one span, batched over components."""

import math
from dataclasses import dataclass

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from gpytorch.variational import CholeskyVariationalDistribution
from torch import Tensor, nn

from tppx.cox.kernels import AMPLITUDE, KERNELS, LENGTHSCALE, LOG_SPREAD, Copies, inputs
from tppx.cox.square import expected_log_square, square_quantile
from tppx.data import Tensors
from tppx.intensity.grid import Grid
from tppx.training.randomness import Draws

# The share of the prior variance that is white noise, which keeps every Cholesky factor defined.
JITTER = 1e-6


@dataclass(frozen=True)
class Marginals(Tensors):
    """The mean and variance of ``f`` in each cell, both ``[C, G]``."""

    mean: Tensor
    variance: Tensor

    def square(self, b: float = 1.0) -> Tensor:
        """``mean^2 + b * variance``: at ``b = 1``, the expected rate ``E f^2``."""
        return torch.addcmul(b * self.variance, self.mean, self.mean)

    def log_square(self) -> Tensor:
        """``E log f^2``."""
        return expected_log_square(self.mean, self.variance)

    def band(self, level: float = 0.9) -> Tensor:
        """``[2, C, G]`` the limits of the central credible interval of ``f^2``."""
        shares = self.mean.new_tensor([(1 - level) / 2, (1 + level) / 2])
        return square_quantile(self.mean, self.variance, shares[:, None, None])


@dataclass(frozen=True)
class Basis:
    """The prior on the grid: ``f = 1 + features @ u + residual``, with ``u`` standard normal.

    Attributes:
        features: ``[C, G, D]``. The first column is the constant; the other ``M`` belong to the
            whitened inducing values.
        residual: ``[C, G]`` the variance that the inducing points leave unexplained.
    """

    features: Tensor
    residual: Tensor

    def marginals(self, mean: Tensor, root: Tensor) -> Marginals:
        """Those of ``f`` when ``u`` has mean ``[C, D]`` and covariance ``root @ root.mT``."""
        moments = torch.cat([mean[..., None], root], -1).to(self.features)
        centre, spread = (self.features @ moments).split([1, root.shape[-1]], -1)
        return Marginals(1 + centre[..., 0].double(), self.residual + (spread * spread).sum(-1))

    def project(self, values: Tensor) -> Tensor:
        """``features.mT @ values``: from ``[C, G]`` to ``[C, D]``."""
        return (values.to(self.features)[:, None] @ self.features)[:, 0].double()

    def precision(self, information: Tensor) -> Tensor:
        """``[C, D, D]`` precision of ``u`` once ``f`` is seen with ``[C, G]`` precisions."""
        features = self.features.double()
        identity = torch.eye(features.shape[-1], dtype=features.dtype, device=features.device)
        return torch.baddbmm(identity, features.mT, features * information[..., None])


class SparseGP(nn.Module):
    """``C`` independent processes on the cells of a grid, scaled so that ``f^2`` is about 1.

    Each is a constant with prior N(1, 1) plus a stationary process, with ``M`` evenly spaced
    inducing points. The span of a periodic grid is bent into a circle, so every kernel wraps.
    Kernels and the variational distribution are GPyTorch's. The algebra is that of its whitened
    ``VariationalStrategy``, on dense tensors: at this size lazy operators would be most of the
    cost. Parameters are float64, each with the components first.

    Args:
        grid: Where the processes are evaluated.
        n_components: ``C``.
        n_inducing: ``M``.
        kernel: ``"rbf"``, ``"matern12"``, ``"matern32"``, ``"matern52"`` or ``"periodic"``; or a
            GPyTorch kernel, of which each component gets a copy. Its inputs are in spans.
        hyperprior: Whether the length scale and amplitude have a prior.
        dtype: That of the products with the ``[C, G, D]`` features.
    """

    centres: Tensor
    inducing: Tensor

    def __init__(
        self,
        grid: Grid,
        n_components: int,
        n_inducing: int,
        kernel: str | Kernel = "rbf",
        hyperprior: bool = True,
        dtype: torch.dtype = torch.float64,
    ) -> None:
        super().__init__()
        self.hyperprior, self.dtype = hyperprior, dtype
        batch = torch.Size([n_components])
        logarithm = Positive(transform=torch.exp, inv_transform=torch.log)
        self.named = isinstance(kernel, str)
        if isinstance(kernel, str):
            self.kernel = KERNELS[kernel](batch_shape=batch, lengthscale_constraint=logarithm)
        else:
            self.kernel = Copies(kernel, n_components)
        self.log_amplitude = nn.Parameter(torch.zeros(batch))
        self.posterior = CholeskyVariationalDistribution(n_inducing + 1, batch)
        self.double()
        spacing = Grid(0, 1, grid.periodic, n_inducing - (not grid.periodic))
        inducing = spacing.edges(self.mean)[:n_inducing]
        for name, position in (("centres", grid.centres(self.mean)), ("inducing", inducing)):
            self.register_buffer(name, inputs(position, grid.periodic), persistent=False)

    @property
    def mean(self) -> Tensor:
        """``[C, D]`` posterior mean of the whitened values."""
        return self.posterior.variational_mean

    @property
    def root(self) -> Tensor:
        """``[C, D, D]`` lower Cholesky factor of their posterior covariance."""
        return self.posterior.chol_variational_covar.tril()

    @property
    def lengthscale(self) -> Tensor:
        """``[C]`` length scales, in spans."""
        return self.kernel.lengthscale.flatten() if self.named else self.kernel.reach(self.centres)

    @property
    def hyperparameters(self) -> list[Tensor]:
        """The kernel's raw parameters, then the logarithm of the amplitude."""
        own = [self.kernel.raw_lengthscale] if self.named else self.kernel.learned
        return [*own, self.log_amplitude]

    def forward(self) -> Marginals:
        """The posterior in each cell."""
        return self.basis().marginals(self.mean, self.root)

    def basis(self) -> Basis:
        """The prior under the present hyperparameters."""
        sizes = [len(self.inducing), len(self.centres)]
        points = torch.cat([self.inducing, self.centres])
        inner, cross = self.kernel.forward(points, self.inducing).split(sizes, -2)
        identity = torch.eye(sizes[0], dtype=inner.dtype, device=inner.device)
        factor = torch.linalg.cholesky_ex(inner + JITTER * identity).L
        amplitude = self.log_amplitude.exp()[:, None]
        whiten = torch.linalg.solve_triangular(factor, amplitude[..., None] * identity, upper=False)
        features = cross @ whiten.mT
        prior = 1 if self.named else self.kernel(self.centres, self.centres, diag=True)
        residual = (prior + JITTER) * amplitude.square() - (features * features).sum(-1)
        return Basis(nn.functional.pad(features.to(self.dtype), (1, 0), value=1.0), residual)

    def penalty(self, mean: Tensor | None = None, root: Tensor | None = None) -> Tensor:
        """``[C]`` what the bound subtracts: the KL divergence, less the log hyperprior.

        ``mean`` and ``root`` stand in for the posterior's own.
        """
        mean, root = self.mean if mean is None else mean, self.root if root is None else root
        log_determinant = root.diagonal(dim1=-2, dim2=-1).square().log().sum(-1)
        twice = mean.square().sum(-1) + root.square().sum((-2, -1)) - log_determinant
        if self.hyperprior:
            twice = twice + ((self.log_amplitude - math.log(AMPLITUDE)) / LOG_SPREAD).square()
        if not self.named:
            twice = twice - 2 * self.kernel.log_prior()
        elif self.hyperprior:
            logarithm = self.kernel.raw_lengthscale.flatten()
            twice = twice + ((logarithm - math.log(LENGTHSCALE)) / LOG_SPREAD).square()
        return (twice - mean.shape[-1]) / 2

    def autocovariance(self) -> Tensor:
        """``[C, G]`` prior covariance, without the constant, of cells 0, 1, 2, ... apart."""
        correlation = self.kernel.forward(self.centres, self.centres[:1])[..., 0]
        return correlation * (2 * self.log_amplitude).exp()[:, None]

    def residual_covariance(self, basis: Basis) -> Tensor:
        """``[C, G, G]`` covariance of what the inducing points leave unexplained."""
        features = basis.features[..., 1:].double()
        prior = self.kernel.forward(self.centres, self.centres)
        # Wide enough for the rounding of float32 features.
        noise = max(JITTER, 100 * torch.finfo(self.dtype).eps)
        prior = prior + torch.diag_embed(torch.full_like(basis.residual, noise))
        return prior * (2 * self.log_amplitude).exp()[:, None, None] - features @ features.mT

    @torch.no_grad()
    def sample(self, n_draws: int, draws: Draws) -> Tensor:
        """``[S, C, G]`` joint posterior draws of ``f``."""
        basis = self.basis()
        rest = torch.linalg.cholesky_ex(self.residual_covariance(basis)).L
        root = torch.cat([basis.features.double() @ self.root, rest], -1)
        noise = draws.normal(len(root), root.shape[-1], n_draws, like=root)
        return self().mean + (root @ noise).permute(2, 0, 1)

    @torch.no_grad()
    def assign(self, mean: Tensor, root: Tensor) -> None:
        """Set the posterior."""
        self.posterior.variational_mean.copy_(mean)
        self.posterior.chol_variational_covar.copy_(root)

    @torch.no_grad()
    def regress(self, values: Tensor, information: Tensor, lengthscale: Tensor | float) -> None:
        """Start afresh, from the posterior given noisy ``[C, G]`` values of ``f``.

        Args:
            values: Such as the square root of an observed rate.
            information: The precision of each value.
            lengthscale: One value or ``[C]``, in spans.
        """
        lengthscale = torch.as_tensor(lengthscale, dtype=values.dtype, device=values.device)
        if self.named:
            self.kernel.raw_lengthscale.copy_(lengthscale.log().view(-1, 1, 1))
        else:
            self.kernel.set_lengthscale(lengthscale)
        self.log_amplitude.fill_(math.log(AMPLITUDE))
        basis = self.basis()
        root = covariance_root(basis.precision(information))
        shift = basis.project(information * (values - 1))
        self.assign((root @ (root.mT @ shift[..., None]))[..., 0], root)

    def select(self, components: Tensor) -> None:
        """Keep, reorder or repeat components."""
        for parameter in self.parameters():
            parameter.data = parameter.data[components]


def covariance_root(precision: Tensor) -> Tensor:
    """The lower Cholesky factor of the inverse of ``[..., D, D]`` precision matrices."""
    upper = torch.linalg.cholesky_ex(precision.flip(-2, -1)).L.flip(-2, -1)
    identity = torch.eye(upper.shape[-1], dtype=upper.dtype, device=upper.device)
    return torch.linalg.solve_triangular(upper.mT, identity, upper=False)
