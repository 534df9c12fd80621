"""Functions that the config files call, as ``${tppx.NAME:...}``."""

import os
from collections.abc import Callable, Sized
from typing import Any

from omegaconf import OmegaConf

# Enough subjects to rank settings by, while most are left to fit on.
_USUAL_HOLDOUT = 0.3


def expanded(path: object) -> str:
    """A path with ``~`` spelt out."""
    return os.path.expanduser(str(path))  # noqa: PTH111


def _tasks(devices: Any) -> int:
    if isinstance(devices, Sized) and not isinstance(devices, str):
        return len(devices)
    if isinstance(devices, int) and devices > 0:
        return devices
    raise ValueError(f"A cluster must be told a number of devices, not trainer.devices={devices}")


def _gpus(accelerator: str, devices: Any) -> int | None:
    return None if accelerator == "cpu" else _tasks(devices)


def _holdout(validation_path: str | None) -> float | None:
    return None if validation_path else _USUAL_HOLDOUT


def register_resolvers() -> None:
    """Make the functions known to OmegaConf."""
    functions: dict[str, Callable[..., Any]] = {
        "path": expanded,
        "tasks": _tasks,
        "gpus": _gpus,
        "holdout": _holdout,
    }
    for name, function in functions.items():
        OmegaConf.register_new_resolver(f"tppx.{name}", function, replace=True)
