"""From Lightning's ``Trainer`` arguments to a device."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch

from tppx.data import DataError


def choose_device(trainer: Mapping[str, Any] | None) -> torch.device:
    """The device for work outside the loop. ``auto`` is CUDA, else the CPU: both have float64."""
    trainer = trainer or {}
    accelerator = trainer.get("accelerator", "auto")
    if accelerator not in ("auto", "cpu", "gpu", "cuda"):
        raise DataError(f"The accelerator must be 'auto', 'cpu' or 'gpu', not {accelerator!r}.")
    if accelerator != "cpu" and torch.cuda.is_available():
        devices = trainer.get("devices")
        listed = isinstance(devices, Sequence) and not isinstance(devices, str)
        if listed and not torch.distributed.is_initialized():
            return torch.device("cuda", trainer["devices"][0])
        return torch.device("cuda", torch.cuda.current_device())
    if accelerator in ("gpu", "cuda"):
        raise DataError("A GPU was asked for, but PyTorch finds no CUDA device: use trainer=cpu.")
    return torch.device("cpu")
