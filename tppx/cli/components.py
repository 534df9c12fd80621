"""From config nodes to data sets and estimators."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import torch
from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf

from tppx.cli.resolvers import expanded
from tppx.data import DataError, EventData, PanelData
from tppx.simulate import Simulation
from tppx.training import load

_ADVICE_FOR_PYTHON = r"Give an instance: tppx\.load\(path, (\w+)=(\w+)\(\)\)\."


def plain(node: DictConfig) -> dict[str, Any]:
    """A node as a dict, with interpolations resolved. Raises if a needed value is missing."""
    values = OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def built(node: DictConfig, group: str, seed: object = 0) -> dict[str, Any]:
    """A node's options, in which each nested node with a ``_target_`` has become its object.

    Modules draw their first weights from the seed, so that a job repeats and its processes agree.
    """
    with torch.random.fork_rng(devices=[]):
        if isinstance(seed, int) and seed >= 0:
            torch.default_generator.manual_seed(seed)
        return {key: _object(f"{group}.{key}", value) for key, value in plain(node).items()}


def _object(key: str, value: Any) -> Any:
    if not isinstance(value, dict | list):
        return value
    try:
        return instantiate(value, _convert_="all")
    except InstantiationException as error:
        raise DataError(f"{key} cannot be built: {_first_cause(error)}") from error


def _first_cause(error: BaseException) -> str:
    while error.__cause__:
        error = error.__cause__
    return f"{type(error).__name__}: {error}".partition("\n")[0]


def target_of(group: str, name: str) -> Callable[..., Any]:
    """The class or function that a ``_target_`` names."""
    try:
        target: Callable[..., Any] = get_object(name)
    except ImportError as error:
        raise DataError(f"{group}._target_ cannot be imported: {_first_cause(error)}") from error
    return target


def call(group: str, options: dict[str, Any], *args: Any) -> Any:
    """Call ``options["_target_"]`` with the other options, leaving its errors as they are."""
    keywords = dict(options)
    target = target_of(group, keywords.pop("_target_"))
    try:
        inspect.signature(target).bind(*args, **keywords)
    except TypeError as error:
        raise DataError(f"The {group} options do not suit {target.__name__}: {error}.") from None
    return target(*args, **keywords)


def load_model(config: DictConfig) -> Any:
    """The saved model of a prediction job, with the modules that its ``model`` node names."""
    modules = built(config.model, "model") if "model" in config else {}
    try:
        model = load(expanded(config.model_path), **modules)
    except DataError as error:
        advice = r"Name it: model.\1='{_target_: your_module.\2}'."
        raise DataError(re.sub(_ADVICE_FOR_PYTHON, advice, str(error))) from error
    return model.set_params(trainer={"accelerator": config.accelerator})


def load_data(options: dict[str, Any]) -> tuple[EventData | PanelData, Simulation[Any] | None]:
    """The data set that a ``data`` node describes, and the truth behind it if it is simulated."""
    if "path" in options:
        keywords = {key: value for key, value in options.items() if key != "path"}
        loaded = call("data", keywords, expanded(options["path"]))
    else:
        try:
            loaded = call("data", options)
        except (TypeError, ValueError) as error:
            if isinstance(error, DataError):
                raise
            # Simulators leave the checking of types to NumPy.
            raise DataError(f"A data option has a value that makes no sense: {error}.") from None
    return (loaded.data, loaded) if isinstance(loaded, Simulation) else (loaded, None)
