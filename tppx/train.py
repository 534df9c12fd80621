"""Fit a model and write its run folder: ``python -m tppx.train +experiment=quickstart``."""

from omegaconf import DictConfig

from tppx.cli.app import run_app
from tppx.cli.preflight import preflight


def train(config: DictConfig) -> float:
    """Run one job, and return the metric that ``config.metric`` names."""
    preflight(config)
    # Imported here so that --help and mistakes do not wait for PyTorch.
    from tppx.cli.fitting import fit_job

    return fit_job(config)


if __name__ == "__main__":
    run_app("train", train)
