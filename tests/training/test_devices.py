"""Which device and which processes a fit gets, with CUDA's answers and SLURM's variables mocked."""

import os
import warnings

import pytest
import torch

import tppx
from tppx.baselines import ConstantRate
from tppx.training import devices
from tppx.training.processes import cluster_environment, launched_rank

TWO = {"devices": 2}
BATCH = {"JOB_ID": "7", "NTASKS": "2", "NTASKS_PER_NODE": "2", "PROCID": "0", "LOCALID": "0"}
STEP = BATCH | {"STEP_ID": "0", "STEP_NUM_TASKS": "2", "PROCID": "1", "NODEID": "0"}


@pytest.fixture
def slurm(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "CUDA_VISIBLE"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(devices, "_DRIVER_GPUS", tmp_path)
    return lambda values: [monkeypatch.setenv(f"SLURM_{k}", v) for k, v in values.items()]


@pytest.fixture
def old_driver(monkeypatch):
    """Two GPUs that are listed, and on which CUDA does not start. Gives the attempts to."""
    attempts = []

    def start():
        attempts.append(1)
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "_lazy_init", start)
    return attempts


def test_a_process_that_will_fork_never_starts_cuda(old_driver):
    trainer = {"accelerator": "gpu", "devices": 2, "strategy": "ddp_notebook"}
    ConstantRate(trainer=trainer)._check_params()
    assert devices.loop_accelerator(trainer) == "cuda"
    assert devices.choose_device(trainer).type == "cpu"
    assert devices.describe_devices(trainer) == "cuda, 2 processes"
    assert not old_driver


@pytest.mark.usefixtures("old_driver", "slurm")
def test_an_old_driver_is_named():
    assert devices.loop_accelerator({}) == "cpu"
    with pytest.warns(tppx.DataWarning, match="There is a GPU, but this fit runs on the CPU"):
        devices.warn_of_idle_gpus({}, "cpu")
    with pytest.raises(tppx.DataError, match="no CUDA device"):
        devices.choose_device({"accelerator": "gpu"})


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
@pytest.mark.parametrize(
    ("variables", "present", "accelerator", "warns"),
    [
        ({}, False, "auto", False),
        ({}, True, "auto", True),
        ({}, True, "cpu", False),
        ({"JOB_ID": "7"}, True, "auto", False),
        ({"JOB_ID": "7", "JOB_GPUS": "0"}, False, "auto", True),
        ({"JOB_ID": "7", "GPUS_ON_NODE": "1"}, True, "cpu", True),
    ],
    ids=["none", "present", "declined", "another's", "allocated", "allocated and declined"],
)
def test_a_fit_warns_of_an_idle_gpu(slurm, tmp_path, variables, present, accelerator, warns):
    slurm(variables)
    if present:
        (tmp_path / "0000:01:00.0").mkdir()
    data = tppx.EventData.from_sequences([[0.2, 0.5], [0.7]], end=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ConstantRate(trainer={"accelerator": accelerator}).fit(data)
    assert any("GPU" in str(warning.message) for warning in caught) == warns


def test_allocated_gpus_beyond_the_devices_are_named(slurm):
    slurm({"GPUS_ON_NODE": "4"})
    with pytest.warns(tppx.DataWarning, match="allocated 4 GPUs, and this fit uses 2"):
        devices.warn_of_idle_gpus(TWO, "cuda")


@pytest.mark.parametrize(
    ("variables", "rank"),
    [
        (BATCH, None),
        (BATCH | {"STEP_ID": "4294967290"}, None),
        (STEP | {"STEP_NUM_TASKS": "1", "PROCID": "0"}, None),
        (STEP, 1),
        (STEP | {"JOB_NAME": "bash", "PTY_PORT": "1"}, 1),
        (STEP | {"NTASKS": "8", "JOB_NAME": "interactive"}, 1),
    ],
    ids=["batch script", "salloc", "one task", "srun", "srun from a shell", "part of the job"],
)
def test_srun_is_told_by_its_step(slurm, variables, rank):
    slurm(variables)
    assert launched_rank(TWO) == rank
    environment = cluster_environment(TWO)
    assert environment.creates_processes_externally == (rank is not None)
    if rank is not None:
        assert (environment.global_rank(), environment.world_size()) == (1, 2)


def test_tasks_that_do_not_match_the_devices_are_refused_before_they_wait(slurm):
    slurm(STEP | {"PROCID": "0"})
    data = tppx.EventData.from_sequences([[0.5]] * 4, end=1)
    with pytest.raises(tppx.DataError, match="srun started 2 tasks"):
        ConstantRate(trainer={"accelerator": "cpu", "devices": 3}).fit(data)
