"""BaNPPA on synthetic set A, and with ten times the events or the sequences."""

from collections.abc import Iterator
from functools import partial
from statistics import mean

from experiments.benchmarks.measure import Measurement, seconds
from tppx import PoissonAllocation
from tppx.simulate import allocation_scenario

# The number of iterations varies from draw to draw.
SEEDS = 3


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Whole default fits, with their tables."""

    def fit_time(n_sequences: int, n_events: float) -> float:
        times = []
        for seed in range(max(1, round(SEEDS * min(1, scale)))):
            data = allocation_scenario(
                n_sequences=n_sequences, n_events=n_events, random_state=seed
            ).data
            model = PoissonAllocation(random_state=seed, trainer={"accelerator": device})
            times.append(seconds(partial(model.fit, data)))
        return mean(times)

    size = max(10, round(200 * scale))
    base = fit_time(size, 31.5)
    yield Measurement(f"Synthetic A, {size} sequences, 14 components", base, "s", "about 5")
    yield Measurement("10 times the events per sequence", fit_time(size, 315) / base, "x", "<= 2")
    yield Measurement("10 times the sequences", fit_time(10 * size, 31.5) / base, "x", "<= 10")
