"""Run by each of two processes: fits the named cases together, and saves them in a folder."""

import sys
from pathlib import Path

import torch

from tests.contract.checks import CASES, fit

if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    for name in names:
        trainer = {"accelerator": "cpu", "devices": 2, "strategy": "ddp"}
        model = fit(CASES[name].build(trainer=trainer), CASES[name].make_data())
        model.save(Path(folder) / f"{name}-{torch.distributed.get_rank()}.safetensors")
