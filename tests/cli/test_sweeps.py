import multiprocessing
import socket
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest
import submitit
import torch
from hydra import compose, initialize_config_dir

import tppx
from tests.contract.checks import assert_same_tables
from tppx.cli import fitting
from tppx.cli.catalogue import CONFIGS
from tppx.cli.sweep import Layout, gather

SMALL = ("+experiment=robust_sim", "data.n_per_class=10", "data.n_outliers=3", "model.n_init=2")


def finish(process):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    return output


def assert_same_model(first, second):
    found, expected = (tppx.load(f"{run}/model.safetensors").tables() for run in (first, second))
    assert_same_tables(found, expected)


def test_a_failed_job_spares_the_rest_and_gather_names_it(command, metrics, capsys):
    with pytest.raises(SystemExit, match="n_clusters=99"):
        command("train", "-m", *SMALL, "model.n_clusters=99,3", "seed=0,1", "out=sweep")
    Path("sweep/1/error.txt").unlink()
    capsys.readouterr()
    gather([Path("sweep")], Layout(["ari"]))
    printed = capsys.readouterr().out
    assert "2 of 4 jobs finished" in printed
    assert "Failed: sweep/0: DataError: n_clusters=99" in printed
    assert "Unfinished: sweep/1" in printed
    scores = pl.Series([metrics(f"sweep/{job}")["log_likelihood"] for job in (2, 3)])
    gather([Path("sweep")], Layout())
    summary = pl.read_csv("sweep/summary.csv")
    assert summary["log_likelihood_mean"].item() == pytest.approx(scores.mean())
    assert summary["log_likelihood_sd"].item() == pytest.approx(scores.std())


def test_joblib_sweep_with_two_processes_in_each_job(command, launch):
    sweep = "launcher=joblib", "hydra.launcher.n_jobs=2", "model.n_clusters=3,4", "out=sweep"
    finish(launch("tppx.train", *SMALL, *sweep, "trainer=ddp", "trainer.accelerator=cpu"))
    command("train", *SMALL, "out=alone")
    assert_same_model("sweep/1", "alone")
    gather([Path("sweep")], Layout())
    assert pl.read_csv("sweep/summary.csv")["model.n_clusters"].to_list() == [3, 4]


def test_submitit_sweep(launch, metrics):
    finish(launch("tppx.train", *SMALL, "launcher=submitit_local", "seed=0,1", "out=sweep"))
    assert metrics("sweep/0")["n_events"] != metrics("sweep/1")["n_events"]
    assert "2 of 2 jobs finished" in finish(launch("tppx.gather", "sweep"))


def test_two_nodes_fit_together_and_only_the_first_writes(command, launch):
    """Two processes on the loopback interface, with the environment that srun gives two nodes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    job = {
        "SLURM_NTASKS": "2",
        "SLURM_NTASKS_PER_NODE": "1",
        "SLURM_LOCALID": "0",
        "SLURM_JOB_ID": "1",
        "SLURM_JOB_NAME": "interactive",
        "SLURM_STEP_ID": "0",
        "SLURM_STEP_NUM_TASKS": "2",
    }
    job |= {"SLURM_NNODES": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    trainer = "trainer=ddp", "trainer.accelerator=cpu", "trainer.devices=1", "trainer.num_nodes=2"
    nodes = [
        launch(
            "tppx.train", *SMALL, *trainer, f"out=node{n}", SLURM_PROCID=n, SLURM_NODEID=n, **job
        )
        for n in "01"
    ]
    assert "43 subjects" in finish(nodes[0])
    assert "subjects" not in finish(nodes[1])
    assert not Path("node1").exists()
    command("train", *SMALL, "out=alone")
    assert_same_model("node0", "alone")


def test_the_slurm_launcher_asks_for_a_task_and_a_gpu_per_device():
    overrides = ["launcher=slurm", "trainer=ddp", "trainer.devices=4", "trainer.num_nodes=3"]
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        asked = compose("train", overrides, return_hydra_config=True).hydra.launcher
    assert (asked.nodes, asked.tasks_per_node, asked.gpus_per_node) == (3, 4, 4)


def test_each_job_of_a_slurm_sweep_asks_for_its_own_size(command, monkeypatch):
    arrays = []

    def submit(executor, _, overrides, key, numbers, *__):
        asked = executor._executor.parameters
        arrays.append((numbers, asked["ntasks_per_node"], asked.get("gpus_per_node")))
        return [SimpleNamespace(results=lambda: [SimpleNamespace(return_value=0)])] * len(numbers)

    monkeypatch.setattr(submitit.SlurmExecutor, "affinity", classmethod(lambda _: 1))
    monkeypatch.setattr(submitit.AutoExecutor, "map_array", submit)
    grid = "seed=0,1", "trainer.accelerator=cpu,gpu", "trainer.devices=1,4"
    command("train", *SMALL, "launcher=slurm", "trainer=ddp", *grid)
    assert arrays == [((0, 4), 1, None), ((1, 5), 4, None), ((2, 6), 1, 1), ((3, 7), 4, 4)]


@pytest.mark.parametrize(
    ("devices", "expected"),
    [(1, [[0], [1], [2], [3], [0]]), (2, [[0, 1], [2, 3]] * 2 + [[0, 1]])],
    ids=["one each", "two each"],
)
def test_joblib_workers_take_the_gpus_in_turn(command, monkeypatch, devices, expected):
    given = []

    def fit_job(config):
        worker = SimpleNamespace(name=f"LokyProcess-{config.seed + 1}")
        with monkeypatch.context() as patch:
            patch.setattr(multiprocessing, "current_process", lambda: worker)
            given.append(fitting.trainer_arguments(config)["devices"])

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(fitting, "fit_job", fit_job)
    launcher = "launcher=joblib", "hydra.launcher.n_jobs=1"
    command("train", *SMALL, *launcher, f"trainer.devices={devices}", "seed=range(5)")
    assert given == expected
