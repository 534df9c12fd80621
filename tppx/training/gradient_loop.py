"""The loop for a `GradientStep`, in which Lightning steps the optimiser and its schedule."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only

from tppx.data import EventData
from tppx.training.gradient import GradientStep
from tppx.training.loop import Loop, Schedule
from tppx.training.randomness import Draws, seeded

# Gaps in a minibatch whose size is not given: enough for the arithmetic to outweigh the calls.
_MINIBATCH_GAPS = 2**13
# Names the random streams of this loop.
_ORDER, _DROPOUT = 101, 102


class GradientLoop(Loop):
    """Minibatches under automatic optimisation: clipping, mixed precision and DDP are Lightning's.

    Every process draws the same minibatches and takes its share of each, so their number does not
    change the fit.
    """

    step: GradientStep

    def __init__(self, step: GradientStep, data: EventData, schedule: Schedule) -> None:
        super().__init__(step, data, schedule)
        self.automatic_optimization = True
        del self.tick
        descent = step.descent
        self._cutter = descent.cutter(data)
        self._size = descent.minibatch_size or math.ceil(
            _MINIBATCH_GAPS / self._cutter.sizes.mean()
        )
        self._per_pass = math.ceil(len(self._cutter) / self._size)
        self._n_steps = self._per_pass * math.ceil(descent.least_steps / self._per_pass)
        self._gaps_per_step = self._cutter.sizes.sum() / self._per_pass
        self._minibatches: list[NDArray[np.int64]] = []
        self._optimizer_state: dict[str, Any] | None = None
        self._steps_done = 0

    def get_extra_state(self) -> dict[str, Any]:
        return super().get_extra_state() | {"optimizer": self._optimizer_state}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        super().set_extra_state(state)
        self._optimizer_state = state["optimizer"]

    def load_state_dict(self, state_dict: Mapping[str, Any], *_: Any, **__: Any) -> Any:
        # The parameters are among the step's state too, and only there have their names.
        self.set_extra_state(state_dict["_extra_state"])

    def setup(self, stage: str) -> None:
        # The start may decide which parameters there are, so it precedes DDP and the optimiser.
        self.to(self.trainer.strategy.root_device)
        with seeded(self.device, self.step.descent.seed, _DROPOUT):
            self._open()
        self.learned = nn.ParameterList(self.step.learned())

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:  # type: ignore[override]
        optimizer = self.step.optimizer()
        self.step.read_stride()
        self._steps_done = len(self.history) * self._n_steps
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda _: self.step.pace(self._steps_done / self._n_steps)
        )
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def train_dataloader(self) -> list[int]:
        return list(range(self._n_steps))

    def on_train_start(self) -> None:
        self.step.to(self.device)
        if self._optimizer_state is not None:
            optimizer = self.trainer.optimizers[0]
            state = tree_map_only(Tensor, Tensor.clone, self._optimizer_state)
            optimizer.load_state_dict(optimizer.state_dict() | {"state": state})

    def on_train_epoch_start(self) -> None:
        assert self.shard is not None
        draws = Draws(self.step.descent.seed, _ORDER, len(self.history))
        self._minibatches = [
            positions
            for _ in range(self._n_steps // self._per_pass)
            for positions in self._cutter.shuffled(self._size, draws)
        ]
        with torch.no_grad():
            self.step.begin(self.shard)
        self._origin = self.step.position()
        self.step.train()

    def training_step(self, number: int) -> Tensor:  # type: ignore[override]
        assert self.shard is not None
        rank, n_processes = self.global_rank, self.trainer.world_size
        pieces, weight = self._cutter.take_share(self._minibatches[number], self.shard.placement)
        keys = _DROPOUT, len(self.history), number, rank
        with seeded(self.device, self.step.descent.seed, *keys):
            loss = self.step.loss(pieces) * (weight * n_processes / self._gaps_per_step)
        if n_processes > 1:
            # DDP waits for a gradient of every parameter, used or not.
            loss = loss + sum(parameter.sum() * 0 for parameter in self.learned)
        return loss

    def optimizer_step(self, epoch: int, batch_idx: int, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(epoch, batch_idx, *args, **kwargs)
        self._steps_done = len(self.history) * self._n_steps + batch_idx + 1
        if self.trainer.is_last_batch:
            # Here the epoch ends before the schedule takes its step, which may depend on it.
            self.step.eval()
            self.step.adapt_stride(self.step.position() - self._origin)
            self.step.read_stride()
            state = self.trainer.optimizers[0].state_dict()["state"]
            self._optimizer_state = tree_map_only(Tensor, lambda x: x.to("cpu", copy=True), state)
            with torch.no_grad():
                self._iterate()

    def on_train_end(self) -> None:
        self.step.eval().zero_grad()
        # Lightning moves what it holds to the CPU, and would leave the model on two devices.
        del self.learned
