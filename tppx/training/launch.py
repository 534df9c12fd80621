"""Runs a `Loop` under a Lightning ``Trainer`` that is silent and writes nothing unless asked."""

import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from lightning.pytorch import Trainer, callbacks
from lightning.pytorch.plugins.environments import ClusterEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from tppx.data import DataError, DataWarning
from tppx.training.checkpoints import Checkpoint
from tppx.training.devices import loop_accelerator, warn_of_idle_gpus
from tppx.training.interruption import Endings, exit_terminated
from tppx.training.loop import Ending, Loop
from tppx.training.processes import cluster_environment, fit_for_spawning, launched_rank
from tppx.training.progress import IterationBar

_DEFAULTS = {
    "devices": 1,
    "max_epochs": -1,
    "logger": False,
    "enable_model_summary": False,
    "enable_progress_bar": False,
    "use_distributed_sampler": False,
}
_FULL_PRECISION = ("None", "32", "32-true", "64", "64-true")
_CUBLAS = "CUBLAS_WORKSPACE_CONFIG"


def launch(
    loop: Loop, arguments: Mapping[str, Any] | None, checkpoint: Checkpoint | None, seeded: bool
) -> None:
    """Run the loop to its end, from the checkpoint if that holds a state."""
    if checkpoint and checkpoint.saved:
        loop.load_state_dict(checkpoint.saved["state_dict"])
        loop.ending, checkpoint.saved = None, None
    if loop.finished:
        return
    options = {**_DEFAULTS, **_with_safe_precision(arguments or {}, loop)}
    accelerator = loop_accelerator(options)
    warn_of_idle_gpus(options, accelerator)
    loop.watched = bool(options.get("callbacks"))
    endings = Endings()
    with _quiet(), fit_for_spawning(), torch.enable_grad():
        trainer = _trainer(options | {"accelerator": accelerator}, endings, checkpoint)
        if trainer.world_size > len(loop.data):
            raise DataError(
                f"{len(loop.data)} subjects cannot be shared among {trainer.world_size} "
                "processes. Use fewer devices."
            )
        if trainer.world_size > 1 and not seeded:
            raise DataError("Several processes must share a seed. Set random_state.")
        with endings.listening(trainer):
            _fit(trainer, loop, endings)
    if endings.signalled or loop.ending == Ending.SIGNAL:
        exit_terminated(_farewell(loop, checkpoint) if trainer.is_global_zero else None)
    if not loop.history:
        raise DataError(
            "The trainer stopped before the end of the first iteration. Raise its max_epochs, "
            "max_steps or max_time."
        )


@contextmanager
def keeping_torch_flags() -> Iterator[None]:
    """Undo what ``deterministic`` and ``benchmark`` set for the whole process."""
    mode, benchmark = torch.get_deterministic_debug_mode(), torch.backends.cudnn.benchmark
    workspace = os.environ.get(_CUBLAS)
    try:
        yield
    finally:
        if torch.get_deterministic_debug_mode() != mode:
            torch.use_deterministic_algorithms(mode > 0, warn_only=mode == 1)
        torch.backends.cudnn.benchmark = benchmark
        os.environ.pop(_CUBLAS, None)
        if workspace is not None:
            os.environ[_CUBLAS] = workspace


def _with_safe_precision(arguments: Mapping[str, Any], loop: Loop) -> Mapping[str, Any]:
    precision = str(arguments.get("precision"))
    if precision in _FULL_PRECISION:
        return arguments
    if not loop.automatic_optimization:
        warnings.warn(
            f"precision={precision!r} is for models that are trained by gradient. This fit needs "
            "exact sums, and runs without it. dtype='float32' makes it faster.",
            DataWarning,
            stacklevel=4,
        )
        return {name: value for name, value in arguments.items() if name != "precision"}
    if precision.endswith("-true"):
        raise DataError(f"precision={precision!r} would round event times. Use 'bf16-mixed'.")
    return arguments


def _trainer(options: dict[str, Any], endings: Endings, checkpoint: Checkpoint | None) -> Trainer:
    given = _as_list(options.get("callbacks"))
    keeps_files = any(isinstance(each, callbacks.Checkpoint) for each in given)
    options.setdefault("enable_checkpointing", keeps_files)
    options["callbacks"] = [*given, endings, *_as_list(checkpoint)]
    has_bar = any(isinstance(each, callbacks.ProgressBar) for each in given)
    if options["enable_progress_bar"] and not has_bar:
        options["callbacks"].append(IterationBar())
    if launched_rank(options) is not None and options.get("strategy") == "ddp_spawn":
        options["strategy"] = "ddp"
    try:
        if (duration := options.pop("max_time", None)) is not None:
            # Only at the end of an iteration is there a state to resume from.
            options["callbacks"].append(callbacks.Timer(duration, interval="epoch"))
        plugins = _as_list(options.get("plugins"))
        if not any(isinstance(each, ClusterEnvironment) for each in plugins):
            options["plugins"] = plugins + _as_list(cluster_environment(options))
        trainer = Trainer(**options)
        if environment := getattr(trainer.strategy, "cluster_environment", None):
            environment.validate_settings(trainer.num_devices, trainer.num_nodes)
    except (AttributeError, MisconfigurationException, RuntimeError, TypeError, ValueError) as e:
        raise DataError(f"Lightning refuses the trainer settings: {e}") from e
    return trainer


def _fit(trainer: Trainer, loop: Loop, endings: Endings) -> None:
    try:
        trainer.fit(loop)
    except MisconfigurationException as error:
        raise DataError(f"Lightning refuses the trainer settings: {error}") from error
    except torch.multiprocessing.ProcessExitedException:
        # A process that is still starting has no handler yet.
        if not endings.signalled:
            raise


def _farewell(loop: Loop, checkpoint: Checkpoint | None) -> str:
    if not loop.history:
        return "before the first iteration."
    where = f"Run it again to go on from {checkpoint.path}." if checkpoint else "Nothing was saved."
    return f"after iteration {len(loop.history)}. {where}"


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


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
