"""Runs a `Loop` under a Lightning ``Trainer`` that is silent and writes nothing unless asked."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from tppx.data import DataError
from tppx.training.checkpoints import Checkpoint
from tppx.training.devices import choose_device
from tppx.training.loop import Loop
from tppx.training.processes import fit_for_spawning, launched_rank
from tppx.training.progress import IterationBar

_DEFAULTS = {
    "devices": 1,
    "max_epochs": -1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "use_distributed_sampler": False,
}


def launch(
    loop: Loop, arguments: Mapping[str, Any] | None, checkpoint: Checkpoint | None, seeded: bool
) -> None:
    """Run the loop to its end, from the checkpoint if that holds a state."""
    if checkpoint and checkpoint.saved:
        loop.load_state_dict(checkpoint.saved["state_dict"])
        checkpoint.saved = None
    if loop.finished:
        return
    with _quiet(), fit_for_spawning(), torch.enable_grad():
        trainer = _trainer(arguments or {}, checkpoint)
        if trainer.world_size > len(loop.data):
            raise DataError(
                f"{len(loop.data)} subjects cannot be shared among {trainer.world_size} "
                "processes. Use fewer devices."
            )
        if trainer.world_size > 1 and not seeded:
            raise DataError("Several processes must share a seed. Set random_state.")
        trainer.fit(loop)


def _trainer(arguments: Mapping[str, Any], checkpoint: Checkpoint | None) -> Trainer:
    options: dict[str, Any] = {**_DEFAULTS, **arguments}
    options["accelerator"] = choose_device(arguments).type
    given = options.get("callbacks") or []
    options["callbacks"] = [given] if isinstance(given, Callback) else list(given)
    if checkpoint:
        options["callbacks"].append(checkpoint)
    if options["enable_progress_bar"]:
        options["callbacks"].append(IterationBar())
    try:
        if launched_rank(options) is None:
            # Lightning would take any SLURM allocation for one that starts its processes.
            options.setdefault("plugins", [LightningEnvironment()])
        elif SLURMEnvironment.detect() and not TorchElasticEnvironment.detect():
            # submitit requeues the job; Lightning must not do so as well.
            options.setdefault("plugins", [SLURMEnvironment(auto_requeue=False)])
        return Trainer(**options)
    except (MisconfigurationException, RuntimeError, TypeError, ValueError) as error:
        raise DataError(f"Lightning refuses the trainer settings: {error}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Lightning's banners and its advice on data loaders, which do not apply here."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
