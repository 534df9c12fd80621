"""The command line means what was typed, and mistakes in it cost no import of PyTorch."""

import argparse
import subprocess
import sys
from pathlib import Path

import pytest
from omegaconf import OmegaConf

LOG = "007,t\n" + "".join(f"{who},{time}\n" for who in "abc" for time in range(1, 6))
FAST = "model=constant", "report=false"


@pytest.mark.parametrize("name", ["2024_01", "1e3", "010", "true", "run (1)", "größe", "a=b"])
def test_a_path_or_a_column_keeps_its_name(command, name):
    Path("1_0").write_text(LOG)
    command("train", *FAST, "data.path=1_0", "data.id=007", "data.time=t", f"out={name}")
    assert {path.name for path in Path().iterdir()} == {"1_0", name}
    assert OmegaConf.load(f"{name}/config.yaml").data.id == "007"


def test_the_home_folder_works_in_every_path(command, metrics, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("home/configs/experiment").mkdir(parents=True)
    Path("home/configs/experiment/mine.yaml").write_text("# @package _global_\nout: ~/sweep")
    for name in "ab":
        Path(f"home/{name}.csv").write_text(LOG.replace("007,t", "id,time"))
    files = "data.path=~/a.csv,~/b.csv", "test.path=~/b.csv"
    command("train", "--config-dir=~/configs", "-m", "+experiment=mine", *FAST, *files)
    model = "model_path=~/sweep/1/model.safetensors"
    command("predict", model, "data.path=~/a.csv", "out=~/new", "report=false")
    assert metrics("home/new")["n_events"] == metrics("home/sweep/0")["heldout_n_events"] == 15
    assert [path.name for path in Path().iterdir()] == ["home"]


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("train", [], "data.path is needed"),
        ("train", ["data.path=lgo.csv"], "Did you mean 'log.csv'"),
        ("train", ["-m", "data.path=log.csv", "test.path=gone.csv"], "test.path: there is no"),
        ("train", ["data.path=log.csv", "data.perod=1d"], "Did you mean data.period"),
        ("train", ["data.path=log.csv", "+model.n_cluster=2"], "Did you mean model.n_clusters"),
        ("predict", ["data.path=log.csv", "model_path=gone"], "model_path: there is no"),
    ],
    ids=["no file", "missing file", "sweep", "mistyped key", "added key", "missing model"],
)
def test_a_mistake_is_refused_before_pytorch_is_imported(name, arguments, message):
    Path("log.csv").write_text(LOG)
    code = f"import runpy, sys; sys.modules['torch'] = None; runpy.run_module('tppx.{name}', {{}}, '__main__')"  # noqa: E501
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 1
    assert message in done.stderr.partition("Error: ")[2]
    assert "Traceback" not in done.stderr


def test_the_parser_passes_the_check_of_python_3_14(command, monkeypatch, capsys):
    add_action = argparse.ArgumentParser._add_action

    def checked(parser, action):
        # 3.14 expands each help text as it is added, and begins by looking for a per cent sign.
        if action.help and "%" in action.help:
            parser._get_formatter()._expand_help(action)
        return add_action(parser, action)

    monkeypatch.setattr(argparse.ArgumentParser, "_add_action", checked)
    command("train", "--cfg", "job")
    assert "seed: 0" in capsys.readouterr().out
