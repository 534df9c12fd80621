"""Apply a saved model to new data: ``python -m tppx.predict model_path=... data.path=...``."""

from omegaconf import DictConfig

from tppx.cli.app import run_app
from tppx.cli.preflight import preflight


def predict(config: DictConfig) -> None:
    """Write the model's tables for the data."""
    preflight(config)
    # Imported here so that --help and mistakes do not wait for PyTorch.
    from tppx.cli.predicting import predict_job

    predict_job(config)


if __name__ == "__main__":
    run_app("predict", predict)
