import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.contract.checks import CASES, assert_same_tables, reference

pytestmark = pytest.mark.xdist_group("distributed")


@pytest.fixture(scope="module")
def models(request, tmp_path_factory):
    """One launch of two processes serves all the selected cases."""
    selected = [item for item in request.session.items if "models" in item.fixturenames]
    names = [item.callspec.params["name"] for item in selected]
    folder = tmp_path_factory.mktemp("distributed")
    environment = {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-m", "tests.contract.distributed_fit", folder, *names]
    subprocess.run(command, check=True, timeout=600, env=os.environ | environment)
    return folder


@pytest.mark.parametrize("name", CASES)
def test_two_processes_give_the_single_process_result(name, models):
    data, expected = reference(name)
    assert len(data) % 2 == 1
    assert_same_tables(
        CASES[name].load(models / f"{name}-0.safetensors").tables(), expected.tables()
    )
