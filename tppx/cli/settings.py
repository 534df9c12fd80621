"""A config under the keys of the command line."""

from collections.abc import Iterator, Mapping
from typing import Any

from omegaconf import Container, OmegaConf


def flattened(config: Container) -> dict[str, Any]:
    """Each value by its dotted key, with interpolations resolved."""
    return dict(_leaves(OmegaConf.to_container(config, resolve=True), ""))


def key_of(override: str) -> str:
    """The key that an override sets."""
    return override.lstrip("+~").partition("=")[0]


def _leaves(node: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in node.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
