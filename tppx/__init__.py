"""Clusters, anomalies and intensity curves from event logs and panel counts.

Names are imported on first use, so ``import tppx`` does not wait for PyTorch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tppx.cox import CoxProcess, PoissonAllocation
    from tppx.data import (
        DataError,
        DataWarning,
        EventData,
        PanelData,
        read_counts,
        read_events,
        read_panel,
    )
    from tppx.mmmpp import MultilevelClustering
    from tppx.neural import NeuralTPP
    from tppx.robust import RobustClustering
    from tppx.training import load
    from tppx.wtpp import WeightedTPP

__version__ = "0.1.0"

__all__ = [
    "CoxProcess",
    "DataError",
    "DataWarning",
    "EventData",
    "MultilevelClustering",
    "NeuralTPP",
    "PanelData",
    "PoissonAllocation",
    "RobustClustering",
    "WeightedTPP",
    "load",
    "read_counts",
    "read_events",
    "read_panel",
]

_NAMES = {
    "baselines": (),
    "cox": ("CoxProcess", "PoissonAllocation"),
    "data": (
        "DataError",
        "DataWarning",
        "EventData",
        "PanelData",
        "read_counts",
        "read_events",
        "read_panel",
    ),
    "intensity": (),
    "metrics": (),
    "mmmpp": ("MultilevelClustering",),
    "neural": ("NeuralTPP",),
    "report": (),
    "robust": ("RobustClustering",),
    "simulate": (),
    "training": ("load",),
    "wtpp": ("WeightedTPP",),
}


def __getattr__(name: str) -> Any:
    for package, names in _NAMES.items():
        if name == package or name in names:
            module = import_module(f"tppx.{package}")
            return module if name == package else getattr(module, name)
    raise AttributeError(f"module 'tppx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_NAMES])
