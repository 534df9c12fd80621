"""Checkpoints: written whole, and resumed only by the fit that wrote them."""

import hashlib
import json
import pickle
import time
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from tppx.data import DataError
from tppx.data.atomic import replacing
from tppx.data.former import former_readings
from tppx.data.scanning.scanned import ScannedEvents
from tppx.data.subjects import Subjects

FORMAT = 2
# Writing takes at most this share of a fit's time, however large the state or slow the disk.
_TIME_SHARE = 0.1
_ADVICE = "Delete it, or choose another folder, to start afresh."


class Checkpoint(Callback):
    """Keeps the latest state of a fit in one file.

    Attributes:
        path: The file.
        saved: What the file held when the fit began, if it existed.
    """

    def __init__(
        self,
        path: str | Path,
        data: Subjects[Any],
        settings: Mapping[str, Any],
        saved: dict[str, Any] | None,
    ) -> None:
        self.path = Path(path).expanduser()
        self._stamp: dict[str, Any] = {
            "format": FORMAT,
            "data": _digest(data),
            "settings": json.loads(json.dumps(settings, default=lambda value: value.item())),
        }
        self._due = 0.0
        self._n_before, self._unsaved = 0, False
        self.saved = saved
        if saved:
            self._check(saved["tppx"])

    def seed(self, fresh: int) -> int:
        """The seed of the fit: the interrupted one's, if there is one."""
        self._stamp["seed"] = self.saved["tppx"]["seed"] if self.saved else fresh
        return int(self._stamp["seed"])

    def on_train_epoch_start(self, trainer: Trainer, loop: Any) -> None:
        self._n_before = len(loop.history)

    def on_train_epoch_end(self, trainer: Trainer, loop: Any) -> None:
        # A limit on the steps can end an epoch half way, in a state that no fit can go on from.
        self._unsaved = trainer.is_global_zero and len(loop.history) > self._n_before
        if time.monotonic() >= self._due:
            self._write(loop)

    def on_train_end(self, trainer: Trainer, loop: Any) -> None:
        self._write(loop)

    def on_save_checkpoint(self, trainer: Trainer, loop: Any, checkpoint: dict[str, Any]) -> None:
        """Let a fit go on from a file of Lightning's ``ModelCheckpoint`` as well."""
        checkpoint["tppx"] = self._stamp

    def _write(self, loop: Any) -> None:
        began = time.monotonic()
        if self._unsaved:
            # Through an open file, a full disk raises OSError rather than torch's RuntimeError.
            with replacing(self.path) as draft, draft.open("wb") as file:
                torch.save({"tppx": self._stamp, "state_dict": loop.state_dict()}, file)
            self._due = began + (time.monotonic() - began) / _TIME_SHARE
            self._unsaved = False

    def _check(self, stamp: Mapping[str, Any]) -> None:
        if stamp["data"] != self._stamp["data"]:
            raise DataError(f"The checkpoint {self.path} is from other data. {_ADVICE}")
        for name, was in stamp["settings"].items():
            if (now := self._stamp["settings"].get(name)) != was:
                raise DataError(
                    f"The checkpoint {self.path} is from other settings: {name} was {was!r} and "
                    f"is now {now!r}. {_ADVICE}"
                )


def read_checkpoint(path: str | Path) -> dict[str, Any] | None:
    """What a checkpoint holds, if the file exists."""
    if not (path := Path(path).expanduser()).exists():
        return None
    try:
        saved = torch.load(path, map_location="cpu", weights_only=True)
        stamp = saved["tppx"]
    except (EOFError, KeyError, OSError, RuntimeError, TypeError, pickle.UnpicklingError):
        raise DataError(f"{path} is not a whole tppx checkpoint. {_ADVICE}") from None
    if stamp["format"] > FORMAT:
        raise DataError(f"{path} was written by a newer tppx. Upgrade tppx to resume it.")
    return dict(saved)


def as_checkpointed(data: Subjects[Any], saved: Mapping[str, Any] | None) -> Subjects[Any]:
    """The data as it was read when a format-1 checkpoint was made from it, by other defaults."""
    if not saved or saved["tppx"]["format"] != 1 or _digest(data) == saved["tppx"]["data"]:
        return data
    return next((d for d in former_readings(data) if _digest(d) == saved["tppx"]["data"]), data)


def _digest(data: Subjects[Any]) -> str:
    digest = hashlib.sha256(repr(float(data.period or 0)).encode())
    names = {field.name for field in fields(data)}
    if isinstance(data, ScannedEvents):
        names -= {"times", "marks"}
        digest.update(data.fingerprint.encode())
    if data.covariates is not None:
        digest.update(data.covariates.write_csv().encode())
    for name in sorted(names):
        if isinstance(values := getattr(data, name), np.ndarray):
            text = values.dtype.kind not in "biuf"
            plain = repr(values.tolist()).encode() if text else np.ascontiguousarray(values).data
            digest.update(plain)
    return digest.hexdigest()
