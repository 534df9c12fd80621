"""WTPP: a Hawkes fit against the hawkes-rs package, and how the weighted fit grows."""

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module

from experiments.benchmarks.measure import Measurement, seconds
from tppx import WeightedTPP
from tppx.simulate import contaminated_scenario, hawkes_scenario

EVENTS, MARKS = 1_000_000, 5
# Four days of the contaminated sine: 120 events a day, less a fifth, and 72 in the burst.
EVENTS_PER_SEQUENCE = 672


def hawkes(device: str, scale: float) -> Iterator[Measurement]:
    """One sequence, a constant baseline, and the decay learned."""
    end = EVENTS * scale
    data = hawkes_scenario(n_marks=MARKS, n_sequences=1, end=end, random_state=0).data
    model = WeightedTPP(
        family="hawkes", weighted=False, n_basis=1, random_state=0, trainer={"accelerator": device}
    )
    ours = seconds(partial(model.fit, data), repeats=2)
    yield Measurement(f"Hawkes fit with tables, {MARKS} marks, {data.n_events:,} events", ours, "s")
    try:
        peer = import_module("hawkes.multivariate")
    except ImportError:
        print("hawkes-rs is not installed, so the comparison with it is skipped.", file=sys.stderr)
        return
    events, fits = [data.times[data.marks == mark] for mark in range(MARKS)], []
    theirs = seconds(lambda: fits.append(peer.fit(events, end)))
    yield Measurement("the same fit by hawkes-rs", theirs, "s")
    yield Measurement("speed-up over hawkes-rs", theirs / ours, "x", ">= 3")
    lead = model.score(data) + peer.negative_log_likelihood(fits[0].parameters, events, end)
    yield Measurement("log-likelihood, less that of hawkes-rs", lead, "nats", ">= -0.1")


def growth(device: str, scale: float) -> Iterator[Measurement]:
    """The default weighted fit, on ten times the data."""
    model, times, sizes = WeightedTPP(random_state=0, trainer={"accelerator": device}), [], []
    for size in EVENTS * scale / 10, EVENTS * scale:
        n_sequences = max(1, round(size / EVENTS_PER_SEQUENCE))
        data = contaminated_scenario(n_sequences=n_sequences, random_state=0).data
        times.append(seconds(partial(model.fit, data), repeats=2))
        sizes.append(data.n_events)
        yield Measurement(f"weighted spline fit, {data.n_events:,} events", times[-1], "s")
    ratio = (times[1] / sizes[1]) / (times[0] / sizes[0])
    yield Measurement("its time per event, large over small", ratio, "x", "<= 1.3")


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Both benchmarks."""
    yield from hawkes(device, scale)
    yield from growth(device, scale)
