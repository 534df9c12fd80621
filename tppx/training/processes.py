"""How this process was started, and how it starts others."""

import multiprocessing
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def is_parallel(trainer: Mapping[str, Any]) -> bool:
    """Whether these ``Trainer`` arguments may ask for more than one process."""
    devices = trainer.get("devices", 1)
    n_devices = len(devices) if isinstance(devices, list | tuple) else devices
    return n_devices != 1 or trainer.get("num_nodes", 1) != 1


def launched_rank(trainer: Mapping[str, Any]) -> int | None:
    """This process's rank, if it is one of several that torchrun or srun started for one fit."""
    if not is_parallel(trainer):
        return None
    for rank, size in (("RANK", "WORLD_SIZE"), ("SLURM_PROCID", "SLURM_NTASKS")):
        if rank in os.environ and int(os.environ.get(size, 1)) > 1:
            return int(os.environ[rank])
    return None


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
