"""WTPP: how the weighted fit grows, what the default search costs, and a year of counts."""

import warnings
from collections.abc import Iterator
from datetime import datetime
from functools import partial

import numpy as np

from experiments.benchmarks.measure import Measurement, isolated, seconds
from tppx import PanelData, WeightedTPP
from tppx.data import Clock
from tppx.simulate import contaminated_scenario
from tppx.simulate.logs import sample_log

EVENTS = 1_000_000
# Four days of the contaminated sine: 120 events a day, less a fifth, and 72 in the burst.
EVENTS_PER_SEQUENCE = 672
# Half a year at 8 a day.
EVENTS_PER_SUBJECT = 1440
COUNTED_EVENTS, COUNTED_SERIES, HALF_HOURS = 100_000_000, 10, 17_520
# The fit that the default is compared with does not settle on such a log. It gets a tenth of the
# iterations that it would run by default.
FEW_ITERATIONS = 20


def growth(device: str, scale: float) -> Iterator[Measurement]:
    """The default fit where the weights are in charge, on ten times the data."""
    model, times, sizes = WeightedTPP(random_state=0, trainer={"accelerator": device}), [], []
    for size in EVENTS * scale / 10, EVENTS * scale:
        n_sequences = max(1, round(size / EVENTS_PER_SEQUENCE))
        data = contaminated_scenario(n_sequences=n_sequences, random_state=0).data
        times.append(seconds(partial(model.fit, data)))
        sizes.append(data.n_events)
        yield Measurement(f"weighted spline fit, {data.n_events:,} events", times[-1], "s")
    ratio = (times[1] / sizes[1]) / (times[0] / sizes[0])
    yield Measurement("its time per event, large over small", ratio, "x", "<= 1.3")


def real_like(device: str, scale: float) -> Iterator[Measurement]:
    """The default fit with all its tables, on a log with sessions, odd days and drift."""
    model, times, sizes = WeightedTPP(random_state=0, trainer={"accelerator": device}), [], []
    for size in EVENTS * scale / 10, EVENTS * scale:
        data = sample_log(n_subjects=max(1, round(size / EVENTS_PER_SUBJECT)), random_state=0)
        times.append(seconds(partial(model.fit, data)))
        sizes.append(data.n_events)
        yield Measurement(f"default fit and tables, {data.n_events:,} events", times[-1], "s")
    ratio = (times[1] / sizes[1]) / (times[0] / sizes[0])
    yield Measurement("its time per event, large over small", ratio, "x", "<= 1.3")
    model.set_params(family="poisson", max_iter=FEW_ITERATIONS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        named = seconds(partial(model.fit, data))
    yield Measurement('its time over that of family="poisson"', times[1] / named, "x", "<= 3")


def search_counts(device: str, n_events: float) -> tuple[float, bool]:
    """The seconds that a year of counts takes, and whether its outage comes first."""
    rng, start = np.random.default_rng(0), np.arange(HALF_HOURS) / 2
    rates = (1 + 0.6 * np.sin(start * np.pi / 12)) * np.where(start // 24 % 7 < 5, 1, 0.5)
    rates = rates * rng.gamma(100, 0.01, (COUNTED_SERIES, 365)).repeat(48, axis=1)
    rates[0, 5000:5048] = 0
    data = PanelData(
        ids=np.arange(COUNTED_SERIES),
        offsets=np.arange(COUNTED_SERIES + 1) * HALF_HOURS,
        start=np.tile(start, COUNTED_SERIES),
        end=np.tile(start + 0.5, COUNTED_SERIES),
        count=rng.poisson(rates * n_events / rates.sum()).ravel(),
        period=168.0,
        clock=Clock(datetime(2024, 1, 1)),
    )
    model = WeightedTPP(random_state=0, trainer={"accelerator": device})
    elapsed = seconds(partial(model.fit, data))
    return elapsed, model.tables()["anomalies"].select("id", "kind").rows()[:1] == [(0, "omission")]


def counts(device: str, scale: float) -> Iterator[Measurement]:
    """Half-hourly counts, whose cost follows the rows and not their sum."""
    (elapsed, found), peak = isolated(search_counts, device, COUNTED_EVENTS * scale)
    what = f"{COUNTED_SERIES} series of half-hourly counts, {COUNTED_EVENTS * scale:,.0f} events"
    yield Measurement(what, elapsed, "s", "<= 10")
    yield Measurement("its peak memory, imports included", peak, "GB", "<= 1")
    yield Measurement("its one outage is the first anomaly", float(found), "yes", ">= 1")


def run(device: str, scale: float) -> Iterator[Measurement]:
    """All three benchmarks."""
    yield from growth(device, scale)
    yield from real_like(device, scale)
    yield from counts(device, scale)
