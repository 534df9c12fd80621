"""How this process was started, and how it starts others."""

import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager


def launched_rank() -> int | None:
    """This process's rank if torchrun or srun started several; otherwise ``None``."""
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
