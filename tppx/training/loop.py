"""The Lightning loop. An epoch is one outer iteration of a `Step`."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import nn

from tppx.data import DataError
from tppx.data.subjects import Subjects
from tppx.training.shard import Placement, Shard
from tppx.training.step import Step, restore


@dataclass(frozen=True)
class Schedule:
    """When a fit ends, and how many subjects visit the device at once."""

    max_iter: int
    tol: float
    batch_size: int | None


class Ending(StrEnum):
    """Why a loop ended before it had settled or reached ``max_iter``."""

    CALLBACK = "callback"
    LIMIT = "limit"
    SIGNAL = "signal"


class Loop(LightningModule):
    """Runs a step until it settles.

    Steps reduce their own sums, so DistributedDataParallel must not average their gradients too.
    The step is therefore no submodule; its state travels as this module's extra state.

    Attributes:
        ending: Why the trainer stopped the loop, if it did.
        watched: Whether callbacks may monitor the history. Logging for them takes time.
    """

    def __init__(self, step: Step, data: Subjects[Any], schedule: Schedule) -> None:
        super().__init__()
        self.automatic_optimization = False
        # A step in closed form has no optimiser. Lightning counts an optimiser's steps all the
        # same, and DistributedDataParallel wants a parameter.
        self.tick = nn.Parameter(torch.zeros(1, device="cpu"))
        self._held = (step,)
        self.data = data
        self.schedule = schedule
        self.history: list[dict[str, float]] = []
        self.shard: Shard[Any] | None = None
        self.ending: Ending | None = None
        self.watched = False

    @property
    def step(self) -> Step:
        return self._held[0]

    @property
    def converged(self) -> bool:
        return bool(self.history) and self.history[-1]["change"] < self.schedule.tol

    @property
    def finished(self) -> bool:
        return self.converged or len(self.history) >= self.schedule.max_iter

    def get_extra_state(self) -> dict[str, Any]:
        ending = self.ending and self.ending.value
        return {"step": self._step_state(), "history": self.history, "ending": ending}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        restore(self.step, state["step"])
        self.history = state["history"]
        self.ending = Ending(state["ending"]) if state.get("ending") else None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.tick], lr=0.0)

    def train_dataloader(self) -> list[int]:
        # One item an epoch: the step makes its own passes over the shard, as many as it needs.
        return [0]

    def on_train_start(self) -> None:
        self._open()

    def training_step(self, _: int) -> None:
        self._iterate()
        self.optimizers().step()  # type: ignore[union-attr]

    def _open(self) -> None:
        """Summarise this process's share of the data, and choose a start unless resuming."""
        ranks = self.global_rank, self.trainer.world_size
        placement = Placement(self.device, self.schedule.batch_size, *ranks)
        self.step.to(self.device)
        if placement.world_size > 1:
            # Spawned processes begin with the same memory, and must not update it twice.
            for tensor in (*self.step.parameters(), *self.step.buffers()):
                tensor.data = tensor.data.clone()
        self.shard = Shard.of(self.data, self.step.model.summarize, placement)
        if not self.history:
            self.step.start(self.shard)
            if placement.world_size > 1:
                # Rounding differs between GPUs, and a start involves discrete choices.
                restore(self.step, self.trainer.strategy.broadcast(self._step_state()))

    def _iterate(self) -> None:
        """End an iteration: record its progress, and stop if it was the last."""
        assert self.shard is not None
        progress = self.step.iterate(self.shard)
        tensors = {"objective": progress.objective, "change": progress.change, **progress.extras}
        values = torch.stack([value.detach().double() for value in tensors.values()]).tolist()
        record = dict(zip(tensors, values, strict=True))
        self.history.append(record)
        if math.isnan(record["objective"]):
            raise DataError(f"The fit broke down: iteration {len(self.history)} gave NaN.")
        for logger in self.loggers:
            finite = {f"fit/{name}": x for name, x in record.items() if math.isfinite(x)}
            logger.log_metrics(finite, step=len(self.history))
        if self.watched:
            # By the history's names and by TensorBoard's. The loggers count steps by iterations.
            for name, value in record.items():
                exact = torch.tensor(value, dtype=torch.float64, device="cpu")
                for alias in (name, f"fit/{name}"):
                    self.log(alias, exact, logger=False, on_step=True, on_epoch=False, batch_size=1)
        self.trainer.should_stop |= self.finished

    def _step_state(self) -> dict[str, torch.Tensor]:
        return {name: tensor.cpu() for name, tensor in self.step.state_dict().items()}
