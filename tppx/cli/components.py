"""From config nodes to data sets and estimators."""

import inspect
from collections.abc import Callable
from typing import Any

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf

from tppx.data import DataError, EventData, PanelData
from tppx.simulate import Simulation


def plain(node: DictConfig) -> dict[str, Any]:
    """A node as a dict, with interpolations resolved. Raises if a needed value is missing."""
    values = OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def call(group: str, options: dict[str, Any], *args: Any) -> Any:
    """Call ``options["_target_"]`` with the other options, leaving its errors as they are."""
    keywords = dict(options)
    target: Callable[..., Any] = get_object(keywords.pop("_target_"))
    try:
        inspect.signature(target).bind(*args, **keywords)
    except TypeError as error:
        raise DataError(f"The {group} options do not suit {target.__name__}: {error}.") from None
    return target(*args, **keywords)


def load_data(options: dict[str, Any]) -> tuple[EventData | PanelData, Simulation[Any] | None]:
    """The data set that a ``data`` node describes, and the truth behind it if it is simulated."""
    if "path" in options:
        keywords = {key: value for key, value in options.items() if key != "path"}
        loaded = call("data", keywords, str(options["path"]))
    else:
        try:
            loaded = call("data", options)
        except (TypeError, ValueError) as error:
            if isinstance(error, DataError):
                raise
            # Simulators leave the checking of types to NumPy.
            raise DataError(f"A data option has a value that makes no sense: {error}.") from None
    return (loaded.data, loaded) if isinstance(loaded, Simulation) else (loaded, None)
