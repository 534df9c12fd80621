import gc
import os
import random
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Tests run a process per core, and their tensors are small.
torch.set_num_threads(1)


def pytest_collection_finish():
    # The libraries' millions of objects would otherwise be walked at every full collection.
    gc.freeze()


def seed_global_generators():
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    torch.manual_seed(0)


# A module draws its first weights from torch's global generator. These hooks keep that draw the
# same whichever tests a process has run before, in a test, a fixture or a module's top level.
def pytest_collectstart():
    seed_global_generators()


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup():
    seed_global_generators()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_call():
    seed_global_generators()


@pytest.fixture(scope="session")
def real_data():
    """A function from a file name to its path in the folder of real data; skips if it is absent."""
    folder = os.environ.get("TPPX_DATA")

    def find(name):
        if not (folder and Path(folder, name).exists()):
            pytest.skip(f"{name} is not in the folder that TPPX_DATA names")
        return Path(folder, name)

    return find
