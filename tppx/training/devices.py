"""From Lightning's ``Trainer`` arguments to a device."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from tppx.data import DataError, DataWarning
from tppx.training.processes import forks, is_parallel

_DRIVER_GPUS = Path("/proc/driver/nvidia/gpus")


def check_accelerator(trainer: Mapping[str, Any] | None) -> None:
    """Refuse what cannot be had. CUDA is not started, since no process could be forked after."""
    accelerator = (trainer or {}).get("accelerator", "auto")
    if accelerator not in ("auto", "cpu", "gpu", "cuda"):
        raise DataError(f"The accelerator must be 'auto', 'cpu' or 'gpu', not {accelerator!r}.")
    # Importing Lightning has made this ask the driver's management library instead of CUDA.
    if accelerator in ("gpu", "cuda") and not torch.cuda.is_available():
        raise _no_gpu()


def loop_accelerator(trainer: Mapping[str, Any]) -> str:
    """``"cuda"`` or ``"cpu"``, for the processes of a fit."""
    if not forks(trainer):
        return choose_device(trainer).type
    return "cuda" if trainer.get("accelerator") != "cpu" and torch.cuda.is_available() else "cpu"


def choose_device(trainer: Mapping[str, Any] | None) -> torch.device:
    """The device for work outside the loop. ``auto`` is CUDA, else the CPU: both have float64.

    A process that forks others, as a notebook does, stays on the CPU so that it can do so again.
    """
    check_accelerator(trainer := trainer or {})
    accelerator = trainer.get("accelerator", "auto")
    if accelerator == "cpu" or forks(trainer) or not torch.cuda.is_available():
        return torch.device("cpu")
    try:
        current = torch.cuda.current_device()
    except RuntimeError as error:
        # A driver that is too old lists its GPUs, and fails only now.
        if accelerator == "auto":
            return torch.device("cpu")
        raise _no_gpu() from error
    listed = _listed(trainer)
    alone = listed and not torch.distributed.is_initialized()
    return torch.device("cuda", listed[0] if alone else current)


def describe_devices(trainer: Mapping[str, Any]) -> str:
    """What a fit runs on, in a few words."""
    accelerator, device = loop_accelerator(trainer), choose_device(trainer)
    n_nodes, n_devices = trainer.get("num_nodes", 1), _count(trainer, accelerator)
    name = f" ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else ""
    if n_nodes * n_devices == 1:
        return f"{device}{name}"
    nodes = f" on each of {n_nodes} nodes" if n_nodes > 1 else ""
    return f"{accelerator}{name}, {n_devices} {'process' if n_devices == 1 else 'processes'}{nodes}"


def count_processes(trainer: Mapping[str, Any] | None) -> int:
    """The number of processes in a fit, over all nodes."""
    if not is_parallel(trainer := trainer or {}):
        return 1
    return int(trainer.get("num_nodes", 1) * _count(trainer, loop_accelerator(trainer)))


def warn_of_idle_gpus(trainer: Mapping[str, Any], accelerator: str) -> None:
    """Warn of a GPU that ``auto`` should have found, and of any that SLURM holds for nothing."""
    allocated, asked = _allocated(), trainer.get("accelerator", "auto")
    if accelerator == "cuda":
        # Whoever lists devices is sharing them out.
        if _listed(trainer) or (used := _count(trainer, accelerator)) >= allocated:
            return
        message = f"SLURM allocated {allocated} GPUs, and this fit uses {used}. Raise `devices`."
    elif asked == "cpu" and allocated:
        message = "SLURM allocated a GPU, but the accelerator is 'cpu'."
    elif asked == "auto" and (allocated or _gpu_is_present()):
        message = f"There is a GPU, but this fit runs on the CPU: {_why_not()}."
    else:
        return
    warnings.warn(message, DataWarning, stacklevel=4)


def _listed(trainer: Mapping[str, Any]) -> list[int]:
    """The devices, if they are named one by one: ``[1, 3]`` or ``"1,3"``."""
    devices = trainer.get("devices")
    if isinstance(devices, str) and "," in devices:
        return [int(index) for index in devices.split(",") if index.strip()]
    return list(devices) if isinstance(devices, list | tuple) else []


def _count(trainer: Mapping[str, Any], accelerator: str) -> int:
    devices = str(trainer.get("devices", 1))
    every = torch.cuda.device_count() if accelerator == "cuda" else 1
    return len(_listed(trainer)) or (int(devices) if devices.isdigit() else every)


def _allocated() -> int:
    """The GPUs that SLURM gave this job on this node."""
    if (count := os.environ.get("SLURM_GPUS_ON_NODE", "")).isdigit():
        return int(count)
    listed = os.environ.get("SLURM_STEP_GPUS") or os.environ.get("SLURM_JOB_GPUS")
    return len(listed.split(",")) if listed else 0


def _gpu_is_present() -> bool:
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        return visible not in ("", "-1", "NoDevFiles")
    # On a cluster, the GPUs that were not allocated are other people's.
    on_this_machine = torch.cuda.device_count() > 0 or any(_DRIVER_GPUS.glob("*"))
    return on_this_machine and "SLURM_JOB_ID" not in os.environ


def _why_not() -> str:
    if torch.version.cuda is None:
        return f"PyTorch {torch.__version__} is a build without CUDA"
    return (
        f"PyTorch {torch.__version__} cannot start CUDA {torch.version.cuda}. If nvidia-smi shows "
        "an older CUDA version, install a build of PyTorch for that one"
    )


def _no_gpu() -> DataError:
    return DataError(
        f"A GPU was asked for, but PyTorch finds no CUDA device: {_why_not()}. Or use trainer=cpu."
    )
