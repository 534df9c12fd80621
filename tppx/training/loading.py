"""From a model file back to its estimator."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from tppx.data import DataError
from tppx.training import model_file
from tppx.training.estimator import Estimator


def load(path: str | Path) -> Any:
    """Open a model that `Estimator.save` wrote. No code from the file is run.

    A model of your own class opens once that class has been imported.
    """
    contents = model_file.read(path)
    return _find_class(contents.estimator, path)._from_contents(contents)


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
