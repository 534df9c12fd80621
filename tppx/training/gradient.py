"""Steps that learn by autograd from minibatches, with an optimiser that Lightning steps."""

import inspect
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from tppx.data import EventBatch, EventData
from tppx.training.pieces import Cutter, Pieces
from tppx.training.shard import Shard
from tppx.training.step import Model, Step

# Drift keeps its direction from one epoch to the next and noise does not. A move whose cosine with
# the last is below this halves the learning rate. Any other lowers it a little, so that fits end.
_DRIFT, _DECAY = 0.1, 0.95
# Rprop's first step and its limits. Steps grow and shrink from there, whatever the scale.
_FIRST_STEP, _STEP_LIMITS = 0.02, (1e-6, 1.0)


@dataclass(frozen=True)
class Descent:
    """How minibatches are drawn, and how far each moves the model.

    Attributes:
        seed: For the order of the pieces, and for dropout.
        learning_rate: The optimiser's, before `GradientStep.pace`.
        minibatch_size: Pieces in a minibatch, over all processes; ``None`` suits their length.
        piece_length: The most gaps that a piece scores; ``None`` leaves sequences whole.
        context: The earlier gaps that a piece holds besides.
        least_steps: An epoch goes through small data again until it has made this many steps.
        features: See `Cutter`.
    """

    seed: int
    learning_rate: float = 0.01
    minibatch_size: int | None = None
    piece_length: int | None = 512
    context: int = 64
    least_steps: int = 1
    features: Callable[[EventBatch], Tensor] | None = None

    def suited_to(self, family: nn.Module) -> "Descent":
        """The same, with what a family says of how it may be cut."""
        # A layer or a tensor may happen to have the name of an offer.
        features, context = getattr(family, "features", None), getattr(family, "context", None)
        return replace(
            self,
            piece_length=None if getattr(family, "whole_sequences", False) else self.piece_length,
            context=context if isinstance(context, int) else self.context,
            features=features if takes_features(family) else None,
        )

    def cutter(self, data: EventData) -> Cutter:
        """The data in pieces."""
        return Cutter(data, self.piece_length, self.context, self.features)


def takes_features(family: nn.Module) -> bool:
    """Whether a family offers ``features(batch)``, and its ``forward`` takes the result."""
    parameters = inspect.signature(family.forward).parameters
    return inspect.ismethod(getattr(family, "features", None)) and "features" in parameters


class GradientStep(Step):
    """An iteration is an epoch: `begin`, an optimiser step on each minibatch's `loss`, `iterate`.

    The model is in training mode for `loss` alone. `start` may change which parameters it has.

    Attributes:
        stride: The share of the learning rate that is left.
        last_move: How the parameters moved in the last epoch.
    """

    stride: Tensor
    last_move: Tensor

    def __init__(self, model: Model, descent: Descent) -> None:
        super().__init__(model)
        self.descent = descent
        self.register_buffer("stride", torch.ones((), dtype=torch.float64))
        self.register_buffer("last_move", torch.zeros(0, dtype=torch.float64))

    @abstractmethod
    def loss(self, pieces: Pieces) -> Tensor:
        """The sum of the pieces' losses, in nats. The loop makes it a mean over gaps."""

    def begin(self, shard: Shard[Any]) -> None:
        """Work out from all the data what the epoch's losses need, as an E-step does."""

    def learned(self) -> list[nn.Parameter]:
        """The parameters that the optimiser moves."""
        return [parameter for parameter in self.model.parameters() if parameter.requires_grad]

    def optimizer(self) -> torch.optim.Optimizer:
        """A new optimiser."""
        return torch.optim.Adam(self.learned(), self.descent.learning_rate)

    def pace(self, epochs: float) -> float:
        """The factor on the learning rate after so many epochs. It is asked at every step."""
        return self._stride

    def position(self) -> Tensor:
        """All that is learned, as one vector."""
        return torch.cat([parameter.detach().flatten().double() for parameter in self.learned()])

    def adapt_stride(self, move: Tensor) -> None:
        """Shorten the stride after an epoch, the more if its ``move`` was only noise."""
        if len(self.last_move):
            drifting = torch.cosine_similarity(move, self.last_move, 0, 1e-300) > _DRIFT
            self.stride = (self.stride * _DECAY).where(drifting, self.stride / 2)
        self.last_move = move

    def read_stride(self) -> None:
        """Bring the stride to the host, once an epoch."""
        self._stride = float(self.stride)


def early_parameters(module: nn.Module) -> list[nn.Parameter]:
    """Those that a start may move: all that learn, less any ``late_parameters()``."""
    offers = (getattr(part, "late_parameters", list) for part in module.modules())
    late = {id(parameter) for offer in offers for parameter in offer()}
    return [each for each in module.parameters() if each.requires_grad and id(each) not in late]


class RoughFit:
    """Rprop on the whole of a small sample, for choosing a start.

    It follows the gradient's sign alone, with a step for each parameter that grows while the sign
    holds. So it needs no learning rate, and copes with weights that move under it.
    """

    def __init__(self, module: nn.Module) -> None:
        self._module = module
        self._optimizer = torch.optim.Rprop(
            early_parameters(module), _FIRST_STEP, step_sizes=_STEP_LIMITS
        )

    def run(self, losses: Callable[[], Iterable[Tensor]], n_steps: int) -> None:
        """Descend the sum of ``losses()``, of which only one is held in memory at a time."""
        self._module.train()
        with torch.enable_grad():
            for _ in range(n_steps):
                for loss in losses():
                    loss.backward()
                self._optimizer.step()
                self._module.zero_grad()
        self._module.eval()
