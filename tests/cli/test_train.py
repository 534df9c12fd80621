import inspect
import signal
import time
from pathlib import Path

import polars as pl
import pytest
import torch
from hydra.utils import get_object
from omegaconf import OmegaConf

import tppx
from tests.contract.checks import assert_same_tables
from tppx.cli.catalogue import CONFIGS

SMALL = ("+experiment=robust_sim", "data.n_per_class=10", "data.n_outliers=3", "model.n_init=2")


def test_a_run_leaves_its_folder_and_is_not_overwritten_unasked(command, metrics, capsys):
    returned = command("train", *SMALL, "model.n_clusters=auto", "out=run")
    assert returned == [metrics("run")["purity"]] == [1]
    assert {path.name for path in Path().iterdir()} == {"run"}
    assert {path.name for path in Path("run").iterdir()} >= {
        *("config.yaml", "metrics.json", "model.safetensors", "report.html"),
        *("assignments.csv", "intensity.csv", "selection.csv", "checkpoints", "tensorboard"),
    }
    assert OmegaConf.load("run/config.yaml").model.random_state == 0
    labels = tppx.load("run/model.safetensors").labels_
    assert pl.read_csv("run/assignments.csv")["cluster"].to_list() == labels.tolist()
    assert "43 subjects" in capsys.readouterr().out

    before = Path("run/metrics.json").read_bytes()
    with pytest.raises(SystemExit, match="overwrite=true"):
        command("train", *SMALL, "out=run")
    with pytest.raises(SystemExit, match="overwrite=true"):
        command("train", *SMALL, "out=run", "resume=true")
    assert command("train", *SMALL, "model.n_clusters=auto", "out=run", "resume=true") == [1]
    assert Path("run/metrics.json").read_bytes() == before

    command("train", *SMALL, "model.n_clusters=2", "out=run", "overwrite=true", "tables=parquet")
    assert metrics("run")["n_clusters"] == 2
    assert not list(Path("run").glob("*.csv"))
    assert pl.read_parquet("run/assignments.parquet").height == 43


def test_predict_reads_a_new_file_as_the_first_was_read(command):
    rows = [
        f"{who},x,2024-03-{day:02} {hour:02}:{day}0"
        for who, hour in zip("abcd", (6, 7, 18, 19), strict=True)
        for day in range(1, 6)
    ]
    Path("old.csv").write_text("\n".join(["who,other,stamp", *rows]))
    Path("new.csv").write_text("who,other,stamp\n007,x,2025-01-01 18:30\n007,x,2025-01-02 18:40\n")
    reading = "data.id=who", "data.time=stamp", "data.period=1d"
    command("train", "data.path=old.csv", *reading, "model.n_clusters=2", "out=old")
    command("predict", "model_path=old/model.safetensors", "data.path=new.csv", "out=new")
    old, new = (pl.read_csv(f"{run}/assignments.csv", infer_schema=False) for run in ("old", "new"))
    assert new.select("id", "cluster").rows() == [("007", old["cluster"][3])]
    assert old["cluster"][0] != old["cluster"][3]
    with pytest.raises(SystemExit, match="training run"):
        command("predict", "model_path=old/model.safetensors", "data.path=new.csv", "out=old")


def test_predict_knows_that_a_model_takes_panel_counts(command, metrics):
    rows = [f"{who},{start},{start + 2},{who + start}" for who in range(4) for start in (0, 2, 4)]
    Path("visits.csv").write_text("\n".join(["id,start,end,count", *rows]))
    command("train", "model=gp4c", "data=panel", "data.path=visits.csv", "out=old")
    command("predict", "model_path=old/model.safetensors", "data.path=visits.csv", "out=new")
    assert metrics("new")["log_likelihood"] == pytest.approx(metrics("old")["log_likelihood"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "data.path is needed"),
        (("data.path=missing.csv",), "missing.csv"),
        (("+experiment=quickstrat",), "Choose from: .*quickstart"),
        ((*SMALL, "model.n_cluster=3"), "Did you mean model.n_clusters"),
        ((*SMALL, "model.n_inducing=3"), "does not apply to the chosen model"),
        ((*SMALL, "+model.colour=red"), "colour"),
        ((*SMALL, "model.n_clusters=-1"), "n_clusters must be"),
        ((*SMALL, "model.family=gauss"), "'frailty' or 'poisson'"),
        ((*SMALL, "data.n_periods=many"), "data option"),
        ((*SMALL, "seed=abc"), "random_state"),
        ((*SMALL, "resume=perhaps"), "resume must be"),
        ((*SMALL, "+trainer.colour=red"), "colour"),
        ((*SMALL, "model.n_clusters=3,4"), "-m"),
        ((*SMALL, "trainer=ddp", "trainer.num_nodes=2"), "srun"),
        ((*SMALL, "model.init=a(1"), "Quote"),
        ((*SMALL, "holdout=30"), "holdout must be a share"),
        pytest.param(
            (*SMALL, "trainer=gpu"),
            "no CUDA device",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU"),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_one_line(command, arguments, message, capsys):
    with pytest.raises(SystemExit, match=message) as stopped:
        command("train", *arguments)
    assert "\n" not in str(stopped.value)
    assert not capsys.readouterr().err


def test_help_names_every_study_and_describes_every_other_config(command, capsys):
    command("train", "--help")
    text = capsys.readouterr().out
    lines = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    studies = text.partition("as sweeps:")[2].partition("\n\n")[0].replace(",", " ").split()
    assert "robust_table1" in studies
    assert all(file.stem in studies or lines[file.stem] for file in CONFIGS.glob("*/*.yaml"))


@pytest.mark.parametrize("file", sorted(CONFIGS.glob("model/*.yaml")), ids=lambda file: file.stem)
def test_a_model_config_offers_every_argument(command, capsys, file):
    command("train", f"model={file.stem}", "--cfg", "job")
    offered = OmegaConf.create(capsys.readouterr().out).model
    arguments = inspect.signature(get_object(offered._target_)).parameters
    assert set(offered) - {"_target_"} == set(arguments) - {"trainer"}


def test_a_killed_job_finds_its_checkpoint_and_equals_the_unbroken_run(command, launch, capsys):
    arguments = *SMALL, "model.tol=0", "model.max_iter=400", "model.n_clusters=5"
    process = launch("tppx.train", *arguments, "out=killed")
    while process.poll() is None and not Path("killed/checkpoints/last.ckpt").exists():
        time.sleep(0.01)
    process.send_signal(signal.SIGKILL)
    assert process.wait() == -signal.SIGKILL
    state = torch.load("killed/checkpoints/last.ckpt", weights_only=True)["state_dict"]
    assert 0 < len(state["_extra_state"]["history"]) < 400

    with pytest.raises(SystemExit, match=r"other settings: rho was 0\.6"):
        command("train", *arguments, "model.rho=1", "out=killed")
    with pytest.raises(SystemExit, match="other data"):
        command("train", *arguments, "data.n_periods=3", "out=killed")
    capsys.readouterr()
    command("train", *arguments, "out=killed")
    assert "Resuming" in capsys.readouterr().out
    command("train", *arguments, "out=unbroken")
    resumed, unbroken = (tppx.load(f"{run}/model.safetensors") for run in ("killed", "unbroken"))
    assert_same_tables(resumed.tables(), unbroken.tables(), 1e-9)
    assert resumed.tables()["history"].height == 400


def test_a_requeued_slurm_job_returns_to_its_folder(command, monkeypatch):
    for name, value in {"JOB_ID": "4711", "NTASKS": "4", "PROCID": "0"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    command("train", *SMALL)
    with pytest.raises(SystemExit, match=r"slurm-4711-\w+ holds a finished run"):
        command("train", *SMALL)
