"""Write docs/reference.md from the docstrings: ``python scripts/write_reference.py``."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import tppx

TARGET = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
OPENING = """# Reference

Every public name, with the first line of its docstring; `help(name)` has the rest.
`python scripts/write_reference.py` writes this page.
"""


def summary(value: Any) -> str:
    """The first paragraph of a docstring, on one line of a table."""
    paragraph = (inspect.getdoc(value) or "").partition("\n\n")[0]
    return " ".join(paragraph.split()).replace("``", "`").replace("|", r"\|")


def call(name: str, value: Any) -> str:
    """A name with those of its arguments."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return name
    arguments = (re.split("[:=]", str(p))[0] for p in inspect.signature(value).parameters.values())
    return f"{name}({', '.join(arguments)})"


def rows(package: Any) -> Iterator[str]:
    """A package's names, less those that `tppx` itself lists."""
    for name in package.__all__:
        if package is tppx or name not in tppx.__all__:
            value = getattr(package, name)
            yield f"| `{call(name, value)}` | {summary(value)} |"


def page() -> str:
    """The whole page."""
    parts = [OPENING]
    for package in [tppx, *(import_module(f"tppx.{name}") for name in tppx._NAMES)]:
        if lines := list(rows(package)):
            parts += [f"## `{package.__name__}`\n", "| name | what it is |\n|---|---|", *lines, ""]
    return "\n".join(parts)


if __name__ == "__main__":
    TARGET.write_text(page(), encoding="utf-8")
