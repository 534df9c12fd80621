import signal
import subprocess
import sys
from datetime import datetime

import numpy as np
import polars as pl
import pytest
import torch
from safetensors.torch import save_file

import tppx
from tppx.data import Clock, Schema
from tppx.simulate import robust_scenario
from tppx.training import model_file

resource = pytest.importorskip("resource")


@pytest.fixture(scope="module")
def data():
    return robust_scenario(n_per_class=6, n_outliers=1, random_state=0).data


def clustering(**options):
    return tppx.RobustClustering(3, n_init=1, **({"random_state": 0, "tol": 0.1} | options))


@pytest.fixture
def saved(data, tmp_path):
    clustering().fit(data).save(tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


@pytest.fixture
def full_disk():
    """Call it, and writes beyond 1 kB fail as they do on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def run(write):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1024, limits[1]))
        try:
            write()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return run


def test_every_kind_of_value_survives(tmp_path):
    clock = Clock(datetime(2024, 2, 29), "Asia/Tokyo")
    plain = {
        "schema": Schema(0.0, 48.0, 24.0, clock, ("東京", "=1"), {"id": "who"}),
        "nested": {"array": [1, (2.5, None)], "dict": {"tensor": float("inf")}},
    }
    arrays = {"ids": np.array(["007", "NA"], dtype=object), "grid": np.eye(2)[:, ::-1]}
    frame = pl.DataFrame({"at": [datetime(2024, 1, 1), None]})
    contents = model_file.Contents("X", plain, {**arrays, "frame": frame}, {"w": torch.ones(2)})
    model_file.write(tmp_path / "x", contents)
    found = model_file.read(tmp_path / "x")
    assert found.params == plain
    assert all(np.array_equal(found.fitted[name], arrays[name]) for name in arrays)
    assert found.fitted["frame"].equals(frame)
    assert torch.equal(found.state["w"], torch.ones(2))


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_model_file_is_named_as_such(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(tppx.DataError, match="truncated"):
        tppx.load(saved)


def test_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "model.safetensors"
    with pytest.raises(tppx.DataError, match="no model file"):
        tppx.load(path)
    save_file({"weight": torch.ones(1)}, path)
    with pytest.raises(tppx.DataError, match="not a tppx model"):
        tppx.load(path)
    save_file({}, path, {"tppx_format": str(model_file.FORMAT + 1)})
    with pytest.raises(tppx.DataError, match="Upgrade tppx"):
        tppx.load(path)
    model_file.write(path, model_file.Contents("os.system", {}, {}, {}))
    with pytest.raises(tppx.DataError, match="Import that class"):
        tppx.load(path)


def test_a_full_disk_leaves_the_earlier_model_whole(saved, full_disk):
    before, model = saved.read_bytes(), tppx.load(saved)
    with pytest.raises(OSError, match="too large"):
        full_disk(lambda: model.save(saved))
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_a_full_disk_leaves_the_earlier_checkpoint_whole(data, tmp_path, full_disk):
    path = tmp_path / "last.ckpt"
    clustering(tol=0, max_iter=1).fit(data, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(OSError, match="too large"):
        full_disk(lambda: clustering(tol=0, max_iter=2).fit(data, checkpoint=path))
    assert path.read_bytes() == before


def test_a_kill_during_a_write_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "file"
    path.write_text("earlier")
    code = (
        "import os, runpy, signal, sys\n"
        "with runpy.run_path(sys.argv[1])['replacing'](sys.argv[2]) as draft:\n"
        "    draft.write_text('half')\n"
        "    os.kill(os.getpid(), signal.SIGKILL)\n"
    )
    killed = subprocess.run([sys.executable, "-c", code, tppx.data.atomic.__file__, path])
    assert killed.returncode == -signal.SIGKILL
    assert path.read_text() == "earlier"


def test_a_checkpoint_keeps_the_seed_that_was_drawn(data, tmp_path):
    fits = [clustering(random_state=None).fit(data, checkpoint=tmp_path / "last") for _ in "12"]
    assert fits[0].seed_ == fits[1].seed_
    assert fits[0].tables()["assignments"].equals(fits[1].tables()["assignments"])


@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_checkpoint_is_refused(data, tmp_path, kept):
    path = tmp_path / "last.ckpt"
    clustering().fit(data, checkpoint=path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(tppx.DataError, match="not a whole tppx checkpoint"):
        clustering().fit(data, checkpoint=path)
