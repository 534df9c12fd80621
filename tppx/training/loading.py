"""From a model file back to its estimator."""

from collections.abc import Iterator
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from torch import nn

from tppx.data import DataError
from tppx.training import model_file
from tppx.training.estimator import Estimator


def load(path: str | Path, **modules: nn.Module | None) -> Any:
    """Open a model that `Estimator.save` wrote. No code from the file is run.

    A model of your own class opens once that class has been imported.

    Args:
        path: The file.
        **modules: A new instance of each ``nn.Module`` that was an argument of the estimator, as
            in ``family=Weibull()``. The stored weights go into the model's copies of it.
    """
    contents = model_file.read(path)
    given = {name: module for name, module in modules.items() if module is not None}
    absent = {k: v for k, v in contents.params.items() if isinstance(v, model_file.AbsentModule)}
    for name in given.keys() - absent.keys():
        raise DataError(f"The model in {path} was not given a module as `{name}`. Leave it out.")
    for name, module in absent.items():
        if not isinstance(given.get(name), nn.Module):
            raise DataError(
                f"{path} holds the weights of a {module.name}, but not its code. Give an instance: "
                f"tppx.load(path, {name}={module.name}())."
            )
    estimator = _find_class(contents.estimator, path)
    try:
        return estimator._from_contents(replace(contents, params={**contents.params, **given}))
    except RuntimeError as error:
        if not given:
            raise
        names = " and ".join(module.name for module in absent.values())
        raise DataError(f"{path} was fitted with a {names} unlike the one given: {error}") from None


def _find_class(name: str, path: str | Path) -> type[Estimator]:
    # The file supplies a bare name only, so it cannot choose what is imported.
    for package in map(import_module, ("tppx", "tppx.baselines")):
        if name in package.__all__:
            getattr(package, name)
            break
    for candidate in _descendants(Estimator):
        if candidate.__name__ == name:
            return candidate
    raise DataError(f"{path} holds a {name}. Import that class before loading the file.")


def _descendants(parent: type[Any]) -> Iterator[type[Estimator]]:
    for child in reversed(parent.__subclasses__()):
        yield child
        yield from _descendants(child)
