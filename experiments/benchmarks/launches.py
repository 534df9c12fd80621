"""How many kernels a small fit would launch on a GPU, counted on any device.

A launch costs some microseconds however little it computes, so on small data this count, and not
the arithmetic, is a GPU's time. Each operator that computes counts once; a few launch several.
"""

import warnings
from collections.abc import Iterator
from typing import Any

from sklearn.exceptions import ConvergenceWarning
from torch.utils._python_dispatch import TorchDispatchMode

import tppx
from experiments.benchmarks.measure import Measurement
from tppx import simulate

# These allocate, relabel or read memory.
_NO_KERNEL = ("empty", "new_empty", "_unsafe_view", "_local_scalar", "is_", "_record_function")
# Half of what the two worst launched in the first release.
_TARGETS = {"WeightedTPP": "< 45,000", "PoissonAllocation": "< 39,200"}


class Launches(TorchDispatchMode):
    """Counts operators, those of backward passes included, but for views."""

    count = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not (func.is_view or func.__name__.startswith(_NO_KERNEL))
        return func(*args, **(kwargs or {}))


def small_fits() -> Iterator[tuple[str, Any, Any]]:
    """Each method with its defaults, on small data."""
    flights, panel = tppx.data.load_flights(), simulate.cox_scenario(random_state=0).data
    yield "RobustClustering, flights", tppx.RobustClustering(4), flights
    yield "WeightedTPP, flights", tppx.WeightedTPP(), flights
    yield "NeuralTPP, flights, 3 epochs", tppx.NeuralTPP(max_iter=3), flights
    yield "CoxProcess, simulation", tppx.CoxProcess(), panel
    mixed = simulate.allocation_scenario("A", random_state=0).data
    yield "PoissonAllocation, simulation", tppx.PoissonAllocation(), mixed
    matrix = simulate.multilevel_scenario(n_clusters=3, n_per_cluster=50, random_state=0).data
    yield "MultilevelClustering, simulation", tppx.MultilevelClustering(3), matrix


def run(device: str, scale: float) -> Iterator[Measurement]:
    """The launches of each fit with its tables. The sizes are fixed."""
    for name, model, data in small_fits():
        model.set_params(random_state=0, trainer={"accelerator": device})
        with Launches() as launches, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(data).tables()
        what, target = f"{name}, {data.n_events:,} events", _TARGETS.get(type(model).__name__, "")
        yield Measurement(what, launches.count, "launches", target)
