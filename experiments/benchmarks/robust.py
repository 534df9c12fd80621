"""Robust clustering against pomegranate's Poisson mixture and scikit-learn's k-means."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from sklearn.cluster import KMeans
from torch import Tensor

from experiments.benchmarks.measure import Measurement, isolated, seconds
from tppx import EventData, RobustClustering
from tppx.losses.catoni import CatoniMean
from tppx.robust.em import em_pass
from tppx.simulate import robust_scenario

_CHUNK = 20_000


def large_log(n_sequences: int) -> EventData:
    """The paper's four classes over four days, with 1% outliers: about 80 events a sequence."""
    sizes = np.diff([*range(0, n_sequences, _CHUNK), n_sequences])
    parts = [
        robust_scenario(
            n_periods=4,
            n_per_class=(size - size // 100) // 4,
            n_outliers=size - (size - size // 100) // 4 * 4,
            random_state=seed,
        ).data
        for seed, size in enumerate(sizes)
    ]
    lengths = np.concatenate([part.event_counts for part in parts])
    return EventData(
        ids=np.arange(n_sequences),
        offsets=np.concatenate([[0], lengths.cumsum()]),
        times=np.concatenate([part.times for part in parts]),
        start=np.zeros(n_sequences),
        end=np.full(n_sequences, 96.0),
        period=24.0,
    )


def fit(data: EventData, device: str, **options: Any) -> RobustClustering:
    """Default settings, with four clusters."""
    return RobustClustering(4, random_state=0, trainer={"accelerator": device}, **options).fit(data)


def timed_fit(n_sequences: int, device: str) -> tuple[float, int]:
    """Seconds for a fit after a small one has loaded the libraries, and the number of events."""
    fit(large_log(300), device)
    data = large_log(n_sequences)
    return seconds(lambda: fit(data, device)), data.n_events


def _pomegranate_pass(counts: Tensor) -> float:
    from pomegranate.distributions import Poisson
    from pomegranate.gmm import GeneralMixtureModel

    starts = [part.mean(dim=0) + 0.01 for part in counts.chunk(4)]
    mixture = GeneralMixtureModel([Poisson(start) for start in starts]).to(counts)

    def one_pass() -> None:
        mixture.summarize(counts)
        mixture.from_summaries()

    return seconds(one_pass, 3)


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Time an EM pass and a whole fit, and see how they grow."""
    size = int(100_000 * scale)
    paper, data = robust_scenario(random_state=0).data, large_log(size)
    yield Measurement("fit, 300 sequences", seconds(lambda: fit(paper, device), 3), "s", "about 1")
    whole = seconds(lambda: fit(data, device), 2)
    yield Measurement(f"fit, {size:,} sequences, {data.n_events:,} events", whole, "s")
    for name, events in ("300", paper), (f"{size:,}", data):
        without = seconds(partial(fit, events, device, n_resamples=0), 2)
        ratio = seconds(partial(fit, events, device), 2) / without
        yield Measurement(f"fit / that without stability, {name} sequences", ratio, "x", "<= 2")
    renewal = seconds(lambda: fit(data, device, family="renewal"), 2)
    yield Measurement("renewal fit / frailty fit", renewal / whole, "x", "<= 4")

    model = fit(data, device)
    shard = model._shard(data)
    counts = shard.collect(lambda batch: batch.stats.counts[:, 0])
    one_pass = seconds(lambda: em_pass(model.model_, CatoniMean(), shard), 5)
    yield Measurement("EM pass", one_pass, "s")
    if find_spec("pomegranate"):
        for dtype in torch.float64, torch.float32:
            ratio = _pomegranate_pass(counts.to(dtype)) / one_pass
            what = f"pomegranate's pass in {str(dtype)[6:]} / ours in float64"
            yield Measurement(what, ratio, "x", ">= 10" if dtype == counts.dtype else "")
    else:
        yield Measurement("pomegranate's pass: needs the 'benchmarks' extra", np.nan, "x")
    binned = counts.numpy(force=True)
    kmeans = seconds(lambda: KMeans(4, n_init=10, random_state=0).fit(binned), 2)
    yield Measurement("fit / KMeans(n_init=10) on ready counts", whole / kmeans, "x", "<= 8")

    (large, _), large_peak = isolated(timed_fit, size, device)
    (small, _), small_peak = isolated(timed_fit, size // 10, device)
    yield Measurement("peak memory of the process", large_peak, "GB", "< 3")
    yield Measurement("time / that for a tenth of the data", large / small, "x", "<= 12")
    yield Measurement("memory / that for a tenth", large_peak / small_peak, "x", "<= 12")
