"""A progress bar that counts iterations."""

from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm.auto import tqdm


class IterationBar(ProgressBar):
    """One line for the whole fit; Lightning's own bar would restart at every iteration."""

    _bar: Any = None
    _enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, loop: Any) -> None:
        self._bar = tqdm(desc="Fitting", initial=len(loop.history), disable=not self._enabled)

    def on_train_epoch_end(self, trainer: Trainer, loop: Any) -> None:
        self._bar.set_postfix(loop.history[-1], refresh=False)
        self._bar.update()

    def on_train_end(self, trainer: Trainer, loop: Any) -> None:
        self._bar.close()
        self._bar = None
