"""One prediction job: saved model, new data, tables."""

from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from tppx.cli.components import load_data, plain
from tppx.cli.folder import RunFolder
from tppx.cli.publish import Outcome, publish
from tppx.cli.scoring import score_run
from tppx.cli.terminal import collected_warnings, describe, say
from tppx.data import DataError, Schema
from tppx.training import load


def predict_job(config: DictConfig) -> None:
    """Apply the model, and publish what it says of the data."""
    folder = RunFolder(config)
    if folder.model.exists():
        raise DataError(f"{folder.path} holds a training run. Choose another `out`.")
    folder.refuse_if_finished()
    with folder.recording_failure(), collected_warnings() as warnings:
        model = load(str(config.model_path)).set_params(trainer={"accelerator": config.accelerator})
        data, truth = load_data(_reading(plain(config.data), model.schema_))
        say(describe(data))
        tables = model.tables(data)
        metrics = score_run(model, tables, data, truth)
        folder.write_config()
        publish(Outcome(model, data, tables, metrics, warnings), folder)


def _reading(options: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """Read a file as the training data was read, except where the command line says otherwise."""
    if "path" not in options:
        return options
    overrides = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
    typed = {override.lstrip("+").partition("=")[0] for override in overrides}
    explicit = {key: value for key, value in options.items() if f"data.{key}" in typed}
    reader = "tppx.read_panel" if schema.panel else "tppx.read_events"
    if "data" in typed and options["_target_"] != reader:
        return options
    remembered = {"period": schema.period} if schema.period else {}
    remembered |= schema.read_options
    return {"_target_": reader, "path": options["path"], **remembered, **explicit}
