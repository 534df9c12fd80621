"""BaNPPA on synthetic set A, with ten times the events or the sequences, and on a sparse log."""

from collections.abc import Iterator
from functools import partial
from statistics import mean

import numpy as np

from experiments.benchmarks.measure import Measurement, seconds
from tppx import EventData, PoissonAllocation
from tppx.simulate import allocation_scenario, sample_poisson

# The number of iterations varies from draw to draw.
SEEDS = 3


def sparse_weeks(n_subjects: int) -> EventData:
    """Twelve events a subject in eight weeks, blended from four weekly rhythms."""
    rng, hours = np.random.default_rng(0), (np.arange(336) + 0.5) / 2
    peaks, widths = np.array([[8, 13, 20, 14], [1, 2.5, 1.5, 3]])[..., None]
    days = np.array([hours < 120, hours < 120, hours > 0, hours > 120])
    curves = days * np.exp(-((((hours - peaks + 12) % 24 - 12) / widths) ** 2) / 2) + 0.01
    rates = rng.dirichlet([0.5] * 4, n_subjects) @ (curves / curves.mean(1, keepdims=True))
    rates *= rng.gamma(0.7, 12 / 0.7, (n_subjects, 1)) / (8 * 168)
    rows = np.arange(n_subjects)
    return sample_poisson(rates, end=8 * 168, period=168, component=rows, random_state=0)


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

    weeks = sparse_weeks(max(20, round(4400 * scale)))
    build = partial(PoissonAllocation, random_state=0, trainer={"accelerator": device})
    default, fast = build(), build(n_inducing=32, kernel="rbf")
    plain = build(n_inducing=32, kernel="rbf", accelerate=False)
    ours, same, slow = (seconds(partial(model.fit, weeks)) for model in (default, fast, plain))
    yield Measurement(f"{len(weeks):,} sparse subjects, weekly, by default", ours, "s", "<= 8.3")
    yield Measurement("plain EM over momentum, both with 32 points", slow / same, "x", ">= 3")
    yield Measurement(
        f"plain EM over the default, with its {default.n_inducing_} points", slow / ours, "x"
    )
    for name, model in (("momentum", fast), ("the default", default)):
        gain = model.metrics_["bound"] - plain.metrics_["bound"]
        yield Measurement(f"the bound of {name}, less that of plain EM", gain, "nats")
