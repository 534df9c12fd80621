"""What every estimator stands on: its base class, the Lightning loop, shards and model files."""

from tppx.training.clusterer import Clusterer
from tppx.training.estimator import Estimator
from tppx.training.loading import load
from tppx.training.shard import Shard
from tppx.training.step import Model, Progress, Step
from tppx.training.tables import assignments_table, intensity_table

__all__ = [
    "Clusterer",
    "Estimator",
    "Model",
    "Progress",
    "Shard",
    "Step",
    "assignments_table",
    "intensity_table",
    "load",
]
