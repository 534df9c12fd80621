"""The posterior of a fitted model's curves, sampled with Pyro's No-U-Turn sampler."""

import torch
from torch import Tensor

from tppx.cox.model import SquaredGP
from tppx.training.cohort import Cohort

# Only the step size needs tuning, since the coordinates are already scaled.
_WARMUP = 100


def sample_nuts(model: SquaredGP, cohort: Cohort, root: Tensor) -> tuple[Tensor, int]:
    """``[S, K, G]`` draws of ``f`` under the exact likelihood, and the number of divergences.

    Hyperparameters keep their fitted values. The prior is not the sparse one: beside the inducing
    values, the sampler moves as many leading components of what those leave unexplained.

    Args:
        model: The variational fit, where the chain starts.
        cohort: The data.
        root: ``[K, D, D]`` rough root of the covariance of the whitened values. It scales the
            sampler's coordinates, and has no bearing on what is sampled.
    """
    from pyro.infer.mcmc import NUTS

    gp, size = model.gp, root.shape[-1]
    with torch.no_grad():
        basis, mean, centre = gp.basis(), gp.mean.detach(), gp().mean
        variances, directions = torch.linalg.eigh(gp.residual_covariance(basis))
        rest = (directions * variances.clamp(min=0).sqrt()[:, None])[..., -size:]
        features = torch.cat([basis.features.double() @ root, rest], -1)

    def curves(point: Tensor) -> Tensor:
        return centre + (features @ point[..., None])[..., 0]

    def energy(state: dict[str, Tensor]) -> Tensor:
        point = state["point"]
        whitened = mean + (root @ point[:, :size, None])[..., 0]
        prior = whitened.square().sum() + point[:, size:].square().sum()
        rates = model.scale * curves(point).square()
        return prior / 2 - model.log_likelihood(cohort, rates, model.likelihood.weights).sum()

    device = mean.device
    forked = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(forked), device, torch.enable_grad():
        # Pyro draws from the global generators, which the fork puts back afterwards.
        for generator in (torch.cuda.default_generators[d.index] for d in forked):
            generator.manual_seed(model.seed)
        torch.default_generator.manual_seed(model.seed)
        sampler = NUTS(potential_fn=energy, adapt_mass_matrix=False, max_tree_depth=8)
        state = sampler.initial_params = {"point": mean.new_zeros(len(mean), 2 * size)}
        sampler.setup(_WARMUP)
        chain = []
        for _ in range(_WARMUP + model.n_draws):
            state = sampler.sample(state)
            chain.append(curves(state["point"].detach()))
    return torch.stack(chain[_WARMUP:]), len(sampler.diagnostics()["divergences"])
