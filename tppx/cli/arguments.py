"""The command line as it was typed, in the words that Hydra needs to read it so."""

import argparse
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

_PATH = re.compile(r"\+*(out|folder|model_path|(data|validation|test)\.path)")
_NAME = re.compile(r"\+*(data|validation|test)\.(id|time|mark|label|count|group|status|sheet)")


def as_typed(arguments: Sequence[str]) -> list[str]:
    """Quote paths and names of columns that Hydra would refuse, or take for numbers.

    To Hydra, ``2024_01`` is 202401 and ``~/log (1).csv`` is a syntax error.
    """
    return [_protected(argument) for argument in arguments]


def _protected(argument: str) -> str:
    key, _, value = argument.partition("=")
    if key in ("--config-dir", "--config-path") and value:
        return f"{key}={os.path.expanduser(value)}"  # noqa: PTH111
    is_path = _PATH.fullmatch(key)
    if not (value and (is_path or _NAME.fullmatch(key))):
        return argument
    # Quotes, and whatever may hold a comma of its own, show that Hydra's syntax is meant.
    if value[0] in "'\"" or (re.search(r"[(\[{]", value) and _parsed(value) is not NotImplemented):
        return argument
    return f"{key}={','.join(_text(choice, bool(is_path)) for choice in value.split(','))}"


def _text(choice: str, is_path: bool) -> str:
    value = _parsed(choice)
    if value is None or isinstance(value, str) or (isinstance(value, bool) and not is_path):
        return choice
    return QuotedString(choice, Quote.single).with_quotes()


def _parsed(text: str) -> Any:
    try:
        return OverridesParser.create().parse_override(f"key={text}").value()
    except HydraException:
        return NotImplemented


@contextmanager
def help_as_text() -> Iterator[None]:
    """Hydra 1.3 gives argparse an object as a help text, which Python 3.14 refuses."""
    original = argparse.ArgumentParser.add_argument

    def add_argument(parser: argparse.ArgumentParser, *names: str, **options: Any) -> Any:
        if not isinstance(options.get("help"), str | None):
            options["help"] = str(options["help"]).replace("%", "%%")
        return original(parser, *names, **options)

    argparse.ArgumentParser.add_argument = add_argument  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        del argparse.ArgumentParser.add_argument
