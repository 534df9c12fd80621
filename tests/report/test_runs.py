import json
import shlex
import subprocess
import sys

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

from tests.report.reading import Page

HOURS = {"<b>": 1, "東京": 1, "=1+1": 9, r"$\frac$": 17}


def run(folder, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """A folder in which two jobs have run, and what they printed."""
    folder = tmp_path_factory.mktemp("runs")
    rows = [f"{name},{hour + i / 9}" for name, hour in HOURS.items() for i in range(9)]
    (folder / "my log.csv").write_text("\n".join(["id,time", *rows]), encoding="utf-8")
    options = ["model=kmeans", "model.n_clusters=2,3", "data.path='my log.csv'", "data.period=24"]
    return folder, run(folder, "tppx.train", "-m", *options, "out=sweep")


def page_of(folder):
    return Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_terminal_and_the_page_give_the_same_finding(sweep):
    folder, printed = sweep
    assert "4 subjects fall into 3 clusters." in printed.splitlines()
    assert "4 subjects fall into 3 clusters." in page_of(folder / "sweep/1").texts


def test_the_page_has_the_job_s_own_command_and_links_to_files_that_exist(sweep):
    job = sweep[0] / "sweep/1"
    page = page_of(job)
    (command,) = (text for text in page.texts if text.startswith("python -m"))
    options = {"model=kmeans", "model.n_clusters=3", "data.path='my log.csv'", "data.period=24"}
    assert set(shlex.split(command)[3:]) == options
    files = [address for address in page.addresses if address.startswith("./")]
    assert "./assignments.csv" in files
    assert all((job / name).exists() for name in files)


def test_tensorboard_has_the_figures_and_a_trial_for_each_job(sweep):
    names = set()
    for job, n_clusters in ((sweep[0] / "sweep/0", 2), (sweep[0] / "sweep/1", 3)):
        events = EventAccumulator(str(job / "tensorboard")).Reload()
        assert events.Tags()["images"] == ["figures/intensity", "figures/raster"]
        assert events.Scalars("fit/objective")
        score = json.loads((job / "metrics.json").read_text())["log_likelihood"]
        assert events.Scalars("final/log_likelihood")[0].value == pytest.approx(score)
        assert events.Scalars("other/n_events")[0].value == 36
        contents = events.PluginTagToContent("hparams")
        assert metadata.EXPERIMENT_TAG not in contents
        trial = metadata.parse_session_start_info_plugin_data(
            contents[metadata.SESSION_START_INFO_TAG]
        )
        assert trial.hparams["model.n_clusters"].number_value == n_clusters
        assert trial.hparams["model"].string_value == "BinnedKMeans"
        names.add(trial.group_name)
    assert len(names) == 2


def test_a_prediction_gets_a_page_of_the_new_data(sweep):
    folder, _ = sweep
    (folder / "new.csv").write_text("id,time\nx,25.5\ny,33.5\n")
    model = "model_path=sweep/1/model.safetensors"
    run(folder, "tppx.predict", model, "data.path=new.csv", "out=new")
    page = page_of(folder / "new")
    assert "raster" in page.ids
    assert f"python -m tppx.predict {model} data.path=new.csv" in page.texts
    assert all((folder / "new" / name).exists() for name in page.addresses if name[:2] == "./")
