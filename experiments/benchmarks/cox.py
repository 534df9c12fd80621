"""GP3 against the number of events and against plain GPyTorch; GP4C at the size of a trial."""

import copy
import math
import time
from collections.abc import Iterator
from functools import partial

import gpytorch
import torch
from torch import Tensor

from experiments.benchmarks.measure import Measurement, seconds
from tppx import CoxProcess, EventData
from tppx.cox.square import expected_log_square
from tppx.simulate import cox_scenario

N_INDUCING = 30
# The plain fit is stopped when it has taken this many times as long; its ratio is then a floor.
PATIENCE = 100


class PlainGP(gpytorch.models.ApproximateGP):
    """GPyTorch's usual sparse variational GP, with the same fixed inducing points."""

    def __init__(self) -> None:
        values = gpytorch.variational.CholeskyVariationalDistribution(N_INDUCING)
        points = torch.linspace(0, 1, N_INDUCING)[:, None]
        super().__init__(gpytorch.variational.VariationalStrategy(self, points, values, False))
        self.level = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel())
        # The start that tppx itself would keep.
        self.level.constant, self.kernel.outputscale = 1.0, 0.3**2
        self.kernel.base_kernel.lengthscale = 1 / N_INDUCING

    def forward(self, x: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.level(x), self.kernel(x))


def data_term(mean: Tensor, variance: Tensor, n_events: int) -> Tensor:
    """From ``f`` at every event and then at evenly spaced nodes, with the mean rate as the unit."""
    at_events = expected_log_square(mean[:n_events], variance[:n_events]).sum()
    return at_events - n_events * (mean.square() + variance)[n_events:].mean()


def positions(data: EventData, model: CoxProcess) -> Tensor:
    """``[E + G, 1]`` every event, then the nodes of the integral."""
    grid, like = model.model_.grid, model.model_.scale
    return torch.cat([grid.position(like.new_tensor(data.times)), grid.centres(like)])[:, None]


@torch.no_grad()
def per_event_bound(data: EventData, model: CoxProcess) -> float:
    """The fitted model's bound without the grid, as the plain fit measures its own."""
    gp = copy.deepcopy(model.model_.gp)
    gp.centres, gp.hyperprior = positions(data, model), False
    f = gp()
    return float(data_term(f.mean[0], f.variance[0], data.n_events) - gp.penalty())


def plain_fit(points: Tensor, n_events: int, goal: float, limit: float) -> tuple[float, float]:
    """Run L-BFGS until the bound reaches the goal or time is up: the seconds, and the shortfall."""
    torch.manual_seed(0)
    began, best = time.perf_counter(), -math.inf
    gp = PlainGP().to(points)
    optimiser = torch.optim.LBFGS(gp.parameters(), 1, 5, 25, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        nonlocal best
        optimiser.zero_grad()
        f = gp(points)
        bound = data_term(f.mean, f.variance, n_events) - gp.variational_strategy.kl_divergence()
        best = max(best, float(bound.detach()))
        (-bound).backward()
        return -bound.detach()

    while best < goal and time.perf_counter() - began < limit:
        optimiser.step(loss)
    return time.perf_counter() - began, max(0.0, goal - best)


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Measure."""
    build = partial(CoxProcess, random_state=0, trainer={"accelerator": device})
    n_subjects = max(2, round(50 * scale))
    small, large = (cox_scenario(n_subjects=n_subjects * k, random_state=0).events for k in (1, 10))
    model = build(N_INDUCING)
    few, many = (seconds(partial(model.fit, data), repeats=3) for data in (small, large))
    yield Measurement(f"GP3, {small.n_events:,} events", few, "s")
    yield Measurement(f"GP3, {large.n_events:,} events", many, "s")
    yield Measurement("GP3, time for 10 times the events", many / few, "x", "<= 2")

    goal, limit = per_event_bound(large, model), PATIENCE * many * min(1, scale)
    plain, shortfall = plain_fit(positions(large, model), large.n_events, goal, limit)
    yield Measurement("plain GPyTorch over GP3, time to the same bound", plain / many, "x", ">= 10")
    yield Measurement("what the plain fit's bound still lacked", shortfall, "nats")

    trial = cox_scenario("B", n_subjects=3 * n_subjects, random_state=0).data
    for name, weights in (("GP4C", False), ("GP4CW", True)):
        taken = seconds(partial(build(18, subject_weights=weights).fit, trial), repeats=3)
        yield Measurement(f"{name}, {len(trial)} subjects with 10 visits", taken, "s", "about 1")
