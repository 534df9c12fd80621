"""Positive quantities, kept as logs so that any optimiser may move them."""

import torch
from torch import Tensor, nn


class Positive:
    """An attribute ``x`` of a module that reads and writes its parameter ``log_x``."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = f"log_{name}"

    def __get__(self, module: nn.Module, owner: type | None = None) -> Tensor:
        return self if module is None else getattr(module, self._name).exp()

    def __set__(self, module: nn.Module, value: Tensor) -> None:
        setattr(module, self._name, nn.Parameter(as_log(value)))


def as_log(value: Tensor) -> Tensor:
    """The log of what is positive, or has been rounded to zero."""
    return value.detach().clamp(min=torch.finfo(value.dtype).tiny ** 0.5).log()


def store_as_log(state: dict[str, Tensor], prefix: str, *names: str) -> None:
    """Convert the entries of a state dict of format 1, which kept the quantities themselves."""
    for name in names:
        if prefix + name in state:
            state[f"{prefix}log_{name}"] = as_log(state.pop(prefix + name))
