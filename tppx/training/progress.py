"""A progress bar that counts iterations."""

import sys
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ProgressBar
from tqdm.auto import tqdm

_LOG_SECONDS = 30


class IterationBar(ProgressBar):
    """One line for the whole fit; Lightning's own bar would restart at every iteration."""

    _bar: Any = None
    _enabled = True

    def disable(self) -> None:
        self._enabled = False

    def enable(self) -> None:
        self._enabled = True

    def on_train_start(self, trainer: Trainer, loop: Any) -> None:
        # A log file keeps every refresh.
        pace = {} if sys.stderr.isatty() else {"mininterval": _LOG_SECONDS, "delay": _LOG_SECONDS}
        self._bar = tqdm(
            desc="Fitting", initial=len(loop.history), disable=not self._enabled, **pace
        )

    def on_train_epoch_end(self, trainer: Trainer, loop: Any) -> None:
        self._bar.set_postfix(loop.history[-1], refresh=False)
        self._bar.update()

    def on_train_end(self, trainer: Trainer, loop: Any) -> None:
        self._bar.close()
        self._bar = None
