"""The run folder. ``metrics.json`` is written last: a folder that has one is a finished run."""

import json
import math
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl
from omegaconf import DictConfig, OmegaConf

from tppx.cli.app import in_sweep, overrides, run_path
from tppx.cli.settings import flattened, key_of
from tppx.data import DataError
from tppx.data.atomic import replacing
from tppx.data.table_file import write_table
from tppx.training import model_file
from tppx.training.rules import BOOLEAN, one_of

# Keys that say how a job is run, not what it computes.
LOGISTICS = ("out", "overwrite", "resume", "metric", "trainer", "report", "gather")


class RunFolder:
    """The files of one job. Each appears whole or not at all."""

    def __init__(self, config: DictConfig) -> None:
        BOOLEAN.check("overwrite", config.overwrite)
        BOOLEAN.check("report", config.get("report", True))
        one_of("csv", "parquet").check("tables", config.tables)
        self.config = config
        self.path = run_path(config)
        self.model = self.path / "model.safetensors"
        self.checkpoint = self.path / "checkpoints" / "last.ckpt"
        self.tensorboard = self.path / "tensorboard"
        self.report = self.path / "report.html"
        self._metrics = self.path / "metrics.json"
        self._config = self.path / "config.yaml"
        self._error = self.path / "error.txt"

    @property
    def finished(self) -> bool:
        return self._metrics.exists()

    def has_same_settings(self) -> bool:
        """Whether the run in the folder was asked for the same thing as this one."""
        if not self._config.exists():
            return False
        stored, current = flattened(OmegaConf.load(self._config)), flattened(self.config)
        # An earlier release did not have every key. Those count only where they were asked for.
        typed = {key_of(override) for override in overrides()}
        new = {key for key in current if key in typed or not key.startswith(("model.", "data."))}
        keys = {key for key in stored.keys() | new if key.partition(".")[0] not in LOGISTICS}
        return all(stored.get(key) == current.get(key) for key in keys)

    def refuse_if_finished(self) -> None:
        """Protect a finished run, unless ``overwrite`` is set."""
        if self.finished and not self.config.overwrite:
            raise DataError(
                f"{self.path} holds a finished run. Choose another `out`, or add overwrite=true."
            )

    def forget_progress(self) -> None:
        """Remove the checkpoint and the curves of an earlier fit."""
        self.checkpoint.unlink(missing_ok=True)
        shutil.rmtree(self.tensorboard, ignore_errors=True)

    def forget_results(self) -> None:
        """Remove an earlier run's results and drafts, which a new run may not all replace."""
        self._metrics.unlink(missing_ok=True)
        self._error.unlink(missing_ok=True)
        self.report.unlink(missing_ok=True)
        for draft in (*self.path.glob(".*.partial"), *self.checkpoint.parent.glob(".*.partial")):
            draft.unlink()
        with suppress(DataError):
            for name in model_file.read(self.model).fitted["_tables_"]:
                for suffix in ("csv", "parquet"):
                    (self.path / f"{Path(name).name}.{suffix}").unlink(missing_ok=True)

    @contextmanager
    def recording_failure(self) -> Iterator[None]:
        """In a sweep, leave a failed job's settings and error for ``tppx.gather``."""
        try:
            yield
        except Exception as error:
            if in_sweep() and not self.finished:
                with suppress(Exception):
                    self.write_text(self._error, f"{type(error).__name__}: {error}\n")
                    self.write_config()
            raise

    def write_config(self) -> None:
        self.write_text(self._config, OmegaConf.to_yaml(self.config, resolve=True))

    def write_record(self, **facts: Any) -> None:
        """``run.json``: how the job was asked for, and what it ran on."""
        record = json.dumps({"overrides": overrides(), **facts}, indent=2)
        self.write_text(self.path / "run.json", record + "\n")

    def write_tables(self, tables: Mapping[str, pl.DataFrame]) -> None:
        for name, table in tables.items():
            write_table(table, self.path / f"{name}.{self.config.tables}")

    def write_metrics(self, metrics: Mapping[str, float]) -> None:
        """Finish the run. JSON has no infinities, so those become null."""
        finite = {name: value if math.isfinite(value) else None for name, value in metrics.items()}
        self.write_text(self._metrics, json.dumps(finite, indent=2) + "\n")

    def read_metrics(self) -> dict[str, Any]:
        return dict(json.loads(self._metrics.read_text(encoding="utf-8")))

    @staticmethod
    def write_text(path: Path, text: str) -> None:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
