"""One prediction job: saved model, new data, tables."""

from typing import Any

from omegaconf import DictConfig

from tppx.cli.app import overrides
from tppx.cli.components import load_data, load_model, plain
from tppx.cli.folder import RunFolder
from tppx.cli.publish import Outcome, publish
from tppx.cli.scoring import score_run
from tppx.cli.terminal import collected_warnings, describe, say
from tppx.data import DataError, Schema
from tppx.training.forecasting import Forecaster


def predict_job(config: DictConfig) -> None:
    """Apply the model, and publish what it says of the data."""
    folder = RunFolder(config)
    if folder.model.exists():
        raise DataError(f"{folder.path} holds a training run. Choose another `out`.")
    folder.refuse_if_finished()
    with folder.recording_failure(), collected_warnings() as warnings:
        model = load_model(config)
        if config.horizon is not None and not isinstance(model, Forecaster):
            raise DataError(
                f"A {type(model).__name__} does not forecast. Leave `horizon` out, or fit "
                "model=neural, model=wtpp or model=robust."
            )
        data, truth = load_data(_reading(plain(config.data), model.schema_))
        say(describe(data))
        tables = model.tables(data)
        if config.horizon is not None:
            tables |= model._forecast_tables(data, config.horizon, config.n_paths)
        metrics = score_run(model, tables, data, truth)
        folder.write_config()
        publish(Outcome(model, data, tables, metrics, warnings), folder)


def _reading(options: dict[str, Any], schema: Schema) -> dict[str, Any]:
    """Read a file as the training data was read, except where the command line says otherwise."""
    if "path" not in options:
        return options
    typed = {override.lstrip("+").partition("=")[0] for override in overrides()}
    explicit = {key: value for key, value in options.items() if f"data.{key}" in typed}
    reader = f"tppx.{schema.reader}"
    if "data" in typed and options["_target_"] != reader:
        return options
    remembered = {"period": schema.period} if schema.period else {}
    remembered |= schema.read_options
    return {"_target_": reader, "path": options["path"], **remembered, **explicit}
