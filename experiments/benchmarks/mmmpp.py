"""MM-MPP: the case of the paper's Table 2, a log like a real one, and the size of its taxi data."""

import warnings
from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from experiments.benchmarks.measure import Measurement, isolated, seconds
from tppx import EventData, MultilevelClustering
from tppx.metrics import purity
from tppx.simulate import multilevel_scenario

ITERATIONS, DRAWS = 20, 10_000
TAXI_EVENTS_PER_DAY = 19e6 / (9000 * 366)
CONTINUUM_EVENTS_PER_ROW = 667


def table2(device: str, scale: float) -> Iterator[Measurement]:
    """500 rows, 20 days, 5 marks, 3 clusters, 10,000 prior draws, 20 iterations."""
    n_rows = max(30, round(500 * scale))
    data = multilevel_scenario(n_per_cluster=n_rows // 3 + 1, random_state=0).data
    data = data.subset(range(n_rows))
    options = {"n_samples": DRAWS, "max_iter": ITERATIONS, "trainer": {"accelerator": device}}
    estimator = MultilevelClustering(3, e_step="prior", tol=0, random_state=0, **options)  # type: ignore[arg-type]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        ours = seconds(lambda: estimator.fit(data), repeats=2)
    yield Measurement("Table 2: the whole fit, 20 iterations from the prior", ours, "s")

    default = MultilevelClustering(3, random_state=0, trainer={"accelerator": device})
    yield Measurement("Table 2: the default fit", seconds(lambda: default.fit(data)), "s")


def taxi(device: str, scale: float) -> tuple[int, float, float]:
    """Simulate and fit 9,000 rows, 366 days, 9 marks and 9 clusters: events, seconds, purity."""
    sizes = {"n_clusters": 9, "n_per_cluster": max(10, round(1000 * scale)), "n_marks": 9}
    data = multilevel_scenario(
        **sizes, n_days=366, events_per_day=TAXI_EVENTS_PER_DAY, random_state=0
    ).data
    model = MultilevelClustering(9, random_state=0, trainer={"accelerator": device})
    elapsed = seconds(lambda: model.fit(data))
    return data.n_events, elapsed, purity(data.labels, model.labels_)  # type: ignore[arg-type]


def continuum(n_rows: int = 1500, n_marks: int = 16, n_days: int = 200) -> EventData:
    """Rows as in a real log: no groups, unlike volumes, and tastes and hours of their own."""
    rng = np.random.default_rng(0)
    volumes = rng.lognormal(0, 1, n_rows)
    times, marks = [], []
    for size in rng.poisson(volumes / volumes.mean() * CONTINUUM_EVENTS_PER_ROW):
        peaks = rng.normal([0.35, 0.8], 0.07)[rng.binomial(1, rng.beta(2, 2), size)]
        times.append(rng.integers(n_days, size=size) + rng.normal(peaks, 0.08) % 1)
        taste = rng.lognormal(-np.log1p(np.arange(n_marks)), 1)
        marks.append(rng.choice(n_marks, size, p=taste / taste.sum()))
    return EventData.from_sequences(times, marks=marks, end=n_days, period=1)


def run(device: str, scale: float) -> Iterator[Measurement]:
    """All cases; ``scale`` is a factor on the number of rows."""
    yield from table2(device, scale)
    data = continuum(max(30, round(1500 * scale)))
    model = MultilevelClustering(3, random_state=0, trainer={"accelerator": device})
    yield Measurement(
        f"A continuum, {data.n_events:,} events", seconds(lambda: model.fit(data)), "s"
    )
    (n_events, elapsed, score), gigabytes = isolated(taxi, device, scale)
    yield Measurement(f"Taxi size: fit of {n_events:,} events", elapsed, "s")
    yield Measurement("Taxi size: peak host memory, with the simulation", gigabytes, "GB", "< 8")
    yield Measurement("Taxi size: purity", score, "")
