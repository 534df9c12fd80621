"""Reading a large CSV against Polars alone, and fitting one huge sequence or huge totals."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import tppx
from experiments.benchmarks.measure import Measurement, isolated, seconds

ISO = "%Y-%m-%dT%H:%M:%S"
EVENTS_PER_USER = 100
# Each read has a new process, since a second one would reuse the first's memory. The best counts.
ROUNDS = 3


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Reading is on the CPU; ``device`` is for the fit."""
    n_rows = int(10**7 * scale)
    with tempfile.TemporaryDirectory() as folder:
        large, small, shuffled = (Path(folder, f"{name}.csv") for name in "abc")
        write_log(large, n_rows)
        write_log(small, n_rows // 10)
        write_log(shuffled, n_rows, in_order=False)
        _, idle = isolated(warm_up)
        calls: list[tuple[Any, ...]] = [(time_reader, path) for path in (large, small, shuffled)]
        calls += [(time_polars, large, told) for told in (False, True)]
        best = np.min([[isolated(*call) for call in calls] for _ in range(ROUNDS)], axis=0)
    (ours, peak), (ours_small, peak_small), (ours_shuffled, _), (inferring, _), (told, _) = best
    yield Measurement(f"read_events, {n_rows:,} rows with ISO times", ours, "s")
    yield Measurement("over Polars' read_csv(try_parse_dates=True)", ours / inferring, "x", "<= 3")
    yield Measurement("over Polars told the format of the times", ours / told, "x", "<= 3")
    yield Measurement("shuffled rows, over try_parse_dates", ours_shuffled / inferring, "x")
    yield Measurement("time over that for a tenth of the rows", ours / ours_small, "x", "about 10")
    yield Measurement("peak memory", peak, "GB")
    growth = (peak - idle) / max(peak_small - idle, 1e-3)
    yield Measurement("memory beyond imports, over that for a tenth", growth, "x", "about 10")
    n_long, n_short = int(10**6 * scale), max(100, int(10**4 * scale))
    _, peak = isolated(fit_skewed, n_long, n_short, device)
    what = f"peak memory to cluster a sequence of {n_long:,} events among {n_short:,} short ones"
    yield Measurement(what, peak, "GB", "< 2")
    total = int(10**8 * scale)
    taken, peak = isolated(search_totals, max(28, int(365 * scale)), total, device)
    what = f"read and search half-hourly totals of {total:,} events"
    yield Measurement(what, taken, "s", "< 10")
    yield Measurement("peak memory of that search", peak, "GB", "< 1")


def write_log(path: Path, n_rows: int, in_order: bool = True) -> None:
    """A year of ``user_id,timestamp``."""
    rng = np.random.default_rng(0)
    elapsed = rng.integers(0, 365 * 86_400, n_rows)
    elapsed = np.sort(elapsed) if in_order else elapsed
    users = rng.integers(0, n_rows // EVENTS_PER_USER + 1, n_rows)
    log = pl.DataFrame(
        {"user_id": users, "timestamp": np.datetime64("2024", "ms") + 1000 * elapsed}
    )
    log.with_columns(user_id=pl.format("user_{}", "user_id")).write_csv(path, datetime_format=ISO)


def warm_up() -> None:
    """Import the reader, and start Polars."""
    tppx.read_events(pl.read_csv(b"time\n2024-01-01T10:00:00"))


def time_reader(path: Path) -> float:
    """Seconds from the file to `EventData`."""
    warm_up()
    return seconds(lambda: tppx.read_events(path, period="1d"))


def time_polars(path: Path, told: bool) -> float:
    """Seconds to a frame with parsed times, whose format Polars is told or has to find."""
    warm_up()
    if not told:
        return seconds(lambda: pl.read_csv(path, try_parse_dates=True))
    parsed = pl.col("timestamp").str.to_datetime(ISO, cache=False)
    return seconds(lambda: pl.read_csv(path, infer_schema=False).with_columns(parsed))


def fit_skewed(n_long: int, n_short: int, device: str) -> None:
    """Read and cluster one huge sequence among short ones, with two rhythms."""
    rng = np.random.default_rng(0)
    users = np.concatenate([np.zeros(n_long, int), np.repeat(np.arange(1, n_short + 1), 20)])
    hours = 24 * rng.integers(0, 30, len(users)) + rng.normal(8 + 8 * (users % 2), 2) % 24
    events = tppx.read_events(pl.DataFrame({"id": users, "time": hours}), period=24)
    tppx.RobustClustering(n_clusters=2, random_state=0, trainer={"accelerator": device}).fit(events)


def search_totals(n_days: int, total: int, device: str) -> float:
    """Seconds from a frame of half-hourly totals to its anomalies, of which one is planted."""
    ticks = np.arange(48 * n_days)
    rates = total / len(ticks) * (1 - 0.8 * np.cos(2 * np.pi * ticks / 48))
    rates[len(ticks) // 2 :][:8] /= 10
    stamps = np.datetime64("2023", "ms") + 1_800_000 * ticks
    frame = pl.DataFrame({"ds": stamps, "y": np.random.default_rng(0).poisson(rates)})
    model = tppx.WeightedTPP(random_state=0, trainer={"accelerator": device})
    taken = seconds(lambda: model.fit(tppx.read_counts(frame, period="1d")).tables())
    if stamps[len(ticks) // 2] not in model.tables()["anomalies"]["start"].to_numpy():
        raise RuntimeError("The planted outage was not found.")
    return taken
