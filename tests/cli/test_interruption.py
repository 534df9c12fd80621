"""A run that is cut short says so, is not taken for finished, and goes on from where it was."""

import json
import signal
import time
from pathlib import Path

import pytest
import torch

LONG = (
    *("+experiment=robust_sim", "data.n_per_class=10", "data.n_outliers=3", "model.n_init=1"),
    *("model.tol=0", "report=false", "out=run"),
)


def n_saved():
    state = torch.load("run/checkpoints/last.ckpt", weights_only=True)["state_dict"]
    return len(state["_extra_state"]["history"])


@pytest.mark.parametrize("trainer", ["cpu", "ddp"])
def test_sigterm_saves_a_checkpoint_and_exits_with_143(command, launch, metrics, trainer):
    trainer = f"trainer={trainer}", "trainer.accelerator=cpu", "trainer.enable_progress_bar=false"
    process = launch("tppx.train", *LONG, *trainer, "model.max_iter=1000000")
    while process.poll() is None and not Path("run/checkpoints/last.ckpt").exists():
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 143, errors
    assert errors.count(f"Stopped by SIGTERM after iteration {n_saved()}.") == 1
    assert not Path("run/metrics.json").exists()
    last = n_saved() + 2
    command("train", *LONG, f"model.max_iter={last}")
    assert metrics("run")["n_iter"] == last


@pytest.mark.parametrize("limit", ["max_time={milliseconds: 20}", "max_epochs=3"])
def test_a_limit_leaves_the_run_unfinished(command, metrics, limit, capsys):
    command("train", *LONG, "model.max_iter=1000000", f"+trainer.{limit}")
    assert "not finished" in capsys.readouterr().out
    assert Path("run/model.safetensors").exists()
    assert not Path("run/metrics.json").exists()
    last = n_saved() + 2
    command("train", *LONG, f"model.max_iter={last}", "resume=true")
    assert "Resuming" in capsys.readouterr().out
    assert metrics("run")["n_iter"] == last


def test_early_stopping_finishes_the_run_and_the_device_is_recorded(command, metrics, capsys):
    stopper = "{_target_: lightning.pytorch.callbacks.EarlyStopping, monitor: change, min_delta: 9}"
    command("train", *LONG, "trainer=cpu", f"+trainer.callbacks=[{stopper}]")
    assert metrics("run")["n_iter"] == 4
    assert "Device: cpu" in capsys.readouterr().out
    assert json.loads(Path("run/run.json").read_text())["device"] == "cpu"
