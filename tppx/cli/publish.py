"""Shows a finished job: in the terminal, as a page, and in TensorBoard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl
from lightning.pytorch.loggers import TensorBoardLogger

from tppx.cli.components import plain
from tppx.cli.folder import RunFolder
from tppx.cli.terminal import say
from tppx.data import EventData, PanelData
from tppx.training import Estimator


@dataclass(frozen=True)
class Outcome:
    """What a job found, on its training data or on new data."""

    model: Estimator[Any]
    data: EventData | PanelData
    tables: Mapping[str, pl.DataFrame]
    metrics: Mapping[str, float]
    warnings: Sequence[str]


def publish(outcome: Outcome, folder: RunFolder, logger: TensorBoardLogger | None = None) -> None:
    """Write the tables and, last, the metrics; then sum the job up."""
    folder.write_tables(outcome.tables)
    if logger:
        settings = {key: plain(folder.config)[key] for key in ("model", "data", "seed")}
        logger.log_hyperparams(settings, {f"final/{k}": v for k, v in outcome.metrics.items()})
        logger.finalize("success")
    folder.write_metrics(outcome.metrics)
    say("\n".join(f"  {name:<20} {value:.6g}" for name, value in outcome.metrics.items()))
    say(f"Results are in {folder.path}")
