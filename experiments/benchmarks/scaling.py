"""Robust clustering of a million sequences, beside a tenth of them."""

from collections.abc import Iterator

from experiments.benchmarks.measure import Measurement, isolated
from experiments.benchmarks.robust import timed_fit


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Time and peak memory at both sizes, each in a process of its own."""
    times = []
    for size in int(100_000 * scale), int(1_000_000 * scale):
        (elapsed, n_events), peak = isolated(timed_fit, size, device)
        times.append(elapsed)
        yield Measurement(f"fit, {size:,} sequences, {n_events:,} events", elapsed, "s")
        yield Measurement(f"peak memory, {size:,} sequences", peak, "GB", "< 8")
    yield Measurement("time for ten times the data", times[1] / times[0], "x")
