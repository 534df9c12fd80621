"""From the ``trainer`` node, and how the job was launched, to the trainer's arguments."""

import multiprocessing
import warnings
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tppx.cli.app import in_sweep
from tppx.cli.components import built
from tppx.data import DataError, DataWarning
from tppx.training.processes import is_parallel, launched_rank
from tppx.training.slurm import step_size


def trainer_arguments(config: DictConfig) -> dict[str, Any]:
    """The arguments of Lightning's ``Trainer`` for this job."""
    trainer = built(config.trainer, "trainer")
    if step_size() > 1 and not is_parallel(trainer):
        warnings.warn(
            f"srun started {step_size()} tasks, and each fits alone, so each needs its own `out`. "
            "To fit together, use trainer=ddp with a device for each task.",
            DataWarning,
            stacklevel=2,
        )
    # Lightning's own "ddp" would run this command again in each process, a whole sweep included.
    if launched_rank(trainer) is None and trainer.get("strategy", "auto") in ("auto", "ddp"):
        if trainer.get("num_nodes", 1) != 1:
            raise DataError("Several nodes need srun, torchrun or launcher=slurm to start them.")
        trainer["strategy"] = "ddp_spawn" if is_parallel(trainer) else "auto"
    if in_sweep() and "joblib" in HydraConfig.get().launcher._target_:
        trainer["devices"] = _own_gpus(trainer)
    return trainer


def _own_gpus(trainer: dict[str, Any]) -> Any:
    """The GPUs of this joblib worker. Workers are numbered in a row, and take them in turn."""
    wanted, n_gpus = trainer.get("devices", 1), torch.cuda.device_count()
    if trainer.get("accelerator") == "cpu" or not (isinstance(wanted, int) and 0 < wanted < n_gpus):
        return wanted
    number = multiprocessing.current_process().name.rpartition("-")[2]
    turn = int(number) - 1 if number.isdigit() else HydraConfig.get().job.num
    first = turn % (n_gpus // wanted) * wanted
    return list(range(first, first + wanted))
