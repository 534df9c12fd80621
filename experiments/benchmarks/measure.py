"""Clocks and memory gauges for the benchmarks."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import torch

T = TypeVar("T")


@dataclass(frozen=True)
class Measurement:
    """One row of the benchmark table; ``target`` is text such as ``">= 10"``."""

    what: str
    value: float
    unit: str
    target: str = ""


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time of some calls, including what they queued on a GPU."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter() - began)
    return min(times)


def isolated(function: Callable[..., T], *args: Any) -> tuple[T, float]:
    """Call a module-level function in a new process: its result, and that process's peak GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def _with_peak(function: Callable[..., T], *args: Any) -> tuple[T, float]:
    return function(*args), peak_memory()


def peak_memory() -> float:
    """The most GB that this process has held so far."""
    if sys.platform == "linux":
        # ru_maxrss would carry over the peak of the parent process.
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
