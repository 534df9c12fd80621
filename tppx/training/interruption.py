"""SIGTERM ends a fit after its present iteration, with a checkpoint and exit status 143."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, NoReturn

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.callbacks import Timer

from tppx.training.loop import Ending

# What a shell reports of a process that the signal killed.
_STATUS = 128 + signal.SIGTERM


class Endings(Callback):
    """Stops all processes together at a SIGTERM to any, and tells the loop why it ended early.

    Attributes:
        signalled: Whether this process has had the signal.
    """

    def __init__(self) -> None:
        self.signalled = False
        self._parent = os.getpid()

    @contextmanager
    def listening(self, trainer: Trainer) -> Iterator[None]:
        """Note the signal, and pass it on to the processes that this one starts."""

        def note(number: int, frame: FrameType | None) -> None:
            self.signalled = True
            if trainer.strategy.launcher and os.getpid() == self._parent:
                trainer.strategy.launcher.kill(number)
            if callable(previous) and previous is not _exit_at_once:
                previous(number, frame)

        previous = signal.getsignal(signal.SIGTERM)
        with _handling(note):
            yield

    def setup(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if os.getpid() != self._parent:
            _install(signal.SIG_IGN if _under_submitit() else self._note)
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, loop: Any) -> None:
        # Lightning has just put in its own, which ends the process with status 0.
        _install(vars(self).pop("_handler"))
        self.signalled |= trainer.received_sigterm and not _under_submitit()
        trainer._signal_connector.received_sigterm = False

    def on_train_epoch_end(self, trainer: Trainer, loop: Any) -> None:
        if trainer.strategy.reduce_boolean_decision(self.signalled, all=False):
            loop.ending = Ending.SIGNAL
            trainer.should_stop, trainer.fit_loop.min_epochs = True, 0

    def on_train_end(self, trainer: Trainer, loop: Any) -> None:
        if loop.ending or loop.finished:
            return
        timers = [each for each in trainer.callbacks if isinstance(each, Timer)]  # type: ignore[attr-defined]
        late = any((timer.time_remaining() or 0) < 0 for timer in timers)
        by_choice = trainer.should_stop and not trainer.strategy.broadcast(late)
        loop.ending = Ending.CALLBACK if by_choice else Ending.LIMIT

    def _note(self, *_: Any) -> None:
        self.signalled = True


@contextmanager
def exiting_on_sigterm() -> Iterator[None]:
    """Outside the loop there is nothing to save: say so, remove drafts, and exit."""
    with _handling(_exit_at_once):
        yield


def exit_terminated(message: str | None) -> NoReturn:
    """Leave with the status that tells a scheduler that the work is not done."""
    if message:
        print(f"Stopped by SIGTERM {message}", file=sys.stderr, flush=True)
    raise SystemExit(_STATUS)


def _exit_at_once(*_: Any) -> None:
    exit_terminated("before the run was finished.")


def _under_submitit() -> bool:
    """It ignores SIGTERM, so as to live until the signal at which it requeues the job."""
    owner = getattr(signal.getsignal(signal.SIGTERM), "__module__", None) or ""
    return "SUBMITIT_EXECUTOR" in os.environ or owner.startswith("submitit")


@contextmanager
def _handling(handler: Any) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGTERM)
    if not _under_submitit():
        _install(handler)
    try:
        yield
    finally:
        _install(previous)


def _install(handler: Any) -> None:
    if handler is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, handler)
