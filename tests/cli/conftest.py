import json
import os
import subprocess
import sys

import pytest

from tppx.cli.app import run_app
from tppx.predict import predict
from tppx.train import train


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)


@pytest.fixture
def command(monkeypatch):
    """Runs a command in this process, and gives what its jobs returned."""

    def run(name, *arguments):
        job, returned = {"train": train, "predict": predict}[name], []
        monkeypatch.setattr(sys, "argv", [name, *arguments])

        def noted(config):
            returned.append(job(config))
            return returned[-1]

        run_app(name, noted)
        return returned

    return run


@pytest.fixture
def launch():
    """Starts `python -m ...` in a process of its own, which does not outlive the test."""
    processes = []

    def start(*arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)],
            env=os.environ | {"OMP_NUM_THREADS": "1"} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        processes.append(process)
        return process

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def metrics(tmp_path):
    return lambda folder: json.loads((tmp_path / folder / "metrics.json").read_text())
