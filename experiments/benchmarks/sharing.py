"""The memory of two processes that scan Parquet files, each beside that of one process alone.

Data memory is what a fit and its tables add to the peak of a process that has made a tiny fit.
"""

import multiprocessing
import os
import socket
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sklearn.base import clone

import tppx
from experiments.benchmarks.measure import Measurement, peak_memory

_SUBJECTS, _EVENTS_EACH, _MARKS, _FILES = 100_000, 200, 3, 10
# A neural fit keeps some 60 numbers for each event, so fewer events fill as much memory.
_NEURAL_SUBJECTS = 20_000


def write_log(folder: Path, n_subjects: int, n_events: int, n_files: int) -> None:
    """A file for each day, in order of time. Each subject is busy in the morning or at night."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    for day in range(n_files):
        ids = rng.integers(n_subjects, size=n_subjects * n_events // n_files)
        times = 24 * day + rng.normal(8 + 12 * (ids % 2), 3) % 24
        rows = pl.DataFrame({"id": ids, "time": times, "mark": rng.integers(_MARKS, size=len(ids))})
        rows.sort("time").write_parquet(folder / f"{day}.parquet")


def measured_fit(model: Any, folder: Path, rank: int, size: int, port: int) -> tuple[float, float]:
    """One of the processes that torchrun would start: its data memory in GB, and its objective."""
    place = {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": size, "MASTER_PORT": port}
    os.environ.update({name: str(value) for name, value in place.items()}, MASTER_ADDR="127.0.0.1")
    warnings.simplefilter("ignore")
    model.trainer |= {"devices": size, "strategy": "ddp" if size > 1 else "auto"}
    peaks = []
    for name in ("tiny", "log"):
        fitted = clone(model).fit(tppx.data.scan_events(folder / name, period=24))
        objective = fitted.metrics_["objective"]
        peaks.append(peak_memory())
    return peaks[1] - peaks[0], objective


def compare(model: Any, n_subjects: int) -> Iterator[Measurement]:
    """Fit in one process, and then in two."""
    with tempfile.TemporaryDirectory() as name, socket.socket() as probe:
        write_log((folder := Path(name)) / "tiny", 40, _EVENTS_EACH, _FILES)
        write_log(folder / "log", n_subjects, _EVENTS_EACH, _FILES)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        results = []
        for size in (1, 2):
            with ProcessPoolExecutor(size, multiprocessing.get_context("spawn")) as pool:
                jobs = [
                    pool.submit(measured_fit, model, folder, n, size, port) for n in range(size)
                ]
                results += [job.result() for job in jobs]
    (alone, objective), *shared = results
    what = f"{type(model).__name__}, {n_subjects * _EVENTS_EACH:,} events"
    yield Measurement(f"{what}: data memory of one process", alone, "GB")
    share = 100 * max(memory for memory, _ in shared) / alone
    yield Measurement(f"{what}: of the larger of two", share, "%", "< 65")
    difference = 1e6 * abs(shared[0][1] / objective - 1)
    yield Measurement(f"{what}: difference in the objective", difference, "ppm")


def run(device: str, scale: float) -> Iterator[Measurement]:
    """Memory does not grow with the iterations, so a few will do."""
    settings: dict[str, Any] = {"random_state": 0, "trainer": {"accelerator": device}}
    robust = tppx.RobustClustering(2, family="frailty", n_init=1, max_iter=2, **settings)
    yield from compare(robust, int(_SUBJECTS * scale))
    neural = tppx.NeuralTPP(width=8, dropout=0, minibatch_size=256, max_iter=1, **settings)
    yield from compare(neural, int(_NEURAL_SUBJECTS * scale))
