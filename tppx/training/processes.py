"""How this process was started, and how it starts others."""

import multiprocessing
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from lightning.pytorch.plugins.environments import ClusterEnvironment, LightningEnvironment

from tppx.training.slurm import StepEnvironment, step_size


def is_parallel(trainer: Mapping[str, Any]) -> bool:
    """Whether these ``Trainer`` arguments may ask for more than one process."""
    devices = trainer.get("devices", 1)
    n_devices = len(devices) if isinstance(devices, list | tuple) else devices
    return n_devices not in (1, "1") or trainer.get("num_nodes", 1) != 1


def launched_rank(trainer: Mapping[str, Any]) -> int | None:
    """This process's rank, if it is one of several that torchrun or srun started for one fit."""
    if not is_parallel(trainer):
        return None
    if _by_torchrun():
        return int(os.environ["RANK"])
    return int(os.environ["SLURM_PROCID"]) if step_size() > 1 else None


def cluster_environment(trainer: Mapping[str, Any]) -> ClusterEnvironment | None:
    """How Lightning finds the other processes; ``None`` where it can tell by itself."""
    if launched_rank(trainer) is None:
        # Lightning would take any SLURM allocation for one that starts its processes.
        return LightningEnvironment()
    if "TORCHELASTIC_RUN_ID" in os.environ or step_size() == 1:
        return None
    return StepEnvironment()


def forks(trainer: Mapping[str, Any]) -> bool:
    """Whether Lightning will fork this process, which it can only until CUDA has been started."""
    strategy = trainer.get("strategy", "auto")
    if strategy == "auto":
        return is_parallel(trainer) and (hasattr(sys, "ps1") or bool(sys.flags.interactive))
    if isinstance(strategy, str):
        return strategy.startswith(("ddp_fork", "ddp_notebook"))
    return getattr(strategy, "_start_method", None) in ("fork", "forkserver")


def _by_torchrun() -> bool:
    return "RANK" in os.environ and int(os.environ.get("WORLD_SIZE", 1)) > 1


@contextmanager
def fit_for_spawning() -> Iterator[None]:
    """Let a fit start processes of its own, even inside a joblib worker, and leave no trace."""
    method, port = multiprocessing.get_start_method(allow_none=True), os.environ.get("MASTER_PORT")
    if method == "loky":
        # A new process inherits the name of the start method, and does not know joblib's.
        multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        if method == "loky":
            multiprocessing.set_start_method(method, force=True)
        if port is None:
            # Lightning leaves its port behind, where the next job of a sweep may find it taken.
            os.environ.pop("MASTER_PORT", None)
