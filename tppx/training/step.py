"""The two roles that a method gives to the loop: its model and its step."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from tppx.training.shard import Shard


class Model(nn.Module, ABC):
    """Parameters and a likelihood. A model knows tensors only."""

    @abstractmethod
    def summarize(self, batch: Any) -> Any:
        """Reduce a padded batch, once, to what the likelihood needs.

        The result is a tensor, a `Tensors` record or a tuple of them. It is kept for the whole
        fit, so it must not depend on anything that is learned.
        """


@dataclass(frozen=True)
class Progress:
    """What an iteration reports. All values are scalar tensors, read from the device at once.

    Attributes:
        objective: What the fit maximises.
        change: How far the fit moved, free of units. The fit ends when this is below ``tol``.
        extras: Further values for the history and TensorBoard, the same ones every iteration.
    """

    objective: Tensor
    change: Tensor
    extras: Mapping[str, Tensor] = field(default_factory=dict)


class Step(nn.Module, ABC):
    """One outer iteration: accumulate sums over a `Shard`, then update the model.

    Whatever a step remembers between calls is a parameter or a buffer, of itself or of its model.
    Those are what checkpoints store and what processes pass on; their shapes may change.
    """

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def start(self, shard: Shard[Any]) -> None:
        """Choose the starting point. A resumed fit skips this."""

    @abstractmethod
    def iterate(self, shard: Shard[Any]) -> Progress:
        """Improve the model once."""


def restore(module: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Load a state dict, giving each parameter and buffer the stored shape.

    A module with ``_meet(state, prefix)`` is shown the state first. It may grow to suit that, or
    convert the entries of an earlier format in place.
    """
    state = dict(state)
    for name, part in list(module.named_modules()):
        if meet := getattr(part, "_meet", None):
            meet(state, f"{name}." if name else "")
    for name, tensor in module.state_dict(keep_vars=True).items():
        if name in state and state[name].shape != tensor.shape:
            tensor.data = torch.empty_like(state[name], device=tensor.device)
    module.load_state_dict(state)
