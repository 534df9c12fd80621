"""Each `tests/*/cases.py` lists, as `CASES`, the estimators that must meet the contract."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from sklearn.base import clone
from torch import nn

import tppx


@dataclass(frozen=True)
class Case:
    """A small, seeded fit of about a second, on an odd number of subjects.

    `make_data` returns the same EventData or PanelData every time. `iterative` is false for an
    estimator whose first iteration is its whole fit.
    """

    estimator: object
    make_data: Callable
    iterative: bool = True

    @property
    def modules(self):
        """The arguments that a model file cannot hold."""
        return {k: v for k, v in self.estimator.get_params().items() if isinstance(v, nn.Module)}

    def load(self, path):
        return tppx.load(path, **self.modules)

    def build(self, **params):
        return clone(self.estimator).set_params(**params)


def all_cases():
    files = sorted(Path(__file__).parents[1].glob("*/cases.py"))
    modules = [import_module(f"tests.{file.parent.name}.cases") for file in files]
    return {name: case for module in modules for name, case in module.CASES.items()}
