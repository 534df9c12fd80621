import re
import warnings
from functools import cache

import numpy as np
import polars as pl
from sklearn.exceptions import ConvergenceWarning
from torch.overrides import TorchFunctionMode

from tests.contract.case import all_cases

CASES = all_cases()


def fit(estimator, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return estimator.fit(data, **options)


@cache
def reference(name):
    """The data of a case, and its plain single-process fit."""
    data = CASES[name].make_data()
    return data, fit(CASES[name].build(), data)


def assert_same_tables(found, expected, tolerance=1e-6):
    """Numbers agree to `tolerance` of their column's largest value; everything else exactly."""
    names = expected.keys() - {"history"}
    assert found.keys() - {"history"} == names
    for name in names:
        assert found[name].schema == expected[name].schema, name
        assert found[name].height == expected[name].height, name
        for ours, theirs in zip(found[name], expected[name], strict=True):
            where = f"{name}.{ours.name}"
            if ours.dtype.is_float():
                values = theirs.to_numpy()
                scale = np.abs(values[np.isfinite(values)]).max(initial=1e-3)
                np.testing.assert_allclose(ours, values, 0, tolerance * scale, err_msg=where)
            else:
                assert ours.equals(theirs), where


def assert_no_nan(tables):
    for name, table in tables.items():
        for column in table.select(pl.selectors.float()):
            assert not column.is_nan().any(), f"{name}.{column.name}"


class HostReads(TorchFunctionMode):
    """Counts the calls that would make the host wait for a GPU."""

    BLOCKING = re.compile(
        "item|tolist|cpu|numpy|__(array|bool|float|int|index)__|nonzero|argwhere|masked_select|"
        "unique(_consecutive)?|bincount|equal|allclose|linalg_(cholesky|eigh|inv|solve|svd)"
    )

    def __init__(self):
        super().__init__()
        self.count = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        name = getattr(func, "__name__", "")
        if name in ("__getitem__", "__setitem__"):
            indices = args[1] if isinstance(args[1], tuple) else (args[1],)
            self.count += any(str(getattr(i, "dtype", "")) == "torch.bool" for i in indices)
        self.count += bool(self.BLOCKING.fullmatch(name))
        return func(*args, **(kwargs or {}))
