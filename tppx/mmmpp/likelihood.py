"""The E-step's integral, for use alone."""

import torch
from torch import Tensor, nn

from tppx.data import DataError
from tppx.intensity.spline_family import Binned
from tppx.mmmpp.budget import Budget
from tppx.mmmpp.expectation import SAMPLES, EStep, antithetic_draws
from tppx.mmmpp.mixture import Mixture
from tppx.training.rules import NONE, integer, one_of


class LogGaussianLikelihood(nn.Module):
    """The log-likelihood of binned events under log-Gaussian Cox processes (eq. 10).

    The log rate of a row is ``mean + loadings @ z``, and the standard normal ``z`` is integrated
    out. The result is that of the events' times, so it has no factorials. It carries no gradient.

    Args:
        method: ``"laplace"`` fits a Gaussian to each row's ``z``; ``"importance"`` corrects that by
            sampling, for the row's two likeliest processes; ``"prior"`` samples ``z`` itself.
        n_samples: The draws; by default 64, or 10,000 from the prior.
        seed: The seed of the draws, which all rows and calls share.
    """

    def __init__(
        self, method: str = "importance", n_samples: int | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        one_of(*SAMPLES).check("method", method)
        (integer(1) | NONE).check("n_samples", n_samples)
        self.method, self.n_samples, self.seed = method, n_samples or SAMPLES[method], seed

    @torch.no_grad()
    def forward(self, counts: Tensor, exposure: Tensor, mean: Tensor, loadings: Tensor) -> Tensor:
        """``[B, C]`` log-likelihoods of ``B`` rows under ``C`` processes.

        Args:
            counts: ``[B, R, G]`` events of each mark in each cell.
            exposure: ``[B, G]`` the time for which each cell was watched.
            mean: ``[C, R, G]`` the mean log rate, per unit of that time.
            loadings: ``[C, R * G, P]`` factors of the log rate's covariance.
        """
        shapes = [tuple(x.shape) for x in (counts, exposure, mean, loadings)]
        if [len(shape) for shape in shapes] != [3, 2, 3, 3] or not (
            shapes[1] == shapes[0][::2]
            and shapes[2][1:] == shapes[0][1:]
            and shapes[3][:2] == (len(mean), mean[0].numel())
        ):
            raise DataError(
                f"The shapes must be [B, R, G], [B, G], [C, R, G] and [C, R * G, P], not {shapes}."
            )
        draws = antithetic_draws(self.n_samples, loadings.shape[2], self.seed).to(mean.device)
        processes = Mixture(mean.new_ones(len(mean)).double(), mean.double(), loadings)
        rows = Binned(counts.to(loadings), exposure.to(loadings))
        return EStep(Budget(), self.method, draws)(processes, rows).log_joint
