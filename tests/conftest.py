import os
from pathlib import Path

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


@pytest.fixture(scope="session")
def real_data():
    """A function from a file name to its path in the folder of real data; skips if it is absent."""
    folder = os.environ.get("TPPX_DATA")

    def find(name):
        if not (folder and Path(folder, name).exists()):
            pytest.skip(f"{name} is not in the folder that TPPX_DATA names")
        return Path(folder, name)

    return find
