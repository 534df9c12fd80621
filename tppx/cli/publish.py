"""Shows a finished job: in the terminal, as a page, and in TensorBoard."""

import platform
import shlex
import shutil
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl
import torch
from lightning.pytorch.loggers import TensorBoardLogger
from omegaconf import DictConfig, OmegaConf

from tppx import __version__
from tppx.cli.app import overrides
from tppx.cli.folder import RunFolder
from tppx.cli.scoring import chosen_metric
from tppx.cli.settings import flattened, key_of
from tppx.cli.terminal import say
from tppx.data import EventData, PanelData
from tppx.report import dashboard, page
from tppx.report.finding import finding
from tppx.report.gallery import laid_out
from tppx.report.results import Results
from tppx.report.words import number
from tppx.training import Estimator
from tppx.training.devices import describe_devices

# The metrics that are shown first, with the one that a sweep optimises.
_HEADLINES = ("heldout_log_likelihood", "log_likelihood", "purity", "ari", "n_iter", "fit_seconds")
# A repeat of a job is one job, in a new folder.
_NOT_REPEATED = ("out", "overwrite", "resume", "launcher", "sweeper", "hydra")
_KEPT_BACK = ("holdout", "validation", "test")
_VERSIONS = f"tppx {__version__}, PyTorch {torch.__version__}, Python {platform.python_version()}"
_APPLIED = ", applied to new data. Curves, and ratios between them, are the saved model's."


@dataclass(frozen=True)
class Outcome:
    """What a job found, on its training data or on new data."""

    model: Estimator[Any]
    data: EventData | PanelData
    tables: Mapping[str, pl.DataFrame]
    metrics: Mapping[str, float]
    warnings: Sequence[str]
    cut_short: bool = False


def publish(outcome: Outcome, folder: RunFolder, logger: TensorBoardLogger | None = None) -> None:
    """Write the tables, the report and, last, the metrics; then sum the job up."""
    folder.write_tables(outcome.tables)
    device = describe_devices(outcome.model.trainer or {})
    folder.write_record(device=device, versions=_VERSIONS)
    sentences: Sequence[str] = []
    if folder.config.get("report", True):
        results = Results(outcome.tables, outcome.model.schema_, outcome.data)
        sentences, charts = finding(results), laid_out(results)
        run = _run(outcome, folder, device)
        folder.write_text(folder.report, page.render(results, sentences, charts, run))
        if logger:
            dashboard.log_results(logger.experiment, sentences, charts)
    metrics = outcome.metrics
    wanted = [chosen_metric(folder.config.get("metric"), metrics), *_HEADLINES]
    headlines = {name: metrics[name] for name in wanted if name in metrics}
    if logger:
        # The HParams table opens with the first tags in the alphabet.
        tagged = {f"{'final' if k in headlines else 'other'}/{k}": v for k, v in metrics.items()}
        # It shows only the start of a name, and merges the runs that share one.
        name = f"{folder.path.name} in {folder.path.absolute().parent}"
        settings = _settings(folder.config) | {"device": device}
        dashboard.log_trial(logger.experiment, name, settings, tagged)
        logger.experiment.close()
        # Lightning's own record of the hyperparameters is empty; config.yaml has them.
        (folder.tensorboard / logger.NAME_HPARAMS_FILE).unlink(missing_ok=True)
    if not outcome.cut_short:
        folder.write_metrics(metrics)
    say(_summary(sentences, headlines, folder))
    if outcome.cut_short:
        say("The run is not finished. Start it again with the same `out` to go on.")


def _run(outcome: Outcome, folder: RunFolder, device: str) -> page.Run:
    config, trained = folder.config, "model_path" not in folder.config
    kept = [each for each in overrides() if _group(each) not in _NOT_REPEATED]
    tables = [f"{name}.{config.tables}" for name in outcome.tables]
    return page.Run(
        title=type(outcome.model).__name__ + ("" if trained else _APPLIED),
        command=shlex.join(["python", "-m", "tppx.train" if trained else "tppx.predict", *kept]),
        config=OmegaConf.to_yaml(config, resolve=True),
        versions=f"{_VERSIONS}; on {device}",
        metrics=outcome.metrics,
        warnings=outcome.warnings,
        files=[
            *tables,
            *["metrics.json"] * (not outcome.cut_short),
            "config.yaml",
            *[folder.model.name] * trained,
        ],
    )


def _group(override: str) -> str:
    """The first word of the key that an override sets."""
    return key_of(override).replace("/", ".").partition(".")[0]


def _settings(config: DictConfig) -> dict[str, Any]:
    """What a job computes, under the keys of the command line. An object goes by its class."""
    settings: dict[str, Any] = {"seed": config.seed}
    for key, value in flattened(config).items():
        group = key.partition(".")[0]
        if key.endswith(".random_state") and value == config.seed:
            continue
        if key.endswith("._target_"):
            key, value = key.removesuffix("._target_"), value.rpartition(".")[2]
        if group in ("model", "data") or (group in _KEPT_BACK and value is not None):
            settings[key] = value
    return settings


def _summary(sentences: Sequence[str], headlines: Mapping[str, float], folder: RunFolder) -> str:
    figures = ", ".join(f"{name} {number(value)}" for name, value in headlines.items())
    width = max(40, shutil.get_terminal_size(fallback=(120, 24)).columns)
    details = [
        textwrap.fill(line, width, initial_indent="  ", subsequent_indent="    ")
        for line in (*sentences[1:], figures)
    ]
    if not sentences:
        return "\n".join([*details, f"Results are in {folder.path}"])
    where = [f"Results are in {folder.path}", f"Open {folder.report}"]
    return "\n".join(["", textwrap.fill(sentences[0], width), *details, "", *where])
