"""Run by each of two processes: fits scanned data together, and notes the most that it loaded."""

import json
import sys
from pathlib import Path

import torch

import tppx
from tests.contract.checks import fit
from tppx.data.scanning.scanned import ScannedEvents


def models(**trainer):
    common = {"max_iter": 2, "random_state": 0, "trainer": {"accelerator": "cpu", **trainer}}
    clustering = {"n_clusters": 2, "n_init": 1, **common}
    return {
        "closed form": tppx.RobustClustering(family="frailty", **clustering),
        "gradient": tppx.RobustClustering(family="poisson", solver="gradient", **clustering),
        "neural": tppx.NeuralTPP(width=8, dropout=0, dtype="float64", **common),
    }


def note_loads(loads):
    """Samples are not counted: their size is bounded, but small data is all within the bound."""
    holding, view = ScannedEvents.holding, ScannedEvents._view

    def sample(self, rows):
        vars(chosen := view(self, rows))["is_sample"] = True
        return chosen

    def noted(self, rows):
        if "is_sample" not in vars(self):
            loads.append(int(self.event_counts[rows].sum()))
        return holding(self, rows)

    ScannedEvents.holding, ScannedEvents._view = noted, sample


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    note_loads(loads := [])
    for name, model in models(devices=2, strategy="ddp").items():
        loads.clear()
        data = tppx.data.scan_events(folder / "log", period=24)
        fit(model, data)
        model.save(file := folder / f"{name}-{torch.distributed.get_rank()}")
        alone = model.score(data)
        with model._together():
            scores = [alone, model.score(data)]
        file.with_suffix(".json").write_text(json.dumps([max(loads), scores]))
