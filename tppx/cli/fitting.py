"""One training job: data, estimator, run folder."""

import math
import time
from collections.abc import Mapping

from lightning.pytorch.loggers import TensorBoardLogger
from omegaconf import DictConfig

from tppx.cli.app import in_sweep
from tppx.cli.components import built, call, load_data
from tppx.cli.folder import RunFolder
from tppx.cli.holdout import check_holdout, split
from tppx.cli.placement import trainer_arguments
from tppx.cli.publish import Outcome, publish
from tppx.cli.scorer import Scorer
from tppx.cli.scoring import chosen_metric, score_run
from tppx.cli.terminal import collected_warnings, describe, say
from tppx.data import DataError
from tppx.training.devices import describe_devices
from tppx.training.interruption import exiting_on_sigterm
from tppx.training.processes import launched_rank
from tppx.training.rules import BOOLEAN, one_of


def fit_job(config: DictConfig) -> float:
    """Fit, publish, and return the chosen metric. Of several processes, only the first writes."""
    (one_of("auto") | BOOLEAN).check("resume", config.resume)
    check_holdout(config)
    folder = RunFolder(config)
    if folder.finished and config.resume is True and folder.has_same_settings():
        say(f"{folder.path} is finished already.")
        return _chosen(folder.read_metrics(), config.metric)
    folder.refuse_if_finished()
    with exiting_on_sigterm(), folder.recording_failure(), collected_warnings() as warnings:
        return _fit(config, folder, warnings)


def _fit(config: DictConfig, folder: RunFolder, warnings: list[str]) -> float:
    logger = TensorBoardLogger(folder.path, folder.tensorboard.name, "", default_hp_metric=False)
    trainer = trainer_arguments(config) | {"logger": logger}
    model = call("model", built(config.model, "model", config.seed) | {"trainer": trainer})
    model._check_params()
    scorer = Scorer.of(config)
    whole, truth = load_data(built(config.data, "data", config.seed))
    parts = split(config, whole)
    data = parts.training
    rank = launched_rank(model.trainer)
    leader = not rank

    afresh = config.resume is False or (config.resume == "auto" and config.overwrite)
    if afresh and folder.checkpoint.exists():
        if rank is not None:
            # The other processes could read the checkpoint before the first has removed it.
            raise DataError(f"Delete {folder.checkpoint} to start afresh with several tasks.")
        folder.forget_progress()
    if leader:
        say("\n".join([describe(whole), *parts.describe()]))
        say(f"Device: {describe_devices(trainer)}")
        if folder.checkpoint.exists():
            say(f"Resuming from {folder.checkpoint}")
        elif not folder.finished:
            folder.write_config()

    began = time.perf_counter()
    model.fit(data, checkpoint=folder.checkpoint, **parts.fit_arguments(model))
    seconds = time.perf_counter() - began
    tables = model.tables()
    progress = {"n_iter": model.n_iter_, "converged": model.converged_, "fit_seconds": seconds}
    with model._together():
        scores = score_run(model, tables, data, truth)
    metrics = {**model.metrics_, **scores, **parts.scores(model), **progress}
    if scorer:
        metrics = scorer.added_to(metrics, model=model, data=data, test=parts.test, truth=truth)
    if leader:
        folder.forget_results()
        folder.write_config()
        model.save(folder.model)
        publish(Outcome(model, data, tables, metrics, warnings, model._cut_short), folder, logger)
    return _chosen(metrics, config.metric, strict=in_sweep())


def _chosen(metrics: Mapping[str, float | None], name: str, strict: bool = False) -> float:
    name = chosen_metric(name, metrics)
    if strict and name not in metrics:
        raise DataError(f"This run has no metric {name!r}. Choose from: {', '.join(metrics)}.")
    value = metrics.get(name)
    return math.nan if value is None else float(value)
