import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tppx
from tests.contract.checks import assert_same_tables, fit
from tests.data.scanning.shared_fit import models

pytestmark = pytest.mark.xdist_group("scanning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A log with ties, in a file for each day, and the fits of two processes to it."""
    folder, rng = tmp_path_factory.mktemp("scanning"), np.random.default_rng(0)
    (folder / "log").mkdir()
    for day in range(3):
        ids = rng.integers(31, size=500)
        times = 24 * day + (rng.normal(8 + 9 * (ids % 2), 3) % 24).round(1)
        pl.DataFrame({"id": ids, "time": times}).write_parquet(folder / "log" / f"{day}.parquet")
    environment = {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[3])}
    command = [sys.executable, "-m", "tests.data.scanning.shared_fit", folder]
    subprocess.run(command, check=True, timeout=600, env=os.environ | environment)
    return folder


@pytest.mark.filterwarnings("ignore::tppx.DataWarning")
@pytest.mark.parametrize("name", models())
def test_two_processes_each_load_half_and_find_what_one_does(name, folder):
    data = tppx.read_events(pl.read_parquet(folder / "log"), period=24)
    expected = fit(models()[name], data)
    for rank in (0, 1):
        most, scores = json.loads((folder / f"{name}-{rank}.json").read_text())
        assert 0.4 < most / data.n_events < 0.6
        assert scores == pytest.approx([expected.score(data)] * 2)
        found = tppx.load(folder / f"{name}-{rank}").tables()
        wanted = expected.tables()
        if name == "neural":
            # Its curve is the mean of simulated paths, and rounding can send those another way.
            assert_same_tables(*({"curve": x.pop("intensity")} for x in (found, wanted)), 0.03)
        assert_same_tables(found, wanted, 1e-5)
