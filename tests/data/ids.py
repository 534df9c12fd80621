"""Stable, readable ids for parametrised tests."""

import re

import numpy as np
import pytest


def named(cases):
    """Parameters from a dict of them by name."""
    return [
        pytest.param(*(case if isinstance(case, tuple) else [case]), id=name)
        for name, case in cases.items()
    ]


def readable(value):
    """A short id from a parameter's value. Bytes and objects give their type alone."""
    if isinstance(value, dict):
        text = ",".join(f"{name}={readable(item)}" for name, item in value.items())
    elif isinstance(value, list | tuple | np.ndarray):
        text = ",".join(map(readable, value))
    elif value is None or isinstance(value, str | int | float):
        text = str(value)
    else:
        text = getattr(value, "__name__", type(value).__name__)
    return re.sub(r"[^\w=,.:+/]+", "_", text, flags=re.ASCII).strip("_")[:48] or "none"
